"""Runs a relay for each destination, side by side."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import structlog

from stream_igmm.kafka.connection import PATIENCE, Connection
from stream_igmm.kafka.topics import partition_counts
from stream_igmm.notify.destination import Destination
from stream_igmm.notify.metrics import Metrics
from stream_igmm.notify.relay import NotifyOptions, Relay

log = structlog.get_logger()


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
    _await_topic(connection, stop, report_progress)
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


def _await_topic(
    connection: Connection, stop: threading.Event, report_progress: Callable[[bool], None]
) -> None:
    """`notify` may well start before the service has made its topics."""
    topic = connection.topics.alerts
    if topic not in partition_counts(connection):
        remedy = "If the service runs, check --prefix and the ACLs."
        log.warning("waiting for topic", topic=topic, remedy=remedy)
        while not stop.wait(0.5) and topic not in partition_counts(connection):
            report_progress(False)
