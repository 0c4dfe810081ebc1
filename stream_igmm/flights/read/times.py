"""Times and dates, written as text or counted in some unit."""

import re
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from stream_igmm.flights.layout import Floats
from stream_igmm.flights.read.units import seconds_in
from stream_igmm.flights.read.zones import split_zone

DAY = 86_400.0
SPREADSHEET_DAYS = "spreadsheet days"
DATE_ORDERS = ("mdy", "dmy")

_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_TEXTS_TO_TRY = 9
_TIME_OF_DAY = re.compile(
    r"(?:(?P<weekday>[^\W\d]{2,10})[.,]? )?"
    r"(?:(?P<hours>\d{1,9}):)??(?P<minutes>\d{1,9}):(?P<seconds>\d{1,9}(?:[.,]\d+)?)"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?:[a-z]{2,5})?",
    re.IGNORECASE,
)
_DIGIT = re.compile(r"\d")
_ZONE_BEFORE_FRACTION = re.compile(r"(Z|[-+]\d\d:?\d\d)(\.\d+)$")  # As in 07:41:03Z.515.
_DAY_AND_MONTH = re.compile(r"(?:[^\W\d]+[.,]? )?(\d\d?)([-/.])(\d\d?)\2\d{2,4}(?!\d)")

IMPLAUSIBLE_STEP = 990.0
"""No flight is recorded with its rows this many seconds apart."""

# From 1979 to 2255, in seconds since 1970.
_EARLIEST_DATE, _LATEST_DATE = 3e8, 9e9
_YEAR_2001, _YEAR_2100 = 1e9, 4.1e9
_SPREADSHEET_1970 = 25_569
_LONGEST_GUESSED_STEP = 10.0
PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
UNIT_WORDS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


class Dates(NamedTuple):
    seconds: Floats
    """Since 1970, with NaN for a text that is not a date."""
    ambiguous: bool = False
    """Nothing shows whether the day or the month comes first, so only their order can be used."""


def is_time_of_day(text: str, with_hours: bool = False) -> bool:
    match = _TIME_OF_DAY.fullmatch(split_zone(text)[0])
    return bool(match and (match["hours"] or match["half"] or not with_hours))


def times_of_day(texts: Sequence[str]) -> Floats:
    """Seconds since midnight, with NaN for a text that is not a time."""
    return np.array([_seconds_of_day(_TIME_OF_DAY.fullmatch(text)) for text in texts], np.float64)


def days_by_weekday(texts: Sequence[str]) -> Floats:
    """For times such as "Tue 09:15:00", the days since the first of the weekdays that occur."""
    prefixes = [text[:3].casefold() for text in texts]
    days = np.array([_WEEKDAYS.index(p) if p in _WEEKDAYS else np.nan for p in prefixes])
    occurring = np.unique(days[~np.isnan(days)])
    if not occurring.size:
        return np.zeros(len(texts))
    first = occurring[np.diff(occurring, prepend=occurring[-1] - 7).argmax()]
    return np.asarray(np.nan_to_num((days - first) % 7))


