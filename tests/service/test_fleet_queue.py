"""Where a backlog is cut into commits, and how its flights are shared between two threads."""

import threading
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from harness.broker.deployment import flights_of, model_of
from stream_igmm.background import map_from_both_ends
from stream_igmm.engine import Checkpoint, Fleet, Policy
from stream_igmm.kafka.connection import Connection
from stream_igmm.kafka.topics import TopicShape
from stream_igmm.service.options import Options, PartitionSetup
from stream_igmm.service.runtime.fleet_queue import Arrival, FleetQueue
from stream_igmm.service.runtime.outbox import Outbox

TOPICS = Connection("127.0.0.1:1", "unused").topics
SETUP = PartitionSetup(0, TOPICS, TopicShape(1, 1 << 20), Options(), {"flights": ""})


@pytest.mark.parametrize("budget", [1_000_000, 1_250_000])
def test_a_backlog_fills_the_outbox_when_no_flight_of_a_batch_would_have_to_be_stored(budget):
    queue = FleetQueue(Fleet(Checkpoint("b777", model_of("b777")), Policy(batch_size=100)))
    flights = flights_of("b777", 2000, novel=False)
    queue.flights.extend(Arrival(each, n, n, 0, size=12_000) for n, each in enumerate(flights))
    outbox = Outbox(SETUP, budget)
    with ThreadPoolExecutor(1) as threads:
        while outbox.room > 0 and queue.flights:
            queue.advance(outbox, threads, 0.0, None)
            wait([queue.job] if queue.job else [])
    assert queue.flights
    assert len(outbox.snapshots["b777"]) > 1
    assert queue.fleet.batched == 0


def test_a_second_thread_that_is_held_up_takes_only_the_last_item():
    caller, begun, go_on = threading.current_thread(), threading.Event(), threading.Event()

    def by_caller(item):
        if item == "last":
            begun.set()
        assert (go_on if item == "last" else begun).wait(60)
        return item, threading.current_thread() is caller

    results = map_from_both_ends(by_caller, ["first", "middle", "last"])
    assert [next(results), next(results)] == [("first", True), ("middle", True)]
    go_on.set()
    assert list(results) == [("last", False)]
