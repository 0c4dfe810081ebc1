"""Simulated take-offs of a wide-body twin: the paper's 9 parameters for 90 s from brake release.

A point mass accelerates, rotates at a speed set by its weight and flap, and then shares its
excess thrust between climbing and accelerating. It is plausible, and no model of a real type.
"""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Axis, Floats, Kind, Layout, Parameter

LAYOUT = Layout(
    (
        Parameter("height", "ft"),
        Parameter("airspeed", "kt"),
        Parameter("vertical_speed", "ft/min"),
        Parameter("gross_weight", "t"),
        Parameter("flap", "deg", Kind.DISCRETE),
        Parameter("angle_of_attack", "deg"),
        Parameter("roll", "deg"),
        Parameter("pitch", "deg"),
        Parameter("n1", "%"),
    ),
    tuple(float(second) for second in range(90)),
    Axis.TIME,
)


class Procedure(NamedTuple):
    weight: float  # t
    n1: float  # %
    flap: float  # deg
    bank: float  # deg, in the first turn
    cutback: float = 0.0  # points of N1 given up for noise abatement
    late_rotation: float = 0.0  # kt


PROCEDURES: Mapping[str, Procedure] = MappingProxyType(
    {
        "standard": Procedure(weight=255, n1=92, flap=5, bank=0),
        "heavy": Procedure(weight=315, n1=101, flap=15, bank=8),
        "noise_abatement": Procedure(weight=270, n1=98, flap=15, bank=-18, cutback=14),
        "late_rotation": Procedure(weight=255, n1=92, flap=5, bank=0, late_rotation=22),
    }
)
USUAL: Mapping[str, float] = MappingProxyType({"standard": 0.6, "heavy": 0.4})

# The parameter, the size in its unit, and the period in seconds if it oscillates.
FAULTS: Mapping[str, tuple[str, float, float | None]] = MappingProxyType(
    {
        "airspeed_loss": ("airspeed", -32.0, None),
        "thrust_loss": ("n1", -18.0, None),
        "sink": ("vertical_speed", -2200.0, None),
        "over_rotation": ("pitch", 9.0, None),
        "wing_rock": ("roll", 16.0, 5.0),
    }
)

STANDARD_TEMPERATURE = 15.0

_SECONDS = np.array(LAYOUT.times)
_G = 19.06  # kt/s
_KNOT = 101.27  # ft/min
_SENSOR_NOISE = np.array([1.0, 0.3, 10.0, 0.02, 0.0, 0.05, 0.1, 0.05, 0.1], dtype=np.float32)


@dataclass(frozen=True)
class Planted:
    """A fault's ground truth. `start` and `end` are seconds, and so also sample indices."""

    kind: str
    parameter: str
    start: int
    end: int


@dataclass(frozen=True, eq=False)
class Takeoffs:
    ids: tuple[str, ...]
    vectors: Floats
    procedures: tuple[str, ...]
    faults: tuple[Planted | None, ...]


def simulate(
    count: int,
    *,
    seed: int = 0,
    mix: Mapping[str, float] = USUAL,
    fault_rate: float = 0.0,
    first: int = 0,
    temperature: Floats | float = STANDARD_TEMPERATURE,
    thrust_error: Floats | float = 0.0,
) -> Takeoffs:
    """Flights numbered from `first`, flown by the procedures in `mix` in those proportions.

    `seed` and `first` together seed the draw, so a long stream can be made a piece at a time.
    `temperature` (°C) and `thrust_error` (points of N1) are for all flights, or one for each.
    """
    if unknown := set(mix) - set(PROCEDURES):
        raise InputError(f"no procedure is called {min(unknown)}. Use {', '.join(PROCEDURES)}.")
    random = np.random.default_rng([seed, first])
    names, shares = list(mix), np.array(list(mix.values()), dtype=np.float64)
    chosen = random.choice(len(names), size=count, p=shares / shares.sum())
    procedures = np.array([PROCEDURES[name] for name in names])[chosen]
    cube = _fly(
        procedures, np.reshape(temperature, (-1, 1)), np.reshape(thrust_error, (-1, 1)), random
    )
    faulty = random.random(count) < fault_rate
    faults = tuple(_plant(cube[i], random) if faulty[i] else None for i in range(count))
    return Takeoffs(
        ids=tuple(f"F-{number:05d}" for number in range(first, first + count)),
        vectors=cube.reshape(count, LAYOUT.size).astype(np.float64),
        procedures=tuple(names[i] for i in chosen),
        faults=faults,
    )


def long_table(takeoffs: Takeoffs) -> Iterator[bytes]:
    """A long CSV table in pieces, with a units row, that reads back as the same vectors."""
    yield _lines([["flight_id", "t", *LAYOUT.names]])
    yield _lines([["", "s", *(parameter.unit for parameter in LAYOUT.parameters)]])
    for name, vector in zip(takeoffs.ids, takeoffs.vectors, strict=True):
        rows = vector.reshape(-1, LAYOUT.samples).T.tolist()
        yield _lines([name, second, *row] for second, row in enumerate(rows))


