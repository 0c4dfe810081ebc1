"""The alerts that will go in the next message, and when that message is due."""

import math
from collections.abc import Collection

from stream_igmm.notify.notice import Notice

MOST_ALERTS = 1000
"""In one message. Further ones stay in Kafka until it is sent."""

_QUIET = 2.0
_FIRST_RETRY, _LONGEST_RETRY = 1.0, 30.0


class Burst:
    """Times are seconds on any one clock."""

    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._entries: list[tuple[int, float, Notice]] = []
        """Each alert with its partition and the time when it was read."""
        self._sent_at = self._retry_at = -math.inf
        self._retry_pause = _FIRST_RETRY

    @property
    def notices(self) -> list[Notice]:
        return [notice for _, _, notice in self._entries]

    @property
    def empty(self) -> bool:
        return not self._entries

    @property
    def full(self) -> bool:
        return len(self._entries) >= MOST_ALERTS

    def waited(self, now: float) -> float:
        """How long the oldest alert has been here. Any thread may ask."""
        return max((now - read_at for _, read_at, _ in self._entries[:1]), default=0.0)

    def add(self, partition: int, notice: Notice, now: float) -> None:
        self._entries.append((partition, now, notice))

    def drop(self, partitions: Collection[int]) -> None:
        self._entries = [entry for entry in self._entries if entry[0] not in partitions]

    def due(self, now: float) -> bool:
        """A burst is sent once it pauses or has lasted a whole interval, but no sooner than an
        interval after the last message. A full one doesn't wait."""
        if self.empty or now < self._retry_at:
            return False
        ended = now - self._entries[-1][1] >= _QUIET or self.waited(now) >= self._interval
        return self.full or (ended and now - self._sent_at >= self._interval)

    def sent(self, now: float) -> None:
        self._entries, self._sent_at, self._retry_pause = [], now, _FIRST_RETRY

    def failed(self, now: float) -> float:
        """Put off the next attempt, twice as long each time, and return by how many seconds."""
        pause, self._retry_pause = self._retry_pause, min(2 * self._retry_pause, _LONGEST_RETRY)
        self._retry_at = now + pause
        return pause
