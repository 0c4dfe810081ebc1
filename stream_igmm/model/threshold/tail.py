"""Where past flights would score today.

Every flight is scored before it is learned, so past scores are honest. But they were given by past
models. So a score is kept as a cluster and a distance from that cluster's peak, over the median
distance of its time, and can be put back together with today's peaks and today's median.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Caching, Floats, Ints, Mask, Singles, quantile

_GROSS = 10.0


def capacity(alpha: float) -> int:
    """How many past scores place r."""
    return int(np.clip(tuning.TAIL_OUTLIERS / alpha, *tuning.TAIL_FLIGHTS))


def is_approved(clusters: Ints, mixture: Mixture) -> Mask:
    """Which of these cluster ids (n,) stand for approved flying."""
    approved = np.zeros(clusters.max(initial=mixture.ids.max()) + 1, dtype=bool)
    approved[mixture.ids] = mixture.accepted
    return approved[clusters]


@dataclass(frozen=True, eq=False)
class Tail(Caching):
    clusters: Ints
    """The most likely cluster of each flight, oldest first."""
    ratios: Singles
    """Each flight's distance over the median of its time."""
    latest: Singles
    """The latest distances themselves."""

    @classmethod
    def of(cls, clusters: Ints, distances: Floats, alpha: float) -> "Tail":
        """A distance is twice the drop from the cluster's peak to the flight's log-likelihood."""
        cushioned = distances + tuning.CUSHION
        level, kept = quantile(cushioned, 0.5), slice(capacity(alpha))
        # Gross outliers must not place r, however many the history has. Even a tail that fell as
        # a power of the distance, through the median and the 85th percentile, would end sooner.
        power = np.log(5 / alpha) / np.log(0.5 / 0.15)
        ordinary = cushioned < level * max((quantile(cushioned, 0.85) / level) ** power, _GROSS)
        clusters, cushioned = clusters[ordinary], cushioned[ordinary]
        # Few, so that the stream soon outvotes them, but with the median of them all.
        latest = cushioned[: tuning.RECENT_FLIGHTS // 4]
        latest = latest * (level / quantile(latest, 0.5))
        ratios = cushioned[kept] / level
        return cls(clusters[kept], ratios.astype(np.float32), latest.astype(np.float32))

    def __len__(self) -> int:
        return len(self.ratios)

    def __getitem__(self, rows: slice | Ints | Mask) -> "Tail":
        return replace(self, clusters=self.clusters[rows], ratios=self.ratios[rows])

    def ratio(self, distances: Floats) -> Floats:
        return (distances + tuning.CUSHION) / self._median

    def distance(self, ratios: Floats) -> Floats:
        return ratios * self._median - tuning.CUSHION

    def levelled(self, distances: Floats) -> "Tail":
        """With these among the latest distances."""
        latest = np.concatenate([self.latest, distances + tuning.CUSHION], dtype=np.float32)
        return replace(self, latest=latest[-tuning.RECENT_FLIGHTS :])

    def extended(self, clusters: Ints, ratios: Floats) -> "Tail":
        return replace(
            self,
            clusters=np.concatenate([self.clusters, clusters]),
            ratios=np.concatenate([self.ratios, ratios], dtype=np.float32),
        )

    def renamed(self, gone: int, into: int) -> "Tail":
        return replace(self, clusters=np.where(self.clusters == gone, into, self.clusters))

    def r(self, mixture: Mixture, alpha: float) -> float | None:
        """The score below which at most the share alpha of flights fall, and of approved flights.

        The second condition keeps an unreviewed pattern of very alike flights from raising r.
        """
        peaks = np.full(self.clusters.max(initial=mixture.ids.max()) + 1, np.nan)
        peaks[mixture.ids] = mixture.peaks
        scores = peaks[self.clusters] - self.distance(self.ratios.astype(np.float64)) / 2
        groups = (scores[rows] for rows in self._latest(mixture, alpha))
        known = (each[~np.isnan(each)] for each in groups)
        return min((_lower_quantile(each, alpha) for each in known if len(each) >= 3), default=None)

    def bounded(self, mixture: Mixture, alpha: float) -> "Tail":
        every, *approved = self._latest(mixture, alpha)
        if not approved:
            return self[every]
        kept = np.zeros(len(self), dtype=bool)
        kept[every] = kept[approved[0]] = True
        return self[kept]

    def _latest(self, mixture: Mixture, alpha: float) -> list[slice | Ints]:
        """The latest flights that `capacity` allows, and as many approved ones if those differ."""
        approved, latest = is_approved(self.clusters, mixture), slice(-capacity(alpha), None)
        return [latest] if approved.all() else [latest, np.flatnonzero(approved)[latest]]

    @cached_property
    def _median(self) -> float:
        return quantile(self.latest, 0.5)


def _lower_quantile(scores: Floats, alpha: float) -> float:
    """The score that a new flight falls below with the probability alpha."""
    # A new flight falls below the i-th lowest of n with the probability i / (n + 1).
    rank = alpha * (len(scores) + 1)
    if rank >= 1:
        return quantile(scores, (rank - 1) / (len(scores) - 1))
    # With too few flights to see the quantile, go on as an exponential tail would.
    lowest = np.sort(scores)[: max(len(scores) // 10, 3)]
    return float(lowest[0] + np.log(rank) * np.mean(lowest[-1] - lowest[:-1]))
