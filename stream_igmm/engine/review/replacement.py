"""What a fleet keeps when an install or a rollback replaces its model."""

from collections.abc import Iterable
from dataclasses import replace

from stream_igmm.engine.context import in_drawn_conditions
from stream_igmm.engine.fleet_model import FleetModel
from stream_igmm.engine.review.decision_log import Decision
from stream_igmm.flights.layout import Floats, Parameter
from stream_igmm.flights.limits import limits_of
from stream_igmm.model import Cluster, Pattern, State, Status
from stream_igmm.model.approval.inheritance import (
    inherit,
    with_approved_flights_of,
    with_flagged_clusters_of,
)
from stream_igmm.model.approval.matching import Overlap


def installed(current: FleetModel, model: FleetModel) -> FleetModel:
    """`model` with the ids and names of the patterns that it shares with `current`.

    A refit also takes over the decisions on them, where it has none of its own. Another version of
    the same fit is installed for the decisions that it holds, so it takes over none.
    """
    model = _with_whole_layout(current, model)
    refit, found = model.lineage != current.lineage, overlap(model, current)
    renamed = {d.patterns for d in _further_decisions(current, model) if d.action == "name"}

    def match_of(cluster: Cluster) -> Pattern | None:
        # A refit knows nothing of the fleet's patterns, so its own may have to be divided.
        own = cluster.pattern
        match = _match(found, cluster) if refit else found.of_pattern(own.id)
        return replace(match, name=own.name) if match and (own.id,) in renamed else match

    def takes_status(own: Pattern, match: Pattern) -> bool:
        return refit and is_decided(match) and not own.decided

    state = inherit(
        _state_after(current, model),
        {cluster.id: match_of(cluster) for cluster in model.state.mixture.clusters},
        takes_status=takes_status,
        is_free=lambda id_: id_ >= current.state.next_id,
    )
    return _in_place_of(current, model, state)


def rolled_back(current: FleetModel, earlier: FleetModel, *, has_patterns: bool) -> FleetModel:
    """`earlier` with today's names and flags. An acceptance may be the very mistake to undo.

    Later joins are undone too. Without `has_patterns`, its clusters are grouped as today's are.
    """
    earlier = _with_whole_layout(current, earlier)
    same_fit, today = earlier.lineage == current.lineage, current.state.mixture.patterns
    found = overlap(earlier, current)

    def match_of(cluster: Cluster) -> Pattern | None:
        own, match = cluster.pattern, _match(found, cluster)
        if not (same_fit and has_patterns) or (match and match.status is Status.FLAGGED):
            return match
        return replace(own, name=today.get(own.id, own).name)

    state = inherit(
        _state_after(current, earlier),
        {cluster.id: match_of(cluster) for cluster in earlier.state.mixture.clusters},
        takes_status=lambda _, match: match.status is Status.FLAGGED,
        is_free=lambda id_: id_ not in today,
    )
    if same_fit:
        state = with_flagged_clusters_of(current.state, state)
    return _in_place_of(current, earlier, state)


def dropped_decisions(current: FleetModel, other: FleetModel) -> list[Pattern]:
    """The patterns that people decided on in `current`, whose status `other` doesn't hold."""
    decided = list(filter(is_decided, current.state.mixture.patterns.values()))
    if not decided:
        return []
    found = overlap(current, other)
    return [pattern for pattern in decided if not found.keeps_status(pattern)]


def dropped_limits(current: FleetModel, other: FleetModel) -> list[str]:
    """The names of the limits that are in force in `current`, and not in `other`."""
    kept = {limit.name for limit in limits_of(other.layout)}
    return [limit.name for limit in limits_of(current.layout) if limit.name not in kept]


def is_decided(pattern: Pattern) -> bool:
    return pattern.decided or pattern.status is Status.FLAGGED


def overlap(model: FleetModel, other: FleetModel) -> Overlap:
    """Models that cut flights differently have no pattern in common."""
    first, second = model.layout, other.layout
    if first.named and second.named:
        alike = first.hash == second.hash
    else:
        alike = (first.size, first.samples) == (second.size, second.samples)
    if not alike:
        return Overlap.none(model.state, other.state)

    def convert(vectors: Floats) -> Floats:
        """Each fit describes flights in its own history's average conditions, which may differ."""
        if model.context is None:
            return other.adjusted(vectors, None).scored
        return other.adjusted(*in_drawn_conditions(first, model.context, vectors)).scored

    return Overlap.of(model.state, other.state, convert, same_fit=model.lineage == other.lineage)


def _match(found: Overlap, cluster: Cluster) -> Pattern | None:
    return found.of_cluster(cluster.id) or found.of_pattern(cluster.pattern.id)


def _further_decisions(current: FleetModel, model: FleetModel) -> list[Decision]:
    """Those that were made on a model file, away from the fleet."""
    known = set(current.log)
    return [decision for decision in model.log if decision not in known]


def _state_after(current: FleetModel, model: FleetModel) -> State:
    state = replace(model.state, next_id=max(model.state.next_id, current.state.next_id))
    same_fit = model.lineage == current.lineage
    return with_approved_flights_of(current.state, state) if same_fit else state


def _with_whole_layout(current: FleetModel, model: FleetModel) -> FleetModel:
    """Release 1.0.0's commands drop the limits and states. A model they sent gets the fleet's."""
    layout, known = model.layout, current.layout
    if layout.spec is None or layout.spec.limits is not None or known.spec is None:
        return model
    spec = replace(layout.spec, limits=known.spec.limits)
    if model.layout_hash == current.layout_hash:
        layout = replace(layout, parameters=_with_states(layout.parameters, known.parameters))
        spec = replace(spec, parameters=_with_states(spec.parameters, known.spec.parameters))
    layout = replace(layout, spec=spec)
    return replace(model, layout=layout, baseline=replace(model.baseline, layout=layout))


def _with_states(own: Iterable[Parameter], known: Iterable[Parameter]) -> tuple[Parameter, ...]:
    states = {parameter.name: parameter.states for parameter in known}
    return tuple(replace(parameter, states=states.get(parameter.name, ())) for parameter in own)


def _in_place_of(current: FleetModel, model: FleetModel, state: State) -> FleetModel:
    """Versions only rise, the log only grows, and only `unfreeze` ends a freeze."""
    return replace(
        model,
        version=max(model.version, current.version + 1),
        frozen=current.frozen,
        state=state,
        log=(*current.log, *_further_decisions(current, model)),
    )
