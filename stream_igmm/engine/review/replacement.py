"""What outlives what, when a fleet's model is replaced. `lasting.py` has all but the patterns.

Each cluster of the incoming model takes the id and name of the fleet's pattern that it matches.
The three ways to replace a model differ only in this:

|          | Today's status outlives the incoming one if it is | Clusters brought along       |
|----------|---------------------------------------------------|------------------------------|
| Renewal  | anything                                          | all                          |
| Install  | decided or awaited, and the file decided nothing  | the flagged and the awaited  |
| Rollback | flagged                                           | the flagged                  |

Clusters are brought along if the incoming model lacks them, and descends from the same first fit.
A file that is only another version of today's fit is installed for its own decisions, so it takes
over none, and nothing is brought along.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stream_igmm.engine.alerting.findings import pattern_label
from stream_igmm.engine.context import in_drawn_contexts
from stream_igmm.engine.fleet_model import Cause, FleetModel
from stream_igmm.engine.review.decision_log import AUTO_ACCEPT
from stream_igmm.engine.review.lasting import (
    StatedChanges,
    further_decisions,
    in_place_of,
    shared_parameters,
)
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Floats
from stream_igmm.model import Cluster, Pattern, Status, tuning
from stream_igmm.model.approval.carrying import Convert, carried_pool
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


def _inheriting(
    current: FleetModel,
    model: FleetModel,
    match_of: Callable[[Cluster], Pattern | None],
    takes_status: Callable[[Pattern, Pattern], bool],
    brought_along: Collection[Status],
    is_free: Callable[[int], bool],
) -> FleetModel:
    state = replace(model.state, next_id=max(model.state.next_id, current.state.next_id))
    if model.lineage == current.lineage:
        state = with_approved_flights_of(current.state, state)
    matches = {cluster.id: match_of(cluster) for cluster in state.mixture.clusters}
    state = inherit(state, matches, takes_status=takes_status, is_free=is_free)
    if model.first_fit == current.first_fit:
        state = with_clusters_of(current.state, state, brought_along, _converter(current, model))
    return replace(model, state=state)


def renewed(current: FleetModel, fitted: FleetModel) -> Replacement:
    """A renewal decides nothing, and the fleet has gone on learning while it was fitted."""
    now, model = current.state, in_place_of(current, fitted, todays_limits=True)
    today = {cluster.identity: cluster for cluster in now.mixture.clusters}
    pool = carried_pool(now, model.state, _converter(current, model) or np.asarray)
    # A name that has been taken away meanwhile must not come back.
    clusters = (
        replace(
            each,
            pattern=replace(each.pattern, name=""),
            last_flight=today.get(each.identity, each).last_flight,
        )
        for each in model.state.mixture.clusters
    )
    mixture = model.state.mixture.relabelled(clusters)
    state = replace(model.state, mixture=mixture, pool=pool, seen=now.seen, trail=now.trail)
    model = replace(model, state=state, reviewed=current.reviewed)
    found = overlap(model, current)

    def match_of(cluster: Cluster) -> Pattern | None:
        return found.of_cluster(cluster.id) or now.mixture.patterns.get(cluster.pattern.id)

    model = _inheriting(current, model, match_of, lambda *_: True, [*Status], _unused_in(current))
    return Replacement(model, [], [])


def found_among_approved(current: FleetModel, fitted: FleetModel) -> list[Pattern]:
    """The patterns that have come out of approved flying since a renewal took its sample."""
    return [
        pattern
        for pattern in current.state.mixture.patterns.values()
        if pattern.status is not Status.ACCEPTED
        and all(
            each.id >= fitted.state.next_id and each.origin != "born"
            for each in current.state.mixture.clusters_of(pattern.id)
        )
    ]


def installed(current: FleetModel, model: FleetModel) -> Replacement:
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

    along = (Status.FLAGGED, Status.PROVISIONAL) if refit else ()
    result = _inheriting(
        current, model, match_of, takes_status, along, lambda id_: id_ >= current.state.next_id
    )
    chosen = {
        result.state.mixture.cluster(c.id).pattern
        for c in model.state.mixture.clusters
        if c.status is Status.ACCEPTED and not is_unreviewed(c.pattern)
    }
    back = overlap(current, result)
    made_normal = [
        pattern
        for pattern in current.state.mixture.patterns.values()
        if pattern.status is Status.PROVISIONAL
        and back.share(pattern.id, lambda p: p.status is Status.ACCEPTED and p not in chosen)
        > 1 - tuning.MATCHING_SHARE
    ]
    return Replacement(result, dropped_decisions(back), made_normal)


def rolled_back(current: FleetModel, earlier: FleetModel) -> Replacement:
    """Later acceptances and joins are undone, since one may be the very mistake."""
    earlier = in_place_of(current, earlier, todays_limits=True)
    same_ids, found = earlier.first_fit == current.first_fit, overlap(earlier, current)
    today, then = current.state.mixture.patterns, earlier.state.mixture.patterns
    # A pattern with no name takes that of one which joins it, and now gives it back.
    lent_names = {own.name for own in then.values() if own.name and own.id not in today}

    def match_of(cluster: Cluster) -> Pattern | None:
        own, match = cluster.pattern, _match(found, cluster)
        if not same_ids:
            return match
        if own.id in today and today[own.id].name not in lent_names:
            own = replace(own, name=today[own.id].name)
        if own.status is Status.FLAGGED or not match or match.status is not Status.FLAGGED:
            return own
        was_separated = own.id in today and own.id != match.id
        return match if was_separated else replace(own, status=Status.FLAGGED, decided=True)

    def takes_status(own: Pattern, match: Pattern) -> bool:
        return match.status is Status.FLAGGED

    along = (Status.FLAGGED,)
    model = _inheriting(current, earlier, match_of, takes_status, along, _unused_in(current))

    def stands(pattern: Pattern) -> bool:
        """An acceptance stands even without the flying that its pattern has gained since."""
        now = model.state.mixture.patterns.get(pattern.id)
        same_status = now is not None and now.status is pattern.status
        return same_status and (same_ids or pattern.status is Status.ACCEPTED)

    dropped = [p for p in dropped_decisions(overlap(current, model)) if not stands(p)]
    return Replacement(model, dropped, [])


def _unused_in(model: FleetModel) -> Callable[[int], bool]:
    return lambda id_: id_ not in model.state.mixture.patterns


def dropped_decisions(found: Overlap) -> list[Pattern]:
    """The patterns that people decided on in one model, whose status the other doesn't hold."""
    decided = filter(is_decided, found.state.mixture.patterns.values())
    return [pattern for pattern in decided if not found.keeps_status(pattern)]


