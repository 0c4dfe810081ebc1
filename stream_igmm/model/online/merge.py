"""Merge: clusters that have turned out to be one group join."""

from dataclasses import replace

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.cluster import Cluster, Pattern, pooled_mean
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Floats
from stream_igmm.model.numerics.division import divide
from stream_igmm.model.numerics.gaussian import Moments, squared_norms
from stream_igmm.model.sample import Sample
from stream_igmm.model.state import UpdateScope


def merge(mixture: Mixture, scope: UpdateScope) -> tuple[Mixture, tuple[tuple[int, int], ...]]:
    """Merge every pair that is one group. Also gives the ids (gone, into).

    A cluster that was cleared of being news stays apart only if it is plainly a group of its own.
    """
    merged: list[tuple[int, int]] = []
    while pair := next((p for p in _neighbours(mixture, scope) if _one(mixture, *p, scope)), None):
        larger, smaller = (mixture.clusters[k] for k in pair)
        scope.examined.add(larger.id)
        union = join(larger, smaller)
        if smaller.id in scope.cleared and not larger.young:
            union = replace(union, moments=_made_whole(union.moments, mixture, *pair))
        mixture = mixture.with_clusters(
            union if c is larger else c for c in mixture.clusters if c is not smaller
        )
        merged = [(gone, larger.id if into == smaller.id else into) for gone, into in merged]
        merged.append((smaller.id, larger.id))
    return mixture, tuple(merged)


def join(larger: Cluster, smaller: Cluster) -> Cluster:
    """Both clusters' flights, under the id and status of the larger."""
    recent, _ = Sample.joined(_in_proportion(larger, smaller, least=0))
    return replace(
        larger,
        moments=larger.moments + smaller.moments,
        offset=pooled_mean(larger.offset, larger.count, smaller.offset, smaller.count),
        recent_offset=pooled_mean(
            larger.recent_offset, larger.count, smaller.recent_offset, smaller.count
        ),
        recent=recent.bounded(),
        last_flight=max(larger.last_flight, smaller.last_flight),
        unexamined=larger.unexamined + smaller.unexamined,
        newcomers=larger.newcomers + smaller.newcomers,
    )


def _made_whole(union: Moments, mixture: Mixture, i: int, j: int) -> Moments:
    """The moments of an old cluster `i` that has taken back the suspect `j`.

    The split left it only the shape of the flights that stayed. The few that return would hardly
    widen it again, and its whole side would come in as outliers and be born as a pattern.
    """
    both, _ = Sample.joined([mixture.clusters[i].recent, mixture.clusters[j].recent])
    trial = Moments.of(both.latest(tuning.TRIAL_FLIGHTS).points)
    return union.matched_to(trial, _between(mixture, i, j)[:, None]).counted_as(union.count)


def _between(mixture: Mixture, i: int, j: int) -> Floats:
    """The direction (d,) that best tells cluster `j` from `i`."""
    return np.linalg.solve(mixture.covariances[i], mixture.means[j] - mixture.means[i])


def _neighbours(mixture: Mixture, scope: UpdateScope) -> list[tuple[int, int]]:
    """Indices (larger, smaller) of the pairs that are near and may merge, nearest first."""
    if not scope.examined:
        return []
    clusters = mixture.clusters
    pairs = [
        (int(i), int(j))
        for i, j in np.argwhere(mixture.separations < tuning.NEIGHBOUR_SIGMAS**2)
        if (clusters[i].count, -i) > (clusters[j].count, -j)
        and _is_due(clusters[i], clusters[j], scope)
        and not (clusters[i].suspected or clusters[j].suspected)
        and _may_join(clusters[i].pattern, clusters[j].pattern)
        and same_residual(mixture, i, j)
    ]
    pairs.sort(key=lambda pair: mixture.separations[pair])
    return [
        p
        for n, p in enumerate(pairs)
        if sum(p[1] == q[1] for q in pairs[:n]) < tuning.MOST_NEIGHBOURS
    ]


def _is_due(larger: Cluster, smaller: Cluster, scope: UpdateScope) -> bool:
    """The evidence for two groups goes with the smaller, so a pair waits for its examination.

    One that no longer gets flights would wait for ever, and goes by the larger's.
    """
    idle = scope.seen - smaller.last_flight > tuning.RECENT_FLIGHTS
    return smaller.id in scope.examined or (idle and larger.id in scope.examined)


def _may_join(larger: Pattern, smaller: Pattern) -> bool:
    """A merge never changes a status, nor takes flights from a pattern that a person dealt with."""
    untouched = not (smaller.decided or smaller.name)
    return larger == smaller or (larger.status is smaller.status and untouched)


def same_residual(mixture: Mixture, i: int, j: int) -> bool:
    """Whether the flights of `j` have a usual residual when it is measured from `i`."""
    if not mixture.summary_variances.size:
        return True
    first, second = mixture.clusters[i], mixture.clusters[j]
    norm = second.mean[mixture.dimensions]
    gap = squared_norms(first.offset - second.offset) - norm**2 / second.count
    growth = np.sqrt(max(norm**2 + gap, 0)) - norm
    return bool(growth**2 < mixture.summary_variances[i, 0])


def _one(mixture: Mixture, i: int, j: int, scope: UpdateScope) -> bool:
    larger, smaller = mixture.clusters[i], mixture.clusters[j]
    samples = _in_proportion(larger, smaller, least=3 * tuning.LEAST_PART)
    if min(map(len, samples)) < tuning.LEAST_PART:
        return False
    first, second = (sample.points[:, : mixture.dimensions] for sample in samples)
    between = _between(mixture, i, j)
    guess = np.repeat([1.0, 0.0], [len(first), len(second)])
    cleared = smaller.id in scope.cleared and larger.pattern == smaller.pattern
    points, enough = np.vstack([first, second]), np.inf if cleared else tuning.MERGE_EVIDENCE
    division = divide(points, mixture.pooled, mixture.covariances[i], between, guess, enough)
    return division is None or division.one_group or (cleared and not division.plainly_two)


def _in_proportion(larger: Cluster, smaller: Cluster, least: int) -> tuple[Sample, Sample]:
    """The latest flights of both, as many of each as its weight calls for, or `least`."""
    size = round(len(larger.recent) * smaller.count / larger.count)
    return larger.recent, smaller.recent.latest(max(size, least))