def dates(
    texts: Sequence[str],
    stated_format: str,
    file_name: str,
    settle: Callable[[str | None], str | None],
) -> Dates:
    """Dates, with or without a time.

    Their order, "dmy" or "mdy", is shown by the dates themselves, or else by a format such as
    dd/mm/yyyy in the header, or else by a date in the file's name. `settle` has the last word.
    """
    if texts and _ZONE_BEFORE_FRACTION.search(texts[len(texts) // 2]):
        texts = [_ZONE_BEFORE_FRACTION.sub(r"\2\1", text) for text in texts]
    iso = _parse(texts, "ISO8601")
    if 2 * np.sum(~np.isnan(iso)) > sum(bool(_DIGIT.search(text)) for text in texts):
        return Dates(iso)
    fields = {match.groups() for text in texts if (match := _DAY_AND_MONTH.match(text))}
    if all(int(one) == int(other) for one, _, other in fields):  # Or the month is a word.
        return Dates(_local_dates(texts, False))
    reading = cache(lambda order: _local_dates(texts, order == "dmy"))
    votes = sum((int(one) > 12) - (int(other) > 12) for one, _, other in fields)
    if votes:
        shown = ["dmy" if votes > 0 else "mdy"]
    elif stated := re.search(r"(?<![y/.-])(dd[-/.]mm|mm[-/.]dd)", stated_format.casefold()):
        shown = ["dmy" if stated[1].startswith("d") else "mdy"]
    elif all(separator == "." for _, separator, _ in fields):
        shown = ["dmy"]
    else:
        shown = [order for order in DATE_ORDERS if _is_in_name(reading(order), file_name)]
    if order := settle(shown[0] if len(shown) == 1 else None):
        return Dates(reading(order))
    # Across midnight, the wrong reading jumps by a month.
    readings = map(reading, DATE_ORDERS)
    return Dates(min(readings, key=lambda s: np.fmax.reduce(s) - np.fmin.reduce(s)), ambiguous=True)


def since_1970(moments: "pd.Series[pd.Timestamp]") -> Floats:
    return np.asarray((moments - pd.Timestamp(0, unit="s", tz="UTC")).dt.total_seconds())


def _seconds_of_day(match: re.Match[str] | None) -> float:
    if not match:
        return np.nan
    hours, minutes = int(match["hours"] or 0), int(match["minutes"])
    seconds = float(match["seconds"].replace(",", "."))
    if match["half"]:
        if not match["hours"]:  # "1:05 PM" gives hours and minutes.
            hours, minutes, seconds = minutes, int(seconds), 0.0
        hours = hours % 12 + 12 * (match["half"].casefold() == "p")
    return 3600 * hours + 60 * minutes + seconds if max(minutes, seconds) < 61 else np.nan


def _is_in_name(seconds: Floats, file_name: str) -> bool:
    """Whether the name holds the first date as yymmdd, with or without separators."""
    first = pd.to_datetime(np.fmin.reduce(seconds), unit="s", errors="coerce")
    return pd.notna(first) and bool(re.search(first.strftime("%y[-_.]?%m[-_.]?%d"), file_name))


def _local_dates(texts: Sequence[str], day_first: bool) -> Floats:
    tried = texts[:: max(1, len(texts) // _TEXTS_TO_TRY)]
    # Without a digit for each of day, month and year, the parser would fill in today's.
    if sum(len(re.findall(r"\d+", text)) >= 2 for text in tried) <= len(tried) / 2:
        return np.full(len(texts), np.nan)
    with warnings.catch_warnings(action="ignore"):  # They warn when only the other order fits.
        try:
            pattern = guess_datetime_format(texts[0], dayfirst=day_first)
        except (ValueError, OverflowError, ArithmeticError):
            pattern = None
        if pattern and not np.isnan(seconds := _parse(texts, pattern)).any():
            return seconds
        # Parsing each text by itself is slow, so a column of something else is given up early.
        if np.isnan(_parse(tried, "mixed", day_first)).all():
            return np.full(len(texts), np.nan)
        return _parse(texts, "mixed", day_first)


def _parse(texts: Sequence[str], pattern: str, day_first: bool = False) -> Floats:
    try:
        parsed = pd.to_datetime(
            pd.Series(texts), format=pattern, dayfirst=day_first, utc=True, errors="coerce"
        )
        return since_1970(parsed)
    except (ValueError, ArithmeticError, re.error):  # Some faults are raised despite "coerce".
        return np.full(len(texts), np.nan)


class Count(NamedTuple):
    seconds: Floats
    unit: str
    """What the numbers count, in words."""
    dated: bool = False


def read_count(values: Floats, unit: str, step: float) -> Count | None:
    """None unless the unit is stated, or the numbers are plainly dates or times of day.

    `step` is the usual difference between a recording's rows, or 0 if it must not be used.
    """
    known = np.abs(values[~np.isnan(values)])
    size = float(np.median(known.clip(max=1e300))) if known.size else 0.0
    stated = seconds_in(unit)
    # A microsecond counter that has run for ten minutes reads like a date in seconds.
    if stated and stated < 1 and size * stated < _EARLIEST_DATE and step * stated > 1e-5:
        return Count(values * stated, unit)
    for name, per_second in PER_SECOND.items():
        is_date = _EARLIEST_DATE < size / per_second < _LATEST_DATE
        if is_date and (stated or not _is_implausible(step / per_second)):
            return Count(values / per_second, f"{UNIT_WORDS[name]} since 1970", dated=True)
    if stated:
        return Count(values * stated, unit)
    if (days := spreadsheet_dates(values)) is not None and _counts_days(known):
        return Count(days, SPREADSHEET_DAYS, dated=True)
    return None if (of_day := _from_digits(values, step)) is None else Count(of_day, "hhmmss")


def possible_units(values: Floats, step: float, rows: int, shortest: float) -> list[str]:
    """The units that a clock with no stated one may count, likeliest first.

    A recording usually has so many `rows`, and lasts for `shortest` seconds at least.
    """
    if not _is_implausible(step):
        return ["s"] if step < _LONGEST_GUESSED_STEP else ["s", "ms"]
    for unit, finer in ("ms", "us"), ("us", "ns"), ("ns", "ns"):
        seconds, uptime = step / PER_SECOND[unit], np.fmax.reduce(values) / PER_SECOND[unit]
        if seconds < _LONGEST_GUESSED_STEP and rows * seconds < DAY:
            # Rows 4,000 apart may be a track every 4 s, or an autopilot's log at 250 Hz.
            is_usual = uptime < DAY and (seconds < 1.5 or rows * seconds / 1000 < shortest)
            return [unit] if seconds < 0.99 or is_usual or unit == finer else [unit, finer]
    return ["s"]


def counts_from_1970(values: Floats) -> bool:
    """Whether most of the values could be recent times, in seconds or a fraction of a second."""
    if np.fmax.reduce(values, initial=0.0) <= _YEAR_2001:
        return False
    middle = float(np.quantile(values[~np.isnan(values)], 0.5, method="lower"))
    return any(_YEAR_2001 < middle / per_second < _YEAR_2100 for per_second in PER_SECOND.values())


def spreadsheet_dates(values: Floats) -> Floats | None:
    """Seconds since 1970, if a column of dates holds a spreadsheet's day numbers."""
    days = values - _SPREADSHEET_1970
    are_days = (days > 0) & (days < 2 * _SPREADSHEET_1970)
    if 2 * are_days.sum() <= np.count_nonzero(~np.isnan(values)):
        return None
    seconds = np.where(are_days, days, np.nan) * DAY
    return np.round(seconds, 0 if np.nanmax(np.abs(seconds - np.round(seconds))) < 0.05 else 3)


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
    """Round minutes may really be seconds, as in hourly reports, so they are not reinterpreted."""
    return step >= IMPLAUSIBLE_STEP and step % 300 != 0


def _counts_days(values: Floats) -> bool:
    """Spreadsheets count days. As seconds, their steps would be faster than any recorder's."""
    steps = np.diff(np.unique(values))
    return bool(steps.size) and bool(np.median(steps) < 1e-3)
