"""The flights and commands that wait for one fleet while its update runs on another thread."""

import time
from collections import deque
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import structlog

from stream_igmm.engine import Command, Fleet, Flight, Outcome, Result, Work
from stream_igmm.engine.review.commands import Delete
from stream_igmm.kafka.chunks import Name
from stream_igmm.service.runtime.outbox import Outbox

_MOST_FLIGHTS_PER_CALL = 1024

log = structlog.get_logger()

Job = Future[tuple[Result, float]]


class Request(NamedTuple):
    name: Name
    command: Command | Delete


# Not a named tuple, which takes twice as long to make.
@dataclass(slots=True)
class Arrival:
    item: Flight | Request
    offset: int
    first_offset: int
    """The offset of its first chunk, if it came in several."""
    sent_at: int
    size: int
    """The bytes of its message and its vector."""


class FleetQueue:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.inbox: deque[Arrival] = deque()
        self.flights: deque[Arrival] = deque()
        self.job: Job | None = None

    @property
    def idle(self) -> bool:
        return not (self.job or self.inbox or self.flights or self.fleet.work)

    def advance(
        self, outbox: Outbox, threads: Executor, now: float, spare_memory: int | None
    ) -> list[Arrival]:
        """Go on until nothing waits, a job is running or the outbox is full.

        `spare_memory` is how many more bytes a fleet with no model may keep. While that isn't
        known, its flights wait. Returns what has been dealt with.
        """
        fleet = self.fleet
        most_kept = fleet.kept_memory + (spare_memory or 0)
        done: list[Arrival] = []
        while outbox.room > 0 and (self.job is None or self.job.done()):
            # The inbox goes first, so that a freeze doesn't queue behind the flights it is about.
            line = self.inbox or self.flights
            if self.job is not None:
                (result, seconds), self.job = self.job.result(), None
                outbox.add(fleet.name, fleet.finish(result, now))
                outbox.work_seconds.append(seconds)
            elif work := fleet.work:
                self._warn_of_short_warm_up()
                self.job = threads.submit(_timed, work)
            elif line and isinstance(request := line[0].item, Request):
                self._carry_out(request, outbox, now)
                done.append(line.popleft())
            elif line and (fleet.model is not None or spare_memory is not None):
                taken = self._feed(line, outbox, now, most_kept - fleet.kept_memory)
                done += [line.popleft() for _ in range(taken)]
            else:
                break
        return done

    def _carry_out(self, request: Request, outbox: Outbox, now: float) -> None:
        fleet = self.fleet
        if isinstance(request.command, Delete):
            had_model = fleet.model is not None
            events = fleet.delete(request.command)
            if had_model and fleet.model is None:
                outbox.delete_snapshots(fleet.name, fleet.deleted_version)
        else:
            events = fleet.obey(request.command, now)
        outbox.add(fleet.name, events)
        outbox.answer(request.name, next(e for e in events if isinstance(e, Outcome)))

    def _feed(self, line: deque[Arrival], outbox: Outbox, now: float, spare_memory: int) -> int:
        """Offer the fleet as many flights as the outbox has room for. Returns how many it took."""
        fleet, flights, size = self.fleet, [], 0
        # A kept flight is stored with its message. Of any other, a commit has one or the other.
        share = 1 if fleet.model is None else 2
        room = outbox.room * share
        for arrival in islice(line, min(fleet.batch_size, _MOST_FLIGHTS_PER_CALL)):
            if isinstance(arrival.item, Request) or size >= room:
                break
            flights.append(arrival.item)
            size += arrival.size
        count, events = fleet.take(flights, now, spare_memory)
        taken = list(islice(line, count))
        outbox.add(fleet.name, events, sum([arrival.size for arrival in taken]) // share)
        if fleet.model is not None or fleet.whole_logs:
            outbox.sent_at += [arrival.sent_at for arrival in taken if arrival.sent_at > 0]
        return count

    def _warn_of_short_warm_up(self) -> None:
        fleet = self.fleet
        if fleet.model is None and fleet.usable < fleet.history:
            log.warning(
                "warm-up cut short",
                fleet=fleet.name,
                detail=f"the fleet may keep no more flights, so it fits itself on {fleet.usable:,} "
                f"and not on {fleet.history:,}. For a longer history, use `fit` and "
                "`install`.",
            )


def _timed(work: Work) -> tuple[Result, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start
