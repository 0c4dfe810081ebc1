"""A date and time with a column for each part, as airliners' recorders store it."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from stream_igmm.flights.layout import Floats
from stream_igmm.flights.read.cells import numbers
from stream_igmm.flights.read.names import words_of
from stream_igmm.flights.read.table import Table
from stream_igmm.flights.read.timing.written import since_1970

_RANGES = {
    "year": (1970, 2100),
    "month": (1, 12),
    "day": (1, 31),
    "hour": (0, 23),
    "minute": (0, 59),
    "second": (0, 60),
}
_SHORT_FORMS = {"hr": "hour", "min": "minute", "sec": "second"}
_QUALIFIERS = {"date", "time", "gmt", "utc", "gps"}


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
