"""All of a fleet's flights as arrays, from which queries select and count."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, func, select

from stream_igmm.engine import Description
from stream_igmm.flights.layout import Floats, Indices, Layout, Mask
from stream_igmm.flights.limits import limits_of
from stream_igmm.flights.measurements import unit_of_measurement
from stream_igmm.formatting import counted, label_of_pattern
from stream_igmm.store import columns
from stream_igmm.store.columns import read_column
from stream_igmm.store.database import Store, in_parts
from stream_igmm.store.descriptions import get_description
from stream_igmm.store.fields import code, field_values
from stream_igmm.store.models import Version, clusters_of, get_version, whole_model
from stream_igmm.store.queries import NotFound
from stream_igmm.store.queries.verdicts import Verdict
from stream_igmm.store.tables import FleetRow, alerts, fleets, flight_key, flights, position_of
from stream_igmm.store.triage import SEVERITIES
from stream_igmm.timestamps import DAY, Period

Meta = tuple[tuple[str, str], ...]
"""Pairs of a field and the value that it must have."""

NO_PATTERN = -1


class Tested(IntEnum):
    """What a limit makes of a flight that was judged before the limit was stated."""

    UNKNOWN = -1
    WITHIN = 1
    PASSED = 2


def limit_column(name: str) -> columns.Column:
    """It has a `Tested`, or 0 where the flight's alerts tell."""
    return columns.Column(f"limit.{code(name):x}", np.dtype("i1"))


