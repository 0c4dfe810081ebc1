"""The outputs that gather for a partition's next commit, and what to count and log after it."""

import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np
import structlog

from stream_igmm.engine import (
    Alert,
    Cause,
    Event,
    FleetModel,
    Measured,
    NewModel,
    Outcome,
    Reason,
    Refused,
    Scored,
    Source,
    UpdateFailed,
)
from stream_igmm.kafka.chunks import FLIGHT, OUTCOME, Name, split, tombstones
from stream_igmm.kafka.records import Record, dead_letter, skipped_batch
from stream_igmm.service.observe.metrics import FleetStatus, Metrics
from stream_igmm.service.options import PartitionSetup
from stream_igmm.wire.commands import encode_outcome
from stream_igmm.wire.flights import encode_source
from stream_igmm.wire.models import encode_snapshot
from stream_igmm.wire.outputs import encode_alert, encode_measured, encode_scores

_RECORD_OVERHEAD = 32

log = structlog.get_logger()


@dataclass
class _Refusals:
    """Those of one reason: how many, and where and what the first was."""

    count: int
    partition: int
    offset: int
    first: str


class NewSnapshot(NamedTuple):
    version: int
    chunks: list[Record]


class Outbox:
    def __init__(self, setup: PartitionSetup, budget: int) -> None:
        self._topics, self._shape = setup.topics, setup.shape
        self._partition, self._flights_id = setup.partition, setup.topic_ids["flights"]
        self._budget = budget
        self._closed = False
        self.size = 0
        """About how many bytes the commit will have, with the state that goes with it."""
        self.records: list[Record] = []
        self.events: dict[str, list[Event]] = defaultdict(list)
        """Every fleet whose state may have changed is a key, even if it has no events."""
        self.snapshots: dict[str, list[NewSnapshot]] = defaultdict(list)
        """Each fleet's new versions."""
        self.deleted: dict[str, int] = {}
        """The last version of each fleet whose snapshots are to be deleted."""
        self.sent_at: list[int] = []
        """When each flight that was scored on arrival was sent, in milliseconds."""
        self.work_seconds: list[float] = []
        self._batch_bytes: dict[str, int] = defaultdict(int)
        self._model_bytes: dict[str, int] = {}
        self._passed_on_bytes = 0
        self._refusals: dict[Reason, _Refusals] = {}

    @property
    def room(self) -> int:
        """The bytes that are left. One step of one fleet may take the outbox past its budget."""
        return 0 if self._closed else self._budget - self.size

    @property
    def flooded(self) -> bool:
        """Whether dead letters and forwarded flights alone fill it. Reading must then pause."""
        return self._passed_on_bytes >= self._budget

    def add(self, fleet: str, events: Iterable[Event], flight_bytes: int = 0) -> None:
        """Add what a fleet did. `flight_bytes` is the size of the flights that it took in."""
        topics, key, fleet_events = self._topics, fleet.encode(), self.events[fleet]
        self._batch_bytes[fleet] += flight_bytes
        self.size += flight_bytes
        for event in events:
            if isinstance(event, Refused):
                # Not kept among the events, since it would keep its flight in memory.
                if event.flight.source:
                    self.refuse(event.flight.source, event.reason, event.message)
                continue
            fleet_events.append(event)
            match event:
                case Scored():
                    self._append([Record(topics.scores, key, s) for s in encode_scores(event)])
                case Measured():
                    self._append([Record(topics.scores, key, encode_measured(event))])
                case Alert():
                    self._append([Record(topics.alerts, key, encode_alert(event))])
                case NewModel():
                    self.add_snapshot(event.model)

    def add_snapshot(self, model: FleetModel) -> None:
        value, name = encode_snapshot(model), (model.fleet, model.version)
        chunks = split(self._topics.snapshots, self._partition, name, value, self._shape.room)
        self.snapshots[model.fleet].append(NewSnapshot(model.version, chunks))
        # The state will have this model in place of an earlier one, and of the flights it learned.
        # Of an updated model it needs only what has changed.
        learned = self._batch_bytes.pop(model.fleet, 0)
        stored = len(value) // 2 if model.cause is Cause.UPDATE else len(value)
        self.size += len(value) + stored - self._model_bytes.get(model.fleet, 0) - learned
        self._model_bytes[model.fleet] = stored
        # If the next batch wouldn't fit, commit before it opens, so that none of it is stored.
        self._closed |= self.room < learned

    def delete_snapshots(self, fleet: str, last_version: int) -> None:
        self.snapshots.pop(fleet, None)
        self.deleted[fleet] = last_version

    def refuse(self, source: Source, reason: Reason, error: str) -> None:
        topic, room = self._topics.dead_letters, self._shape.room
        self._pass_on([dead_letter(topic, source, reason, error, room)])
        self._count_refusal(source, reason, error)

    def refuse_batch(self, first: Source, last_offset: int, error: str) -> None:
        self._pass_on([skipped_batch(self._topics.dead_letters, first, last_offset, error)])
        self._count_refusal(first, Reason.TOO_LARGE, error)

    def forward(self, source: Source, fleet: str) -> None:
        name = (FLIGHT, source.partition, source.offset, self._flights_id)
        home = self._shape.home(fleet)
        value = encode_source(source)
        self._pass_on(split(self._topics.inbox, home, name, value, self._shape.room))

    def answer(self, command: Name, outcome: Outcome) -> None:
        name, value = (OUTCOME, *command[1:]), encode_outcome(outcome)
        where = (self._topics.inbox, self._partition)
        self._append(split(*where, name, value, self._shape.room))
        self._append(tombstones(*where, command, 1))

    def report(self, metrics: Metrics, statuses: Mapping[str, FleetStatus]) -> None:
        """`statuses` has the fleets that still exist."""
        metrics.latency(time.time() - np.array(self.sent_at) / 1000)
        for seconds in self.work_seconds:
            metrics.updated(seconds)
        for fleet, events in self.events.items():
            if fleet in statuses:
                metrics.committed(statuses[fleet], events)
            else:
                metrics.forget_fleet(fleet)
            for event in events:
                _log(event)
        for reason, refusals in self._refusals.items():
            metrics.dead_letter(reason, refusals.count)
            log.warning("dead letters", reason=reason.value, **asdict(refusals))

    def _append(self, records: list[Record]) -> int:
        size = sum([_RECORD_OVERHEAD + len(r.key or b"") + len(r.value or b"") for r in records])
        self.records += records
        self.size += size
        return size

    def _pass_on(self, records: list[Record]) -> None:
        self._passed_on_bytes += self._append(records)

    def _count_refusal(self, source: Source, reason: Reason, error: str) -> None:
        first = _Refusals(0, source.partition, source.offset, error)
        self._refusals.setdefault(reason, first).count += 1


def _log(event: Event) -> None:
    match event:
        case NewModel(model, changes):
            log.info(
                "new model",
                fleet=model.fleet,
                version=model.version,
                cause=model.cause.value,
                clusters=len(model.state.mixture.clusters),
                merged=changes.merged,
                retired=changes.retired,
                reviewed=model.reviewed,
            )
        case UpdateFailed(fleet, message, error):
            log.error("update failed", fleet=fleet, detail=message, exc_info=error)
        case Outcome(fleet, ok, message):
            log.info("command", fleet=fleet, ok=ok, detail=message)
