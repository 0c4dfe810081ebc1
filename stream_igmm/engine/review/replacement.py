"""What a fleet keeps when an install or a rollback replaces its model."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from stream_igmm.engine.context import in_drawn_contexts
from stream_igmm.engine.fleet_model import Cause, FleetModel
from stream_igmm.engine.review.decision_log import AUTO_ACCEPT, Decision
from stream_igmm.flights.layout import Floats, Layout, Limit, Parameter
from stream_igmm.flights.limits import limits_of
from stream_igmm.model import Cluster, Pattern, State, Status, tuning
from stream_igmm.model.approval.inheritance import (
    Overlap,
    inherit,
    with_approved_flights_of,
    with_clusters_of,
)


@dataclass(frozen=True)
class LimitChange:
    """A stated limit in each of two models, or None in the one that doesn't test it."""

    name: str
    old: Limit | None
    new: Limit | None

    def __str__(self) -> str:
        old, new = (_in_words(limit) if limit else "none" for limit in (self.old, self.new))
        return f"{self.name!r} from {old} to {new}"


class Replacement(NamedTuple):
    model: FleetModel
    dropped: list[Pattern]
    """The replaced model's patterns whose decision no longer holds."""
    made_normal: list[Pattern]
    """Those that awaited review, and that `model` takes as normal though no one accepted them."""


def installed(current: FleetModel, model: FleetModel) -> Replacement:
    """`model` with the ids and names of the patterns that it shares with `current`.

    What awaits review still does, unless someone decided on it in the file. A refit also takes over
    the fleet's decisions, where it has none of its own. Another version of the same fit is
    installed for the decisions that it holds, so it takes over none.
    """
    model = _with_whole_layout(current, model)
    refit = _is_refit(current, model)
    found, taken = overlap(model, current), overlap(current, model)
    on_file = [d for d in _further_decisions(current, model) if d.by != AUTO_ACCEPT]
    renamed = {d.patterns[0] for d in on_file if d.action == "name"}
    reviewed = {id_ for d in on_file if d.action != "name" for id_ in d.patterns}

    def is_unreviewed(own: Pattern) -> bool:
        return own.status is Status.ACCEPTED and not (own.decided and own.id in reviewed)

    def match_of(cluster: Cluster) -> Pattern | None:
        # A refit knows nothing of the fleet's patterns, so its own may have to be divided.
        own = cluster.pattern
        match = _match(found, cluster) if refit else found.of_pattern(own.id)
        if is_unreviewed(own):
            match = taken.waiting_in(cluster.id) or match
        return replace(match, name=own.name) if match and own.id in renamed else match

    def takes_status(own: Pattern, match: Pattern) -> bool:
        if match.status is Status.PROVISIONAL:
            return is_unreviewed(own)
        return refit and is_decided(match) and not own.decided

    state = inherit(
        _state_after(current, model),
        {cluster.id: match_of(cluster) for cluster in model.state.mixture.clusters},
        takes_status=takes_status,
        is_free=lambda id_: id_ >= current.state.next_id,
    )
    chosen = {
        state.mixture.cluster(c.id).pattern
        for c in model.state.mixture.clusters
        if c.status is Status.ACCEPTED and not is_unreviewed(c.pattern)
    }
    if refit and model.lineage == current.lineage:
        state = with_clusters_of(current.state, state, Status.FLAGGED, Status.PROVISIONAL)
    model = _in_place_of(current, model, state)
    back = overlap(current, model)
    made_normal = [
        pattern
        for pattern in current.state.mixture.patterns.values()
        if pattern.status is Status.PROVISIONAL
        and back.share(pattern.id, lambda p: p.status is Status.ACCEPTED and p not in chosen)
        > 1 - tuning.MATCHING_SHARE
    ]
    return Replacement(model, dropped_decisions(back), made_normal)


