"""What the report's figures and the console's have in common: bands, and where a track is."""

import re
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from stream_igmm.flights.layout import Floats, Layout

PERCENTILES = (5, 25, 50, 75, 95)
_SIGMAS = np.array([NormalDist().inv_cdf(percentile / 100) for percentile in PERCENTILES])

# Names count only in these pairs, since LONG alone is a recorder's longitudinal acceleration.
_GEOGRAPHIC = (("longitude", "latitude"), ("lon|lng|long", "lat"), ("lonp", "latp"))
_PLANAR = (("x", "y"), ("east|easting", "north|northing"))


class Position(NamedTuple):
    parameters: list[int]
    """The indices of those on the x and y axes."""
    geographic: bool


def percentile_bands(layout: Layout, mean: Floats, spread: Floats) -> Floats:
    """(parameters, percentiles, samples) of a Gaussian with this mean flight and spread."""
    shape = (-1, 1, layout.samples)
    return np.asarray(mean.reshape(shape) + _SIGMAS[:, None] * spread.reshape(shape))


def find_position(layout: Layout) -> Position | None:
    geographic = _first_pair(layout, _GEOGRAPHIC)
    parameters = geographic or _first_pair(layout, _PLANAR)
    return Position(parameters, bool(geographic)) if parameters else None


def _first_pair(layout: Layout, pairs: Sequence[tuple[str, str]]) -> list[int] | None:
    for pair in pairs:
        found = [
            [
                index
                for index, name in enumerate(layout.names)
                if re.fullmatch(rf"({word})([ _](deg|m|km|nm|ft))?", name, re.IGNORECASE)
            ]
            for word in pair
        ]
        if all(found):
            return [indices[0] for indices in found]
    return None
