"""The threshold r, which moves with the model, but never after a fleet that is getting worse.

r is the alpha-quantile of past scores, with one guard: outliers may not lead it. While the CUSUM
suspects an excess of them, a batch's scores don't count. And since an excess can creep in too
slowly for the CUSUM, no outlier counts as further out than a ceiling that the fit has set.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import log
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv

from stream_igmm.model import tuning
from stream_igmm.model.cluster import Status
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Caching, Floats, Ints, Mask, Singles, quantile
from stream_igmm.model.settings import Settings


def capacity(alpha: float) -> int:
    """How many past scores place r."""
    fewest, most = tuning.TAIL_FLIGHTS
    return int(min(max(tuning.TAIL_OUTLIERS / alpha, fewest), most))


def _is_approved(clusters: Ints, mixture: Mixture) -> Mask:
    """Which of these cluster ids (n,) stand for approved flying."""
    return _by_id(mixture.accepted, clusters, mixture, gone=False)


def _by_id(values: NDArray[Any], clusters: Ints, mixture: Mixture, gone: float) -> NDArray[Any]:
    """The mixture's values (k,) for these cluster ids (n,), or `gone` where it has no such id."""
    table = np.full(mixture.ids.max() + 2, gone, dtype=values.dtype)
    table[mixture.ids] = values
    return table.take(clusters, mode="clip")


@dataclass(frozen=True, eq=False)
class Tail(Caching):
    """Where past flights would score today.

    Every flight is scored before it is learned, so past scores are honest. But they were given by
    past models. So a score is kept as a cluster and a distance from that cluster's peak, over the
    median distance of its time, and can be put back together with today's peaks and median.
    """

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
        ordinary = cushioned < level * max(
            (quantile(cushioned, 0.85) / level) ** power, tuning.GROSS_RATIO
        )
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
        scores = _by_id(mixture.peaks, self.clusters, mixture, gone=np.nan)
        scores -= self.distance(self.ratios.astype(np.float64)) / 2
        groups = (scores[rows] for rows in self._latest(mixture, alpha))
        known = (each[~np.isnan(each)] for each in groups)
        summit = mixture.peaks.max() + tuning.CUSHION / 2
        bounds = (_lower_quantile(each, summit, alpha) for each in known if len(each) >= 3)
        return min(bounds, default=None)

    def bounded(self, mixture: Mixture, alpha: float) -> "Tail":
        every, *approved = self._latest(mixture, alpha)
        if not approved:
            return self[every]
        kept = np.zeros(len(self), dtype=bool)
        kept[every] = kept[approved[0]] = True
        return self[kept]

    def _latest(self, mixture: Mixture, alpha: float) -> list[slice | Ints]:
        """The latest flights that `capacity` allows, and as many approved ones if those differ."""
        approved, latest = _is_approved(self.clusters, mixture), slice(-capacity(alpha), None)
        return [latest] if approved.all() else [latest, np.flatnonzero(approved)[latest]]

    @cached_property
    def _median(self) -> float:
        return quantile(self.latest, 0.5)


