"""Whether the service makes progress, and whether a restart would help if it doesn't.

A partition is stalled when it has had work, and has committed nothing, for `STALL_TIMEOUT`.
Prometheus hears of every stall. The liveness probe fails only for a stall with no known reason,
since a restart doesn't bring back a broker.
"""

import math
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

STALL_TIMEOUT = 120.0
"""In seconds. The rules in deploy/prometheus/rules.yml have the same number."""

KAFKA = "Kafka"


class Stall(NamedTuple):
    seconds: float
    waiting_for: str | None


@dataclass
class _Progress:
    behind_since: float = math.inf
    waiting_for: str | None = None
    waited_at: float = -math.inf


class Health:
    """The poll loop writes to it, and the HTTP thread reads it. It outlives a failed session."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.ready = False
        self._clock = clock
        self._last_beat = clock()
        self._partitions: dict[int, _Progress] = {}

    def beat(self) -> None:
        """Record that the loop came round, with or without flights."""
        self._last_beat = self._clock()

    def assign(self, partitions: Collection[int]) -> None:
        """Watch just these partitions. Those that were watched already keep their history."""
        self._partitions = {each: self._partitions.get(each, _Progress()) for each in partitions}

    def behind(self, partition: int) -> None:
        """Record that the partition has uncommitted work, or is not able to look for any."""
        progress = self._partitions[partition]
        progress.behind_since = min(progress.behind_since, self._clock())

    def progressed(self, partition: int) -> None:
        """Record that the partition has committed, or has nothing to do."""
        self._partitions[partition] = _Progress()

    def waiting_for(self, what: str, partition: int | None = None) -> None:
        """Record a wait that a restart wouldn't shorten. With no partition, all of them wait."""
        for number, progress in self._partitions.items():
            if partition in (None, number):
                progress.waiting_for, progress.waited_at = what, self._clock()

    def silence(self) -> float:
        return self._clock() - self._last_beat

    def stalls(self) -> dict[int, Stall]:
        """For each partition, how long it has been behind with no commit, and what it waits for."""
        now, stalls = self._clock(), {}
        for partition, progress in self._partitions.copy().items():
            # A reason holds for a while, which leaves time to recover once the wait has ended.
            recent = now - progress.waited_at <= STALL_TIMEOUT / 2
            seconds = max(now - progress.behind_since, 0.0)
            stalls[partition] = Stall(seconds, progress.waiting_for if recent else None)
        return stalls

    def liveness(self) -> tuple[bool, bytes]:
        if self.silence() > STALL_TIMEOUT:
            return False, f"no progress for {self.silence():.0f} s\n".encode()
        stalled = {p: stall for p, stall in self.stalls().items() if stall.seconds > STALL_TIMEOUT}
        text = "".join(
            f"partition {partition} has committed nothing for {stall.seconds:.0f} s"
            + (f", and waits for {stall.waiting_for}\n" if stall.waiting_for else "\n")
            for partition, stall in stalled.items()
        )
        return all(stall.waiting_for for stall in stalled.values()), text.encode() or b"ok\n"

    def readiness(self) -> tuple[bool, bytes]:
        if not self.ready:
            return False, b"joining the group or restoring state\n"
        return self.liveness()
