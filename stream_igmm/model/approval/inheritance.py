"""What a model takes over from the one that it replaces: pattern ids, names and decisions.

First the clusters that stand for the same flying are matched. Two fits scale and project flights
differently, so their clusters can't be compared directly. Instead, flights are drawn from each
cluster of one model, in raw units, and the other model says where they belong.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from itertools import count
from math import log
from typing import NamedTuple

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.approval.carrying import Convert, by_stand_ins, draw_coordinates
from stream_igmm.model.approval.decisions import approve
from stream_igmm.model.approval.record import with_flights
from stream_igmm.model.cluster import Cluster, Pattern, Status
from stream_igmm.model.numerics.arrays import Floats, Ints
from stream_igmm.model.numerics.gaussian import reach, squared_norms
from stream_igmm.model.scoring import project
from stream_igmm.model.state import State


@dataclass(frozen=True, eq=False)
class Overlap:
    """Where the flights of one model's clusters lie in another model."""

    state: State
    other: State
    shares: Floats
    """(k, other's k). A row's sum is below 1 if some of the flights fit no cluster."""

    @classmethod
    def of(cls, state: State, other: State, convert: Convert | None, *, related: bool) -> "Overlap":
        """`related` models know their common clusters by id. One fit needs no `convert`."""
        twins = {c.identity: k for k, c in enumerate(other.mixture.clusters)} if related else {}
        shares = np.zeros((len(state.mixture.clusters), len(other.mixture.clusters)))
        for k, cluster in enumerate(state.mixture.clusters):
            if cluster.identity in twins:
                shares[k, twins[cluster.identity]] = 1
            else:
                draws = convert(_draws(state, k)) if convert else _draws(state, k)
                np.add.at(shares[k], _homes(draws, other), 1 / tuning.MATCHING_DRAWS)
        return cls(state, other, shares)

    @classmethod
    def none(cls, state: State, other: State) -> "Overlap":
        shape = len(state.mixture.clusters), len(other.mixture.clusters)
        return cls(state, other, np.zeros(shape))

    def of_cluster(self, cluster: int) -> Pattern | None:
        """The other model's pattern that holds most of this cluster's flights."""
        return self._holder(self.shares[self.state.mixture.index(cluster)])

    def of_pattern(self, pattern: int) -> Pattern | None:
        return self._holder(self._pattern_shares(pattern))

    def waiting_in(self, cluster: int) -> Pattern | None:
        """The largest provisional pattern in a cluster of the other model.

        None if that cluster takes little of any, or more accepted flights than unreviewed ones.
        """
        mixture, shares = self.state.mixture, self.shares[:, self.other.mixture.index(cluster)]
        statuses = np.array([each.status for each in mixture.clusters])
        flights = mixture.weights * shares
        waiting = flights * (
            (statuses == Status.PROVISIONAL) & (shares > 1 - tuning.MATCHING_SHARE)
        )
        if waiting.sum() <= flights[statuses == Status.ACCEPTED].sum():
            return None
        return mixture.clusters[int(waiting.argmax())].pattern

    def share(self, pattern: int, among: Callable[[Pattern], bool]) -> float:
        """Of the pattern's flights, the share that lies in such patterns of the other model."""
        chosen = [among(cluster.pattern) for cluster in self.other.mixture.clusters]
        return float(self._pattern_shares(pattern)[chosen].sum())

    def keeps_status(self, pattern: Pattern) -> bool:
        """Whether most of the pattern's flights have the same status in the other model."""
        return (
            self.share(pattern.id, lambda other: other.status is pattern.status)
            >= tuning.MATCHING_SHARE
        )

    def _pattern_shares(self, pattern: int) -> Floats:
        mixture = self.state.mixture
        weights = mixture.weights * (mixture.pattern_ids == pattern)
        shares: Floats = weights @ self.shares / weights.sum()
        return shares

    def _holder(self, shares: Floats) -> Pattern | None:
        mixture = self.other.mixture
        for pattern in mixture.patterns.values():
            if shares[mixture.pattern_ids == pattern.id].sum() >= tuning.MATCHING_SHARE:
                return pattern
        return None


def _draws(state: State, k: int) -> Floats:
    """Raw vectors (n, D) from cluster k, all of which have its mean residual."""
    components = draw_coordinates(state, k, tuning.MATCHING_DRAWS)[:, : state.mixture.dimensions]
    return state.projection.unscaled(components, state.mixture.offsets.values[k])


def _homes(vectors: Floats, state: State) -> Ints:
    """The index of the likeliest cluster of each draw that fits one. All are of one cluster."""
    mixture, d = state.mixture, state.projection.dimensions
    points = project(state, vectors)
    summaries = state.projection.summarise(points, mixture.offsets)
    if state.projection.summaries:
        # A real flight would have a residual of its own, which adds in quadrature.
        usual = np.array([[cluster.mean[d]] for cluster in mixture.clusters])
        summaries[..., 0] = np.hypot(summaries[..., 0], usual)
    if state.projection.summaries > 1:
        # Draws have brief swings that no real flight has, so their mean flight speaks for them.
        centre = project(state, vectors.mean(axis=0, keepdims=True))
        largest = state.projection.summarise(centre, mixture.offsets)[..., 1]
        summaries[..., 1] = np.minimum(summaries[..., 1], largest)
    distances = mixture.distances(points.components, summaries)
    likeliest: Ints = mixture.log_joint(distances).argmax(axis=0)
    inside = distances.min(axis=0) < 2 * reach(d + state.projection.summaries, 0.001)
    homes: Ints = likeliest[inside]
    return homes


