"""Find a spec's anchor events in a recording, and the window around each."""

import operator
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from stream_igmm.flights.layout import Anchor, Condition, Floats, Indices, Mask
from stream_igmm.flights.series import runs

COMPARISONS: Mapping[str, Callable[[Floats, float], Mask]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "<": operator.lt,
    ">": operator.gt,
}
ON_GROUND, AIRBORNE = "on ground", "airborne"
ABOVE_RUNWAY = " above runway"
"""After a parameter's name in a condition, this measures it from the runway's altitude."""

_TAXIING = 30.0  # kt
_ROLLING = 60.0  # kt
_LEVEL_FEET, _LEVEL_SECONDS = 12.0, 5.0
_LOWEST_FEET, _LOWEST_SECONDS = 50.0, 120.0
_ROLL_FEET, _ROLL_SECONDS = 24.0, 15.0
_FIELD_FEET = 30.0
_CIRCUIT_FEET, _CIRCUIT_SECONDS = 300.0, 180.0


def wheel_states(switch: Floats, speed: Floats) -> dict[str, Floats]:
    """1 where the aircraft is on the ground, or airborne, whichever way round the switch is wired.

    The ground is the switch position in which the aircraft is slower.
    """
    known = ~np.isnan(switch) & ~np.isnan(speed)
    positions, counts = np.unique(np.round(switch[known]), return_counts=True)
    if len(positions) < 2:
        return dict.fromkeys((ON_GROUND, AIRBORNE), np.zeros(len(switch)))
    pair = positions[np.argsort(counts)[-2:]]
    ground, air = sorted(pair, key=lambda p: np.median(speed[known & (np.round(switch) == p)]))
    return {
        ON_GROUND: 1.0 * (np.round(switch) == ground),
        AIRBORNE: 1.0 * (np.round(switch) == air),
    }


def find_events(anchor: Anchor, times: Floats, signals: Mapping[str, Floats]) -> list[float]:
    """The time of each change from a lasting `before` to a lasting `after`.

    Only lasting states count, so a flickering switch makes one event, timed at its first change.
    """
    before, after = _holds(anchor.before, signals), _holds(anchor.after, signals)
    before_starts, before_ends = _lasting(before & ~after, times, anchor.hold)
    after_starts, _ = _lasting(after, times, anchor.hold)
    back_to = _holds(anchor.back_to, signals) if anchor.back_to else None
    events, previous = [], -1
    for start in after_starts:
        spells = np.flatnonzero((before_starts > previous) & (before_starts < start))
        previous = start
        if not spells.size:
            continue
        left = before_ends[spells[-1]]
        row = left + int(after[left:].argmax())
        if back_to is not None:
            since = before_starts[spells[0]]
            matches = np.flatnonzero(back_to[since:row])
            row = since + matches[-1] if matches.size else left - 1
        events.append(float(times[row]))
    return events


def why_no_event(anchor: Anchor, times: Floats, signals: Mapping[str, Floats]) -> str:
    if anchor.wheels and not signals[AIRBORNE].any():
        return "no anchor event: the wheels switch never changes"
    if any(name.endswith(ABOVE_RUNWAY) and np.isnan(signals[name]).all() for name in signals):
        return "no anchor event: the aircraft is never slow and level on a runway"
    before, after = _in_words(anchor.before), _in_words(anchor.after)
    for state, words in ((anchor.before, before), (anchor.after, after)):
        if not _lasting(_holds(state, signals), times, anchor.hold)[0].size:
            return f"no anchor event: '{words}' never holds for {anchor.hold:g} s"
    return f"no anchor event: '{after}' never follows '{before}'"


def times_at_distances(distances: Floats, event: float, times: Floats, speed: Floats) -> Floats:
    """When the aircraft was so many nautical miles past the event. Infinite outside the log."""
    knots = np.maximum(np.nan_to_num(speed), 0)
    flown = np.append(0, np.cumsum((knots[1:] + knots[:-1]) / 2 * np.diff(times))) / 3600
    wanted = distances + np.interp(event, times, flown)
    return np.where(distances == 0, event, np.interp(wanted, flown, times, -np.inf, np.inf))


def _holds(state: tuple[Condition, ...], signals: Mapping[str, Floats]) -> Mask:
    tests = [COMPARISONS[c.operator](signals[c.column], c.value) for c in state]
    return np.asarray(np.all(tests, axis=0))


def _lasting(holds: Mask, times: Floats, seconds: float) -> tuple[Indices, Indices]:
    """The first row of each spell that lasts, and the row after its last."""
    starts, ends = runs(holds)
    lasts = times[np.minimum(ends, len(times) - 1)] - times[starts] >= seconds
    return starts[lasts], ends[lasts]


def _in_words(state: tuple[Condition, ...]) -> str:
    return " and ".join(
        c.column if c.column in (ON_GROUND, AIRBORNE) else f"{c.column} {c.operator} {c.value:g}"
        for c in state
    )


def height_above_runway(times: Floats, altitude: Floats, speed: Floats) -> Floats:
    """The altitude in feet less that of the runway visit nearest in time. NaN if there is none.

    On a runway the aircraft is slow, level, and as low as it gets for minutes. That can be true
    of slow flight too. So it must also be at taxiing speed, or else in a touch-and-go: well below
    where it was before, and where it is afterwards. The bottom of a go-around or of a stall is all
    that as well, so at an altitude where it never taxied, it must stay level for a whole roll.
    """
    series = pd.Series(altitude, pd.to_timedelta(times, unit="s"))

    def is_level(feet: float, seconds: float) -> Mask:
        nearby = series.rolling(pd.Timedelta(seconds=seconds), center=True)
        return np.asarray(nearby.max() - nearby.min() <= feet)

    around = series.rolling(pd.Timedelta(seconds=2 * _LOWEST_SECONDS), center=True)
    lowest = altitude <= around.min().to_numpy() + _LOWEST_FEET
    low_and_level = lowest & is_level(_LEVEL_FEET, _LEVEL_SECONDS)
    taxiing = low_and_level & (speed < _TAXIING)

    circuit = pd.Timedelta(seconds=_CIRCUIT_SECONDS)
    before = series.rolling(circuit).max().to_numpy()
    after = series.iloc[::-1].rolling(circuit).max().to_numpy()[::-1]
    touch_and_go = (speed < _ROLLING) & (np.minimum(before, after) > altitude + _CIRCUIT_FEET)
    fields = np.append(np.sort(altitude[taxiing]), np.inf)
    at_a_field = fields[fields[:-1].searchsorted(altitude - _FIELD_FEET)] <= altitude + _FIELD_FEET
    touch_and_go &= low_and_level & (at_a_field | is_level(_ROLL_FEET, _ROLL_SECONDS))

    on_runway = np.flatnonzero(taxiing | touch_and_go)
    if not on_runway.size:
        return np.full(len(times), np.nan)
    halfway = (times[on_runway[1:]] + times[on_runway[:-1]]) / 2
    return altitude - altitude[on_runway[np.searchsorted(halfway, times)]]
