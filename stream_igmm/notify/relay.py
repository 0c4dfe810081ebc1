"""Carries alerts from Kafka to each destination, and commits a position only after delivery.

Each destination has a consumer group of its own, so one that is down delays no other, and none is
sent a message again because another failed.
"""

import hashlib
import json
import math
import re
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

import structlog
from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition
from prometheus_client import CollectorRegistry, Counter, Gauge

from stream_igmm.errors import InputError
from stream_igmm.kafka.connection import PATIENCE, Connection, Unreachable
from stream_igmm.kafka.positions import UNKNOWN, TopicIds
from stream_igmm.kafka.reading import UNREADABLE, end_of_unreadable_batch
from stream_igmm.kafka.topics import NoTopic, await_topic
from stream_igmm.notify.destination import Destination, Undelivered, refusals
from stream_igmm.notify.incidents import Bookmark, Incidents
from stream_igmm.notify.message import Notice, Selection, read_notice
from stream_igmm.notify.outbox import Delivery, Outbox

_POLL = 0.2
_REJOIN_PAUSE = 1.0
_REPEAT_WARNING = 30.0
_FORBIDDEN = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED)


@dataclass(frozen=True, kw_only=True)
class NotifyOptions:
    selection: Selection = field(default_factory=Selection)
    interval: float = 10.0
    """The least time between two messages to one destination, in seconds."""
    new_only: bool = False
    """Whether a destination with no stored position starts at the topic's end."""
    console_url: str = ""
    """The console's address, for a link to each alert's page."""

    def __post_init__(self) -> None:
        if self.console_url and not re.fullmatch(r"https?://[^\s?#@]+", self.console_url):
            raise InputError(
                "--console-url must be the console's address as a browser needs it, "
                "such as https://console.example.com."
            )


class Metrics:
    """What Prometheus can see of each destination."""

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        where = ["destination"], "stream_igmm_notify"
        self.alerts = Counter(
            "alerts", "Alerts and summaries that were delivered.", *where, registry=registry
        )
        self.failures = Counter(
            "failures", "Attempts that failed for any recipient.", *where, registry=registry
        )
        self.waiting = Gauge(
            "waiting_seconds", "How long an unsent alert has waited.", *where, registry=registry
        )


def group_name(prefix: str, destination: Destination, selection: Selection) -> str:
    """Members of a group share its alerts out, so only those that would send the same alerts to
    the same place may be in one."""
    kinds, fleets = sorted(selection.kinds), sorted(selection.fleets)
    identity = json.dumps([destination.address, kinds, fleets, selection.min_severity])
    return f"{prefix}.notify.{hashlib.sha256(identity.encode()).hexdigest()[:16]}"