def _lines(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _fly(
    procedures: Floats, temperature: Floats, thrust_error: Floats, random: np.random.Generator
) -> Floats:
    """(flights, parameters, samples) as the recorder saw them."""

    def about(mean: Floats | float, spread: float) -> Floats:
        return mean + spread * random.standard_normal((len(procedures), 1))

    def gusts(size: float, seconds: float) -> Floats:
        lag = np.abs(_SECONDS[:, None] - _SECONDS) / seconds
        kernel = (1 + lag) * np.exp(-lag)  # Smooth, because the aircraft has inertia.
        white = random.standard_normal((len(procedures), LAYOUT.samples), dtype=np.float32)
        return np.asarray(size * white @ np.linalg.cholesky(kernel).T)

    usual_weight, usual_n1, flap, bank, cutback, late_rotation = procedures.T[:, :, None]
    weight = about(usual_weight, 5.0)
    # Thrust is set for the weight, so light and heavy aircraft use about the same runway.
    n1 = about(usual_n1 * (weight / usual_weight) ** 0.75, 0.3) + thrust_error
    rotation_speed = about((163 - 0.9 * flap) * np.sqrt(weight / 255) + late_rotation, 0.8)
    push = about(4.3 * (n1 / 92) ** 2 * 255 / weight, 0.02)  # kt/s
    # In warm air the fan must turn faster for the same thrust, and airspeed builds more slowly.
    root_theta = np.sqrt((temperature + 273.15) / (STANDARD_TEMPERATURE + 273.15))
    n1, push = n1 * root_theta, push / root_theta
    headwind = about(8.0, 1.5)
    spool = about(3.0, 0.15)
    rotation = spool + (rotation_speed - headwind) / push
    airborne = _ease(rotation + 2, 5.0)

    n1 = n1 - (n1 - 35) * np.exp(-_SECONDS / spool)
    n1 -= cutback * _ease(rotation + about(20.0, 0.5), 6.0)
    excess = 0.62 * push * (n1 / n1.max(axis=1, keepdims=True)) ** 3
    climbing = about(0.82, 0.03) * _ease(rotation + 2, 8.0)
    rolling = push * (1 - np.exp(-_SECONDS / spool))
    airspeed = headwind + np.cumsum(
        rolling * (1 - airborne) + excess * airborne * (1 - climbing), 1
    )
    path = climbing * excess / _G  # rad
    vertical_speed = _KNOT * airspeed * path + airborne * gusts(130.0, 1.5)
    lift = about(8.5, 0.3) * (rotation_speed - late_rotation) ** 2
    attack = _ease(rotation, about(5.0, 0.2)) * lift / np.maximum(airspeed, rotation_speed) ** 2
    channels = (
        np.cumsum(vertical_speed, axis=1) / 60,
        airspeed + gusts(1.5, 2.0),
        vertical_speed,
        weight - np.cumsum(n1, axis=1) * 6e-5,
        flap + 0 * _SECONDS,
        attack + airborne * gusts(0.5, 1.0),
        about(bank, 1.5) * _ease(rotation + about(16.0, 0.7), 8.0) + airborne * gusts(1.4, 1.5),
        attack + np.degrees(path) + airborne * gusts(0.5, 2.0),
        n1,
    )
    cube = np.stack(channels, axis=1)
    cube += _SENSOR_NOISE[:, None] * random.standard_normal(cube.shape, dtype=np.float32)
    return _recorded(cube)


def _ease(start: Floats, seconds: Floats | float) -> Floats:
    """A smooth step from 0 at `start` to 1 `seconds` later."""
    part: Floats = np.clip((_SECONDS - start) / seconds, 0, 1)
    return part * part * (3 - 2 * part)


def _recorded(values: Floats) -> Floats:
    """Recorders count in binary fractions, which float32 and decimal text both hold exactly."""
    return np.asarray(np.round(values * 256) / 256)


def _plant(flight: Floats, random: np.random.Generator) -> Planted:
    kind = list(FAULTS)[random.integers(len(FAULTS))]
    parameter, size, period = FAULTS[kind]
    length = int(random.integers(10, 19))
    start = int(random.integers(52, LAYOUT.samples - length))
    elapsed = np.arange(length)
    shape = np.minimum(1, np.minimum(elapsed + 1, length - elapsed) / 3)
    if period:
        shape *= np.cos(2 * np.pi * elapsed / period)
    flight[LAYOUT.names.index(parameter), start : start + length] += _recorded(size * shape)
    return Planted(kind, parameter, start, start + length - 1)
