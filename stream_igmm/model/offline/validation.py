"""What the history's flights look like to a model that has not seen them.

A flight lies closer to components and clusters that it helped to shape. Residual sizes and a
threshold taken from such flights would make new ones alert several times too often.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from stream_igmm.model.numerics.arrays import Floats, Ints, Mask
from stream_igmm.model.numerics.gaussian import log_peak, posterior, squared_norms, whitener
from stream_igmm.model.numerics.robust import weighted_moments
from stream_igmm.model.numerics.shrinkage import shrunk_covariances


def make_folds(flights: int, rng: np.random.Generator) -> list[Mask]:
    """More folds for a short history, where leaving flights out costs the most."""
    count = 10 if flights < 1_000 else 5 if flights < 5_000 else 4
    places = rng.permutation(flights) % count
    return [places == fold for fold in range(count)]


class HeldOut(NamedTuple):
    clusters: Ints
    """(n,): each flight's most likely cluster."""
    distances: Floats
    """(n,): twice the drop from that cluster's peak, for the principal components alone."""
    residuals: Floats
    """(n, D), measured from that cluster's mean residual."""


def hold_out(
    values: Floats, shares: Floats, folds: Sequence[Mask], bases: Iterable[Floats]
) -> HeldOut:
    """Each fold has a basis and moments of its own, but the full fit's responsibilities (k, n)."""
    clusters, distances = np.zeros(len(values), dtype=np.int64), np.zeros(len(values))
    residuals = np.empty_like(values)
    for fold, basis in zip(folds, bases, strict=True):
        points, training = values @ basis, shares * ~fold
        present = np.flatnonzero(training.sum(axis=1) > 0.5)
        parts = [weighted_moments(points, training[k]) for k in present]
        counts = np.array([part.count for part in parts])
        whitening = [whitener(covariance) for covariance in shrunk_covariances(parts)]
        peaks = np.log(counts) + [log_peak(w) for w in whitening]
        drops = [
            squared_norms((points[fold] - part.mean) @ w) / 2
            for part, w in zip(parts, whitening, strict=True)
        ]
        each, responsibilities = posterior(peaks[:, None] - drops)
        best = responsibilities.argmax(axis=0)
        clusters[fold], distances[fold] = present[best], 2 * (peaks[best] - each)

        gaps = values[fold] - (training[present] @ values / counts[:, None])[best]
        residuals[fold] = gaps - gaps @ basis @ basis.T
    return HeldOut(clusters, distances, residuals)