def rolled_back(current: FleetModel, earlier: FleetModel) -> Replacement:
    """`earlier` with today's names, flags, limits and measurements.

    Later acceptances and joins are undone, since one may be the very mistake.
    """
    earlier = with_limits_of(current.layout, _with_whole_layout(current, earlier))
    same_fit, found = earlier.lineage == current.lineage, overlap(earlier, current)
    today, then = current.state.mixture.patterns, earlier.state.mixture.patterns
    # A pattern with no name takes that of one which joins it, and now gives it back.
    lent_names = {own.name for own in then.values() if own.name and own.id not in today}

    def match_of(cluster: Cluster) -> Pattern | None:
        own, match = cluster.pattern, _match(found, cluster)
        if not same_fit:
            return match
        if own.id in today and today[own.id].name not in lent_names:
            own = replace(own, name=today[own.id].name)
        if own.status is Status.FLAGGED or not match or match.status is not Status.FLAGGED:
            return own
        was_separated = own.id in today and own.id != match.id
        return match if was_separated else replace(own, status=Status.FLAGGED, decided=True)

    state = inherit(
        _state_after(current, earlier),
        {cluster.id: match_of(cluster) for cluster in earlier.state.mixture.clusters},
        takes_status=lambda _, match: match.status is Status.FLAGGED,
        is_free=lambda id_: id_ not in today,
    )
    if same_fit:
        state = with_clusters_of(current.state, state, Status.FLAGGED)
    model = _in_place_of(current, earlier, state)

    def stands(pattern: Pattern) -> bool:
        """An acceptance stands even without the flying that its pattern has gained since."""
        now = state.mixture.patterns.get(pattern.id)
        same_status = now is not None and now.status is pattern.status
        return same_status and (same_fit or pattern.status is Status.ACCEPTED)

    dropped = [p for p in dropped_decisions(overlap(current, model)) if not stands(p)]
    return Replacement(model, dropped, [])


def dropped_decisions(found: Overlap) -> list[Pattern]:
    """The patterns that people decided on in one model, whose status the other doesn't hold."""
    decided = filter(is_decided, found.state.mixture.patterns.values())
    return [pattern for pattern in decided if not found.keeps_status(pattern)]


def limit_changes(old: Layout, new: Layout) -> list[LimitChange]:
    """The limits that are dropped, changed or added."""
    before, after = ({limit.name: limit for limit in limits_of(each)} for each in (old, new))
    pairs = (LimitChange(name, before.get(name), after.get(name)) for name in before | after)
    return [pair for pair in pairs if _unspaced(pair.old) != _unspaced(pair.new)]


def measurement_changes(old: Layout, new: Layout) -> list[str]:
    """The names of those in `old` that `new` drops, or takes in another way."""
    before, after = (each.spec.measurements if each.spec else () for each in (old, new))
    return [each.name for each in before if each not in after]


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
        """Each fit describes flights in its own history's average context, which may differ."""
        if model.context is None:
            return other.adjusted(vectors, None).scored
        return other.adjusted(*in_drawn_contexts(first, model.context, vectors)).scored

    return Overlap.of(model.state, other.state, convert, same_fit=model.lineage == other.lineage)


def _is_refit(current: FleetModel, model: FleetModel) -> bool:
    """A second fit on the same history has the same lineage, and is told apart by other signs."""
    recipes = [(each.lineage, each.layout, each.state.settings.alpha) for each in (current, model)]
    fitted_since = any(d.lineage == model.lineage and d.time < model.created for d in current.log)
    return recipes[0] != recipes[1] or (model.cause is Cause.FIT and fitted_since)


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
    """A model that release 1.0.0 stored has no limits and no states, so it gets the fleet's."""
    layout, known = model.layout, current.layout
    if layout.spec is None or layout.spec.limits is not None or known.spec is None:
        return model
    spec = replace(layout.spec, limits=known.spec.limits)
    if model.layout_hash == current.layout_hash:
        layout = replace(layout, parameters=_with_states(layout.parameters, known.parameters))
        spec = replace(spec, parameters=_with_states(spec.parameters, known.spec.parameters))
    return _with_layout(model, replace(layout, spec=spec))


def with_limits_of(layout: Layout, model: FleetModel) -> FleetModel:
    """With that layout's limits and measurements. The same model if it has them already."""
    spec, known = model.layout.spec, layout.spec
    if spec is None or known is None or known.limits is None:
        return model
    changed = replace(spec, limits=known.limits, measurements=known.measurements)
    return model if changed == spec else _with_layout(model, replace(model.layout, spec=changed))


def _with_layout(model: FleetModel, layout: Layout) -> FleetModel:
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


def _unspaced(limit: Limit | None) -> Limit | None:
    return limit and replace(
        limit, when="".join(limit.when.split()), unless="".join(limit.unless.split())
    )


def _in_words(limit: Limit) -> str:
    spans = {"start": limit.start, "end": limit.end, "hold": limit.hold or None}
    stated = [f"{name} {value:g}" for name, value in spans.items() if value is not None]
    unless = f" unless `{limit.unless}`" if limit.unless else ""
    return f"`{limit.when}`{unless} ({', '.join([*stated, limit.severity])})"
