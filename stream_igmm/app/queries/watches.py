"""Teaching a watch from the store: what to ask next, what it has learned, and what it matches."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from importlib import import_module
from typing import NamedTuple

import numpy as np

from stream_igmm.engine import FleetModel
from stream_igmm.engine.review.decision_log import Stale
from stream_igmm.engine.watches import Watch, check_watch_name, leading_traits, trait_in_words
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Mask
from stream_igmm.model.teaching.learner import Lesson, Reliability, teach
from stream_igmm.severity import Severity
from stream_igmm.store.database import Store
from stream_igmm.store.features import Features
from stream_igmm.store.fields import code
from stream_igmm.store.queries import NotFound, check_limit
from stream_igmm.store.queries.answers import (
    Answer,
    Answers,
    add_answer,
    answers_by_watch,
    last_answered,
)
from stream_igmm.store.queries.features import FleetFeatures, fair_sample, lots
from stream_igmm.store.queries.flights import FlightRow, flight_rows
from stream_igmm.store.queries.population import Population, population_of
from stream_igmm.store.queries.versions import kept_model
from stream_igmm.timestamps import DAY

_BACKGROUND = 2000


@dataclass(frozen=True)
class WatchRow:
    fleet: str
    watch: str
    yes: int
    no: int
    skipped: int
    last_answered: datetime | None
    taught: str
    """Differs whenever the answers that count do."""
    started: bool
    severity: Severity | None
    """Of its alerts, while it is started."""
    behind: bool
    """Whether it was started on other answers than these. Starting it again mends that."""
    lineage: str
    version: int


@dataclass(frozen=True)
class Matching:
    """By its present answers, among the newest stored flights that it can judge."""

    flights: int
    of: int
    per_week: float | None
    """None if those flights span less than a day."""


@dataclass(frozen=True)
class WatchDetail:
    state: WatchRow
    question: str | None
    """The id of the flight that it is best to ask about next."""
    answers: list[Answer]
    """The latest on each flight, newest first."""


@dataclass(frozen=True)
class Understanding:
    state: WatchRow
    understood: list[str]
    """How its flights differ from the others, the strongest trait first."""
    reliability: Reliability
    matching: Matching
    unusable: int
    """How many answers teach it nothing, as their flights' values are gone or of another layout."""


class Matches(NamedTuple):
    """Each has an item for each of the fleet's flights."""

    hits: Mask
    known: Mask
    """The flights that the watch can judge."""


class _Teaching:
    """One watch, as of one transaction."""

    def __init__(self, population: Population, name: str) -> None:
        self._population, self.model = population, _model(population)
        self.answers = answers_by_watch(population, name).get(name, {})
        self.state = _row(self.model, name, self.answers)
        if not self.answers and not self.state.started:
            raise NotFound(
                f'fleet {population.fleet.name} has no watch "{name:.100}". '
                "The first answer makes one."
            )
        self.features = FleetFeatures(population)
        self.counting = _counting(self.answers)

    @cached_property
    def lesson(self) -> Lesson:
        answered = self.features.of(list(self.counting))
        rows = answered.rows(list(self.counting))
        usable, answers = answered.known[rows], np.array(list(self.counting.values()), bool)
        background = fair_sample(self.features.newest, list(self.counting), _BACKGROUND)
        return teach(answered.cells[rows[usable]], answers[usable], background)

    def questions(self, limit: int) -> list[FlightRow]:
        unasked, priorities = [], []
        for part in self.features.newest:
            chosen = part.drawable & ~np.isin(part.positions, list(self.answers))
            unasked.append(part.positions[chosen])
            priorities.append(self.lesson.priority(part.cells)[chosen])
        positions = np.concatenate(unasked)
        drawn = np.argsort(lots(positions), stable=True)
        best = positions[drawn[self.lesson.questions(np.vstack(priorities)[drawn], limit)]]
        return flight_rows(self._population, self._population.keys(best))

    def matches(self, parts: Iterable[Features]) -> Matches:
        # A watch that was taught on another store is known here only as the model has it.
        source = self.lesson if self.answers else _started(self.model)[self.state.watch]
        hits, known = np.zeros((2, self._population.fleet.size), bool)
        for part in parts:
            hits[part.positions] = part.known & source.rules.matches(part.cells)
            known[part.positions] = part.known
        return Matches(hits, known)


def answer(
    store: Store, fleet: str, watch: str, flight_id: str, given: bool | None, by: str
) -> Answer:
    """The first answer makes the watch. None skips the flight."""
    check_watch_name(watch)
    with population_of(store, fleet) as population:
        _check_has_model(population)
    return add_answer(store, fleet, watch, flight_id, given, by)