class Relay:
    _ids: TopicIds

    def __init__(
        self,
        connection: Connection,
        destination: Destination,
        options: NotifyOptions,
        metrics: Metrics,
    ) -> None:
        self.joined = False
        self.came_round = threading.Event()
        """Is set each time round the loop."""
        self._connection, self._destination, self._options = connection, destination, options
        self._topic = connection.topics.alerts
        self._group = group_name(connection.prefix, destination, options.selection)
        compose = partial(destination.messages, console_url=options.console_url)
        self._outbox = Outbox(options.interval, compose)
        self._incidents: dict[int, Incidents] = {}
        """By partition. Each alert before its `position` is held or in the outbox, or sent."""
        self._bookmarks: dict[int, Bookmark] = {}
        """As they were when the outbox last had nothing of their partitions."""
        self._committed: dict[int, tuple[int, Bookmark]] = {}
        self._first_id = self._announced_id = UNKNOWN
        """The topic's id when this process began, and the latest new one that it has reported."""
        self._paused = False
        self._fleets_left_out: set[str] = set()
        self._quiet_until = 0.0
        self._log = structlog.get_logger().bind(destination=destination.name)
        self._delivered = metrics.alerts.labels(destination.name)
        self._failures = metrics.failures.labels(destination.name)
        waiting = metrics.waiting.labels(destination.name)
        waiting.set_function(lambda: self._outbox.waited(time.monotonic()))

    def run(self, stop: threading.Event) -> None:
        """Until `stop` is set. After a failure of Kafka, go on from the committed position."""
        settings = {
            "group.id": self._group,
            "isolation.level": "read_committed",
            "enable.partition.eof": True,
            "auto.offset.reset": "error",
            "error_cb": self._warn,
        }

        def keep_waiting() -> bool:
            self.came_round.set()
            return not stop.is_set()

        def say(detail: str) -> None:
            self._log.warning("waiting for topic", topic=self._topic, detail=detail)

        while not stop.is_set():
            try:
                await_topic(self._connection, self._topic, say, keep_waiting)
                self._ids = TopicIds(self._connection, [self._topic])
                self._first_id = self._first_id or self._ids.ids[self._topic]
                with closing(self._connection.member(settings)) as consumer:
                    consumer.subscribe([self._topic], self._on_assign, self._on_revoke)
                    while not stop.is_set():
                        self._step(consumer)
                        self.came_round.set()
            except KafkaException as failure:
                self._stop_if_forbidden(failure.args[0])
                self._log.warning("rejoining", cause=self._connection.redact(failure.args[0].str()))
            except (NoTopic, Unreachable) as outage:
                self._log.warning("rejoining", cause=str(outage))
            self._forget(set(self._incidents))
            self.joined = False
            self.came_round.set()
            stop.wait(_REJOIN_PAUSE)

    def _step(self, consumer: Consumer) -> None:
        # Polling must go on while a destination is down, or the group would drop this member.
        if self._outbox.full != self._paused:
            self._paused = self._outbox.full
            (consumer.pause if self._paused else consumer.resume)(consumer.assignment())
        # One message at a time: a rebalance then can't come between reading and recording it.
        self._ids.glance()
        if (message := consumer.poll(_POLL)) is not None:
            self._receive(consumer, message)
        self._summarise(time.time())
        if delivery := self._outbox.due(time.monotonic()):
            self._send(delivery)
        elif message is not None:
            return  # Alerts that aren't selected share one commit, when there are no more to read.
        self._commit(consumer)

    def _summarise(self, now: float) -> None:
        for partition, incidents in self._incidents.items():
            for notice in incidents.summaries(now):
                self._outbox.add(partition, incidents.position, notice, time.monotonic())

    def _commit(self, consumer: Consumer) -> None:
        unsent, positions = self._outbox.starts, {}
        for partition, incidents in self._incidents.items():
            if incidents.recalling:
                continue
            if partition not in unsent:
                self._bookmarks[partition] = incidents.bookmark
            offset = unsent.get(partition, incidents.position)
            positions[partition] = offset, self._bookmarks[partition]
        if positions and positions != self._committed:
            topic_id = self._ids.ids[self._topic]
            offsets = [
                TopicPartition(
                    self._topic, partition, offset, ",".join(map(str, [topic_id, *mark]))
                )
                for partition, (offset, mark) in positions.items()
            ]
            consumer.commit(offsets=offsets, asynchronous=False)
            self._committed = positions

    def _receive(self, consumer: Consumer, message: Message) -> None:
        partition, offset, error = message.partition() or 0, message.offset() or 0, message.error()
        if error is None:
            self._ids.confirm()
            self._consider(partition, offset, message)
            self._incidents[partition].position = offset + 1
        elif error.code() == KafkaError._PARTITION_EOF:
            self._incidents[partition].position = offset
        elif error.code() in UNREADABLE:
            end = end_of_unreadable_batch(self._connection, self._topic, partition, offset)
            where = f"offsets {offset} to {end - 1} of partition {partition} of {self._topic}"
            if not self._incidents[partition].recalling:
                self._report_gap("batch skipped", partition, offset, f"{where} can't be unpacked")
            self._incidents[partition].position = end
            consumer.seek(TopicPartition(self._topic, partition, end))
        elif error.fatal() or error.code() in (KafkaError._AUTO_OFFSET_RESET, *_FORBIDDEN):
            raise KafkaException(error)
        else:
            self._warn(error)

    def _consider(self, partition: int, offset: int, message: Message) -> None:
        try:
            notice = read_notice(message.value())
        except InputError as why:
            self._log.warning("skipped", partition=partition, offset=offset, cause=str(why))
            return
        raised = message.timestamp()[1] / 1000
        if not self._options.selection.includes(notice):
            self._note_left_out(notice.fleet)
        elif self._incidents[partition].admit(offset, notice, raised, time.time()):
            self._outbox.add(partition, offset, notice, time.monotonic())

    def _note_left_out(self, fleet: str) -> None:
        """Name once each fleet that `--fleet` leaves out, so that a misspelling shows."""
        wanted = self._options.selection.fleets
        if wanted and fleet not in wanted and fleet not in self._fleets_left_out:
            self._fleets_left_out.add(fleet)
            self._log.info("fleet left out", fleet=fleet, wanted=sorted(wanted))

    def _send(self, delivery: Delivery) -> None:
        log = self._log.bind(alerts=delivery.message.alerts)
        try:
            self._destination.send(delivery.message, delivery.receipt)
        except Undelivered as cause:
            self._failures.inc()
            if pause := self._outbox.failed(delivery, time.monotonic()):
                log.warning("not delivered", cause=str(cause), retry=pause)
            else:
                log.error("recipient given up", cause=str(cause))
            return
        self._outbox.sent(delivery)
        self._delivered.inc(delivery.message.alerts)
        if delivery.receipt.refused:
            self._failures.inc()
            log.error("recipient given up", cause=refusals(delivery.receipt))
        log.info("delivered")

    def _on_assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        stored = consumer.committed(partitions, PATIENCE) if partitions else []
        starts = [self._start(consumer, each) for each in stored]
        consumer.incremental_assign(starts)
        # A partition remembers a pause from an earlier assignment.
        (consumer.pause if self._paused else consumer.resume)(starts)
        self.joined = True
        self._log.info("assigned", group=self._group, partitions=[p.partition for p in starts])

    def _start(self, consumer: Consumer, stored: TopicPartition) -> TopicPartition:
        topic, partition, offset = self._topic, stored.partition, stored.offset
        stored_id, *numbers = (stored.metadata or UNKNOWN).split(",")
        first, end = consumer.get_watermark_offsets(stored, PATIENCE)
        if offset < 0:
            # Kafka deletes a group's offsets with their topic, so only this process knows its id.
            stored_id, offset = self._first_id, end if self._options.new_only else first
        where = self._ids.resume(consumer, topic, partition, offset, stored_id)
        if where.gap and not where.replaced:
            gap = f"sending had reached offset {offset}, and {where.gap}"
            self._report_gap("alerts expired", partition, offset, gap)
        elif where.gap and self._announced_id != self._ids.ids[topic]:
            self._announced_id = self._ids.ids[topic]
            self._report_gap("topic replaced", partition, where.offset, where.gap)
        bookmark = Bookmark(where.offset, where.offset)
        if numbers and not where.gap:
            recall_from, summarised_to, due = map(int, numbers)
            if summarised_to < first:
                gap = f"Kafka deleted those before offset {first} while they awaited a summary"
                self._report_gap("alerts expired", partition, offset, gap)
            bookmark = Bookmark(max(recall_from, first), max(summarised_to, first), due)
        self._incidents[partition] = Incidents(where.offset, bookmark)
        self._bookmarks[partition] = bookmark
        return TopicPartition(topic, partition, bookmark.recall_from)

    def _report_gap(self, event: str, partition: int, offset: int, gap: str) -> None:
        """To the people who missed alerts, and not only to the log."""
        loss = f"Alerts may have been missed: {gap}."
        self._log.error(event, detail=loss)
        notice = Notice(kind="missed_alerts", severity="high", summary=loss)
        self._outbox.add(partition, offset, notice, time.monotonic())

    def _on_revoke(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        self._forget({each.partition for each in partitions})

    def _forget(self, partitions: set[int]) -> None:
        """Whoever is given these partitions next will read their unsent alerts again."""
        holds = any(each.bookmark.due for each in self._incidents.values())
        if (holds or self._outbox.starts) and self._topic_is_gone():
            self._summarise(math.inf)
            self._outbox.keep_all()
        self._outbox.drop(partitions)
        for partition in partitions:
            self._incidents.pop(partition, None)
            self._committed.pop(partition, None)

    def _topic_is_gone(self) -> bool:
        try:
            now = TopicIds(self._connection, [self._topic])
        except (NoTopic, Unreachable, KafkaException) as error:
            return isinstance(error, NoTopic)
        return now.replaced(self._topic, self._ids.ids[self._topic])

    def _warn(self, error: KafkaError) -> None:
        """The client retries by itself, and in an outage reports each attempt."""
        if time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + _REPEAT_WARNING
            self._log.warning("kafka", detail=self._connection.redact(error.str()))

    def _stop_if_forbidden(self, error: KafkaError) -> None:
        if error.code() in _FORBIDDEN:
            raise InputError(
                f"Kafka denies `notify` access ({error.str()}). It needs Read on {self._topic}, "
                f"and on the groups that start with `{self._connection.prefix}.notify.`."
            ) from None


def relay_alerts(
    connection: Connection,
    destinations: Sequence[Destination],
    options: NotifyOptions,
    stop: threading.Event,
    metrics: Metrics,
    report_progress: Callable[[bool], None],
) -> None:
    """Until `stop` is set. Raises `InputError` for what only an operator can mend.

    `report_progress` is called whenever every relay's loop has come round, with whether all are in
    their groups. A destination that is down doesn't stop the loop, and a restart wouldn't mend it.
    """
    # Kafka that can't be reached at the start is probably a mistake. Later it is an outage.
    connection.reach(PATIENCE)
    relays = [Relay(connection, destination, options, metrics) for destination in destinations]
    stop_relays = threading.Event()
    with ThreadPoolExecutor(len(relays), "relay") as threads:
        running = [threads.submit(relay.run, stop_relays) for relay in relays]
        while not stop.is_set() and not wait(running, 0.1, FIRST_EXCEPTION).done:
            if all(relay.came_round.is_set() for relay in relays):
                report_progress(all(relay.joined for relay in relays))
                for relay in relays:
                    relay.came_round.clear()
        stop_relays.set()
    for each in running:
        each.result()
