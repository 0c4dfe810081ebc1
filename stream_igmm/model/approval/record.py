"""The record of what people approved. Only a fit or a decision writes it.

The clusters of the live mixture learn from every flight, so they could be led anywhere in small
steps. Novelty, drift and news are therefore measured against this record, which no flight changes.

The record is a mixture of its own. Each component keeps the id of the cluster that it was approved
in, its pattern, and a sample of its flights in place of recent ones.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
from scipy.spatial.distance import cdist

from stream_igmm.model import tuning
from stream_igmm.model.approval.envelope import envelopes
from stream_igmm.model.approval.stand_ins import group_means, stand_ins
from stream_igmm.model.cluster import Cluster, pooled_mean
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Floats, Ints, Singles, single
from stream_igmm.model.numerics.gaussian import Moments, posterior, reach, squared_norms
from stream_igmm.model.projection import Projection
from stream_igmm.model.sample import Sample

_BLOCK = 200
_NEGLIGIBLE = 1e-6


def is_smooth(projection: Projection) -> bool:
    """Whether few components express a long vector, as they do for a time series."""
    return len(projection.centre) > tuning.SMOOTH_REDUCTION * projection.dimensions


def record_of(components: Iterable[Cluster], projection: Projection) -> Mixture:
    """The record, in which Σⱼ = Sⱼ + v·I, and Σⱼ = Sⱼ + v·I + S for smooth flights.

    Sⱼ is the component's sample covariance, S the pooled one, and v the mean variance in S. The
    floor keeps a small component from judging by the accidents of its few flights. Smooth flights
    vary far more along their first components than along their last, so S shapes their floor.
    """
    d = projection.dimensions
    mixture = Mixture.of(_thinned(_fewer(with_envelopes(list(components)))), d)
    variance, smooth = mixture.pooled.trace() / d, is_smooth(projection)
    floor = variance * np.eye(d) + smooth * mixture.pooled
    own = np.array([component.moments.leading(d).covariance for component in mixture.clusters])
    summary_variances = mixture.summary_variances + variance * (not smooth)
    return replace(mixture, covariances=own + floor, summary_variances=summary_variances)


def with_flights(component: Cluster, sample: Sample) -> Cluster:
    """A component with these approved flights, less their names, and their group means."""
    if not len(sample):
        return component
    nameless = replace(sample, names=("",) * len(sample))
    return replace(component, recent=nameless, group_means=group_means(sample.coordinates))


def with_envelopes(components: Sequence[Cluster], outliers: Singles | None = None) -> list[Cluster]:
    """Measure the extremes of the components that are being approved. The others keep theirs."""
    new = [component for component in components if component.envelope is None]
    measured = envelopes([component.recent.extremes for component in new], outliers)
    found = dict(zip(new, measured, strict=True))
    return [replace(c, envelope=found[c]) if c in found else c for c in components]


def measured_anew(cluster: Cluster) -> Cluster:
    """Without the envelope that a snapshot gave it, once it has enough flights for a newer one."""
    enough = len(cluster.recent) >= 2 * tuning.GROUP_SIZE
    return replace(cluster, envelope=None) if enough else cluster


def _fewer(components: list[Cluster]) -> list[Cluster]:
    """Pool the nearest components of one pattern until few enough are left.

    Should each be its pattern's only one, the smallest goes, and its flying is news again.
    """
    while len(components) > 2 * tuning.MOST_CLUSTERS:
        means = np.array([component.mean for component in components])
        patterns = np.array([component.pattern.id for component in components])
        distances = squared_norms(means - means[:, None])
        distances[np.tril(patterns == patterns[:, None], -1) == 0] = np.inf
        i, j = np.unravel_index(distances.argmin(), distances.shape)
        if np.isinf(distances[i, j]):
            components.remove(min(components, key=lambda component: component.count))
            continue
        gone, kept = components.pop(i), components[j]
        offset = pooled_mean(kept.offset, kept.count, gone.offset, gone.count)
        moments, recent = kept.moments + gone.moments, kept.recent + gone.recent
        components[j] = replace(kept, moments=moments, offset=offset, recent=recent)
    return components


def _thinned(components: Sequence[Cluster]) -> list[Cluster]:
    """With a bounded sample, in which all flights of one pattern have the same chance to be."""
    totals: dict[int, float] = {}
    for component in components:
        totals[component.pattern.id] = totals.get(component.pattern.id, 0) + component.count
    sizes = np.minimum(list(totals.values()), tuning.APPROVED_PER_PATTERN)
    room = dict(zip(totals, sizes * min(tuning.APPROVED_IN_ALL / sizes.sum(), 1), strict=True))
    thinned = []
    for component in components:
        pattern = component.pattern.id
        size = int(np.ceil(room[pattern] * component.count / totals[pattern]))
        component = replace(component, recent_offset=component.offset, unexamined=0, newcomers=())
        thinned.append(with_flights(component, component.recent.latest(size)))
    return thinned


@dataclass(frozen=True, eq=False)
class ApprovedFlights:
    """Flights that stand for what was approved."""

    record: Mixture
    parts: tuple[Floats, ...]
    """For each component, its flights (m, d + s) in single precision."""

    @classmethod
    def of(cls, record: Mixture) -> "ApprovedFlights":
        """The record's own flights, or draws from its components where a snapshot has none."""
        rng = np.random.default_rng(0)
        parts = (
            component.recent.coordinates if len(component.recent) else stand_ins(component, rng)
            for component in record.clusters
        )
        return cls(record, tuple(map(single, parts)))

    @property
    def components(self) -> Ints:
        """(n,): the index of each flight's component in the record."""
        return np.repeat(np.arange(len(self.parts)), [len(part) for part in self.parts])

    @property
    def weights(self) -> Floats:
        """(n,): the share of all approved flying that each flight stands for."""
        weights: Floats = (self.record.weights / np.bincount(self.components))[self.components]
        return weights

    def moments(self, shares: Floats) -> Moments:
        """Of the flights, each counted by its share (n,)."""
        blocks = (
            (block, shares[rows], shares[rows] > _NEGLIGIBLE)
            for rows, block in in_blocks(self.parts)
        )
        return reduce(add, (Moments.of(b[held], w[held]) for b, w, held in blocks if held.any()))

    def shares(self, mixture: Mixture, projection: Projection) -> Floats:
        """Their responsibilities (k, n) under any mixture."""
        return posterior(mixture.log_joint(self.distances(mixture, projection)))[1]

    def homes(self, mixture: Mixture, projection: Projection) -> Ints:
        """For each component, the index of the cluster that holds most of its flights, or -1."""
        distances = self.distances(mixture, projection)
        likeliest = mixture.log_joint(distances).argmax(axis=0)
        inside = distances.min(axis=0) < 2 * reach(self.parts[0].shape[1], 0.001)
        votes = np.zeros((len(self.record.clusters), len(mixture.clusters)))
        np.add.at(votes, (self.components, likeliest), inside)
        most = votes.max(axis=1) > np.bincount(self.components) / 2
        return np.where(most, votes.argmax(axis=1), -1)

    def distances(self, mixture: Mixture, projection: Projection) -> Floats:
        return kept_distances(self.parts, self.record.offsets.values, mixture, projection)


