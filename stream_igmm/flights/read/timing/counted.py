"""Times that are given as numbers: which unit they count, and from when."""

from typing import NamedTuple

import numpy as np

from stream_igmm.flights.layout import Floats
from stream_igmm.flights.read.timing.written import DAY
from stream_igmm.flights.read.units import seconds_in

IMPLAUSIBLE_STEP = 990.0
"""No flight is recorded with its rows this many seconds apart."""

# From 1979 to 2255, in seconds since 1970.
_EARLIEST_DATE, _LATEST_DATE = 3e8, 9e9
_SPREADSHEET_1970 = 25_569
_LONGEST_GUESSED_STEP = 10.0
_PER_SECOND = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}


class Count(NamedTuple):
    seconds: Floats
    unit: str
    """What the numbers count, in words."""
    dated: bool = False
    guessed: bool = False
    """The file does not name the unit, and it was told from the distance between rows."""


def read_count(values: Floats, unit: str, step: float, rows: int) -> Count:
    """`step` is the usual difference between a recording's rows, or 0 if it must not be used.

    `rows` is the usual number of rows in a recording.
    """
    known = np.abs(values[~np.isnan(values)])
    size = float(np.median(known)) if known.size else 0.0
    stated = seconds_in(unit)
    # A microsecond counter that has run for ten minutes reads like a date in seconds.
    if stated and stated < 1 and size * stated < _EARLIEST_DATE and step * stated > 1e-5:
        return Count(values * stated, unit)
    for name, per_second in _PER_SECOND.items():
        is_date = _EARLIEST_DATE < size / per_second < _LATEST_DATE
        if is_date and (stated or not _is_implausible(step / per_second)):
            return Count(values / per_second, f"{name} since 1970", dated=True)
    if _SPREADSHEET_1970 < size < 3 * _SPREADSHEET_1970 and _counts_days(known):
        seconds = (values - _SPREADSHEET_1970) * DAY
        whole = np.nanmax(np.abs(seconds - np.round(seconds))) < 0.05
        return Count(np.round(seconds, 0 if whole else 3), "spreadsheet days", dated=True)
    if not stated and _is_implausible(step):
        for name, per_second in _PER_SECOND.items():
            if step / per_second < _LONGEST_GUESSED_STEP and rows * step / per_second < DAY:
                return Count(values / per_second, name, guessed=True)
    return Count(values * (stated or 1.0), unit if stated else "seconds")


def _is_implausible(step: float) -> bool:
    """Whole minutes may really be seconds, as in hourly reports, so they are not reinterpreted."""
    return step >= IMPLAUSIBLE_STEP and step % 60 != 0


def _counts_days(values: Floats) -> bool:
    """Spreadsheets count days. As seconds, their steps would be faster than any recorder's."""
    steps = np.diff(np.unique(values))
    return bool(steps.size) and bool(np.median(steps) < 1e-3)
