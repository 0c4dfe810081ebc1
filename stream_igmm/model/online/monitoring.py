"""Figures that people watch, and that have no part in any verdict."""

from dataclasses import replace

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Floats
from stream_igmm.model.online.classify import Assignments
from stream_igmm.model.state import State, Step

_LARGEST_RATIO = 10.0
_ROUNDING = 0.01


def staleness(state: State, batch: Assignments) -> float:
    """The mean size of recent flights' residuals, over that of the history's."""
    if not state.projection.summaries:
        return state.staleness
    sizes = np.sqrt(np.abs(batch.residual_squares))
    usual = state.projection.residual_norm
    ratios = np.minimum((sizes + _ROUNDING) / (usual + _ROUNDING), _LARGEST_RATIO)
    return recent_mean(state.staleness, ratios)


def recent_mean(before: float, values: Floats) -> float:
    """A running mean in which a flight's weight fades over about a thousand more."""
    weight = 1 - (1 - 1 / tuning.RECENT_FLIGHTS) ** len(values)
    return before + weight * (float(values.mean()) - before)


def extend_trail(state: State, batch: Assignments, mixture: Mixture, r: float) -> tuple[Step, ...]:
    """Add a step. A full trail joins the two neighbouring updates that hold the fewest flights."""
    flights, outliers = len(batch.members), int(np.sum(batch.log_likelihood <= state.threshold.r))
    ids, counts = zip(*((cluster.id, cluster.count) for cluster in mixture.clusters), strict=True)
    steps = [*state.trail, Step(state.seen + flights, flights, outliers, r, ids, counts)]
    if len(steps) > tuning.TRAIL_STEPS:
        i = min(range(1, len(steps) - 1), key=lambda i: steps[i].flights + steps[i + 1].flights)
        first, second = steps[i : i + 2]
        flights, outliers = first.flights + second.flights, first.outliers + second.outliers
        steps[i : i + 2] = [replace(second, flights=flights, outliers=outliers)]
    return tuple(steps)
