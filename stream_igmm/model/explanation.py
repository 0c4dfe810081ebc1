"""What sets a flight or a pattern apart, in the parameters' own units."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from stream_igmm.model.cluster import Status
from stream_igmm.model.numerics.arrays import Floats, Ints
from stream_igmm.model.numerics.gaussian import squared_norms
from stream_igmm.model.projection import Offsets
from stream_igmm.model.scoring import project
from stream_igmm.model.state import State

MOST_DEVIATIONS = 5
LEAST_SHARE = 0.05
LEAST_SPREAD = 0.5
"""A sample's standard deviation is taken as at least this share of its parameter's."""
LARGEST = 1e100
"""Observed values and sigmas are clipped here, so that their squares are finite."""


class Shape(StrEnum):
    """How a parameter departs from what was expected over a stretch."""

    OFFSET = "offset"
    """It stays to one side. The figures are means over the whole stretch."""
    PEAK = "peak"
    """It strays briefly. The figures are those of the reading furthest from the expected one."""
    OSCILLATION = "oscillation"
    """It swings to both sides. The figures are as for a peak."""


@dataclass(frozen=True)
class Deviation:
    parameter: int
    start: int
    end: int
    """The last sample of the stretch."""
    observed: float
    expected: float
    sigma: float
    share: float
    shape: Shape = Shape.OFFSET


def explain(state: State, vector: Floats) -> tuple[Deviation, ...]:
    """Where a flight departs most from the cluster that it resembles, largest share first."""
    projection, mixture = state.projection, state.mixture
    observed = np.clip(vector, -LARGEST, LARGEST)
    k = mixture.index(resembles(state, vector))
    found = _deviations(observed, state.profiles[0][k], state.profiles[1][k], projection.samples)
    if abs(found[0].sigma) > 4:
        return found

    points = project(state, vector[None])
    distances = mixture.distances(points.components, projection.summarise(points, mixture.offsets))
    within = squared_norms((points.components[0] - mixture.means[k]) @ mixture.whitening[k])
    if distances[k, 0] - within < within - mixture.dimensions:
        return found
    # Each value is usual for the cluster, but the residual is not: the flight is odd only given
    # how the rest of it was flown, so that is what to compare it with.
    implied = projection.basis @ points.components[0] + mixture.offsets.values[k]
    expected = projection.centre + projection.scale * implied
    spread = projection.scale * projection.residual_sizes
    return _deviations(observed, expected, spread, projection.samples)


def resembles(state: State, vector: Floats) -> int:
    """The id of the cluster that most of a flight's values fit.

    A grossly faulty flight is most likely in the widest cluster, whatever procedure it flew. Heavy
    tails let the sound values decide.
    """
    return int(state.mixture.ids[resembled_profile(*state.profiles, vector)])


def resembled_profile(means: Floats, spreads: Floats, vector: Floats) -> int:
    """The same among any (k, D) mean flights and spreads, as an index."""
    sigmas = (np.clip(vector, -LARGEST, LARGEST) - means) / spreads
    misfits = np.nansum(np.log1p(sigmas**2) + np.log(spreads), axis=1)
    return int(misfits.argmin())


def contrast(state: State, cluster_id: int) -> tuple[int | None, tuple[Deviation, ...]]:
    """The nearest cluster of another accepted pattern, and how this one's mean flight differs."""
    mean, _ = profile(state, cluster_id)
    pattern = state.mixture.cluster(cluster_id).pattern
    others = {
        other.id: profile(state, other.id)
        for other in state.mixture.clusters
        if other.status is Status.ACCEPTED and other.pattern != pattern
    }
    if not others:
        return None, ()
    nearest = min(others, key=lambda k: float(squared_norms((mean - others[k][0]) / others[k][1])))
    return nearest, _deviations(mean, *others[nearest], state.projection.samples)


def profile(state: State, cluster_id: int) -> tuple[Floats, Floats]:
    """A cluster's mean flight (D,) and each value's standard deviation (D,), in raw units."""
    means, spreads = state.profiles
    k = state.mixture.index(cluster_id)
    return means[k].copy(), spreads[k].copy()


