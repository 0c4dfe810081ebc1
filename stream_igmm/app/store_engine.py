"""The engine run on a store, with no broker. It needs the `console` extra.

Every step is one transaction under the store's writer lock: it takes up its fleets as any process
last left them, runs them, and writes their state with all that came of it. So a model has one
writer at a time, and a kill loses and doubles nothing.
"""

import dataclasses
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import structlog
from msgspec.structs import replace

from stream_igmm.app.deployment import Deployment
from stream_igmm.app.feedback import SILENT, Feedback
from stream_igmm.app.flight_input import as_received
from stream_igmm.app.models.sources import Applied, CommandForFleet, FleetSource
from stream_igmm.app.store import arrivals_of, expire_vectors, sketch_all
from stream_igmm.background import repeating
from stream_igmm.engine import (
    Command,
    Event,
    Fleet,
    FleetModel,
    Flight,
    Outcome,
    Policy,
    Refused,
    UpdateFailed,
    run_inline,
)
from stream_igmm.engine.review.commands import Delete
from stream_igmm.errors import InputError
from stream_igmm.store.arrivals import LogArrival
from stream_igmm.store.database import Store
from stream_igmm.store.own_engine import give_own_engine, has_own_engine
from stream_igmm.store.past import redescribe
from stream_igmm.store.queries import NotFound
from stream_igmm.store.queries.logs import fleets_without_model
from stream_igmm.store.queries.versions import kept_models, stored_model
from stream_igmm.store.writing.states import FleetStates
from stream_igmm.wire.commands import decode_command, encode_command
from stream_igmm.wire.logs import LogRecord, LogStatus

log = structlog.get_logger()

_TICK_EVERY = 5.0


class StoreEngine:
    """Any number of threads and processes may run one on the same store."""

    def __init__(
        self, store: Store, policy: Policy | None = None, clock: Callable[[], float] = time.time
    ) -> None:
        """A policy gives a new store its engine, and holds for every process from then on."""
        self.store, self.states, self._clock = store, FleetStates(store), clock
        if policy is not None:
            give_own_engine(store, policy)

    def take(self, flights: Sequence[Flight], logs: Sequence[LogRecord] = ()) -> list[Event]:
        """Judge or keep flights of any fleets, and store them with the records of their logs."""
        arrived, refused = as_received(flights)
        by_fleet = defaultdict(list)
        for flight in arrived:
            by_fleet[flight.fleet].append(flight)

        def fly(fleet: Fleet, now: float) -> list[Event]:
            return list(run_inline(fleet, by_fleet[fleet.name], now))

        return self._step(list(by_fleet), fly, arrived, logs, refused)

    def obey(self, command: Command | Delete, feedback: Feedback = SILENT) -> Outcome:
        """Carry out a command as the service would receive it, or refuse it."""
        received = decode_command(encode_command(command))

        def carry_out(fleet: Fleet, now: float) -> list[Event]:
            if isinstance(received, Delete):
                return fleet.delete(received)
            return fleet.obey(received, now)

        events = self._step([command.fleet], carry_out)
        problems = [each.message for each in events if isinstance(each, Refused | UpdateFailed)]
        feedback.notes(problems, "refusals and failures")
        return next(event for event in events if isinstance(event, Outcome))

    def wait_for(self, histories: Mapping[str, int | None]) -> list[Event]:
        """Give the fleets that are warming up another history. Those that have it fit at once."""
        changed = {
            name: dataclasses.replace(told, history=histories[name])
            for name, told in fleets_without_model(self.store).items()
            if histories.get(name, told.history) != told.history
        }

        def tell(fleet: Fleet, now: float) -> list[Event]:
            fleet.wait_for(histories[fleet.name])
            return []

        events = self._step(list(changed), tell) if changed else []
        # Last, so that after a kill the next run does it all again.
        for name, told in changed.items():
            redescribe(self.store, name, told)
        return events

    def tick(self) -> list[Event]:
        """Learn the batches that have waited long enough. With none, it only reads."""
        due = self.states.due(self._clock())
        return self._step(due, lambda fleet, now: []) if due else []

    def fleet(self, name: str, feedback: Feedback = SILENT) -> "StoredFleet":
        return StoredFleet(self, name, feedback)

    def _step(
        self,
        names: Sequence[str],
        act: Callable[[Fleet, float], list[Event]],
        flights: Sequence[Flight] = (),
        logs: Sequence[LogRecord] = (),
        refused: Sequence[Refused] = (),
    ) -> list[Event]:
        events: list[Event] = [*refused]
        with self.states.changing(names) as (fleets, arrivals):
            now = self._clock()
            for fleet in fleets:
                # An overdue batch closes first, whether or not anything ran when it fell due.
                events += [*fleet.tick(now), *run_inline(fleet, [], now)]
                events += [*act(fleet, now), *run_inline(fleet, [], now)]
            arrivals += arrivals_of(flights, events, now)
            arrivals += map(LogArrival, _with_refusals(logs, events))
        sketch_all(self.store)
        return events