class Population:
    """Each array has an item for each flight, and is read when it is first used."""

    def __init__(self, connection: Connection, fleet: FleetRow) -> None:
        self.connection, self.fleet = connection, fleet

    @cached_property
    def current(self) -> Version | None:
        return get_version(self.connection, self.fleet.current)

    @cached_property
    def times(self) -> Floats:
        return self._read(columns.TIME)

    @cached_property
    def versions(self) -> NDArray[np.int64]:
        return self._read(columns.VERSION)

    @cached_property
    def scored(self) -> Mask:
        """By a mixture. Only these count in a rate of outliers or of a pattern."""
        return self.versions > 0

    @cached_property
    def checked(self) -> Mask:
        """Scored, or else tested against limits. The others were refused, or are still waiting."""
        return self.versions.astype(bool)

    @property
    def modelled(self) -> bool:
        return self.fleet.modelled

    @cached_property
    def description(self) -> Description | None:
        """The latest that came with a flight."""
        return get_description(self.connection, self.fleet.description)

    @cached_property
    def measurement_units(self) -> dict[str, str]:
        """For each measurement that any flight has. It is empty where it isn't known."""
        units = dict.fromkeys(self.fleet.measurements, "")
        for layout in self._layouts if units else ():
            stated = layout.measurements
            units |= {m.name: unit_of_measurement(m, layout) for m in stated if m.name in units}
        return units

    @cached_property
    def limits(self) -> list[str]:
        """The names of those in force, and then of any other that a flight has passed."""
        stated = [limit.name for layout in self._layouts[-1:] for limit in limits_of(layout)]
        name = alerts.c.limit_name
        query = select(name).distinct().where(alerts.c.fleet == self.fleet.key, name.is_not(None))
        return list(dict.fromkeys([*stated, *sorted(self.connection.scalars(query))]))

    def passed(self, limit: str) -> Mask:
        query = select(alerts.c.flight).filter_by(fleet=self.fleet.key, limit_name=limit)
        keys = self.connection.scalars(query.where(alerts.c.flight.is_not(None)))
        found = np.zeros(self.fleet.size, bool)
        found[self.positions(keys)] = True
        later = self._read(limit_column(limit))
        return np.where(later, later == Tested.PASSED, found)

    def tested(self, limit: str) -> Mask:
        return np.where(self._read(limit_column(limit)) == Tested.UNKNOWN, False, self.checked)

    def passed_later(self, flight: int) -> list[str]:
        """The limits that this flight passed before they were stated."""
        where = self.connection, self.fleet.key, position_of(flight)
        return [name for name in self.limits if limit_column(name).cell(*where) == Tested.PASSED]

    @property
    def why_no_model(self) -> str:
        description = self.description
        if description and description.layout.whole_log:
            return "It takes whole logs, which have limits and measurements but no patterns."
        if description and description.history:
            history = counted(description.history, "flight")
            return f"It fits itself once it has {history} within its limits."
        return "It fits one once enough flights have come."

    def measured(self, name: str) -> Floats:
        """NaN for a flight that has no such measurement."""
        if name not in self.fleet.measurements:
            return np.full(self.fleet.size, np.nan)
        return self._read(columns.measurement_column(self.fleet.measurements.index(name)))

    @cached_property
    def patterns(self) -> NDArray[np.int32]:
        """As the current model numbers them. After an unrelated model, it is NO_PATTERN."""
        named = self._read(columns.DIGEST_PATTERN)
        patterns = np.where(named == NO_PATTERN, self._read(columns.PATTERN), named)
        if self.current:
            for former, present in self.current.joined:
                patterns[patterns == former] = present
            numbering = self._read(columns.NUMBERING)
            patterns[(numbering != 0) & (numbering != self.current.numbering)] = NO_PATTERN
            if since := self.current.numbered_since:
                patterns[self.versions < since] = NO_PATTERN
        return patterns

    @cached_property
    def pattern_names(self) -> dict[int, str]:
        """Of the current model's patterns. It is empty for one that has no name."""
        return {c.pattern: c.name for c in clusters_of(self.current)} if self.current else {}

    def open_alerts(self) -> dict[str, int]:
        """By severity, the highest first."""
        query = select(alerts.c.severity, func.count()).group_by(alerts.c.severity)
        query = query.where(
            alerts.c.verdict == Verdict.OPEN.value, alerts.c.fleet == self.fleet.key
        )
        counts: dict[str, int] = dict(self.connection.execute(query).all())
        return {each: counts.get(each, 0) for each in reversed(SEVERITIES)}

    def name_today(self, key: int, pattern: int, then: str | None) -> str | None:
        """Of a pattern as it was numbered, and then called, when this flight was scored."""
        if not self.current or self.patterns[position_of(key)] == NO_PATTERN:
            return then
        present = dict(self.current.joined).get(pattern, pattern)
        return self.pattern_names.get(present, then) or None

    def label(self, pattern: int) -> str:
        return label_of_pattern(pattern, self.pattern_names.get(pattern))

    def days(self, among: Mask | Indices) -> Indices:
        """Since the epoch."""
        return (self.times[among] / DAY).astype(np.intp)

    def alerted(self, kind: str | None) -> Mask:
        """Whether an alert of this kind names the flight. None is any kind."""
        return (self._kinds & columns.kind_bit(kind) if kind else self._kinds).astype(bool)

    def codes(self, field: str) -> NDArray[np.uint64]:
        """Equal for flights with the same value of the field, and 0 for those with none."""
        if field not in self.fleet.fields:
            return np.zeros(self.fleet.size, np.uint64)
        return self._read(columns.field_column(self.fleet.fields.index(field)))

    def values(self, field: str, positions: Iterable[int]) -> list[str]:
        """The field's value in each of these flights."""
        keys = self.keys(positions)
        query = select(flights.c.key, flights.c.meta, flights.c.context)
        found = {
            key: field_values(meta, context)[field]
            for part in in_parts(keys)
            for key, meta, context in self.connection.execute(query.where(flights.c.key.in_(part)))
        }
        return [found[key] for key in keys]

    def select(self, period: Period, meta: Meta = ()) -> Mask:
        chosen = (self.times >= period.start) & (self.times < period.end)
        for field, value in meta:
            chosen &= self.codes(field) == np.uint64(code(value))
        return chosen

    def keys(self, positions: Iterable[Any]) -> list[int]:
        return [flight_key(self.fleet.key, int(position)) for position in positions]

    def positions(self, keys: Iterable[int]) -> Indices:
        return np.array([position_of(key) for key in keys], np.intp)

    @cached_property
    def _layouts(self) -> list[Layout]:
        """The one that flights last came with, and then the model's, as far as there are any."""
        model = whole_model(self.connection, self.current.key) if self.current else None
        return [each.layout for each in (self.description, model) if each]

    @cached_property
    def _kinds(self) -> NDArray[np.uint16]:
        return self._read(columns.KINDS)

    def _read(self, column: columns.Column) -> NDArray[Any]:
        return read_column(self.connection, self.fleet, column)


@contextmanager
def population_of(store: Store, fleet: str) -> Iterator[Population]:
    with store.reading() as connection:
        row = FleetRow.find(connection, fleet)
        if row is None:
            raise NotFound(f"the store has no fleet {fleet}. Check its name.")
        yield Population(connection, row)


@contextmanager
def all_populations(store: Store) -> Iterator[Iterator[Population]]:
    """By the fleets' names, and one at a time, since each holds arrays."""
    with store.reading() as connection:
        rows = connection.execute(select(fleets).order_by(fleets.c.name)).mappings().all()
        yield (Population(connection, FleetRow(**row)) for row in rows)


def why_no_model(store: Store, fleet: str) -> str:
    """Empty if it has one."""
    with population_of(store, fleet) as population:
        return "" if population.modelled else population.why_no_model


def fleet_names(store: Store) -> list[str]:
    with store.reading() as connection:
        return list(connection.scalars(select(fleets.c.name).order_by(fleets.c.name)))
