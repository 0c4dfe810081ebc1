"""Which stored flights a renewal fits on, and which it is tried on.

They are chosen from the columns, and only their vectors are read.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from sqlalchemy import Row, Select, Text, cast, func, select

from stream_igmm.engine import AlertKind, Cause, FleetModel, Flight
from stream_igmm.engine.fleet_model import first_fit_of
from stream_igmm.engine.renewal import Drawn
from stream_igmm.flights.layout import Indices, Mask
from stream_igmm.model import Status
from stream_igmm.model.offline.validation import held_out_with
from stream_igmm.store.database import in_parts
from stream_igmm.store.models import cut_otherwise
from stream_igmm.store.queries.features import lots
from stream_igmm.store.queries.population import NO_PATTERN, Population
from stream_igmm.store.queries.verdicts import Verdict
from stream_igmm.store.tables import alerts, flight_key, flights, mentions, vectors, versions
from stream_igmm.store.triage import ABOUT_PATTERNS
from stream_igmm.store.vectors import read_vectors

_MOST_VALUES = 5_000_000
_FLIGHTS = 2_000, 20_000
"""Bounds on a sample of so many values. Rare patterns and seasons may double it."""
_RECENT, _TRIED_SHARE = 5_000, 0.2
_LARGEST_LOG = 0.1
"""With larger logs drawn whole, the trial might get most flights, or none."""
_READ_AT_ONCE = 1_000
_MONTH = 365.25 * 86_400 / 12


class StoredFlights:
    """Those of a fleet whose vectors are kept, and were cut as the model expects."""

    def __init__(self, population: Population, model: FleetModel) -> None:
        self._population, self._model = population, model

    @cached_property
    def recent(self) -> Indices:
        """A fixed fifth of the latest logs' flights. No renewal fits on them until they are old."""
        population = self._population
        query = select(versions.c.version).filter_by(fleet=population.fleet.key)
        self_fitted = population.connection.scalars(query.filter_by(cause=Cause.WARM_UP.value))
        later = np.flatnonzero(self._usable & ~np.isin(population.versions, self_fitted.all()))
        latest = later[np.argsort(population.times[later], stable=True)[-_RECENT:]]
        ids = self._ids(keys := population.keys(latest))
        leaders = latest[held_out_with([ids[key].log_id or key for key in keys], _LARGEST_LOG)]
        return np.sort(latest[lots(leaders) < _TRIED_SHARE * 2**32])

    @cached_property
    def confirmed(self) -> Mask:
        """In an alert of their own. A confirmed digest is about a pattern, not any one flight."""
        return self._named(
            alerts.c.verdict == Verdict.CONFIRMED.value, alerts.c.flight.is_not(None)
        )

    @cached_property
    def cleared(self) -> Mask:
        return self._unobjected & ~self._open

    def sample(self) -> Drawn:
        """A random one, in which a rare pattern or season has more than its share."""
        population, rng = self._population, np.random.default_rng(0)
        unapproved = (self._patterns != NO_PATTERN) & ~self._accepted
        wanted = self._usable & (self.cleared | unapproved)
        wanted[self.recent] = False
        positions = np.flatnonzero(wanted)

        most = np.clip(_MOST_VALUES // self._model.layout.size, *_FLIGHTS)
        chances = np.full(len(positions), most / max(len(positions), 1))
        for groups in (self._patterns[positions], population.times[positions] // _MONTH % 12):
            _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
            chances = np.maximum(chances, most / (2 * len(sizes) * sizes[group]))
        chosen = rng.random(len(positions)) < chances
        read, found = self._read(positions[chosen])
        weights = 1 / np.minimum(chances, 1)[np.searchsorted(positions, read)]
        # Those that are kept for the trial are stored too, and need no stand-ins.
        weights *= 1 + len(self.recent) / max(len(positions), 1)
        return Drawn(found, weights, self.cleared[read])

    def read(self, positions: Indices) -> Iterator[tuple[Indices, list[Flight]]]:
        """Those that can be read, a few at a time."""
        return map(self._read, in_parts(positions[self._usable[positions]], _READ_AT_ONCE))

    def _read(self, positions: Any) -> tuple[Indices, list[Flight]]:
        population, model = self._population, self._model
        connection, keys = population.connection, population.keys(positions)
        found = read_vectors(connection, keys, model.layout.size, model.layout_hash)
        ids = self._ids(found.keys)
        return population.positions(found.keys), [
            Flight(ids[key].flight_id, model.fleet, vector, context=context, log_id=ids[key].log_id)
            for key, vector, context in zip(*found, strict=True)
        ]

    def _ids(self, keys: Sequence[int]) -> dict[int, Row[Any]]:
        query = select(flights.c.key, flights.c.flight_id, flights.c.log_id)
        return {
            row.key: row
            for part in in_parts(keys)
            for row in self._population.connection.execute(query.where(flights.c.key.in_(part)))
        }

    @cached_property
    def _usable(self) -> Mask:
        population, fleet = self._population, self._population.fleet
        first, end = flight_key(fleet.key, 0), flight_key(fleet.key, fleet.size)
        kept = select(vectors.c.flight).where(vectors.c.flight >= first, vectors.c.flight < end)
        layout = self._model.layout
        misfits = cut_otherwise(population.connection, fleet.key, population.versions, layout)
        return population.scored & self._mask(kept) & ~misfits

    @cached_property
    def _patterns(self) -> Any:
        """As the model numbers them. A model file may have had joins that the store hasn't seen."""
        current, model = self._population.current, self._model
        patterns = self._population.patterns.copy()
        if current is None or first_fit_of(current.lineage) != model.first_fit:
            patterns[:] = NO_PATTERN
        for join in (each for each in model.log if each.action == "join"):
            gone = set(join.patterns[1:]) - model.state.mixture.patterns.keys()
            patterns[np.isin(patterns, list(gone))] = join.patterns[0]
        return patterns

    @cached_property
    def _accepted(self) -> Mask:
        return self._with_status(Status.ACCEPTED)

    def _with_status(self, *statuses: Status) -> Mask:
        today = self._model.state.mixture.patterns.values()
        return np.isin(self._patterns, [each.id for each in today if each.status in statuses])

    @cached_property
    def _unobjected(self) -> Mask:
        """Accepting a pattern answers the alerts that only say that a flight follows it."""
        is_open = alerts.c.verdict == Verdict.OPEN.value
        return ~(
            self._with_status(Status.FLAGGED, Status.PROVISIONAL)
            | self._named(is_open, alerts.c.kind.in_(ABOUT_PATTERNS)) & ~self._accepted
            | self._named(
                alerts.c.verdict.in_([Verdict.CONFIRMED.value, Verdict.DATA_PROBLEM.value])
            )
            | self._named(alerts.c.limit_name.is_not(None))
            | self._population.alerted(AlertKind.WATCH.value)
        )

    @cached_property
    def _open(self) -> Mask:
        is_open = alerts.c.verdict == Verdict.OPEN.value
        return self._named(is_open, alerts.c.kind.not_in(ABOUT_PATTERNS))

    def _named(self, *conditions: Any) -> Mask:
        """The flights that such an alert names."""
        such = select(alerts.c.key).where(alerts.c.fleet == self._population.fleet.key, *conditions)
        # In a join, SQLite would scan all the mentions once for each alert.
        return self._mask(select(mentions.c.flight).where(mentions.c.alert.in_(such)))

    def _mask(self, keys: Select[Any]) -> Mask:
        population = self._population
        found = np.zeros(population.fleet.size, dtype=bool)
        # As one text, since making a row of each takes several times as long.
        joined = func.aggregate_strings(cast(keys.selected_columns[0], Text), " ")
        listed = population.connection.scalar(keys.with_only_columns(joined))
        chosen = np.fromstring(listed or "", np.int64, sep=" ")
        found[chosen - flight_key(population.fleet.key, 0)] = True
        return found
