"""Classify: which flights belong to a cluster, which are outliers, and which only repeat one."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Floats, Ints, Mask, Singles
from stream_igmm.model.numerics.gaussian import posterior, reach, whitener
from stream_igmm.model.projection import ABSURD
from stream_igmm.model.sample import Pool
from stream_igmm.model.scoring import blocks, project
from stream_igmm.model.state import State
from stream_igmm.model.threshold import Assignments

_BLOCK = 128
_ROUNDING = 1e-9
_ROUNDING_STEPS = 32


@dataclass(frozen=True, eq=False)
class Classified(Assignments):
    """With the flights themselves."""

    names: tuple[str, ...]
    arrivals: Ints
    vectors: Floats
    """(n, D), raw. To keep them scaled as well would take as much memory again."""
    extremes: Singles
    """(n, 2P)"""
    components: Floats
    """(n, d)"""
    summaries: Floats
    """(k, n, summaries)"""
    shares: Floats
    """(k, n): responsibilities."""

    @property
    def assignments(self) -> Assignments:
        return Assignments(
            self.log_likelihood, self.nearest, self.members, self.repeats, self.residual_squares
        )

    def outliers(self, state: State) -> Pool:
        """The flights that are not members. Those with absurd values are left out."""
        rows = ~self.members
        values = project(state, self.vectors[rows]).values.astype(np.float32)
        rows[~self.members] = plausible = np.abs(values).max(axis=1) < ABSURD
        names = tuple(compress(self.names, rows))
        return Pool(values[plausible], self.arrivals[rows], names)


def classify(
    vectors: Floats,
    names: tuple[str, ...],
    arrivals: Ints,
    mixture: Mixture,
    state: State,
) -> Classified:
    """A flight is a member if it scores above r, with two exceptions for clusters of unlike widths.

    One that lies well inside a rare or wide cluster is a member whatever its score: learning from
    its core alone would narrow that cluster with every update. One that lies very far out is none,
    even where a wide cluster has drawn r down far enough to let it pass.
    """
    parts = []
    for points in blocks(state, vectors, quick=True):
        summaries = state.projection.summarise(points, mixture.offsets)
        distances = mixture.distances(points.components, summaries)
        extremes = state.projection.extremes(points.values)
        parts.append((points.components, points.residual_squares, extremes, summaries, distances))
    components, squares, extremes, summaries, distances = (
        np.concatenate(part, axis=axis)
        for part, axis in zip(zip(*parts, strict=True), (0, 0, 0, 1, 1), strict=True)
    )

    log_likelihood, shares = posterior(mixture.log_joint(distances))
    nearest = shares.argmax(axis=0)
    bound = reach(mixture.dimensions + state.projection.summaries / 2, state.settings.alpha)
    distance = distances[nearest, np.arange(len(names))]
    passes = (log_likelihood > state.threshold.r) & (distance < 2 * state.threshold.furthest)
    members = passes | (distance < bound)
    repeats = find_repeats(components, np.where(members, nearest, -1), mixture)
    shares = _as_of_today(shares, members & ~repeats, mixture.priors)
    return Classified(
        log_likelihood,
        nearest,
        members,
        repeats,
        squares,
        names,
        arrivals,
        vectors,
        extremes,
        components,
        summaries,
        shares,
    )


def _as_of_today(shares: Floats, members: Mask, weights: Floats) -> Floats:
    """Responsibilities (k, n) under weights fitted to these very flights.

    The long-run weights lag behind a growing pattern, and would hand its flights to a neighbour.
    """
    today = shares
    for _ in range(5):
        counts = today @ members + tuning.WEIGHT_FLIGHTS * weights
        today = shares * (counts / weights)[:, None]
        today /= today.sum(axis=0)
    return today


def find_repeats(components: Floats, owners: Ints, mixture: Mixture) -> Mask:
    """Which flights (n, d) lie very near an earlier one of the cluster with the index `owners`.

    Such flights, a recorder's bench pattern for one, are no new evidence of how the fleet flies.
    Learning them would shrink their cluster to a point, and raise r until every flight alerted.
    """
    d = mixture.dimensions
    # In few dimensions, ordinary flights would often come within a fixed radius by chance.
    by_chance = max(2 * reach(d, 1 - tuning.REPEAT_CHANCE), _ROUNDING)
    squared_radius = min(d * tuning.REPEAT_SIGMAS**2, by_chance)
    # A Mahalanobis distance in the leading dimensions is a lower bound. Hardly any flight comes
    # near even in those, which spares it the full test.
    repeats, weights = owners >= 0, mixture.weights * mixture.accepted
    for size, precision in ((min(tuning.REPEAT_LEADING, d), np.float32), (d, np.float64)):
        if not repeats.any():
            break
        usual = mixture.covariances[:, :size, :size].T @ (weights / weights.sum())
        whitening, leading = whitener(usual).astype(precision), components[:, :size]
        for k in np.bincount(owners[repeats]).nonzero()[0].tolist():
            sample, rows = mixture.clusters[k].recent, (owners == k).nonzero()[0]
            flights = np.concatenate([sample.coordinates[:, :size], leading[rows]], dtype=precision)
            asked = repeats[rows].nonzero()[0]
            repeats[rows[asked]] = _near_an_earlier(
                whitening.T @ (flights - flights[-1]).T,
                len(sample) + asked,
                sample.capacity,
                squared_radius,
            )
    return repeats


def _near_an_earlier(places: Floats, asked: Ints, back: int, squared_radius: float) -> Mask:
    """For each column `asked` of places (p, n), among at least the `back` before it.

    ‖a − b‖² < r² holds if a·b − ‖b‖²/2 > (‖a‖² − r²)/2. Rounding errs towards yes.
    """
    halves = np.square(places).sum(axis=0, keepdims=True)
    halves *= 0.5 - _ROUNDING_STEPS * np.finfo(places.dtype).eps
    others, near = np.concatenate([places, halves]), []
    for start in range(0, len(asked), _BLOCK):
        block = asked[start : start + _BLOCK]
        own, first = others[:, block].T, max(block[0] - back, 0)
        bounds = own[:, -1:] - squared_radius / 2
        own[:, -1] = -1
        # Every flight is near itself, so there is always a first.
        earliest = (own @ others[:, first : block[-1] + 1] > bounds).argmax(axis=1)
        near.append(earliest < block - first)
    return np.concatenate(near)
