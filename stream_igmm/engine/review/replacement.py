"""What becomes of a fleet's patterns when an install or a rollback replaces its model."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from stream_igmm.engine.alerting.findings import pattern_label
from stream_igmm.engine.context import in_drawn_contexts
from stream_igmm.engine.fleet_model import Cause, FleetModel
from stream_igmm.engine.review.decision_log import AUTO_ACCEPT
from stream_igmm.engine.review.lasting import Changes, cut_alike, further_decisions, in_place_of
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Floats
from stream_igmm.model import Cluster, Pattern, State, Status, tuning
from stream_igmm.model.approval.inheritance import (
    Overlap,
    inherit,
    with_approved_flights_of,
    with_clusters_of,
)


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
    on_file = [d for d in further_decisions(current, model) if d.by != AUTO_ACCEPT]
    model = in_place_of(current, model)
    refit = _is_refit(current, model)
    found, taken = overlap(model, current), overlap(current, model)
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
    model = replace(model, state=state)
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
    earlier = in_place_of(current, earlier, rollback=True)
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
    model = replace(earlier, state=state)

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


def is_decided(pattern: Pattern) -> bool:
    return pattern.decided or pattern.status is Status.FLAGGED


def overlap(model: FleetModel, other: FleetModel) -> Overlap:
    """Models that cut flights differently have no pattern in common."""
    if not cut_alike(model.layout, other.layout):
        return Overlap.none(model.state, other.state)

    def convert(vectors: Floats) -> Floats:
        """Each fit describes flights in its own history's average context, which may differ."""
        if model.context is None:
            return other.adjusted(vectors, None).scored
        return other.adjusted(*in_drawn_contexts(model.layout, model.context, vectors)).scored

    return Overlap.of(model.state, other.state, convert, same_fit=model.lineage == other.lineage)


def _is_refit(current: FleetModel, model: FleetModel) -> bool:
    """A second fit on the same history has the same lineage, and is told apart by other signs."""
    recipes = [(each.lineage, each.layout, each.state.settings.alpha) for each in (current, model)]
    fitted_since = any(d.lineage == model.lineage and d.time < model.created for d in current.log)
    return recipes[0] != recipes[1] or (model.cause is Cause.FIT and fitted_since)


def _match(found: Overlap, cluster: Cluster) -> Pattern | None:
    return found.of_cluster(cluster.id) or found.of_pattern(cluster.pattern.id)


def _state_after(current: FleetModel, model: FleetModel) -> State:
    state = replace(model.state, next_id=max(model.state.next_id, current.state.next_id))
    same_fit = model.lineage == current.lineage
    return with_approved_flights_of(current.state, state) if same_fit else state


def refuse_losses(what: str, current: FleetModel, result: Replacement) -> None:
    lost = Changes.between(current, result.model).listed(additions=False)
    lists = {
        "drop review decisions": statuses(result.dropped),
        "make normal the unreviewed flights": statuses(result.made_normal),
        **{f"drop or change {sort}": words for sort, words in lost.items()},
    }
    losses = [f"{loss} of fleet {current.fleet}: {of}" for loss, of in lists.items() if of]
    if losses:
        raise InputError(
            f"{what} would {'; and '.join(losses)}. Add --force to do it all the same."
        )


def what_is_kept(current: FleetModel, result: Replacement) -> list[str]:
    """Sentences on what changed, and on patterns that were or are to be dealt with."""
    model, dropped, made_normal = result
    old, new = current.state.mixture.patterns.values(), model.state.mixture.patterns
    dealt_with = [p for p in old if (p.name or is_decided(p)) and p not in dropped]
    waiting = [new[p.id] for p in old if p.status is Status.PROVISIONAL and p.id in new]
    lists = {
        "Carried over": [new[p.id] for p in dealt_with if p.id in new],
        "Review decisions dropped": dropped,
        "Names dropped, since no pattern matches": [
            p for p in dealt_with if p.name and p.id not in new
        ],
        "Still awaiting review": [p for p in waiting if p.status is Status.PROVISIONAL],
        "No longer awaiting review": [p for p in waiting if p.status is not Status.PROVISIONAL],
        "Flights taken as normal without review": made_normal,
    }
    sentences = [f"{what}: {statuses(patterns)}." for what, patterns in lists.items() if patterns]
    sentences += Changes.between(current, model).sentences()
    if model.frozen:
        sentences.append("The fleet is frozen: it learns nothing until `model unfreeze`.")
    return sentences


def statuses(patterns: Iterable[Pattern]) -> str:
    return ", ".join(f"{pattern_label(pattern)} {pattern.status}" for pattern in patterns)
