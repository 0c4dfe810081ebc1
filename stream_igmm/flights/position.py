"""Which parameters are a position, and how far apart two positions are."""

import re
from collections.abc import Sequence
from functools import lru_cache
from math import atan2, degrees
from typing import NamedTuple

import numpy as np

from stream_igmm.flights.layout import Floats, Layout

MILES_PER_DEGREE = 60.0
_COMPASS = (
    "north",
    "north-east",
    "east",
    "south-east",
    "south",
    "south-west",
    "west",
    "north-west",
)

# Names count only in these pairs, since LONG alone is a recorder's longitudinal acceleration.
_GEOGRAPHIC = (("longitude", "latitude"), ("lon|lng|long", "lat"), ("lonp", "latp"))
_PLANAR = (("x", "y"), ("east|easting", "north|northing"))


class Position(NamedTuple):
    parameters: list[int]
    """The indices of those on the x and y axes."""
    geographic: bool


def find_position(layout: Layout) -> Position | None:
    geographic = _first_pair(layout.names, _GEOGRAPHIC)
    parameters = geographic or _first_pair(layout.names, _PLANAR)
    return Position(parameters, bool(geographic)) if parameters else None


@lru_cache
def _first_pair(names: tuple[str, ...], pairs: tuple[tuple[str, str], ...]) -> list[int] | None:
    """Cached, since the words of every alert ask for it."""
    for pair in pairs:
        found = [
            [
                index
                for index, name in enumerate(names)
                if re.fullmatch(rf"({word})([ _](deg|m|km|nm|ft))?", name, re.IGNORECASE)
            ]
            for word in pair
        ]
        if all(found):
            return [indices[0] for indices in found]
    return None


def displacement(origin: Sequence[float], place: Sequence[float]) -> tuple[float, str] | None:
    """The nautical miles and compass direction between two nearby (longitude, latitude) pairs.

    None unless both are positions in degrees.
    """
    if not all(
        abs(longitude) <= 360 and abs(latitude) <= 90 for longitude, latitude in (origin, place)
    ):
        return None
    east, north = _miles_east_and_north(origin, place)
    direction = _COMPASS[round(degrees(atan2(east, north)) / 45) % len(_COMPASS)]
    return float(np.hypot(east, north)), direction


def miles_between(origins: Sequence[Floats], places: Sequence[Floats]) -> Floats:
    """The same distance, between arrays of longitudes and latitudes. It is rough if it is long."""
    return np.hypot(*_miles_east_and_north(origins, places))


def _miles_east_and_north(
    origin: Sequence[Floats | float], place: Sequence[Floats | float]
) -> tuple[Floats, Floats]:
    narrowing = np.cos(np.radians((origin[1] + place[1]) / 2))
    east = ((place[0] - origin[0] + 180) % 360 - 180) * narrowing
    return MILES_PER_DEGREE * east, MILES_PER_DEGREE * np.subtract(place[1], origin[1])
