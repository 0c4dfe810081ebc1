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
_YEAR_2001, _YEAR_2100 = 1e9, 4.1e9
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
    size = float(np.median(known.clip(max=1e300))) if known.size else 0.0
    stated = seconds_in(unit)
    # A microsecond counter that has run for ten minutes reads like a date in seconds.
    if stated and stated < 1 and size * stated < _EARLIEST_DATE and step * stated > 1e-5:
        return Count(values * stated, unit)
    for name, per_second in _PER_SECOND.items():
        is_date = _EARLIEST_DATE < size / per_second < _LATEST_DATE
        if is_date and (stated or not _is_implausible(step / per_second)):
            return Count(values / per_second, f"{name} since 1970", dated=True)
    if not stated and _SPREADSHEET_1970 < size < 3 * _SPREADSHEET_1970 and _counts_days(known):
        seconds = (values - _SPREADSHEET_1970) * DAY
        whole = np.nanmax(np.abs(seconds - np.round(seconds))) < 0.05
        return Count(np.round(seconds, 0 if whole else 3), "spreadsheet days", dated=True)
    if not stated and (of_day := _from_digits(values, step)) is not None:
        return Count(of_day, "hhmmss")
    if not stated and _is_implausible(step):
        for name, per_second in _PER_SECOND.items():
            if step / per_second < _LONGEST_GUESSED_STEP and rows * step / per_second < DAY:
                return Count(values / per_second, name, guessed=True)
    return Count(values * (stated or 1.0), unit if stated else "seconds")


def counts_from_1970(values: Floats) -> bool:
    """Whether most of the values could be recent times, in seconds or a fraction of a second."""
    known = values[~np.isnan(values)]
    middle = float(np.quantile(known, 0.5, method="lower")) if known.size else 0.0
    return any(_YEAR_2001 < middle / per_second < _YEAR_2100 for per_second in _PER_SECOND.values())


def spreadsheet_dates(values: Floats) -> Floats | None:
    """Seconds since 1970, if a column of dates holds a spreadsheet's day numbers."""
    days = values - _SPREADSHEET_1970
    are_days = (days > 0) & (days < 2 * _SPREADSHEET_1970)
    return np.where(are_days, days, np.nan) * DAY if are_days.mean() > 0.5 else None


def _from_digits(values: Floats, step: float) -> Floats | None:
    """Seconds for times of day such as 121305, which jump by 40 more whenever a minute ends."""
    minutes, seconds = np.divmod(values, 100)
    hours, minutes = np.divmod(minutes, 100)
    if ((values < 0) | (hours > 23) | (minutes > 59) | (seconds >= 60)).any():
        return None
    of_day = 3600 * hours + 60 * minutes + seconds
    jumps = np.abs(np.diff(of_day))[np.abs(np.diff(minutes)) > 0]
    runs_on = jumps.size and np.median(np.minimum(jumps, DAY - jumps)) <= 1.5 * step < 20
    return of_day if runs_on else None


def _is_implausible(step: float) -> bool:
    """Whole minutes may really be seconds, as in hourly reports, so they are not reinterpreted."""
    return step >= IMPLAUSIBLE_STEP and step % 60 != 0


def _counts_days(values: Floats) -> bool:
    """Spreadsheets count days. As seconds, their steps would be faster than any recorder's."""
    steps = np.diff(np.unique(values))
    return bool(steps.size) and bool(np.median(steps) < 1e-3)
