"""Which flights belong to a cluster, and which are outliers to all of them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import compress

import numpy as np

from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Floats, Ints, Mask
from stream_igmm.model.numerics.gaussian import posterior, reach
from stream_igmm.model.online.repeats import find_repeats
from stream_igmm.model.pool import Pool
from stream_igmm.model.projection import ABSURD, Points
from stream_igmm.model.state import State

_WEIGHT_FLIGHTS = 20
"""How many flights the long-run weights count for, beside a batch."""


@dataclass(frozen=True, eq=False)
class Assignments:
    """How n flights fared under a mixture."""

    log_likelihood: Floats
    nearest: Ints
    """The index of the most likely cluster."""
    members: Mask
    """The flights that belong to a cluster."""
    repeats: Mask
    """The members that all but equal a recent flight, and so have nothing to teach."""
    residual_squares: Floats


@dataclass(frozen=True, eq=False)
class Classified(Assignments):
    """With the flights themselves."""

    names: tuple[str, ...]
    arrivals: Ints
    values: Callable[[slice | Mask], Floats]
    """Gives some flights' scaled values (m, D). To keep them all would take far more memory."""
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

    def outliers(self) -> Pool:
        """The flights that are not members. Those with absurd values are left out."""
        rows = ~self.members
        values = self.values(rows).astype(np.float32)
        rows[~self.members] = plausible = np.abs(values).max(axis=1) < ABSURD
        names = tuple(compress(self.names, rows))
        return Pool(values[plausible], self.arrivals[rows], names)


def classify(
    blocks: Iterable[Points],
    values: Callable[[slice | Mask], Floats],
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
    for points in blocks:
        summaries = state.projection.summarise(points, mixture.offsets)
        distances = mixture.distances(points.components, summaries)
        parts.append((points.components, points.residual_squares, summaries, distances))
    components, squares, summaries, distances = (
        np.concatenate(part, axis=axis)
        for part, axis in zip(zip(*parts, strict=True), (0, 0, 1, 1), strict=True)
    )

    log_likelihood, shares = posterior(mixture.log_joint(distances))
    nearest = shares.argmax(axis=0)
    bound = reach(mixture.dimensions + state.projection.summaries / 2, state.settings.alpha)
    distance = distances[nearest, np.arange(len(names))]
    passes = (log_likelihood > state.threshold.r) & (distance < 2 * state.threshold.furthest)
    members = passes | (distance < bound)
    repeats = find_repeats(components, np.where(members, nearest, -1), mixture)
    shares = _as_of_today(shares, members & ~repeats, mixture.weights)
    return Classified(
        log_likelihood,
        nearest,
        members,
        repeats,
        squares,
        names,
        arrivals,
        values,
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
        counts = today @ members + _WEIGHT_FLIGHTS * weights
        today = shares * (counts / weights)[:, None]
        today /= today.sum(axis=0)
    return today
