"""What the order `likely` is worked out from: verdicts, and the alerts to rank."""

from collections import defaultdict
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import ColumnElement, Connection, func, select

from stream_igmm.severity import Severity
from stream_igmm.store.database import AnyRow
from stream_igmm.store.queries.verdicts import MEANINGS, Verdict
from stream_igmm.store.tables import FleetRow, alerts, fleet_of, fleets, flights, notes

_ALERT = np.dtype([("key", "i8"), ("flight", "i8"), ("rank", "f8"), ("received", "f8")])


@dataclass(frozen=True)
class Resembled:
    flight_id: str
    verdict: Verdict


@dataclass(frozen=True)
class Why:
    """Why an alert stands where it does in the order `likely`."""

    alert_id: str
    reason: str
    resembles: list[Resembled]
    """The judged flights that are most like its own, nearest first."""


class AsOf(NamedTuple):
    """The keys of the last alert and the last note that count."""

    alert: int
    note: int

    @classmethod
    def now(cls, connection: Connection) -> Self:
        latest = (select(func.max(table.c.key)).scalar_subquery() for table in (alerts, notes))
        return cls(*(key or 0 for key in connection.execute(select(*latest)).one()))


class FlightVerdict(NamedTuple):
    flight: int
    flight_id: str
    rank: float
    verdict: str
    at: float


def judged_flights(
    connection: Connection, fleet: str | None, as_of: AsOf
) -> list[tuple[FleetRow, list[FlightVerdict]]]:
    """By fleet, oldest first. A flight with several alerts counts once, by its latest verdict."""
    latest = select(func.max(notes.c.key)).group_by(notes.c.alert)
    latest = latest.where(notes.c.key <= as_of.note, notes.c.verdict.is_not(None))
    query = (
        select(alerts.c.flight, flights.c.flight_id, alerts.c.rank, notes.c.verdict, notes.c.at)
        .select_from(notes.join(alerts, alerts.c.key == notes.c.alert))
        .join(flights, flights.c.key == alerts.c.flight)
        .where(notes.c.key.in_(latest), notes.c.verdict.in_(MEANINGS))
        .order_by(notes.c.key)
    )
    modelled = select(fleets).where(fleets.c.current.is_not(None))
    if fleet is not None:
        modelled = modelled.filter_by(name=fleet)
    found: dict[int, dict[int, FlightVerdict]] = defaultdict(dict)
    for judged in map(FlightVerdict._make, connection.execute(query).all()):
        own = found[fleet_of(judged.flight)]
        own.pop(judged.flight, None)
        own[judged.flight] = judged
    rows = (FleetRow(**row) for row in connection.execute(modelled).mappings())
    return [(row, list(found[row.key].values())) for row in rows if row.key in found]


def alerts_on_flights(connection: Connection, fleet: int, as_of: AsOf, most: int) -> NDArray[Any]:
    """A fleet's newest alerts that are about one flight, with the fields of `_ALERT`."""
    query = select(*(alerts.c[name] for name in _ALERT.fields or ())).filter_by(fleet=fleet)
    query = query.where(alerts.c.flight.is_not(None), alerts.c.key <= as_of.alert)
    rows = connection.execute(query.order_by(alerts.c.key.desc()).limit(most)).all()
    return np.fromiter(map(tuple, rows), _ALERT)


def standing(connection: Connection, condition: ColumnElement[bool]) -> list[AnyRow]:
    """Worst first, each matching alert's key, rank and group, and whether it is a high limit."""
    is_high_limit = alerts.c.limit_name.is_not(None) & (alerts.c.severity == Severity.HIGH.value)
    query = select(alerts.c.key, alerts.c.rank, alerts.c.alike, is_high_limit).where(condition)
    return sorted(connection.execute(query).all(), key=itemgetter(1, 0), reverse=True)
