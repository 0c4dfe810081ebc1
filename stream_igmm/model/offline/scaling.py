"""A common scale for parameters in any units, which a few wild values cannot spoil."""

import warnings

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.numerics.arrays import Floats, Mask
from stream_igmm.model.projection import ABSURD, MOVED

_QUANTILE_ROWS = 500


def plausible(history: Floats, samples: int) -> Mask:
    """Which flights (n,) have some values, and no wild ones."""
    median, span = _median_and_span(history, samples)
    span = np.where(span > 0, span, np.maximum(np.abs(median), 1.0) * tuning.WILD_RANGES)
    wild = (history > median + tuning.WILD_RANGES * span) | (
        history < median - tuning.WILD_RANGES * span
    )
    return ~np.asarray(wild.any(axis=1) | np.isnan(history).all(axis=1))


def standardise(history: Floats, samples: int) -> tuple[Floats, Floats, Floats, Floats]:
    """The scaled history with its gaps filled, and the centre, scale and limit of each value.

    All samples of a parameter share one scale: its spread from flight to flight.
    """
    median, span = _median_and_span(history, samples)
    values = history - median
    np.copyto(values, 0.0, where=np.isnan(values))
    bound = np.where(span > 0, 10 * span, np.inf)
    mean, square = np.zeros((2, len(median)))
    for block in np.array_split(values, len(values) // 256 + 1):
        tame = np.clip(block, -bound, bound)
        mean += tame.sum(axis=0) / len(values)
        square += np.einsum("ij,ij->j", tame, tame) / len(values)
    spread = np.sqrt(_per_parameter(np.maximum(square - mean**2, 0), samples))

    size = np.sqrt(_per_parameter(median**2, samples))
    constant = spread <= 1e-12 * size
    # Rounding a constant to float32 must not count as a change, but any more than that does.
    scale = np.where(constant, np.maximum(1e-4 * size, 1e-15), spread)
    limit = np.where(constant, MOVED, ABSURD)
    values -= mean
    values /= scale
    return values, median + mean, scale, limit


def _median_and_span(history: Floats, samples: int) -> tuple[Floats, Floats]:
    """Each value's median, and its parameter's range from the 10th to the 90th percentile."""
    rows = np.sort(history[:: max(len(history) // _QUANTILE_ROWS, 1)], axis=0)
    known, columns = (~np.isnan(rows)).sum(axis=0), np.arange(rows.shape[1])
    low, median, high = (
        rows[np.round(share * np.maximum(known - 1, 0)).astype(int), columns]
        for share in (0.1, 0.5, 0.9)
    )
    if (unseen := np.isnan(median)).any():
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            median[unseen] = np.nanmedian(history[:, unseen], axis=0)
    span = np.nan_to_num(high - low).reshape(-1, samples).max(axis=1)
    return np.nan_to_num(median), np.repeat(span, samples)


def _per_parameter(values: Floats, samples: int) -> Floats:
    return np.repeat(values.reshape(-1, samples).mean(axis=1), samples)