def sensitivity(state: State) -> Floats:
    """(parameters, 2): the least fault that takes half of the commonest cluster's flights below r.

    The fault is a step over a ninth of the flight. Its size is given for the ninth in which it is
    easiest to see, and for the hardest.
    """
    projection, mixture = state.projection, state.mixture
    k, samples = int(mixture.weights.argmax()), projection.samples
    width = max(samples // 9, 1)
    starts = np.unique(np.linspace(0, samples - width, 9).astype(int))
    room = max(2 * (mixture.peaks[k] - state.threshold.r) - mixture.dimensions, 1.0)
    usual = mixture.clusters[k].mean[mixture.dimensions :]
    sizes = np.geomspace(1e-3, 1e3, 240)[:, None]

    least = []
    for first in range(0, state.n_values, samples):
        faults = np.zeros((len(starts), state.n_values))
        for fault, start in zip(faults, first + starts, strict=True):
            fault[start : start + width] = 1
        points = projection.points(faults)
        added = sizes**2 * squared_norms(points.components @ mixture.whitening[k])
        unit = projection.summarise(points, Offsets(np.zeros((1, state.n_values))))[0]
        for j, variance in enumerate(mixture.summary_variances[k]):
            # The norm grows in quadrature; a window counts once it passes the usual largest.
            grown = (np.hypot if j == 0 else np.maximum)(usual[j], sizes * unit[:, j])
            added += (grown - usual[j]) ** 2 / variance
        enough = np.minimum((added < room).sum(axis=0), len(sizes) - 1)
        least.append(np.sort(sizes[enough, 0] * projection.scale[first + starts])[[0, -1]])
    return np.array(least)


def _deviations(
    observed: Floats, expected: Floats, spread: Floats, samples: int
) -> tuple[Deviation, ...]:
    """Each parameter's most unusual stretch, for the one or more that matter most."""
    observed, expected = observed.reshape(-1, samples), expected.reshape(-1, samples)
    spread = spread.reshape(-1, samples)
    # Where a parameter hardly varies, such as pitch on the runway, a trifle would be many sigmas.
    spread = np.maximum(spread, LEAST_SPREAD * np.sqrt(np.mean(spread**2, axis=1, keepdims=True)))
    with np.errstate(over="ignore"):
        sigmas = (observed - expected) / spread
    sigmas = np.clip(np.nan_to_num(sigmas), -LARGEST, LARGEST)
    starts, ends, strengths = _stretches(sigmas**2)
    shares = strengths / max(strengths.sum(), np.finfo(float).tiny)

    found: list[Deviation] = []
    for p in np.argsort(-shares, kind="stable")[:MOST_DEVIATIONS]:
        if found and shares[p] < LEAST_SHARE:
            break
        stretch = np.arange(starts[p], ends[p] + 1)
        # An oscillation would average to nothing, so report the side on which it strays further.
        side = np.sign(sigmas[p, stretch] @ np.abs(sigmas[p, stretch])) or 1.0
        rows = stretch[side * sigmas[p, stretch] > 0]
        rows = rows if len(rows) else stretch
        seen = np.where(np.isnan(observed[p, rows]), expected[p, rows], observed[p, rows])
        figures = (seen.mean(), expected[p, rows].mean(), sigmas[p, rows].mean(), shares[p])
        found.append(Deviation(int(p), int(starts[p]), int(ends[p]), *map(float, figures)))
    return tuple(found)


def _stretches(squares: Floats) -> tuple[Ints, Ints, Floats]:
    """In each row, the run that stands most above a fifth of the row's peak, and its strength."""
    rows = np.arange(len(squares))
    totals = np.pad(
        np.cumsum(squares - squares.max(axis=1, keepdims=True) / 5, axis=1), ((0, 0), (1, 0))
    )
    ends = (totals - np.minimum.accumulate(totals, axis=1))[:, 1:].argmax(axis=1)
    before = np.arange(totals.shape[1]) <= ends[:, None]
    starts = np.where(before, totals, np.inf).argmin(axis=1)
    lengths = ends - starts + 1
    means = (totals[rows, ends + 1] - totals[rows, starts]) / lengths + squares.max(axis=1) / 5
    # Neighbouring samples are far from independent, so length counts for much less than size.
    return starts, ends, means * lengths**0.4
