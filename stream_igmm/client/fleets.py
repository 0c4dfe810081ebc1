"""What snapshots don't tell: the fleets that have no model yet, and a fleet's whole log."""

from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import NamedTuple

from stream_igmm.client import live
from stream_igmm.engine import Install
from stream_igmm.engine.review.decision_log import Decision
from stream_igmm.errors import InputError
from stream_igmm.kafka.chunks import Assembler, name_of
from stream_igmm.kafka.connection import Connection
from stream_igmm.kafka.reading import PARTITIONS_AT_ONCE, latest_starts, read, read_with
from stream_igmm.kafka.topics import beginning, home_partition
from stream_igmm.wire.encoding import unseal
from stream_igmm.wire.state.fleet_records import decode_stored_log
from stream_igmm.wire.state.positions import StoredPosition


class KnownFleets(NamedTuple):
    names: set[str]
    complete: bool
    """False if this user may not read every topic that could name another."""


def without_model(connection: Connection) -> dict[str, int]:
    """How many flights each fleet with no model keeps, in the order of the fleets' names.

    A fleet of whole logs keeps none. Such fleets have no snapshot, so this reads the state topic.
    """
    partitions = beginning(connection, connection.topics.state)
    with ThreadPoolExecutor(PARTITIONS_AT_ONCE) as threads:
        found = list(threads.map(partial(_without_model, connection), partitions))
    return dict(sorted(item for fleets in found for item in fleets.items()))


def _without_model(connection: Connection, partition: int) -> dict[str, int]:
    """Every commit ends with the position, which lists them unless release 1.0.0 wrote it."""
    topic = connection.topics.state
    parts: dict[str, set[str]] = defaultdict(set)
    with closing(connection.consumer()) as consumer:
        for start in latest_starts(consumer, topic, partition):
            assembler, listed = Assembler(), None
            for message in read_with(consumer, topic, {partition: start}):
                whole = assembler.add(message)
                match name_of(message.key()):
                    case ("position",) if whole:
                        listed = unseal("state", whole.value, StoredPosition).without_model
                    case ("fleet", str(fleet), str(part)) if message.value() is None:
                        parts[fleet].discard(part)
                    case ("fleet", str(fleet), str(part)):
                        parts[fleet].add(part)
            if listed is not None:
                return listed
    return {
        fleet: sum(part.startswith("kept/") for part in stored)
        for fleet, stored in parts.items()
        if stored and "model" not in stored
    }


def known(connection: Connection) -> KnownFleets:
    """The fleets that have a model, keep flights, or have an install queued."""
    # In the order of a fleet's life, so that one which gets its model meanwhile isn't missed.
    names: set[str] = set()
    complete = True
    for source in (_installing, without_model, live.newest_snapshots):
        try:
            names.update(source(connection))
        except InputError:
            complete = False
    return KnownFleets(names, complete)


def _installing(connection: Connection) -> list[str]:
    return [each.fleet for each in live.queued(connection) if isinstance(each, Install)]


def whole_log(connection: Connection, fleet: str) -> tuple[Decision, ...]:
    """From the model in the service's state, so it needs the right to read the state topic."""
    topic = connection.topics.state
    home = home_partition(fleet, len(beginning(connection, topic)))
    assembler, newest = Assembler(), None
    for message in read(connection, topic, {home: 0}):
        whole = assembler.add(message)
        if name_of(message.key()) == ("fleet", fleet, "model"):
            newest = whole
    if newest is None:
        raise InputError(f"{topic} holds no model of fleet {fleet}.")
    return decode_stored_log(newest.value)