def next_questions(store: Store, fleet: str, watch: str, limit: int) -> list[FlightRow]:
    """The flights that it is best to ask about, best first. None has been answered or skipped."""
    check_limit(limit)
    with population_of(store, fleet) as population:
        return _Teaching(population, watch).questions(limit)


def get_ready(store: Store) -> None:
    """Load what the first question would wait for: the trees' library, and a fleet's features."""
    import_module("sklearn.tree")
    if latest := last_answered(store):
        next_questions(store, *latest, limit=1)


def list_watches(store: Store, fleet: str) -> list[WatchRow]:
    """Those that have answers in the store, and those that the model holds, by name."""
    with population_of(store, fleet) as population:
        if population.current is None:
            return []
        model, answers = kept_model(population), answers_by_watch(population)
    return [
        _row(model, name, answers.get(name, {})) for name in sorted({*answers, *_started(model)})
    ]


def watch_names(store: Store, fleet: str) -> list[str]:
    return [row.watch for row in list_watches(store, fleet)]


def get_watch(store: Store, fleet: str, watch: str) -> WatchDetail:
    with population_of(store, fleet) as population:
        teaching = _Teaching(population, watch)
        question = next((row.flight_id for row in teaching.questions(1)), None)
    return WatchDetail(teaching.state, question, list(teaching.answers.values())[::-1])


def get_understanding(store: Store, fleet: str, watch: str) -> Understanding:
    """It takes several times as long as a question."""
    with population_of(store, fleet) as population:
        teaching = _Teaching(population, watch)
        lesson, layout = teaching.lesson, teaching.model.layout
        hits, known = teaching.matches(teaching.features.newest)
        days = float(np.ptp(population.times[known])) / DAY if known.any() else 0.0
        count = int(hits.sum())
        return Understanding(
            state=teaching.state,
            understood=[trait_in_words(layout, t) for t in leading_traits(layout, lesson.traits)],
            reliability=lesson.reliability,
            matching=Matching(count, int(known.sum()), 7 * count / days if days >= 1 else None),
            unusable=len(teaching.counting) - len(lesson.answers),
        )


def watch_matches(population: Population, watch: str) -> Matches:
    """Which stored flights the watch would alert on, if it were started on its present answers."""
    teaching = _Teaching(population, watch)
    return teaching.matches(teaching.features.every_part())


def taught_watch(
    store: Store, fleet: str, watch: str, severity: Severity | None, if_taught: str | None = None
) -> tuple[Watch, str]:
    """The watch as it is now taught, ready to be started, and the hash of its layout."""
    with population_of(store, fleet) as population:
        teaching = _Teaching(population, watch)
        state, lesson = teaching.state, teaching.lesson
        if if_taught not in (None, state.taught):
            raise Stale(
                f"nothing was changed: the watch has other answers by now, {state.yes} yes and "
                f"{state.no} no. Look again, and then decide.",
                state.version,
            )
        is_whole = len(lesson.answers) == len(teaching.counting)
        if not is_whole and population.fleet.sketched < population.fleet.size:
            raise InputError(
                "the console is still reading this fleet's stored flights, so some answers would "
                "not count. Try again in a few minutes."
            )
    severity = severity or state.severity or Severity.MEDIUM
    return Watch.of(watch, severity, lesson, state.taught), teaching.model.layout.hash


def _check_has_model(population: Population) -> None:
    if population.current is None:
        raise InputError(
            f"fleet {population.fleet.name} has no model, and a watch needs one. A fleet gets it "
            "once it has enough flights, unless it covers whole logs: then teach one of its phases."
        )


def _model(population: Population) -> FleetModel:
    _check_has_model(population)
    return kept_model(population)


def _started(model: FleetModel) -> dict[str, Watch]:
    return {watch.name: watch for watch in model.watches}


def _counting(answers: Answers) -> dict[int, bool]:
    return {at: each.answer for at, each in answers.items() if each.answer is not None}


def _row(model: FleetModel, name: str, answers: Answers) -> WatchRow:
    started, counts = _started(model).get(name), Counter(a.answer for a in answers.values())
    said = sorted((a.flight_id, a.answer) for a in answers.values() if a.answer is not None)
    taught = f"{code(ascii(said)):016x}"
    return WatchRow(
        fleet=model.fleet,
        watch=name,
        yes=counts[True],
        no=counts[False],
        skipped=counts[None],
        last_answered=max((each.at for each in answers.values()), default=None),
        taught=taught,
        started=started is not None,
        severity=started.severity if started else None,
        behind=started is not None and bool(answers) and started.taught != taught,
        lineage=model.lineage,
        version=model.version,
    )