def _lower_quantile(scores: Floats, summit: float, alpha: float) -> float:
    """The score that a new flight falls below with the probability alpha. None reaches `summit`."""
    # A new flight falls below the i-th lowest of n with the probability i / (n + 1).
    rank = alpha * (len(scores) + 1)
    if rank >= 1:
        return quantile(scores, (rank - 1) / (len(scores) - 1))
    if len(scores) < tuning.SHORT_HISTORY:
        # As in `State.alert_rates`, the flights count as half, and so the chance is halved.
        return summit - _pareto_bound(np.maximum(summit - scores, tuning.TIE_MARGIN), alpha / 2)
    # With too few flights to see the quantile, go on as an exponential tail would.
    lowest = np.sort(scores)[: max(len(scores) // 10, 3)]
    return float(lowest[0] + np.log(rank) * np.mean(lowest[-1] - lowest[:-1]))


def _pareto_bound(drops: Floats, chance: float) -> float:
    """What a new drop exceeds with this chance, if the largest of these fall off as a power.

    Let u be the (k + 1)-th largest of n, and S the sum of log(x / u) over the k above it. Whatever
    the power is, a new one exceeds u·exp(y) with the chance (k + 1) / (n + 1) · (1 + y / S)^−k.
    Unlike an estimate of the power, that allows for how few drops there are to estimate it from.
    """
    k = min(max(len(drops) // 5, 4), len(drops) - 1)
    logs = np.log(np.sort(drops)[-k - 1 :])
    growth = ((k + 1) / (len(drops) + 1) / chance) ** (1 / k) - 1
    bound = logs[0] + growth * np.sum(logs - logs[0])
    return float(np.exp(np.clip(bound, logs[-1], logs[-1] + np.log(tuning.MOST_MARGIN))))


@dataclass(frozen=True, eq=False)
class Threshold:
    r: float
    observed_rate: float
    """The share of about the last thousand flights that scored at or below r, alpha at first."""
    tail: Tail
    ceiling: float
    """The largest ratio that an outlier may enter the tail with."""
    evidence: float = 0.0
    """The CUSUM: the log-likelihood ratio for a surge."""
    surging: bool = False

    @property
    def furthest(self) -> float:
        """The squared distance that the ceiling stands for today."""
        return self.tail.distance(np.array(self.ceiling)).item()


@dataclass(frozen=True, eq=False)
class Assignments:
    """How n flights fared under a mixture, before they were learned."""

    log_likelihood: Floats
    nearest: Ints
    """The index of the most likely cluster."""
    members: Mask
    """The flights that belong to a cluster."""
    repeats: Mask
    """The members that all but equal a recent flight, and so have nothing to teach."""
    residual_squares: Floats


def calibrate(clusters: Ints, distances: Floats, mixture: Mixture, alpha: float) -> Threshold:
    """The first threshold, from the history's cross-validated distances."""
    tail = Tail.of(clusters, distances, alpha)
    room = tuning.CEILING_ROOM * np.sqrt(max(tuning.SURE_OUTLIERS / (alpha * len(tail)), 1))
    ceiling = float(1 + room * max(quantile(tail.ratios, 1 - alpha) - 1, 0.1))
    return placed(Threshold(0.0, alpha, tail, ceiling), mixture, alpha)


def retune(
    threshold: Threshold,
    batch: Assignments,
    before: Mixture,
    after: Mixture,
    merged: Sequence[tuple[int, int]],
    settings: Settings,
) -> Threshold:
    """The threshold for the mixture `after` an update, from how the one `before` scored `batch`."""
    rate = recent_mean(threshold.observed_rate, (batch.log_likelihood <= threshold.r).astype(float))
    if settings.fixed_threshold:
        return replace(threshold, observed_rate=rate)
    tail, ids, alpha = threshold.tail, before.ids, settings.alpha
    for gone, into in merged:
        tail, ids = tail.renamed(gone, into), np.where(ids == gone, into, ids)

    # Flagged flights and repeats are not ordinary, and nor are outliers that founded a cluster.
    born = any(c.origin == "born" and c.id not in before.ids for c in after.clusters)
    flagged = np.array([cluster.status is Status.FLAGGED for cluster in before.clusters])
    counted = np.where(batch.members, ~flagged[batch.nearest] & ~batch.repeats, not born)
    nearest, outliers = batch.nearest[counted], ~batch.members[counted]
    distances = 2 * (before.peaks[nearest] - batch.log_likelihood[counted])

    # New clusters may explain the outliers that had raised doubts.
    reshaped = after.ids.tolist() != before.ids.tolist()
    evidence = 0.0 if reshaped and not threshold.surging else threshold.evidence
    evidence = _surge_evidence(evidence, int(outliers.sum()), len(outliers), alpha, len(tail))
    surging = evidence > 0 if threshold.surging else evidence >= tuning.SURGE_EVIDENCE
    if not surging and evidence < tuning.DOUBT_EVIDENCE:
        tail = tail.levelled(distances[~outliers & _is_approved(ids[nearest], after)])
        ratios = tail.ratio(distances)
        ratios[outliers] = np.minimum(ratios[outliers], threshold.ceiling)
        tail = tail.extended(ids[nearest], ratios).bounded(after, alpha)
    threshold = Threshold(threshold.r, rate, tail, threshold.ceiling, evidence, surging)
    return threshold if surging and not reshaped else placed(threshold, after, alpha)


def recent_mean(before: float, values: Floats) -> float:
    """A running mean in which a flight's weight fades over about a thousand more."""
    weight = 1 - (1 - 1 / tuning.RECENT_FLIGHTS) ** len(values)
    return before + weight * (float(values.mean()) - before)


def placed(threshold: Threshold, mixture: Mixture, alpha: float) -> Threshold:
    r = threshold.tail.r(mixture, alpha)
    return threshold if r is None else replace(threshold, r=r - tuning.TIE_MARGIN)


def supported_rates(alpha: float, known: int) -> tuple[float, float]:
    """The lowest and highest share of ordinary flights that r may alert on, if `known` placed it.

    The share below the i-th lowest of n scores has the distribution Beta(i, n + 1 − i). Beyond the
    lowest, all that is known is that the share is no higher.
    """
    rank, sure = alpha * (known + 1), tuning.RATE_CONFIDENCE
    lowest, highest = betaincinv(max(rank, 1), known + 1 - max(rank, 1), [1 - sure, sure]).tolist()
    return lowest if rank >= 1 else 0.0, highest


def _surge_evidence(
    evidence: float, outliers: int, flights: int, alpha: float, known: int
) -> float:
    """Add a batch's log-likelihood ratio for an outlier rate twice as high as r could explain.

    This is Page's cumulative sum (CUSUM), which tells a lasting excess of outliers from chance.
    r was placed by `known` flights. The fewer they were, the further from alpha its rate may be.
    """
    usual = min(supported_rates(alpha, known)[1], 0.6)
    raised = min(2 * usual, (1 + usual) / 2)
    gain = outliers * log(raised / usual) + (flights - outliers) * log((1 - raised) / (1 - usual))
    # One bad batch may yet turn out to be a pattern, so a surge takes three, or a long one.
    gain = min(gain, tuning.SURGE_EVIDENCE * max(1 / 3, flights / tuning.RECENT_FLIGHTS))
    # The cap lets a long surge end as soon as a short one.
    return min(max(evidence + gain, 0.0), 1.5 * tuning.SURGE_EVIDENCE)
