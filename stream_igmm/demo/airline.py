"""Half a year of a made-up airline, with something for each of the console's pages to find.

Days count back from today. In the passenger fleet, crews at one airport take to rotating late,
until a training campaign ends the habit. A noise-abatement departure comes into use and is
accepted, and the model is renewed. One aircraft has more than its share of faults. In the last
weeks a watch is taught to find steep climb-outs, and the freighters take up the new departure too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_igmm.engine import Flight
from stream_igmm.flights.layout import Mask
from stream_igmm.flights.simulator import LAYOUT, USUAL, simulate
from stream_igmm.formatting import utc

FIRST_DAY = -180
HABIT = "late_rotation"
HABIT_STARTS = -160
CAMPAIGN = -60
NEW_PROCEDURE = "noise_abatement"
PASSENGERS_TAKE_IT_UP, RENEWAL, FREIGHTERS_TAKE_IT_UP = -130, -90, -50
WATCH = "steep climb-out"

_AIRPORTS = ("AMS", "DXB", "HKG", "LAX", "SIN", "SYD")
_HOME_OF = {HABIT: "DXB", NEW_PROCEDURE: "AMS"}
_AT_HOME = 0.7
"""The share of a procedure's flights that leave from its home, besides those that do by chance."""
_FAULT_RATE = 0.015
_TROUBLED_AIRCRAFT = 6
_ITS_SHARE_OF_FAULTS = 0.5
_DROPOUT_RATE = 0.003
_STEEP_PITCH = 13.0  # deg


@dataclass(frozen=True)
class SimulatedFleet:
    name: str
    tails: Sequence[str]
    flights_a_day: int
    first_number: int
    shares: Mapping[int, Mapping[str, float]]
    """From each day on, the shares of the procedures beyond the usual ones."""

    def mix(self, day: float) -> dict[str, float]:
        extra = [{}, *(shares for start, shares in self.shares.items() if start <= day)][-1]
        rest = 1 - sum(extra.values())
        return {name: share * rest for name, share in USUAL.items()} | dict(extra)


PASSENGER = SimulatedFleet(
    "passenger-takeoff",
    tails=[f"PAX-{number:02d}" for number in range(1, 13)],
    flights_a_day=24,
    first_number=10_000,
    shares={
        HABIT_STARTS: {HABIT: 0.07},
        PASSENGERS_TAKE_IT_UP: {HABIT: 0.07, NEW_PROCEDURE: 0.2},
        CAMPAIGN: {HABIT: 0.008, NEW_PROCEDURE: 0.2},
    },
)
FREIGHTER = SimulatedFleet(
    "freighter-takeoff",
    tails=[f"FRT-{number:02d}" for number in range(1, 6)],
    flights_a_day=9,
    first_number=1_000_000,
    shares={FREIGHTERS_TAKE_IT_UP: {NEW_PROCEDURE: 0.35}},
)
FLEETS = (PASSENGER, FREIGHTER)


@dataclass(frozen=True)
class Takeoff:
    """A flight, with the truth about it that only a simulation knows."""

    flight: Flight
    procedure: str
    fault: str | None


def is_steep(vectors: NDArray[np.floating[Any]]) -> Mask:
    """The take-offs that the watch is meant to find, by their mean pitch over the last 30 s."""
    cube = vectors.reshape(len(vectors), -1, LAYOUT.samples)
    return np.asarray(cube[:, LAYOUT.names.index("pitch"), -30:].mean(axis=1) > _STEEP_PITCH)


def fly(
    fleet: SimulatedFleet, day: float, times: Sequence[float], first: int, seed: int
) -> list[Takeoff]:
    """A flight for each of `times`, flown as on `day` and numbered from `first`."""
    number = fleet.first_number + first
    flown = simulate(
        len(times), seed=seed, mix=fleet.mix(day), fault_rate=_FAULT_RATE, first=number
    )
    random = np.random.default_rng([seed, number, 1])
    takeoffs = []
    for name, vector, procedure, fault, time in zip(
        flown.ids, flown.vectors, flown.procedures, flown.faults, times, strict=True
    ):
        meta = {"tail": str(random.choice(fleet.tails)), "airport": str(random.choice(_AIRPORTS))}
        if procedure in _HOME_OF and random.random() < _AT_HOME:
            meta["airport"] = _HOME_OF[procedure]
        if fault and fleet is PASSENGER and random.random() < _ITS_SHARE_OF_FAULTS:
            meta["tail"] = fleet.tails[_TROUBLED_AIRCRAFT]
        if random.random() < _DROPOUT_RATE:
            vector.reshape(-1, LAYOUT.samples)[LAYOUT.names.index("airspeed"), 40:65] = np.nan
        flight = Flight(name, fleet.name, vector, utc(time), meta, LAYOUT.hash)
        takeoffs.append(Takeoff(flight, procedure, fault.kind if fault else None))
    return takeoffs
