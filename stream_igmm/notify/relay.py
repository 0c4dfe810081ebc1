"""Carries alerts from Kafka to one destination, and commits its position only after delivery.

Each destination has a consumer group of its own, so one that is down delays no other, and none is
sent a message again because another failed.
"""

import hashlib
import json
import re
import threading
import time
from contextlib import closing
from dataclasses import dataclass, field

import structlog
from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from stream_igmm.errors import InputError
from stream_igmm.kafka.connection import PATIENCE, Connection
from stream_igmm.notify.burst import Burst
from stream_igmm.notify.destination import Destination, Undelivered
from stream_igmm.notify.message import compose
from stream_igmm.notify.metrics import Metrics
from stream_igmm.notify.notice import Notice, read_notice
from stream_igmm.notify.selection import Selection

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


def group_name(prefix: str, destination: Destination, selection: Selection) -> str:
    """Members of a group share its alerts out, so only those that would send the same alerts to
    the same place may be in one."""
    kinds, fleets = sorted(selection.kinds), sorted(selection.fleets)
    identity = json.dumps([destination.address, kinds, fleets, selection.min_severity])
    return f"{prefix}.notify.{hashlib.sha256(identity.encode()).hexdigest()[:16]}"


class Relay:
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
        self._burst = Burst(options.interval)
        self._uncommitted: dict[int, int] = {}
        """By partition, the offset up to which every selected alert is sent or in the burst."""
        self._paused = False
        self._fleets_left_out: set[str] = set()
        self._quiet_until = 0.0
        self._log = structlog.get_logger().bind(destination=destination.name)
        self._delivered = metrics.alerts.labels(destination.name)
        self._failures = metrics.failures.labels(destination.name)
        waiting = metrics.waiting.labels(destination.name)
        waiting.set_function(lambda: self._burst.waited(time.monotonic()))

    def run(self, stop: threading.Event) -> None:
        """Until `stop` is set. After a failure of Kafka, go on from the committed position."""
        settings = {
            "group.id": self._group,
            "isolation.level": "read_committed",
            "enable.partition.eof": True,
            "auto.offset.reset": "error",
            "error_cb": self._warn,
        }
        while not stop.is_set():
            try:
                with closing(self._connection.member(settings)) as consumer:
                    consumer.subscribe([self._topic], self._on_assign, self._on_revoke)
                    while not stop.is_set():
                        self._step(consumer)
                        self.came_round.set()
            except KafkaException as failure:
                self._stop_if_forbidden(failure.args[0])
                self._log.warning("rejoining", cause=self._connection.redact(failure.args[0].str()))
                self._forget(set(self._uncommitted))
                self.joined = False
                stop.wait(_REJOIN_PAUSE)

    def _step(self, consumer: Consumer) -> None:
        # Polling must go on while a destination is down, or the group would drop this member.
        if self._burst.full != self._paused:
            self._paused = self._burst.full
            (consumer.pause if self._paused else consumer.resume)(consumer.assignment())
        # One message at a time: a rebalance then can't come between reading and recording it.
        if (message := consumer.poll(_POLL)) is not None:
            self._receive(message)
        if self._burst.due(time.monotonic()):
            self._send()
        elif message is not None:
            return  # Alerts that aren't selected share one commit, when there are no more to read.
        if self._uncommitted and self._burst.empty:
            offsets = [TopicPartition(self._topic, *each) for each in self._uncommitted.items()]
            consumer.commit(offsets=offsets, asynchronous=False)
            self._uncommitted.clear()

    def _receive(self, message: Message) -> None:
        partition, offset, error = message.partition() or 0, message.offset() or 0, message.error()
        if error is None:
            self._uncommitted[partition] = offset + 1
            try:
                notice = read_notice(message.value())
            except InputError as why:
                self._log.warning("skipped", partition=partition, offset=offset, cause=str(why))
                return
            if self._options.selection.includes(notice):
                self._burst.add(partition, notice, time.monotonic())
            else:
                self._note_left_out(notice.fleet)
        elif error.code() == KafkaError._PARTITION_EOF:
            self._uncommitted[partition] = offset
        elif error.fatal() or error.code() in (KafkaError._AUTO_OFFSET_RESET, *_FORBIDDEN):
            raise KafkaException(error)
        else:
            self._warn(error)

    def _note_left_out(self, fleet: str) -> None:
        """Name once each fleet that `--fleet` leaves out, so that a misspelling shows."""
        wanted = self._options.selection.fleets
        if wanted and fleet not in wanted and fleet not in self._fleets_left_out:
            self._fleets_left_out.add(fleet)
            self._log.info("fleet left out", fleet=fleet, wanted=sorted(wanted))

    def _send(self) -> None:
        notices, console = self._burst.notices, self._options.console_url
        try:
            self._destination.send(compose(notices, self._destination.room, console))
        except Undelivered as cause:
            self._failures.inc()
            pause = self._burst.failed(time.monotonic())
            self._log.warning("not delivered", alerts=len(notices), cause=str(cause), retry=pause)
        else:
            self._burst.sent(time.monotonic())
            self._delivered.inc(len(notices))
            self._log.info("delivered", alerts=len(notices))

    def _on_assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        stored = consumer.committed(partitions, PATIENCE) if partitions else []
        starts = [self._start(consumer, each) for each in stored]
        consumer.incremental_assign(starts)
        # A partition remembers a pause from an earlier assignment.
        (consumer.pause if self._paused else consumer.resume)(starts)
        self.joined = True
        self._log.info("assigned", group=self._group, partitions=[p.partition for p in starts])

    def _start(self, consumer: Consumer, stored: TopicPartition) -> TopicPartition:
        """Where to read a partition from. A gap is reported to the people who missed alerts."""
        partition, offset = stored.partition, stored.offset
        first, end = consumer.get_watermark_offsets(stored, PATIENCE)
        if offset < 0:
            offset = end if self._options.new_only else first
        elif not first <= offset <= end:
            loss = (
                f"Alerts may have been missed: sending had reached offset {offset} in partition "
                f"{partition} of {self._topic}, which Kafka no longer has. It goes on from {first}."
            )
            self._log.error("alerts expired", detail=loss)
            notice = Notice(kind="missed_alerts", severity="high", summary=loss)
            self._burst.add(partition, notice, time.monotonic())
            offset = first
        self._uncommitted[partition] = offset
        return TopicPartition(self._topic, partition, offset)

    def _on_revoke(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        self._forget({each.partition for each in partitions})

    def _forget(self, partitions: set[int]) -> None:
        """Whoever is given these partitions next will read their unsent alerts again."""
        self._burst.drop(partitions)
        for partition in partitions:
            self._uncommitted.pop(partition, None)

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
