"""Simulated lessons of a flying school, as the logs of a Garmin G1000.

A light single flies circuits. Each is drawn through a few points, which vary as pilots do, and the
attitude follows from that path. It is plausible, and no model of a real type.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from stream_igmm.flights.layout import Floats

CIRCUITS_IN_A_LOG = 4
FAULTS = ("go-around", "steep turn to final", "hard landing", "fast final")

_LOGS_A_DAY = 2
_AIRCRAFT = ("SIM-01", "SIM-02", "SIM-03")
_ELEVATIONS = {"KOSH": 808.0, "KATW": 918.0}  # ft
_KNOT = 101.27  # ft/min


class _Point(NamedTuple):
    seconds: float  # since the point before
    height: float  # ft
    airspeed: float  # kt
    engine_speed: float  # rpm
    roll: float = 0.0  # deg
    jolt: float = 0.0  # g


_HOLD = _Point(20, 0, 0, 1000)
_TAKEOFF = (_Point(3, 0, 8, 2350), _Point(15, 0, 56, 2400), _Point(7, 50, 72, 2420))


@dataclass(frozen=True)
class SimulatedLog:
    name: str
    text: str
    faults: tuple[str, ...]
    """Those that were planted in it."""


def simulate_logs(
    count: int, until: datetime, *, seed: int = 0, fault_rate: float = 0.0, first: int = 0
) -> Iterator[SimulatedLog]:
    """Logs numbered from `first`, of the days before `until`. `fault_rate` is of circuits."""
    midnight = until.replace(hour=0, minute=0, second=0, microsecond=0)
    for index in range(count):
        random = np.random.default_rng([seed, first + index])
        days, lesson = divmod(index - count, _LOGS_A_DAY)
        start = midnight + timedelta(days, int(random.integers(7200)), hours=14 + 4 * lesson)
        airport, aircraft = random.choice(list(_ELEVATIONS)), random.choice(_AIRCRAFT)
        faults = [
            str(random.choice(FAULTS)) if random.random() < fault_rate else None
            for _ in range(CIRCUITS_IN_A_LOG)
        ]
        points = [point for fault in faults for point in (_HOLD, *_circuit(fault, random))]
        columns = _record([_HOLD, *points, _HOLD], _ELEVATIONS[airport], random)
        name = f"log_{start:%y%m%d_%H%M%S}_{airport}.csv"
        yield SimulatedLog(name, _as_text(columns, start, aircraft), (*filter(None, faults),))


def _circuit(fault: str | None, random: np.random.Generator) -> Iterator[_Point]:
    yield from _TAKEOFF
    if fault == "go-around":
        yield from _to_final(None, random)
        yield from (_Point(12, 120, 64, 1350), _Point(5, 110, 68, 2400))
    yield from _to_final(fault, random)
    fast = 16 * (fault == "fast final")
    jolt = random.uniform(0.1, 0.3) + 0.9 * (fault == "hard landing")
    yield from (_Point(20, 50, 64 + fast, 1300), _Point(6, 8, 60 + fast, 900))
    yield from (_Point(5, 0, 50 + fast / 2, 800, jolt=jolt), _Point(14, 0, 12, 800))


def _to_final(fault: str | None, random: np.random.Generator) -> Iterator[_Point]:
    """From the climb-out until 200 ft on the final approach."""
    speed = random.normal(0, 2) + 16 * (fault == "fast final")
    last_bank = 52 if fault == "steep turn to final" else random.normal(20, 2)
    yield _Point(40, 520, 75, 2420)
    yield from _turn(520, 765, 76, 2420, random.normal(18, 2))
    yield from (_Point(22, 1000, 85, 2400), _Point(40, 1000, 92, 2200), _Point(15, 930, 82, 1600))
    yield from _turn(930, 745, 75, 1500, random.normal(22, 2))
    yield _Point(15, 590, 71, 1500)
    yield from _turn(590, 400, 68 + speed, 1500, last_bank)
    yield _Point(23, 215, 66 + speed, 1400)


def _turn(start: float, end: float, airspeed: float, rpm: float, bank: float) -> Iterator[_Point]:
    """To the left, from one height to another."""
    for seconds, part, roll in (4, 0.2, -bank), (13, 0.8, -bank), (4, 1.0, 0.0):
        yield _Point(seconds, start + part * (end - start), airspeed, rpm, roll)


def _record(
    points: list[_Point], elevation: float, random: np.random.Generator
) -> dict[tuple[str, str], Floats]:
    """A row a second, under Garmin's unit and name for each column."""
    seconds, *targets, jolts = np.array(points).T
    times = np.cumsum(seconds * random.normal(1, 0.05, len(points)))
    clock = np.arange(int(times[-1]))
    height, airspeed, engine_speed, roll = (
        gaussian_filter1d(np.interp(clock, times, each), 1.0) for each in targets
    )
    airborne = np.clip(height / 30, 0, 1)

    def gusts(size: float, lasting: float) -> Floats:
        smooth: Floats = gaussian_filter1d(random.standard_normal(len(clock)), lasting)
        return np.asarray(size * (0.1 + 0.9 * airborne) * smooth / smooth.std())

    height += gusts(12, 10) * np.clip(height / 200, 0.1, 1)
    airspeed, roll = np.maximum(airspeed + gusts(2, 4), 0), roll + gusts(2, 2)
    vertical_speed = 60 * np.gradient(height)
    flying_speed = np.maximum(airspeed, 50)
    path, attack = np.degrees(vertical_speed / _KNOT / flying_speed), 3 * (70 / flying_speed) ** 2
    load = 1 / np.cos(np.radians(roll)) - 1 + gusts(0.04, 0.5)
    load[times[jolts > 0].astype(int)] += jolts[jolts > 0]
    return {
        ("ft msl", "AltMSL"): elevation + height,
        ("kt", "IAS"): airspeed,
        ("kt", "GndSpd"): np.maximum(airspeed - random.uniform(0, 8), 0),
        ("fpm", "VSpd"): vertical_speed + gusts(25, 1),
        ("deg", "Pitch"): path + attack * np.clip(height / 5, 0, 1) + gusts(0.6, 2),
        ("deg", "Roll"): roll,
        ("G", "NormAc"): load,
        ("rpm", "E1 RPM"): engine_speed + gusts(30, 6) + random.normal(0, 4, len(clock)),
    }


def _as_text(columns: dict[tuple[str, str], Floats], start: datetime, aircraft: str) -> str:
    readings = pd.DataFrame({name: values for (_, name), values in columns.items()}).round(2)
    moments = pd.date_range(start, periods=len(readings), freq="s")
    clock = {"Lcl Date": moments.date, "Lcl Time": moments.time, "UTCOfst": "+00:00"}
    units = ["#yyy-mm-dd", "hh:mm:ss", "hh:mm", *(unit for unit, _ in columns)]
    title = f'#airframe_info, airframe_name="Simulated trainer", aircraft_ident="{aircraft}"'
    table = pd.DataFrame(clock).join(readings).to_csv(index=False, lineterminator="\n")
    return f"{title}\n{', '.join(units)}\n{table}"
