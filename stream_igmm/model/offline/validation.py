"""What the history's flights look like to a model that has not seen them.

A flight lies closer to components and clusters that it helped to shape. Residual sizes and a
threshold taken from such flights would make new ones alert several times too often.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Floats, Ints, Mask
from stream_igmm.model.numerics.gaussian import log_peak, posterior, squared_norms, whitener
from stream_igmm.model.numerics.robust import weighted_moments
from stream_igmm.model.numerics.shrinkage import shrunk_covariances
from stream_igmm.model.projection import Projection

_LEAST = 1e-3


def make_folds(logs: Ints, rng: np.random.Generator) -> list[Mask]:
    """More folds for a short history, where leaving flights out costs the most."""
    count = 10 if len(logs) < 1_000 else 5 if len(logs) < 5_000 else 4
    together = held_out_with(logs.tolist(), tuning.LARGEST_FOLD)
    leaders, groups = np.unique(together, return_inverse=True)
    places = rng.permutation(len(leaders))[groups] % count
    return [places == fold for fold in range(min(count, len(leaders)))]


def held_out_with(logs: Sequence[Hashable], largest: float) -> list[int]:
    """For each flight, the index of the first of those that must be held out together with it.

    The flights of one log share a pilot and the weather, and new flights come from other logs. Only
    a log with more than the `largest` share of the flights gives way, and has them held out singly.
    """
    sizes, firsts = Counter(logs), dict[Hashable, int]()
    return [
        firsts.setdefault(log, index) if sizes[log] <= largest * len(logs) else index
        for index, log in enumerate(logs)
    ]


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
        present = _present(training)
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

        means = training[present] @ values / counts[:, None]
        left = values[fold]
        left -= points[fold] @ basis.T
        left -= (means - means @ basis @ basis.T)[best]
        residuals[fold] = left
    return HeldOut(clusters, distances, residuals)


def measure(
    residuals: Floats, offsets: Floats, samples: int
) -> tuple[Floats, Floats, Floats, float, float]:
    """The last fields of a `Projection`, from held-out residuals and their means (n, D)."""
    windows = _make_windows(samples)
    norm = float(np.sqrt(squared_norms(residuals + offsets)).mean())
    return (
        windows,
        _window_sizes(residuals, windows),
        _value_sizes(residuals),
        _grain(residuals),
        norm,
    )


def summarise(projection: Projection, residuals: Floats) -> Floats:
    """(n, summaries), as `Projection.summarise` gives them, from residuals that are at hand."""
    summaries = np.empty((len(residuals), projection.summaries))
    if projection.summaries > 0:
        summaries[:, 0] = np.sqrt(squared_norms(residuals))
    if projection.summaries > 1:
        summaries[:, 1] = np.abs(projection.window_means(residuals)).max(axis=1)
    return summaries


def unseen_summaries(
    projection: Projection, residuals: Floats, usual: Ints, folds: Sequence[Mask]
) -> Floats:
    """The same, with each fold's windows measured against the `usual` flights of the others.

    Each of a few flights sets the size of the very window in which it strays most. All would then
    seem to stray equally little, and every new flight further than they.
    """
    summaries = np.empty((len(residuals), projection.summaries))
    for fold in folds:
        others = usual[~fold[usual]] if (~fold[usual]).any() else usual
        sizes = _window_sizes(residuals[others], projection.windows)
        summaries[fold] = summarise(replace(projection, window_sizes=sizes), residuals[fold])
    return summaries


def unseen_excess(
    mixture: Mixture, coordinates: Floats, shares: Floats, clusters: Ints, folds: Sequence[Mask]
) -> Floats:
    """(n,): what the summaries add to each flight's distance from its cluster, without its fold."""
    excess, d = np.empty(len(coordinates)), mixture.dimensions
    for fold in folds:
        training = shares * ~fold
        present = _present(training)
        parts = (
            replace(mixture.clusters[k], moments=weighted_moments(coordinates, training[k]))
            for k in present
        )
        each = Mixture.of(parts, d).summary_distances(coordinates[None, fold, d:])
        excess[fold] = each[np.searchsorted(present, clusters[fold]), np.arange(fold.sum())]
    return excess


def _present(shares: Floats) -> Ints:
    """The clusters that these responsibilities (k, n) leave a flight."""
    return np.flatnonzero(shares.sum(axis=1) > 0.5)


def _make_windows(samples: int) -> Floats:
    """(samples, w): averages over a tenth of the flight for steps, and a fiftieth for jolts."""
    if samples == 1:
        return np.empty((1, 0))
    windows = []
    for width, count in {max(round(samples / 10), 1): 19, max(round(samples / 50), 1): 50}.items():
        starts = np.unique(
            np.linspace(0, samples - width, min(count, 2 * samples // width)).round()
        )
        inside = np.arange(samples)[:, None] - starts
        windows.append(((inside >= 0) & (inside < width)) / width)
    return np.hstack(windows)


def _window_sizes(residuals: Floats, windows: Floats) -> Floats:
    """(parameters × w,): sizes that make every parameter's largest window about equally large.

    Some parameters have far heavier tails than others, and would otherwise drown the rest.
    """
    if not windows.size:
        return np.empty(0)
    means = np.abs(residuals.reshape(len(residuals), -1, len(windows)) @ windows)
    sizes = np.sqrt(np.mean(np.minimum(means, np.quantile(means, 0.98, axis=0)) ** 2, axis=0))
    sizes = np.maximum(sizes, np.maximum(sizes.mean(axis=1, keepdims=True) / 2, _LEAST))
    largest = np.quantile((means / sizes).max(axis=2), 0.95, axis=0)
    flat: Floats = (sizes * np.maximum(largest, 1)[:, None]).ravel()
    return flat


def _value_sizes(residuals: Floats) -> Floats:
    """(D,): the root mean square of each value's residual."""
    squares = np.einsum("ij,ij->j", residuals, residuals) / len(residuals)
    sizes: Floats = np.maximum(np.sqrt(squares), _LEAST)
    return sizes


def _grain(residuals: Floats) -> float:
    """The residuals' standard deviation along one another's directions."""
    some = residuals[:200]
    products = some @ some.T
    squares = products.diagonal()
    crossed = (np.vdot(products, products) - squares @ squares) / (len(some) - 1)
    return max(float(np.sqrt(crossed / max(squares.sum(), 1e-300))), 10 * _LEAST)
