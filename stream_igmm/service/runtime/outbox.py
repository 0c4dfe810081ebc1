"""The outputs that gather for a partition's next commit, and what to count and log after it."""

import time
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
import structlog

from stream_igmm.engine import (
    Alert,
    Event,
    Fleet,
    FleetModel,
    NewModel,
    Outcome,
    Reason,
    Refused,
    Scored,
    Source,
    UpdateFailed,
)
from stream_igmm.kafka.chunks import Name, split, tombstones
from stream_igmm.kafka.dead_letters import dead_letter
from stream_igmm.kafka.inbox import FLIGHT, OUTCOME
from stream_igmm.kafka.records import Record
from stream_igmm.service.observe.metrics import FleetStatus, Metrics
from stream_igmm.service.options import PartitionContext
from stream_igmm.service.storage.state_log import Versions
from stream_igmm.wire.codec import pack
from stream_igmm.wire.commands import encode_outcome
from stream_igmm.wire.models import encode_snapshot
from stream_igmm.wire.outputs import encode_alert, encode_scores

log = structlog.get_logger()


class Outbox:
    def __init__(self, context: PartitionContext) -> None:
        self._topics, self._shape, self._partition = (
            context.topics,
            context.shape,
            context.partition,
        )
        self._keep = context.options.keep_snapshots
        self.records: list[Record] = []
        self.events: dict[Fleet, list[Event]] = defaultdict(list)
        """Every fleet whose state may have changed is a key, even if it has no events."""
        self.models: dict[str, list[FleetModel]] = defaultdict(list)
        """Each fleet's new versions, which still need a snapshot."""
        self.sent_at: list[int] = []
        """When each flight that was scored on arrival was sent, in milliseconds."""
        self.work_seconds: list[float] = []
        self._refusals: dict[Reason, list[tuple[Source, str]]] = defaultdict(list)

    def add(self, fleet: Fleet, events: Iterable[Event]) -> None:
        topics, key, fleet_events = self._topics, fleet.name.encode(), self.events[fleet]
        for event in events:
            fleet_events.append(event)
            match event:
                case Scored():
                    self.records += [Record(topics.scores, key, s) for s in encode_scores(event)]
                case Alert():
                    self.records.append(Record(topics.alerts, key, encode_alert(event)))
                case Refused() if event.flight.source:
                    self.refuse(event.flight.source, event.reason, event.message)
                case NewModel():
                    self.models[fleet.name].append(event.model)

    def refuse(self, source: Source, reason: Reason, error: str) -> None:
        topic, room = self._topics.dead_letters, self._shape.room
        self.records.append(dead_letter(topic, source, reason, error, room))
        self._refusals[reason].append((source, error))

    def forward(self, source: Source, fleet: str) -> None:
        name, home = (FLIGHT, source.partition, source.offset), self._shape.home(fleet)
        self.records += split(self._topics.inbox, home, name, pack(source), self._shape.room)

    def answer(self, command: Name, outcome: Outcome) -> None:
        name, value = (OUTCOME, *command[1:]), encode_outcome(outcome)
        where = (self._topics.inbox, self._partition)
        self.records += split(*where, name, value, self._shape.room)
        self.records += tombstones(*where, command, 1)

    def publish(self, model: FleetModel, versions: Versions) -> Versions:
        """Add a snapshot, delete those that are too old, and return the versions that remain."""
        where = (self._topics.snapshots, self._partition)
        name = (model.fleet, model.version)
        snapshot = split(*where, name, encode_snapshot(model), self._shape.room)
        self.records += snapshot
        remaining = versions | {model.version: len(snapshot)}
        for version in sorted(remaining)[: -self._keep]:
            self.records += tombstones(*where, (model.fleet, version), remaining.pop(version))
        return remaining

    def report(self, metrics: Metrics, statuses: Mapping[Fleet, FleetStatus]) -> None:
        metrics.latency(time.time() - np.array(self.sent_at) / 1000)
        for seconds in self.work_seconds:
            metrics.updated(seconds)
        for fleet, events in self.events.items():
            metrics.committed(statuses[fleet], events)
            for event in events:
                _log(event)
        for reason, refusals in self._refusals.items():
            for _ in refusals:
                metrics.dead_letter(reason)
            first, error = refusals[0]
            at = {"partition": first.partition, "offset": first.offset}
            log.warning("dead letters", reason=reason.value, count=len(refusals), **at, first=error)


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
