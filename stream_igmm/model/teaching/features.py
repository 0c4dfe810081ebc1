"""What the learner sees of a flight: a few figures for each stretch of each parameter.

They are in real units and depend on no model, so they can be stored, and a rule on them can be
read aloud. Stored watches name them by their place in `feature_table`, which must never change.
"""

from enum import StrEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from stream_igmm.model.numerics.arrays import Floats, Ints, Singles

_STRETCHES = 6
_SLICES = 18
_RUNS = ((2, 1), (4, 1), (8, 2))
"""Means are taken over runs of so many slices, which start so many slices apart."""
_BLOCK_VALUES = 100_000  # Small enough to stay in the cache from one pass to the next.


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
    slices, stretches = _slices(samples), _stretches(samples)
    runs = [
        (slices[first, 0], slices[first + length - 1, -1])
        for length, apart in _RUNS
        for first in range(0, len(slices) - length + 1, apart)
    ]
    return tuple(
        Feature(parameter, statistic, int(start), int(end))
        for statistic in Statistic
        for start, end in (
            *(runs if statistic is Statistic.MEAN else stretches[:, [0, -1]]),
            (0, samples - 1),
        )
        for parameter in range(parameters)
    )


@np.errstate(over="ignore", invalid="ignore")
def features(vectors: Floats | Singles, samples: int) -> Singles:
    """(n, F) in column-major order, of vectors (n, D). A gap makes NaN of each that it touches.

    No matrix product is used, so a flight's features don't depend on which others it came with.
    """
    if samples == 1:
        return np.asfortranarray(vectors, dtype=np.float32)
    parameters, rows = vectors.shape[1] // samples, _BLOCK_VALUES // vectors.shape[1] + 1
    table = np.empty((len(feature_table(parameters, samples)), len(vectors)), dtype=np.float32)
    for start in range(0, len(vectors), rows):
        block = vectors[start : start + rows].reshape(-1, parameters, samples)
        figures = _figures(np.ascontiguousarray(block.T, dtype=np.float32))
        np.concatenate(
            figures, out=table.reshape(-1, parameters, len(vectors))[..., start:][..., :rows]
        )
    return table.T


def _figures(series: Singles) -> list[Singles]:
    """From readings (samples, P, n), parts (spans, P, n) in the order of `feature_table`."""
    slices, stretches = _slices(len(series)), _stretches(len(series))
    parts = series[slices]
    parts[:, 1:][np.diff(slices) == 0] = 0
    sums, counts = parts.sum(axis=1), _lengths(slices)
    whole = sums.sum(axis=0, keepdims=True) / len(series)
    figures = []
    for length, apart in _RUNS:
        half = length // 2
        sums, counts = sums[:-half] + sums[half:], counts[:-half] + counts[half:]
        figures.append(sums[::apart] / counts[::apart])
    figures.append(whole)

    parts = series[stretches]
    for extreme in (np.maximum, np.minimum):
        figures.append(extreme.reduce(parts, axis=1))
        figures.append(extreme.reduce(figures[-1], axis=0, keepdims=True))
    steps = np.diff(parts, axis=1)
    movement = np.abs(steps, out=steps).sum(axis=1) / (_lengths(stretches) - 1)
    return [*figures, movement, movement.mean(axis=0, keepdims=True)]


def _slices(samples: int) -> Ints:
    return _divided(samples, min(_SLICES, samples))


def _stretches(samples: int) -> Ints:
    return _divided(samples, min(_STRETCHES, samples // 2))


@cache
def _divided(samples: int, parts: int) -> Ints:
    """(parts, width): the samples of each part. A short one is padded with its last."""
    edges = np.arange(parts + 1)[:, None] * samples // parts
    padded: Ints = np.minimum(edges[:-1] + np.arange(-(-samples // parts)), edges[1:] - 1)
    return padded


def _lengths(parts: Ints) -> Singles:
    return (parts[:, -1] - parts[:, 0] + 1).astype(np.float32)[:, None, None]
