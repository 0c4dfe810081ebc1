"""Moving r with the model, but never after a fleet that is getting worse.

r is the alpha-quantile of past scores, with one guard: outliers may not lead it. While the CUSUM
suspects an excess of them, a batch's scores don't count. And since an excess can creep in too
slowly for the CUSUM, no outlier counts as further out than a ceiling that the fit has set.
"""

from dataclasses import dataclass, replace

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Floats, Ints, Mask, quantile
from stream_igmm.model.threshold.surge import weigh
from stream_igmm.model.threshold.tail import Tail, is_approved


@dataclass(frozen=True, eq=False)
class Threshold:
    r: float
    observed_rate: float
    """The share of about the last thousand flights that scored at or below r."""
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
class BatchScores:
    """How flights scored before they were learned."""

    clusters: Ints
    distances: Floats
    outliers: Mask
    """Those that are far from every cluster, rather than members of a rare or wide one."""


def calibrate(clusters: Ints, distances: Floats, mixture: Mixture, alpha: float) -> Threshold:
    """The first threshold, from the history's cross-validated distances."""
    tail = Tail.of(clusters, distances, alpha)
    room = tuning.CEILING_ROOM * np.sqrt(max(tuning.SURE_OUTLIERS / (alpha * len(tail)), 1))
    ceiling = float(1 + room * max(quantile(tail.ratios, 1 - alpha) - 1, 0.1))
    return _placed(Threshold(0.0, alpha, tail, ceiling), mixture, alpha)


def track(
    threshold: Threshold, batch: BatchScores, mixture: Mixture, alpha: float, *, reshaped: bool
) -> Threshold:
    """Move r for the updated `mixture`. `reshaped` says that clusters came or went."""
    tail, outliers = threshold.tail, batch.outliers
    # New clusters may explain the outliers that had raised doubts.
    evidence = 0.0 if reshaped and not threshold.surging else threshold.evidence
    evidence = weigh(evidence, int(outliers.sum()), len(outliers), alpha, len(tail))
    surging = evidence > 0 if threshold.surging else evidence >= tuning.SURGE_EVIDENCE
    if not surging and evidence < tuning.DOUBT_EVIDENCE:
        tail = tail.levelled(batch.distances[~outliers & is_approved(batch.clusters, mixture)])
        ratios = tail.ratio(batch.distances)
        ratios[outliers] = np.minimum(ratios[outliers], threshold.ceiling)
        tail = tail.extended(batch.clusters, ratios).bounded(mixture, alpha)
    threshold = replace(threshold, tail=tail, evidence=evidence, surging=surging)
    return threshold if surging and not reshaped else _placed(threshold, mixture, alpha)


def _placed(threshold: Threshold, mixture: Mixture, alpha: float) -> Threshold:
    r = threshold.tail.r(mixture, alpha)
    return threshold if r is None else replace(threshold, r=r - tuning.TIE_MARGIN)