class _Heir(NamedTuple):
    """Clusters for which this is equal become one pattern."""

    pattern: Pattern
    matched: bool
    """Whether `pattern` is the replaced model's. If not, it is the clusters' own."""
    status: Status


def inherit(
    state: State,
    matches: Mapping[int, Pattern | None],
    *,
    takes_status: Callable[[Pattern, Pattern], bool],
    is_free: Callable[[int], bool],
) -> State:
    """Put each cluster in the replaced model's pattern that it matches, by the cluster's id.

    `takes_status(own, match)` says whether it also takes that pattern's status. A pattern with no
    match keeps its id if that `is_free`, and gets a new one otherwise.
    """
    heirs: dict[int, _Heir] = {}
    for cluster in state.mixture.clusters:
        match = matches[cluster.id]
        status = match.status if match and takes_status(cluster.pattern, match) else cluster.status
        heirs[cluster.id] = _Heir(match or cluster.pattern, match is not None, status)
    ids, next_id = _ids(state, heirs, is_free)

    patterns = {}
    for heir, id_ in ids.items():
        own = [c.pattern for c in state.mixture.clusters if heirs[c.id] == heir]
        sources = [heir.pattern, *own] if id_ == heir.pattern.id else own
        name = next((pattern.name for pattern in sources if pattern.name), "")
        decided = any(p.decided and p.status is heir.status for p in (*own, heir.pattern))
        patterns[heir] = Pattern(id_, heir.status, name, decided)
    return _regrouped(replace(state, next_id=next_id), {k: patterns[h] for k, h in heirs.items()})


def _ids(
    state: State, heirs: Mapping[int, _Heir], is_free: Callable[[int], bool]
) -> tuple[dict[_Heir, int], int]:
    """Each one's pattern id, and the next unused id.

    Where several claim an id, it goes to a match that has the same status, or else to the largest.
    """
    sizes: Counter[_Heir] = Counter()
    for cluster in state.mixture.clusters:
        sizes[heirs[cluster.id]] += round(cluster.count)
    ids: dict[_Heir, int] = {}
    unused = count(state.next_id)
    for heir in sorted(sizes, key=lambda h: (-h.matched, h.status != h.pattern.status, -sizes[h])):
        wanted = heir.pattern.id
        allowed = (heir.matched or is_free(wanted)) and wanted not in ids.values()
        ids[heir] = wanted if allowed else next(unused)
    return ids, next(unused)


def _regrouped(state: State, patterns: Mapping[int, Pattern]) -> State:
    """With each cluster in the given pattern. An approved component follows its nearest cluster."""
    before = state.mixture.clusters
    normal = [c for c, accepted in zip(before, state.mixture.accepted, strict=True) if accepted]

    def follow(component: Cluster) -> Cluster:
        siblings = [c for c in normal if c.pattern.id == component.pattern.id] or normal
        nearest = min(siblings, key=lambda c: float(squared_norms(c.mean - component.mean)))
        return replace(component, pattern=patterns[nearest.id])

    clusters = tuple(replace(cluster, pattern=patterns[cluster.id]) for cluster in before)
    state = replace(
        state,
        mixture=replace(state.mixture, clusters=clusters),
        record=replace(state.record, clusters=tuple(map(follow, state.record.clusters))),
    )
    changed = [new for old, new in zip(before, clusters, strict=True) if new.status != old.status]
    return approve(state, changed) if changed else state


def with_clusters_of(
    later: State, state: State, statuses: Collection[Status], convert: Convert | None
) -> State:
    """`state` with the clusters of these statuses that it lacks. Both descend from one first fit.

    If either has been renewed since, `convert` is given, and they change their projection.
    """
    known = {cluster.identity for cluster in state.mixture.clusters}
    missing = [
        c for c in later.mixture.clusters if c.status in statuses and c.identity not in known
    ]
    if not missing:
        return state
    if convert:
        missing = [by_stand_ins(cluster, later, state, convert) for cluster in missing]
    unused = count(state.next_id)
    added, patterns = [], {}
    for cluster in missing:
        if (pattern := cluster.pattern) not in patterns:
            patterns[pattern] = state.mixture.patterns.get(pattern.id, pattern)
            # The id may be in use here for flying that has another status.
            if patterns[pattern].status is not pattern.status:
                patterns[pattern] = replace(pattern, id=next(unused))
        id_ = next(unused) if cluster.id in state.mixture.ids else cluster.id
        added.append(replace(cluster, id=id_, pattern=patterns[pattern]))
    mixture = state.mixture.with_clusters([*state.mixture.clusters, *added])
    # The others' weights all shrink alike, and so must the likelihood at which their flights alert.
    r = state.threshold.r + log(mixture.priors[0] / state.mixture.priors[0])
    threshold, recorded = replace(state.threshold, r=r), state.record.patterns
    state = replace(state, mixture=mixture, threshold=threshold, next_id=next(unused))
    return approve(state, [cluster for cluster in added if cluster.pattern.id not in recorded])


def with_approved_flights_of(later: State, state: State) -> State:
    """A snapshot's state with the approved flights that a later state of its fit still has.

    A component of the record never learns, so one that both hold is known by its mean.
    """
    twins = {(c.id, c.mean.tobytes()): c for c in later.record.clusters}

    def restored(component: Cluster) -> Cluster:
        twin = twins.get((component.id, component.mean.tobytes()), component)
        return component if len(component.recent) else with_flights(component, twin.recent)

    components = tuple(map(restored, state.record.clusters))
    return replace(state, record=replace(state.record, clusters=components))
