"""Testing flights against the limits that their spec states, in a window or in a whole log."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream_igmm.errors import InputError
from stream_igmm.flights.expressions import Comparison, Predicate
from stream_igmm.flights.layout import Floats, Kind, Layout, Limit, Mask, Parameter
from stream_igmm.flights.read.units import is_unit
from stream_igmm.flights.rows import SAME_MOMENT, Columns, Names, Rows
from stream_igmm.flights.series import runs

JOINED_WITHIN = 10.0
"""Seconds. In a whole log, spells that are less far apart are one event."""


@dataclass(frozen=True)
class Breach:
    """A limit that a flight passed."""

    limit: Limit
    parameters: tuple[int, ...]
    """The layout's indices of those that the limit's `when` names."""


class Reading(NamedTuple):
    parameter: int
    """Its index in the layout."""
    value: float
    bound: float | None
    """What the limit compares it with, unless the limit computes something from it first."""


class Spell(NamedTuple):
    """One event, in the flight's own times."""

    limit: int
    """Its index among the layout's limits."""
    start: float
    end: float
    worst: float
    """When the limit was passed furthest."""
    readings: tuple[Reading, ...]
    """At that time. The first is what was exceeded, and the others only say when that matters."""


def worst_of_each_limit(spells: Sequence[Spell]) -> dict[int, Spell]:
    """By the limit's index: its spell that went furthest beyond the bound, or else the longest."""

    def rank(spell: Spell) -> tuple[int, float, float]:
        beyond = (abs(r.value - r.bound) for r in spell.readings[:1] if r.bound is not None)
        return spell.limit, sum(beyond), spell.end - spell.start

    return {spell.limit: spell for spell in sorted(spells, key=rank)}


def named_in(limit: Limit, parameters: Sequence[Parameter]) -> Names:
    """Raises `InputError` if a name in the limit is neither a parameter nor a state."""
    conditions = [Predicate(text) for text in (limit.when, limit.unless) if text]
    names = [name for each in conditions for name in each.names]
    found = Names.among(names, parameters, f"the limit {limit.name!r}")
    if not all(found.indices.keys() & each.names for each in conditions):
        raise InputError(f"the limit {limit.name!r} must test a parameter")
    return found


def check_limits(layout: Layout) -> None:
    """Refuse a limit that no flight could pass, since its silence would be taken for good news."""
    names: set[str] = set()
    for limit in layout.limits:
        named_in(limit, layout.parameters)
        if limit.name in names:
            raise InputError(f"two limits are named {limit.name!r}. Give each a name of its own")
        names.add(limit.name)
        if layout.whole_log:
            if limit.end is not None and limit.end < max(limit.start or 0, 0):
                raise InputError(f"the limit {limit.name!r} ends before it, or the log, starts")
            continue
        window = Rows.of_vectors(layout, np.empty((0, layout.size)))
        if not _lasting(limit.covers(window.times), limit.hold, window):
            raise InputError(
                f"the limit {limit.name!r} can never be passed: the window, from "
                f"{layout.times[0]:g} to {layout.times[-1]:g} {layout.time_unit}, has no room for "
                "its start, end and hold"
            )


def untested_limits(layout: Layout) -> tuple[Limit, ...]:
    """Those of the spec's limits that name a parameter which the model leaves out."""
    return tuple(limit for limit in layout.limits if not _is_testable(limit, layout))


def limits_of(layout: Layout) -> tuple[Limit, ...]:
    """The limits in force."""
    return tuple(limit for limit in layout.limits if _is_testable(limit, layout))


