"""The flights and commands that wait for one fleet while its update runs on another thread."""

import time
from collections import deque
from concurrent.futures import Executor, Future
from itertools import islice
from typing import NamedTuple

from stream_igmm.engine import Command, Fleet, Flight, Outcome, Result, Work
from stream_igmm.kafka.chunks import Name
from stream_igmm.service.runtime.outbox import Outbox

_MOST_FLIGHTS_PER_CALL = 1024

Job = Future[tuple[Result, float]]


class Request(NamedTuple):
    name: Name
    command: Command


class Arrival(NamedTuple):
    item: Flight | Request
    offset: int
    first_offset: int
    """The offset of its first chunk, if it came in several."""
    sent_at: int
    size: int


class FleetQueue:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.inbox: deque[Arrival] = deque()
        self.flights: deque[Arrival] = deque()
        self.job: Job | None = None

    def advance(self, outbox: Outbox, threads: Executor, now: float) -> list[Arrival]:
        """Go on until nothing waits or a job is running. Returns what has been dealt with."""
        done: list[Arrival] = []
        while self.job is None or self.job.done():
            if self.job is not None:
                (result, seconds), self.job = self.job.result(), None
                outbox.add(self.fleet, self.fleet.finish(result, now))
                outbox.work_seconds.append(seconds)
            elif work := self.fleet.work:
                self.job = threads.submit(_timed, work)
            # The inbox goes first, so that a freeze doesn't queue behind the flights it is about.
            elif queue := self.inbox or self.flights:
                done += [queue.popleft() for _ in range(self._feed(queue, outbox, now))]
            else:
                break
        return done

    def _feed(self, queue: deque[Arrival], outbox: Outbox, now: float) -> int:
        """Give the fleet the next command, or a run of flights, and return how many it took."""
        if isinstance(request := queue[0].item, Request):
            events = self.fleet.obey(request.command, now)
            outbox.add(self.fleet, events)
            outbox.answer(request.name, next(e for e in events if isinstance(e, Outcome)))
            return 1
        run = []
        for arrival in islice(queue, min(self.fleet.policy.batch_size, _MOST_FLIGHTS_PER_CALL)):
            if isinstance(arrival.item, Request):
                break
            run.append(arrival.item)
        taken, events = self.fleet.take(run, now)
        outbox.add(self.fleet, events)
        if self.fleet.model is not None:
            outbox.sent_at += [each.sent_at for each in islice(queue, taken) if each.sent_at > 0]
        return taken


def _timed(work: Work) -> tuple[Result, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start
