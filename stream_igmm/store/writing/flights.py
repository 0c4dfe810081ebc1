"""Storing flights and scores, and working out which of a flight's vectors was judged."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sqlalchemy import Connection, bindparam, case, func, insert, select, update
from xxhash import xxh3_64_intdigest

from stream_igmm.engine import Description, FleetModel, Flight
from stream_igmm.engine.judging import fits
from stream_igmm.engine.seen_flights import fingerprints
from stream_igmm.store import columns, tables
from stream_igmm.store.arrivals import Score, pattern_of
from stream_igmm.store.database import AnyRow, in_parts, upsert
from stream_igmm.store.descriptions import get_description
from stream_igmm.store.fields import MOST_FIELDS, code, field_values, tags
from stream_igmm.store.tables import FleetRow, flight_key, position_of
from stream_igmm.timestamps import seconds_of
from stream_igmm.wire.descriptions import encode_description
from stream_igmm.wire.encoding import float32_if_exact

# A producer that gives every flight the same id must not grow one row without end.
_MOST_UNJUDGED_VECTORS = 16
_OF_SCORE = [column.name for column in tables.scores.columns if not column.primary_key]


@dataclass
class FlightEntry:
    key: int
    fleet: int
    flight_id: str
    time: float
    dated: bool = False
    meta: dict[str, Any] | None = None
    context: dict[str, Any] | None = None
    vector_hashes: list[int] = field(default_factory=list)
    score_hashes: list[int] = field(default_factory=list)
    judged_vector: int | None = None
    log_id: str | None = None
    measurements: dict[str, float | None] | None = None

    @property
    def position(self) -> int:
        return position_of(self.key)

    @property
    def values(self) -> dict[str, str]:
        return field_values(self.meta, self.context)


class FlightWriter:
    """Gathers one transaction's changes to one fleet's flights, and writes them in `finish`."""

    def __init__(self, connection: Connection, fleet: FleetRow, named: Iterable[str]) -> None:
        """`named` must hold the id of every flight that will be asked for."""
        self._connection, self._fleet, self._size_before = connection, fleet, fleet.size
        query = select(tables.flights).filter_by(fleet=fleet.key)
        self._rows = {
            row["flight_id"]: FlightEntry(**row)
            for part in in_parts(set(named))
            for row in connection.execute(
                query.where(tables.flights.c.flight_id.in_(part))
            ).mappings()
        }
        self._changed: dict[int, FlightEntry] = {}
        self._described: dict[int, FlightEntry] = {}
        self._dated_logs: set[int] = set()
        """The keys of the whole logs whose events have times of their own."""
        self._vectors: list[dict[str, Any]] = []
        self._scores: list[dict[str, Any]] = []
        self._measured: dict[int, dict[str, float | None]] = {}
        self._by_limits: set[int] = set()
        """Like the keys of `_measured`, these are positions."""
        self.new_vectors: list[int] = []
        """After `finish`, the keys of the flights that now have another judged vector."""

    def row(self, flight_id: str, received: float) -> FlightEntry:
        """The flight's row, which is made if this is the first message to name it."""
        if flight_id not in self._rows:
            key = flight_key(self._fleet.key, self._fleet.size)
            self._fleet.size += 1
            self._rows[flight_id] = FlightEntry(key, self._fleet.key, flight_id, received)
            self.describe(self._rows[flight_id], None, received, None, None)
        return self._rows[flight_id]

    def describe(
        self, row: FlightEntry, time: float | None, received: float, meta: Any, context: Any
    ) -> None:
        row.time, row.dated = time or received, time is not None
        row.meta, row.context = meta, context
        self._changed[row.key] = self._described[row.key] = row

    def add_flight(self, flight: Flight, received: float) -> None:
        row = self.row(flight.flight_id, received)
        description = flight.description and self.describe_fleet(flight.description)
        [(_, mark)] = fingerprints([flight.flight_id], flight.vector[None])
        unjudged = len(row.vector_hashes) - len(row.score_hashes)
        if mark in row.vector_hashes or unjudged >= _MOST_UNJUDGED_VECTORS:
            return
        time = seconds_of(flight.timestamp)
        self._vectors.append(
            {
                "flight": row.key,
                "number": len(row.vector_hashes),
                "received": received,
                "size": len(flight.vector),
                "layout": flight.layout,
                "time": time,
                "meta": flight.meta,
                "context": flight.context,
                "private_context": flight.private_context,
                "data": _little_endian(float32_if_exact(flight.vector)),
                "description": description,
                "log": flight.log and flight.log.rows,
            }
        )
        row.vector_hashes.append(mark)
        self._changed[row.key] = row
        # A whole log comes again only when a copy that had stalled is complete.
        if row.judged_vector is None or flight.log:
            row.judged_vector, row.log_id = len(row.vector_hashes) - 1, flight.log_id or row.log_id
            self.new_vectors.append(row.key)
            self.describe(row, time, received, flight.meta, _context_to_show(flight))
            if flight.log and time:
                self._dated_logs.add(row.key)
            if description and not (flight.log or row.score_hashes or self._fleet.modelled):
                # Its score comes only with the fleet's fit.
                self._by_limits.add(row.position)
                self._measure(row, flight.measurements())

    def add_score(self, score: Score, received: float) -> bool:
        """Returns whether the flight had another score before."""
        row = self.row(score.flight_id, received)
        # The last bits of a score depend on how flights were grouped, so a rerun's may differ.
        result = f"{score.model_version} {score.log_likelihood:.7g}"
        mark = code(result if score.modelled else ascii(score.measurements))
        if mark in row.score_hashes:
            return False
        if score.modelled:
            values = {name: getattr(score, name) for name in _OF_SCORE}
            place = {"flight": row.key, "number": len(row.score_hashes)}
            self._scores.append(place | values | {"pattern": pattern_of(score)})
            self._fleet.last_scored = row.key
        else:
            self._by_limits.add(row.position)
        row.score_hashes.append(mark)
        row.log_id = score.log_id or row.log_id
        self._changed[row.key] = row
        self._measure(row, score.measurements)
        return len(row.score_hashes) > 1

    def add_measurements(self, flight_id: str, taken: dict[str, float | None]) -> None:
        """To a stored flight, which keeps those of other names."""
        row = self._rows[flight_id]
        if (merged := (row.measurements or {}) | taken) != row.measurements:
            self._changed[row.key] = row
            self._measure(row, merged)

    def _measure(self, row: FlightEntry, measurements: dict[str, float | None] | None) -> None:
        if measurements is not None:
            row.measurements = self._measured[row.position] = measurements

    def describe_fleet(self, description: Description) -> int:
        """Makes it the fleet's, unless a later decision overrides it, and gives its key."""
        data = encode_description(description)
        if (key := xxh3_64_intdigest(data) >> 1) != self._fleet.description:
            upsert(self._connection, tables.descriptions, [{"key": key, "data": data}])
            current = get_description(self._connection, self._fleet.description)
            if not (current and current.overrides(description)):
                self._fleet.description = key
        return key

    def finish(self, model: FleetModel | None, numbering: int) -> None:
        connection = self._connection
        for table, rows in ((tables.vectors, self._vectors), (tables.scores, self._scores)):
            if rows:
                connection.execute(insert(table), rows)
        for row in list(self._changed.values()):
            if len(row.vector_hashes) > 1 and (self._vectors or self._scores):
                self._choose_vector(row, model)
        upsert(connection, tables.flights, [vars(row) for row in self._changed.values()])
        self._write_columns(numbering)
        self._update_alerts()

    def _choose_vector(self, row: FlightEntry, model: FleetModel | None) -> None:
        """Find the vector that the latest score is of, by the service's own rules.

        It refuses vectors that don't fit the model. Of the others it judges the first, then each
        correction, and refuses the rest as conflicts. So the nth score is of the nth that fits.
        """
        query = select(tables.vectors).filter_by(flight=row.key)
        kept = {vector.number: vector for vector in self._connection.execute(query)}
        if any(vector.log for vector in kept.values()):
            return
        misfits = {n for n, v in kept.items() if model and not fits(model, v.size, v.layout)}
        fitting = [n for n in range(len(row.vector_hashes)) if n not in misfits] or [0]
        number = fitting[: max(len(row.score_hashes), 1)][-1]
        if number != row.judged_vector and (vector := kept.get(number)):
            row.judged_vector = number
            self.new_vectors.append(row.key)
            self.describe(row, vector.time, vector.received, vector.meta, _context_to_show(vector))

    def _write_columns(self, numbering: int) -> None:
        cells: dict[columns.Column, dict[int, Any]] = defaultdict(dict)
        cells[columns.VERSION] = dict.fromkeys(self._by_limits, columns.BY_LIMITS)
        for score in self._scores:
            position = position_of(score["flight"])
            cells[columns.VERSION][position] = score["model_version"]
            cells[columns.PATTERN][position] = score["pattern"]
            cells[columns.NUMBERING][position] = numbering
            if score["number"]:
                cells[columns.DIGEST_PATTERN][position] = columns.DIGEST_PATTERN.empty
        values = {row.position: row.values for row in self._described.values()}
        self._fleet.fields = _with_names_in(values.values(), self._fleet.fields)
        cells[columns.TIME] = {row.position: row.time for row in self._described.values()}
        for index, name in enumerate(self._fleet.fields):
            cells[columns.field_column(index)] = {
                position: code(each[name]) if name in each else 0
                for position, each in values.items()
            }
        self._fleet.measurements = _with_names_in(self._measured.values(), self._fleet.measurements)
        for index, name in enumerate(self._fleet.measurements):
            cells[columns.measurement_column(index)] = {
                position: each.get(name) for position, each in self._measured.items()
            }
        for column, changes in cells.items():
            column.write(self._connection, self._fleet, changes)

    def _update_alerts(self) -> None:
        """Alerts that came before their flight now get its time and fields."""
        alerts = tables.alerts
        earlier = [key for key, row in self._described.items() if row.position < self._size_before]
        changes = [
            {
                "by": key,
                "new_time": None if key in self._dated_logs else row.time,
                "new_tags": tags(row.values),
            }
            for part in in_parts(earlier)
            for key in self._connection.scalars(
                select(alerts.c.dated_by).where(alerts.c.dated_by.in_(part)).distinct()
            )
            for row in [self._described[key]]
        ]
        if changes:
            new_tags = case((alerts.c.flight.is_(None), alerts.c.tags), else_=bindparam("new_tags"))
            statement = update(alerts).where(alerts.c.dated_by == bindparam("by"))
            new_time = func.coalesce(bindparam("new_time", type_=alerts.c.time.type), alerts.c.time)
            self._connection.execute(statement.values(time=new_time, tags=new_tags), changes)


def _with_names_in(maps: Iterable[Iterable[str]], known: list[str]) -> list[str]:
    """A name's place is the number of its column, so new ones go last."""
    return list(dict.fromkeys([*known, *(name for each in maps for name in each)]))[:MOST_FIELDS]


def _context_to_show(sent: Flight | AnyRow) -> Any:
    """A private context stays with its vector, for scoring again, and is deleted with it."""
    return None if sent.private_context else sent.context


def _little_endian(vector: np.ndarray) -> bytes:
    return vector.astype(vector.dtype.newbyteorder("<"), copy=False).tobytes()