class Limits:
    """A layout's limits, ready to test many flights at once."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.in_force = limits_of(layout)
        self._names = [named_in(limit, layout.parameters) for limit in self.in_force]

    def breaches(self, vectors: Floats) -> dict[int, list[Breach]]:
        """What each row of (flights, layout.size) passed, if anything, in the spec's order."""
        found: dict[int, list[Breach]] = {}
        if self.in_force:
            for flight, index, _ in self._passed(Rows.of_vectors(self._layout, vectors)):
                limit, indices = self.in_force[index], self._names[index].indices
                named = tuple(indices[n] for n in Predicate(limit.when).names if n in indices)
                found.setdefault(flight, []).append(Breach(limit, named))
        return found

    def spells(self, rows: Rows) -> tuple[Spell, ...]:
        """The events in one flight's rows, in order of time."""
        found = (
            spell
            for _, index, spells in self._passed(rows)
            for spell in self._described(index, spells, rows)
        )
        return tuple(sorted(found, key=lambda spell: spell.start))

    def _passed(self, rows: Rows) -> Iterator[tuple[int, int, tuple[slice, ...]]]:
        """The index of a flight, that of a limit which it passed, and the spells."""
        for index, (limit, names) in enumerate(zip(self.in_force, self._names, strict=True)):
            columns = names.columns(rows)
            holds = np.atleast_2d(Predicate(limit.when)(columns)) & limit.covers(rows.times)
            unless = Predicate(limit.unless)(columns) if limit.unless else False
            excused = np.broadcast_to(unless, holds.shape)
            for flight in np.flatnonzero(holds.any(axis=1)).tolist():
                spells = _lasting(holds[flight], limit.hold, rows)
                if self._layout.whole_log:
                    spells = _joined(spells, rows.times)
                if kept := tuple(each for each in spells if not excused[flight, each].any()):
                    yield flight, index, kept

    def _described(self, index: int, spells: Sequence[slice], rows: Rows) -> Iterator[Spell]:
        names, when = self._names[index], Predicate(self.in_force[index].when)
        columns = names.columns(rows)
        holds = when(columns)
        tests = [each for each in when.comparisons(columns) if names.indices.keys() & each.names]
        tests.sort(key=lambda test: (self._is_gate(test), np.count_nonzero(test.holds)))
        for spell in spells:
            met = [test for test in tests if (test.holds[spell] & holds[spell]).any()] or tests
            margins = np.where(holds[spell] & met[0].holds[spell], met[0].margin[spell], -np.inf)
            worst = spell.start + int(margins.argmax())
            readings: dict[int, Reading] = {}
            for test in (met[0], *(test for test in met[1:] if test.holds[worst])):
                for reading in _readings(test, names, columns, worst):
                    readings.setdefault(reading.parameter, reading)
            start, end, at = rows.times[[spell.start, spell.stop - 1, worst]].tolist()
            yield Spell(index, start, end, at, tuple(readings.values()))

    def _is_gate(self, test: Comparison) -> bool:
        """A height or a switch says where a limit applies, as in "bank over 30 below 200 ft".

        Of the other conditions, the one that holds least often is taken to be the exceedance.
        """
        named = [each for each in self._layout.parameters if each.name in test.names]
        tests_a_state = not set(test.names) <= set(self._layout.names)
        return tests_a_state or all(
            each.kind is Kind.DISCRETE or is_unit(each.unit, "ft") or is_unit(each.unit, "m")
            for each in named
        )


def _readings(test: Comparison, names: Names, columns: Columns, row: int) -> list[Reading]:
    """First the one that was compared, such as the slower engine in "min(left, right) < 500"."""
    compared, bound, readings = float(test.value[row]), float(test.bound[row]), []
    for name in (name for name in test.names if name in names.indices):
        value = float(np.asarray(columns[name])[row])
        own_bound = bound if value == compared else -bound if value == -compared else None
        if np.isfinite(value):
            readings.append(Reading(names.indices[name], value, own_bound))
    return sorted(readings, key=lambda reading: reading.bound is None)


def _lasting(holds: Mask, hold: float, rows: Rows) -> list[slice]:
    starts, stops = runs(holds)
    lasts = rows.durations(starts, stops) >= hold - SAME_MOMENT
    return list(map(slice, starts[lasts].tolist(), stops[lasts].tolist()))


def _joined(spells: list[slice], times: Floats) -> list[slice]:
    joined: list[slice] = []
    for spell in spells:
        if joined and times[spell.start] - times[joined[-1].stop - 1] < JOINED_WITHIN - SAME_MOMENT:
            joined[-1] = slice(joined[-1].start, spell.stop)
        else:
            joined.append(spell)
    return joined


def _is_testable(limit: Limit, layout: Layout) -> bool:
    try:
        named_in(limit, layout.parameters)
    except InputError:
        return False
    return True
