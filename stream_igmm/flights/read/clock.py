"""A table's clock: which column it is, and each row's time in seconds."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Floats, Indices
from stream_igmm.flights.read import times
from stream_igmm.flights.read.cells import numbers
from stream_igmm.flights.read.dates import ISO_OFFSET, Dating, per_row
from stream_igmm.flights.read.names import CLOCK_NAMES, TIME_WORDS, words_of
from stream_igmm.flights.read.remarks import Remarks
from stream_igmm.flights.read.table import ROWS_FOR_A_GUESS, Table
from stream_igmm.flights.read.times import DAY, counts_from_1970, read_count, since_1970
from stream_igmm.flights.read.units import seconds_in
from stream_igmm.flights.read.zones import split_zone

_COLUMNS_TO_TEST = 300
_LONG_STRIDE = 20
_HOURS_MINUTES_SECONDS = re.compile(r"\d:\d\d:\d\d")
_DAY_NUMBER = re.compile(r"\d{5}(\.\d+)?|(19|20)\d{6}")
_RANGES = {
    "year": (1970, 2100),
    "month": (1, 12),
    "day": (1, 31),
    "hour": (0, 23),
    "minute": (0, 59),
    "second": (0, 60),
}
# Blackbox and PX4 exports, known by these columns, count microseconds and don't say so.
_IN_LOGS_OF_MICROSECONDS = ("loopIteration", "timestamp_sample")
_SHORT_FORMS = {"hr": "hour", "min": "minute", "sec": "second"}
_QUALIFIERS = {"date", "time", "gmt", "utc", "gps"}


@dataclass(frozen=True, eq=False)
class Clock:
    seconds: Floats
    """Each row's time, with NaN where it cannot be read."""
    description: str
    dated: bool = False
    """The column itself counts from 1970."""
    utc: Floats | None = None
    """Each row's seconds since 1970, if the file has dates."""
    shown: Floats | None = None
    """The time of day that the column shows, where `seconds` also counts the days."""
    undated: str = ""
    """The column, if it has a time of day and no other column has its date."""


def read_clock(
    table: Table, name: str, remarks: Remarks | None = None, guess_unit: bool = True
) -> Clock:
    """The clock in this column. A time of day is joined with its date, and any time with its zone.

    With no `remarks`, the column is only tried: nothing is decided, and doubt is no error.
    """
    column, dating = table.frame[name], Dating(table, remarks)
    if pd.api.types.is_timedelta64_dtype(column):
        return Clock(column.dt.total_seconds().to_numpy(), f"{name}, a duration")
    if pd.api.types.is_datetime64_any_dtype(column):
        seconds = since_1970(pd.to_datetime(column, utc=True))
        clock = _dated(dating, name, seconds, has_zone=column.dt.tz is not None)
    else:
        values, unreadable = numbers(table, name)
        is_counted = unreadable.sum() <= np.count_nonzero(~np.isnan(values))
        clock = _counted(dating, name, values, guess_unit) if is_counted else _written(dating, name)
    for time in table.text_columns if clock.dated and _has_only_dates(clock.seconds) else ():
        if times.is_time_of_day(table.typical_text(time), with_hours=True):
            return _written(dating, time)
    return clock


def _counted(dating: Dating, name: str, values: Floats, guess_unit: bool) -> Clock:
    table, words = dating.table, words_of(name)
    step = usual_step(table, values) if guess_unit else 0.0
    of_format = "us" if step > 100 and table.names.find(*_IN_LOGS_OF_MICROSECONDS) else ""
    stated = table.conventions.stated.get("time_unit", of_format) if guess_unit else ""
    # The heading may end in the unit, as time_ms and TimeUS do.
    unit = next(filter(seconds_in, [table.units.get(name, ""), *words[-1:], stated]), "")
    if not guess_unit and (seconds_in(unit) or 1.0) < 1e-3:
        unit = ""
    # 45365 is a day under "date", and under "timestamp" unless that times a recording.
    is_named = "date" in words or (not guess_unit and {"datetime", "timestamp"} & set(words))
    is_date = is_named and not unit and _DAY_NUMBER.fullmatch(table.typical_text(name))
    if is_date and not np.isnan(days := dating.dates(name).seconds).all():
        return _dated(dating, name, days)
    if not (count := read_count(values, unit, step)):
        unit = _unstated_unit(dating, name, values, step) if guess_unit else "s"
        return Clock(values / times.PER_SECOND[unit], f"{name}, in {times.UNIT_WORDS[unit]}")
    if count.unit == times.SPREADSHEET_DAYS:
        return _dated(dating, name, count.seconds)
    utc = count.seconds if count.dated else None
    return Clock(count.seconds, f"{name}, in {count.unit}", count.dated, utc)