def own_engine(store: Store, deployment: Deployment) -> StoreEngine | None:
    """The store's, if it has one. The user must not have meant Kafka."""
    if not has_own_engine(store):
        return None
    if deployment.is_named:
        raise InputError(
            f"the store {store.name} is filled by `ingest --store`, and has nothing to do with "
            "Kafka. Leave out --bootstrap-servers and --kafka-config, or name another store."
        )
    return StoreEngine(store)


def _with_refusals(logs: Sequence[LogRecord], events: Sequence[Event]) -> Iterator[LogRecord]:
    """There are no dead letters here, so a log's record says which of its flights were refused."""
    why = {
        (e.flight.fleet, e.flight.flight_id): e.message for e in events if isinstance(e, Refused)
    }
    for record in logs:
        reasons = [why[key] for cut in record.flights if (key := (cut.fleet, cut.flight_id)) in why]
        if not reasons:
            yield record
            continue
        taken = tuple(cut for cut in record.flights if (cut.fleet, cut.flight_id) not in why)
        status = record.status if taken else LogStatus.REFUSED
        reason = " ".join(filter(None, [record.reason, *reasons]))
        yield replace(record, flights=taken, status=status, reason=reason)


@contextmanager
def ticking(engine: StoreEngine, keep_vectors_days: float | None = None) -> Iterator[None]:
    """Time batches out on a thread, so that their digests don't wait for the next `ingest`."""

    def tick() -> None:
        for event in engine.tick():
            if isinstance(event, UpdateFailed):
                log.error("update failed", fleet=event.fleet, detail=event.message)
        if keep_vectors_days is not None:
            expire_vectors(engine.store, keep_vectors_days)

    def tick_if_possible() -> None:
        try:
            tick()
        except InputError as error:
            log.warning("store unavailable", detail=str(error))

    tick()
    with repeating(tick_if_possible, _TICK_EVERY):
        yield


@dataclass(frozen=True)
class StoredFleet(FleetSource):
    engine: StoreEngine
    name: str
    feedback: Feedback = SILENT

    def load(self, feedback: Feedback = SILENT) -> FleetModel:
        states = self.engine.states
        if model := states.copy_of(self.name).model:
            return model
        known = ", ".join(name for name in states.names() if states.copy_of(name).model)
        raise NotFound(
            f"fleet {self.name} has no model in the store {self.engine.store.name} (fleets that "
            f"have one: {known or 'none'}). Check --fleet. A fleet fits itself once it has its "
            "history, unless its spec has no window."
        )

    def apply(self, command_for: CommandForFleet) -> Applied:
        return Applied.of(self.engine.obey(command_for(self.name), self.feedback))

    def arguments(self) -> list[str]:
        return ["--fleet", self.name, "--store", self.engine.store.name]

    def snapshot(self, version: int | None = None) -> FleetModel:
        return stored_model(self.engine.store, self.name, version)

    def history(self) -> Iterator[FleetModel]:
        return kept_models(self.engine.store, self.name)
