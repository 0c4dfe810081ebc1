"""What people taught their watches. It is only ever added to, and the latest word counts."""

import time
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import insert, select

from stream_igmm.engine import AlertKind
from stream_igmm.store.database import Store
from stream_igmm.store.queries.flights import find_flight
from stream_igmm.store.queries.population import Population, population_of
from stream_igmm.store.queries.verdicts import MEANINGS
from stream_igmm.store.tables import alerts, answers, fleets, flights, position_of
from stream_igmm.timestamps import moment


@dataclass(frozen=True)
class Answer:
    flight_id: str
    answer: bool | None
    """None if the flight was skipped, which also takes back an earlier answer."""
    by: str
    at: datetime
    alert_id: str | None = None
    """The watch's alert, if the answer is the verdict on that."""


Answers = dict[int, Answer]
"""By the flights' positions, in the order in which they were given."""


def add_answer(
    store: Store, fleet: str, watch: str, flight_id: str, answer: bool | None, by: str
) -> Answer:
    """It is on disk when this returns."""
    with population_of(store, fleet) as population:
        about = {"fleet": population.fleet.key, "flight": find_flight(population, flight_id).key}
    with store.writing() as connection:
        now = time.time()
        said = {"watch": watch, "answer": answer, "author": by, "at": now}
        connection.execute(insert(answers), about | said)
    return Answer(flight_id, answer, by, moment(now))


def last_answered(store: Store) -> tuple[str, str] | None:
    """The fleet and the watch of the latest answer."""
    query = select(fleets.c.name, answers.c.watch).join(fleets, fleets.c.key == answers.c.fleet)
    with store.reading() as connection:
        row = connection.execute(query.order_by(answers.c.key.desc()).limit(1)).first()
    return (row.name, row.watch) if row else None


def answers_by_watch(population: Population, watch: str | None = None) -> dict[str, Answers]:
    """For one watch, or for all: the latest answer or verdict on each flight."""
    execute, fleet = population.connection.execute, population.fleet.key
    query = select(answers, flights.c.flight_id).join(flights, flights.c.key == answers.c.flight)
    query = query.where(answers.c.fleet == fleet).order_by(answers.c.key)
    said = [
        (row.watch, row.flight, Answer(row.flight_id, row.answer, row.author, moment(row.at)))
        for row in execute(query if watch is None else query.where(answers.c.watch == watch))
    ]
    judged = select(alerts).filter_by(fleet=fleet, kind=AlertKind.WATCH.value)
    for row in execute(judged.where(alerts.c.verdict.in_(MEANINGS), alerts.c.flight.is_not(None))):
        name, at = row.message.get("watch"), moment(row.verdict_at)
        if isinstance(name, str) and watch in (None, name):
            verdict = MEANINGS[row.verdict], row.verdict_by, at, row.alert_id
            said.append((name, row.flight, Answer(row.message["flight_id"], *verdict)))

    found: dict[str, Answers] = {}
    for name, flight, answer in sorted(said, key=lambda each: each[2].at):
        latest = found.setdefault(name, {})
        latest.pop(position_of(flight), None)
        latest[position_of(flight)] = answer
    return found