def _unstated_unit(dating: Dating, name: str, values: Floats, step: float) -> str:
    rows = len(values) // len(np.unique(row_owners(dating.table)))
    units = times.possible_units(values, step, rows, dating.table.conventions.shortest_flight)
    unit = dating.settle("time_unit", None if units[1:] else units[0])
    # Rows 100 apart are a slow track or a fast log, and no track runs for days.
    is_too_long = units[1:] and step % 60 and min(rows * step, np.fmax.reduce(values)) > DAY
    if not unit and (units[0] != "s" or is_too_long):
        either = " or ".join(times.UNIT_WORDS[each] for each in units)
        doubt = f"{name} moves by {step:,.0f} from row to row, and may count {either}"
        dating.doubt(f"{doubt}. Its heading could be `{name} ({units[1]})`", "time_unit", units[1])
    if (unit := unit or units[0]) != "s":
        dating.note(
            f"{name} names no unit, and is read as {times.UNIT_WORDS[unit]}. If that is wrong, "
            f'name it, as in `{name} (s)`, or give `time_unit = "s"` under [log] in a spec'
        )
    return unit


def _written(dating: Dating, name: str) -> Clock:
    codes, texts = dating.table.distinct_texts(name)
    typical = dating.table.typical_text(name) or texts[len(texts) // 2]
    if times.is_time_of_day(typical) or times.is_time_of_day(texts[len(texts) // 2]):
        bare = [split_zone(text)[0] for text in texts] if split_zone(typical)[1] else texts
        shown = per_row(times.times_of_day(bare), codes)
        has_hours = times.is_time_of_day(typical, with_hours=True)
        if has_hours and (found := dating.on_dates(name, shown)):
            (seconds, ambiguous), date = found
            return Clock(seconds, f"{name} on {date}", False, None if ambiguous else seconds, shown)
        seconds = shown + DAY * per_row(times.days_by_weekday(texts), codes)
        return Clock(seconds, f"{name}, a time of day", shown=shown, undated=name * has_hours)
    first = texts[0]
    del codes, texts  # They take more memory than the rest of a long table.
    seconds, ambiguous = dating.dates(name)
    if np.isnan(seconds).all():
        raise dating.table.error(
            f"cannot read {first[:60]!r} in column {name} as a time. "
            "Use seconds, hh:mm:ss, or dates such as 2024-03-01T12:00:05Z."
        )
    if ambiguous:
        return Clock(seconds, f"{name}, a time on an unclear date", shown=seconds % DAY)
    return _dated(dating, name, seconds, has_zone=bool(ISO_OFFSET.search(typical)))


def _dated(dating: Dating, name: str, seconds: Floats, has_zone: bool = False) -> Clock:
    description = f"{name}, a date and time"
    if not has_zone and not _has_only_dates(seconds):
        offsets, zone = dating.offsets(name, seconds)
        seconds, description = seconds - offsets, f"{description}, {zone}"
    return Clock(seconds, description, dated=True, utc=seconds)


def _has_only_dates(seconds: Floats) -> bool:
    return not np.nan_to_num(seconds % DAY).any()


def find_clock(table: Table) -> str | None:
    """The column with a usual name for a time, or else the first that behaves like a clock."""
    return table.names.clock or next(running_clocks(table.head(ROWS_FOR_A_GUESS)), None)


def with_dates(clock: Clock, table: Table) -> Clock:
    """A clock that has no dates, with those of another column, or else of the title."""
    if clock.utc is not None:
        return clock
    usual, head = filter(None, map(table.names.find, CLOCK_NAMES)), table.head(ROWS_FOR_A_GUESS)
    for name in dict.fromkeys([*usual, *running_clocks(head)]):
        if (utc := dates_in(table, name, guess_unit=True)) is not None:
            return replace(clock, utc=utc, description=f"{clock.description}; dated by {name}")
    utc, source = calendar_times(table), "the columns for year to second"
    if utc is None and (clock.undated or clock.shown is None) and not np.ptp(row_owners(table)):
        utc, source = (
            Dating(table, table.remarks).by_title(clock.seconds, clock.undated),
            "the title",
        )
    how = f"; dated by {source}" if utc is not None else " with no date" * bool(clock.undated)
    return replace(clock, utc=utc, description=clock.description + how)


def dates_in(table: Table, name: str, guess_unit: bool = False) -> Floats | None:
    """Each row's seconds since 1970, if the column holds dates."""
    tried = tried_clock(table.head(ROWS_FOR_A_GUESS), name, guess_unit)
    # A date that is unclear when it is tried may yet be settled by the other files.
    if tried and not tried.undated and (tried.utc is not None or tried.shown is not None):
        return read_clock(table, name, table.remarks, guess_unit=False).utc
    return None


def tried_clock(table: Table, name: str, guess_unit: bool = True) -> Clock | None:
    with suppress(InputError):
        return read_clock(table, name, None, guess_unit)
    return None


def further_dates(table: Table, clock: str) -> list[str]:
    """The columns whose times lie beside a dated clock's, such as that of the last contact."""
    head, found = table.head(ROWS_FOR_A_GUESS), []
    for name in (n for n in table.names[:_COLUMNS_TO_TEST] if n != clock and _holds_times(head, n)):
        own, other = tried_clock(head, clock), tried_clock(head, name)
        if own and other and own.utc is not None and other.utc is not None:
            apart = np.abs(other.utc - own.utc)
            found += [name] * bool(2 * np.sum(apart < DAY) > np.sum(~np.isnan(apart)))
    return found


def usual_step(table: Table, seconds: Floats) -> float:
    """The median time between a flight's rows, in whatever order they are. 0 if it has none."""
    owners = row_owners(table)
    rows = np.lexsort((seconds, owners))
    with np.errstate(over="ignore"):
        steps = np.diff(seconds[rows])[np.diff(owners[rows]) == 0]
    return float(np.quantile(steps[steps > 0], 0.5, method="lower")) if (steps > 0).any() else 0.0


def row_owners(table: Table) -> Indices:
    """A code for each row's flight or aircraft. An id that only numbers the rows is passed over."""
    for labels in (table.flight_ids, table.addresses, table.callsigns):
        if labels and len(labels.texts) < len(table.frame):
            return labels.codes
    return np.zeros(len(table.frame), dtype=np.intp)


def running_clocks(table: Table) -> Iterator[str]:
    """The columns that are named or written like a time, and that keep running one way."""
    named = [name for name in table.names if _is_named_like_a_time(name)]
    others = (name for name in table.names[:_COLUMNS_TO_TEST] if _holds_times(table, name))
    for name in dict.fromkeys([*named, *others]):
        clock = tried_clock(table, name)
        # Reports from many receivers are only roughly in order, which a longer stride shows.
        if clock and any(_runs_one_way(table, clock.seconds, n) for n in (1, _LONG_STRIDE)):
            yield name


def _is_named_like_a_time(name: str) -> bool:
    words = words_of(name)
    counts_time = words[:1] in (["t"], ["ts"]) and seconds_in("".join(words[1:]) or "s")
    return bool(TIME_WORDS & set(words) or counts_time or words in (["millis"], ["micros"]))


def _holds_times(table: Table, name: str) -> bool:
    """Whether its cells are times, as text or as numbers that count from 1970."""
    kind = table.kinds[name]
    if kind in "iuf" and "id" not in words_of(name):
        return counts_from_1970(numbers(table, name).values)
    if kind == "O":
        return bool(_HOURS_MINUTES_SECONDS.search(table.typical_text(name)))
    return kind in "Mm"


def _runs_one_way(table: Table, seconds: Floats, stride: int) -> bool:
    """Whether nearly all steps from a row to a later one of the same flight have the same sign."""
    owners = row_owners(table)
    rows = np.flatnonzero(~np.isnan(seconds))
    rows = rows[np.argsort(owners[rows], kind="stable")][::stride]
    with np.errstate(over="ignore"):
        steps = np.diff(seconds[rows])[np.diff(owners[rows]) == 0]
    forwards, backwards = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    moves = forwards + backwards
    return bool(moves > max(stride, len(steps) / 100) and max(forwards, backwards) > 0.8 * moves)


def calendar_columns(names: Iterable[str]) -> dict[str, str]:
    """The column for each part, such as GMT_HOUR for the hour. Empty unless all six are there."""
    found: dict[str, str] = {}
    for name in names:
        words = [word.removesuffix("s") for word in words_of(name) if word not in _QUALIFIERS]
        if len(words) == 1 and (part := _SHORT_FORMS.get(words[0], words[0])) in _RANGES:
            found.setdefault(part, name)
    return found if len(found) == len(_RANGES) else {}


def calendar_times(table: Table) -> Floats | None:
    """Seconds since 1970 for each row that has the seconds, or None if there are no such columns.

    The other parts may be recorded less often, so each is held. A no-data code gives NaN.
    """
    if not (columns := calendar_columns(table.names)):
        return None
    parts = pd.DataFrame({part: numbers(table, name).values for part, name in columns.items()})
    parts = parts.ffill()[parts.second.notna()]
    for part, (lowest, highest) in _RANGES.items():
        parts = parts[parts[part].between(lowest, highest)]
    if parts.empty:
        return None
    seconds = np.full(len(table.frame), np.nan)
    seconds[parts.index] = since_1970(pd.to_datetime(parts, utc=True, errors="coerce"))
    return seconds
