"""A file's rows and columns, whatever its format, and what there is to say about reading it."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from stream_igmm.flights.layout import Indices

ID_NAMES = ("flight_id", "flight", "id")
CLOCK_NAMES = ("time", "timestamp", "t", "time_s", "datetime", "elapsed", "seconds")

_MOST_NOTES_OF_A_KIND = 20
_HEADING_WITH_UNIT = re.compile(r"(.+?) ?[(\[]([^()\[\]]+)[)\]]")
# Each group spells one unit.
_UNIT_GROUPS = (
    "s sec secs second seconds", "ms", "min", "h", "hz", "hh:mm:ss", "utc",
    "ft feet", "m", "km", "nm", "kt kts kn knot knots", "km/h kph", "mph", "m/s", "mach",
    "ft/min fpm", "ft/s", "m/s2 m/s² m/s^2", "g", "deg ° degree degrees", "rad", "deg/s °/s",
    "kg", "t tonnes", "lb lbs", "gal gals", "l", "kg/h", "lb/h pph", "gal/h gph",
    "c °c degc", "f °f degf", "k", "psi", "hpa mb mbar", "inhg", "pa", "bar",
    "% pct percent", "rpm", "v volts", "a amps", "ddm", "counts", "- unit units",
)  # fmt: skip
_UNITS = {spelling: group for group in _UNIT_GROUPS for spelling in group.split()}


class Names(tuple[str, ...]):
    """Column names, which can be looked up as people vary them."""

    def find(self, *wanted: str) -> str | None:
        """The first of `wanted` that is here. An exact spelling wins over a loose one."""
        if exact := next((name for name in wanted if name in self._exact), None):
            return exact
        return next(filter(None, (self._loose.get(key(name)) for name in wanted)), None)

    @cached_property
    def flight_id(self) -> str | None:
        return self.find(*ID_NAMES)

    @cached_property
    def clock(self) -> str | None:
        # Elapsed time is the better clock, but a capital T may as well be a temperature.
        return "t" if "t" in self._exact else self.find(*CLOCK_NAMES)

    @cached_property
    def _exact(self) -> frozenset[str]:
        return frozenset(self)

    @cached_property
    def _loose(self) -> dict[str, str]:
        counts = Counter(map(key, self))
        return {key(name): name for name in self if counts[key(name)] == 1}


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    """The file, as messages name it."""
    stem: str
    frame: pd.DataFrame
    """Indexed by the row numbers that an editor shows."""
    units: dict[str, str] = field(default_factory=dict)
    decimal: str | None = "."
    """None if the file does not show which mark it uses."""

    @cached_property
    def names(self) -> Names:
        return Names(self.frame.columns)

    @cached_property
    def flight_ids(self) -> tuple[Indices, list[str]] | None:
        """Each row's flight (-1 for none) and the ids in order of appearance, if there are ids."""
        if not (name := self.names.flight_id):
            return None
        codes, cells = pd.factorize(self.frame[name])
        # Parquet writers turn whole numbers into floats as soon as one is missing.
        texts = [f"{c:.0f}" if isinstance(c, float) and c.is_integer() else str(c) for c in cells]
        tidy = pd.Series([text.strip() or None for text in texts], dtype=object)
        merged, ids = pd.factorize(tidy)
        return np.append(merged, -1)[codes], list(ids)


@dataclass
class Findings:
    """Everything that was left out, mended or assumed, so that none of it is silent."""

    notes: list[str] = field(default_factory=list)
    refused: list[tuple[str, str]] = field(default_factory=list)

    def note_each(self, notes: Sequence[str]) -> None:
        self.notes += notes[:_MOST_NOTES_OF_A_KIND]
        if len(notes) > _MOST_NOTES_OF_A_KIND:
            self.notes.append(f"... and {len(notes) - _MOST_NOTES_OF_A_KIND:,} more like that")


@lru_cache(maxsize=65_536)
def key(name: str) -> str:
    """A heading without what people vary: its case, spacing and unit."""
    return re.sub(r"[\s_-]+", "", split_unit(name.strip())[0]).casefold()


def known_unit(text: str) -> str | None:
    """The same text for every spelling of a unit, or None for what is not known to be one."""
    return _UNITS.get(text.strip("#()[] ").casefold())


def split_unit(heading: str) -> tuple[str, str]:
    match = _HEADING_WITH_UNIT.fullmatch(heading)
    return (match[1], match[2]) if match and known_unit(match[2]) else (heading, "")


def name_columns(headings: Iterable[str]) -> dict[str, str]:
    """A distinct name for each column, in order, with the unit that its heading gives."""
    tidy = [" ".join(heading.split()) for heading in headings]
    stems = Counter(split_unit(heading)[0] for heading in set(tidy))
    units: dict[str, str] = {}
    for number, heading in enumerate(tidy, start=1):
        stem, unit = split_unit(heading)
        first_choice = (stem if stems[stem] == 1 else heading) or f"unnamed {number}"
        name, copy = first_choice, 1
        while name in units:
            copy += 1
            name = f"{first_choice} #{copy}"
        units[name] = unit
    return units


def listing(names: Sequence[str], most: int = 40) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