def is_decided(pattern: Pattern) -> bool:
    return pattern.decided or pattern.status is Status.FLAGGED


def overlap(model: FleetModel, other: FleetModel) -> Overlap:
    """Patterns are matched on the parameters that both models have, and cut alike."""
    if not shared_parameters(model.layout, other.layout):
        return Overlap.none(model.state, other.state)
    related = model.first_fit == other.first_fit
    return Overlap.of(model.state, other.state, _converter(model, other), related=related)


def _converter(model: FleetModel, other: FleetModel) -> Convert | None:
    """Each fit describes flights in its own history's average context, which may differ.

    A parameter that only `other` has is left missing, and so is filled as a gap would be.
    """
    if model.lineage == other.lineage:
        return None
    shared, samples = shared_parameters(model.layout, other.layout), model.layout.samples

    def convert(vectors: Floats) -> Floats:
        contexts = None
        if model.context:
            vectors, contexts = in_drawn_contexts(model.layout, model.context, vectors)
        recut = np.full((len(vectors), len(other.layout.parameters), samples), np.nan)
        recut[:, list(shared.values())] = vectors.reshape(len(vectors), -1, samples)[
            :, list(shared)
        ]
        return other.adjusted(recut.reshape(len(vectors), -1), contexts).scored

    return convert


def _is_refit(current: FleetModel, model: FleetModel) -> bool:
    """A second fit on the same history has the same lineage, and is told apart by other signs."""
    recipes = [(each.lineage, each.layout, each.state.settings.alpha) for each in (current, model)]
    fitted_since = any(d.lineage == model.lineage and d.time < model.created for d in current.log)
    return recipes[0] != recipes[1] or (model.cause is Cause.FIT and fitted_since)


def _match(found: Overlap, cluster: Cluster) -> Pattern | None:
    return found.of_cluster(cluster.id) or found.of_pattern(cluster.pattern.id)


def refuse_losses(what: str, current: FleetModel, result: Replacement) -> None:
    lost = StatedChanges.between(current, result.model).listed(additions=False)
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
    sentences += StatedChanges.between(current, model).sentences()
    if model.frozen:
        sentences.append("The fleet is frozen: it learns nothing until `model unfreeze`.")
    return sentences


def statuses(patterns: Iterable[Pattern]) -> str:
    return ", ".join(f"{pattern_label(pattern)} {pattern.status}" for pattern in patterns)
