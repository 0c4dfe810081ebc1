"""Where a partition of the flights topic ends, by the broker's own account.

The consumer learns the end only from its fetches, so it can't show lag while it is paused or stuck.
"""

import math
import time
from concurrent.futures import Future
from typing import Any

from confluent_kafka import IsolationLevel, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

from stream_igmm.kafka.connection import PATIENCE

INTERVAL = 5.0
_LEVELS = (IsolationLevel.READ_COMMITTED, IsolationLevel.READ_UNCOMMITTED)


class LogEnd:
    def __init__(self, admin: AdminClient | None, topic: str, partition: int) -> None:
        """With no `admin`, as for the embedded broker, it never learns anything."""
        self.offset = 0
        self.stable_offset = 0
        """Where the first transaction that is still open begins. No consumer reads past it."""
        self.unreachable = False
        self._admin, self._partition = admin, TopicPartition(topic, partition)
        self._answers: list[Future[Any]] = []
        self._asked_at = -math.inf

    def refresh(self) -> None:
        """Take the broker's answer if it has come, and ask again now and then. Never blocks."""
        if self._admin is None or not all(answer.done() for answer in self._answers):
            return
        if self._answers:
            answers, self._answers = self._answers, []
            try:
                self.stable_offset, self.offset = (each.result().offset for each in answers)
                self.unreachable = False
            except KafkaException:
                self.unreachable = True
        if time.monotonic() - self._asked_at > INTERVAL:
            self._asked_at = time.monotonic()
            wanted = {self._partition: OffsetSpec.latest()}  # type: ignore[no-untyped-call]
            for level in _LEVELS:
                asked = self._admin.list_offsets(
                    wanted, isolation_level=level, request_timeout=PATIENCE
                )
                self._answers += asked.values()
