"""What the learner sees of a flight: a few figures for each stretch of each parameter.

They are in real units and depend on no model, so they can be stored, and a rule on them can be
read aloud.
"""

from enum import StrEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from stream_igmm.model.numerics.arrays import Floats, Ints, Singles

_STRETCHES = 6


class Statistic(StrEnum):
    MEAN = "mean"
    HIGHEST = "highest"
    LOWEST = "lowest"
    MOVEMENT = "movement"
    """The mean size of the step from one sample to the next."""


class Feature(NamedTuple):
    parameter: int
    statistic: Statistic
    start: int
    end: int
    """The last sample of the stretch."""


@cache
def feature_table(parameters: int, samples: int) -> tuple[Feature, ...]:
    """What each column of `features` is."""
    if samples == 1:
        return tuple(Feature(p, Statistic.MEAN, 0, 0) for p in range(parameters))
    spans = [*_stretches(samples)[:, [0, -1]].tolist(), (0, samples - 1)]
    return tuple(
        Feature(parameter, statistic, start, end)
        for statistic in Statistic
        for start, end in spans
        for parameter in range(parameters)
    )


@np.errstate(over="ignore", invalid="ignore")
def features(vectors: Floats | Singles, samples: int) -> Singles:
    """(n, F) in column-major order, of vectors (n, D). A gap makes NaN of each that it touches."""
    n, parameters = len(vectors), vectors.shape[1] // samples
    if samples == 1:
        return np.asfortranarray(vectors, dtype=np.float32)
    series = np.ascontiguousarray(vectors.reshape(n, parameters, samples).T, dtype=np.float32)
    parts = series[_stretches(samples)]
    steps = np.abs(np.diff(parts, axis=1))
    columns = []
    for values, reduce in ((parts, np.mean), (parts, np.max), (parts, np.min), (steps, np.mean)):
        figures = reduce(values, axis=1)
        columns += [figures, reduce(figures, axis=0, keepdims=True)]
    table: Singles = np.concatenate(columns).reshape(len(feature_table(parameters, samples)), n)
    return table.T


@cache
def _stretches(samples: int) -> Ints:
    """(stretches, width): the samples of each. They are equally long, and so may overlap."""
    width = max(-(-samples // _STRETCHES), 2)
    starts = np.unique(np.linspace(0, samples - width, _STRETCHES).round().astype(np.int64))
    return starts[:, None] + np.arange(width)