def kept_distances(
    parts: Sequence[Floats], offsets: Floats, mixture: Mixture, projection: Projection
) -> Floats:
    """Squared Mahalanobis distances (k, n) of the flights kept by clusters with these `offsets`.

    Only the summaries of their residuals are kept. Seen from another mean residual, the norm grows
    in quadrature, and the largest window is at least that between the two means.
    """
    d, others = mixture.dimensions, mixture.offsets.values
    owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    summaries = np.vstack([part[:, d:] for part in parts], dtype=np.float64)
    summaries = np.repeat(summaries[None], len(others), axis=0)
    if projection.summaries > 0:
        gaps = cdist(others, offsets, "sqeuclidean")
        summaries[..., 0] = np.sqrt(summaries[..., 0] ** 2 + gaps[:, owners])
    if projection.summaries > 1:
        largest = cdist(*map(projection.window_means, (others, offsets)), "chebyshev")
        summaries[..., 1] = np.maximum(summaries[..., 1], largest[:, owners])
    return np.hstack(
        [mixture.distances(b[:, :d], summaries[:, rows]) for rows, b in in_blocks(parts)]
    )


def in_blocks(parts: Sequence[Floats]) -> Iterator[tuple[slice, Floats]]:
    """All their flights, a few at a time to bound the memory, with their rows among all."""
    starts = np.cumsum([0, *map(len, parts)]).tolist()
    for first in range(0, starts[-1], _BLOCK):
        end = first + _BLOCK
        inside = (
            part[max(first - start, 0) : end - start]
            for part, start in zip(parts, starts, strict=False)
            if first - len(part) < start < end
        )
        yield slice(first, end), np.vstack(list(inside))
