"""A time column as seconds."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Floats
from stream_igmm.flights.read.cells import numbers
from stream_igmm.flights.read.table import Findings, Table

DAY = 86_400.0

_SECONDS_IN = {"ms": 1e-3, "min": 60.0, "h": 3600.0}
_EPOCH_FROM = 3e8  # 1979: no elapsed time is this large, and no recording is older.
_SPREADSHEET_1970 = 25_569
_TIME_OF_DAY = re.compile(r"(?:(\d+):)??(\d+):(\d+(?:[.,]\d+)?) ?([ap]m)?z?", re.IGNORECASE)


class Clock(NamedTuple):
    seconds: Floats
    """NaN where a cell cannot be read."""
    dated: bool = False
    """The seconds count from 1970, in UTC."""


def read_clock(table: Table, name: str, findings: Findings) -> Clock:
    column = table.frame[name]
    if pd.api.types.is_timedelta64_dtype(column):
        return Clock(column.dt.total_seconds().to_numpy())
    if pd.api.types.is_datetime64_any_dtype(column):
        return Clock(_since_1970(pd.to_datetime(column, utc=True)), dated=True)
    values, unreadable = numbers(table, name)
    if unreadable.sum() <= np.count_nonzero(~np.isnan(values)):
        return _counted(values, table.units.get(name, ""))

    codes, cells = pd.factorize(column)
    texts = pd.Series([" ".join(str(cell).split()) for cell in cells])
    clock = _written(texts)
    if np.isnan(clock.seconds).all():
        raise InputError(
            f"{table.source}: cannot read {texts[0]!r} in column {name} as a time. "
            "Use seconds, hh:mm:ss, or dates such as 2024-03-01T12:00:05Z."
        )
    if not clock.dated and not _TIME_OF_DAY.fullmatch(texts[0]):
        findings.notes.append(
            f"{table.source}: {texts[0]!r} may have the day or the month first, "
            "so only the time of day is used"
        )
    return Clock(np.append(clock.seconds, np.nan)[codes], clock.dated)


def _counted(values: Floats, unit: str) -> Clock:
    known = np.abs(values[~np.isnan(values)])
    size = float(np.median(known)) if known.size else 0.0
    for per_second in (1e9, 1e6, 1e3, 1.0):
        if _EPOCH_FROM < size / per_second < 30 * _EPOCH_FROM:
            return Clock(values / per_second, dated=True)
    if _SPREADSHEET_1970 < size < 3 * _SPREADSHEET_1970 and _counts_days(known):
        seconds = (values - _SPREADSHEET_1970) * DAY
        whole = np.nanmax(np.abs(seconds - np.round(seconds))) < 0.05
        return Clock(np.round(seconds, 0 if whole else 3), dated=True)
    return Clock(values * _SECONDS_IN.get(unit.casefold(), 1.0))


def _counts_days(values: Floats) -> bool:
    """Spreadsheets count days. As seconds, their steps would be faster than any recorder's."""
    steps = np.diff(np.unique(values))
    return bool(steps.size) and bool(np.median(steps) < 1e-3)


def _written(texts: "pd.Series[str]") -> Clock:
    if _TIME_OF_DAY.fullmatch(texts[len(texts) // 2]):
        return Clock(np.array([_time_of_day(text) for text in texts]))
    iso = _dates(texts, "ISO8601")
    if np.isnan(iso).mean() < 0.5:
        return Clock(iso, dated=True)
    month_first, day_first = (_local_dates(texts, day_first) for day_first in (False, True))
    unread = np.isnan(month_first).sum(), np.isnan(day_first).sum()
    if unread[0] == unread[1] and not np.array_equal(month_first, day_first, equal_nan=True):
        return Clock(month_first % DAY)
    return Clock(month_first if unread[0] < unread[1] else day_first, dated=True)


def _local_dates(texts: "pd.Series[str]", day_first: bool) -> Floats:
    with warnings.catch_warnings(action="ignore"):  # It warns when only the other order fits.
        pattern = guess_datetime_format(texts[0], dayfirst=day_first)
    if pattern and not pattern.startswith("%Y"):
        seconds = _dates(texts, pattern)
        if not np.isnan(seconds).any():
            return seconds
    with warnings.catch_warnings(action="ignore"):
        return _dates(texts, "mixed", day_first and not texts[0][:4].isdigit())


def _dates(texts: "pd.Series[str]", pattern: str, day_first: bool = False) -> Floats:
    dates = pd.to_datetime(texts, format=pattern, dayfirst=day_first, utc=True, errors="coerce")
    return _since_1970(dates)


def _since_1970(dates: "pd.Series[pd.Timestamp]") -> Floats:
    return np.asarray((dates - pd.Timestamp(0, unit="s", tz="UTC")).dt.total_seconds())


def _time_of_day(text: str) -> float:
    if not (match := _TIME_OF_DAY.fullmatch(text)):
        return np.nan
    hours, minutes, seconds = int(match[1] or 0), int(match[2]), float(match[3].replace(",", "."))
    if match[4]:
        hours = hours % 12 + 12 * (match[4].casefold() == "pm")
    return 3600 * hours + 60 * minutes + seconds if max(minutes, seconds) < 61 else np.nan
