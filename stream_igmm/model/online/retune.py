"""The threshold for the next batch."""

from dataclasses import replace

import numpy as np

from stream_igmm.model.cluster import Status
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.online.classify import Assignments
from stream_igmm.model.online.monitoring import recent_mean
from stream_igmm.model.online.scope import UpdateScope
from stream_igmm.model.threshold.tracking import BatchScores, Threshold, track


def retune(
    batch: Assignments,
    mixture: Mixture,
    merged: tuple[tuple[int, int], ...],
    scope: UpdateScope,
) -> Threshold:
    """From the scores of `batch` before it was learned, and the mixture after."""
    state = scope.before
    outliers = (batch.log_likelihood <= state.threshold.r).astype(float)
    rate = recent_mean(state.threshold.observed_rate, outliers)
    threshold = replace(state.threshold, observed_rate=rate)
    if state.settings.fixed_threshold:
        return threshold

    ids = state.mixture.ids
    for gone, into in merged:
        threshold = replace(threshold, tail=threshold.tail.renamed(gone, into))
        ids = np.where(ids == gone, into, ids)

    born = any(c.origin == "born" and c.id >= state.next_id for c in mixture.clusters)
    reshaped = mixture.ids.tolist() != state.mixture.ids.tolist()
    flagged = np.array([cluster.status is Status.FLAGGED for cluster in state.mixture.clusters])
    # Flagged flights and repeats are not ordinary, and nor are outliers that founded a cluster.
    counted = np.where(batch.members, ~flagged[batch.nearest] & ~batch.repeats, not born)
    nearest = batch.nearest[counted]
    distances = 2 * (state.mixture.peaks[nearest] - batch.log_likelihood[counted])
    scores = BatchScores(ids[nearest], distances, ~batch.members[counted])
    return track(threshold, scores, mixture, state.settings.alpha, reshaped=reshaped)
