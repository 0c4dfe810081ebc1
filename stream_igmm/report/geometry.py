"""The percentile bands that the report's figures and the console's have in common."""

from statistics import NormalDist

import numpy as np

from stream_igmm.flights.layout import Floats, Layout

PERCENTILES = (5, 25, 50, 75, 95)
_SIGMAS = np.array([NormalDist().inv_cdf(percentile / 100) for percentile in PERCENTILES])


def percentile_bands(layout: Layout, mean: Floats, spread: Floats) -> Floats:
    """(parameters, percentiles, samples) of a Gaussian with this mean flight and spread."""
    shape = (-1, 1, layout.samples)
    return np.asarray(mean.reshape(shape) + _SIGMAS[:, None] * spread.reshape(shape))
