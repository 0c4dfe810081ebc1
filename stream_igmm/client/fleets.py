"""Which fleets a deployment has, including those that have no model yet."""

from collections import defaultdict
from typing import NamedTuple

from stream_igmm.client import live
from stream_igmm.engine import Install
from stream_igmm.errors import InputError
from stream_igmm.kafka.chunks import name_of
from stream_igmm.kafka.connection import Connection
from stream_igmm.kafka.reading import read
from stream_igmm.kafka.topics import beginning


class KnownFleets(NamedTuple):
    names: set[str]
    complete: bool
    """False if this user may not read every topic that could name another."""


def without_model(connection: Connection) -> dict[str, int]:
    """How many flights each fleet with no model keeps, in the order of the fleets' names.

    Such a fleet has no snapshot, so this reads the keys of the state topic.
    """
    topic = connection.topics.state
    parts: dict[str, set[str]] = defaultdict(set)
    for message in read(connection, topic, beginning(connection, topic)):
        match name_of(message.key()):
            case ("fleet", str(fleet), str(part)) if message.value() is None:
                parts[fleet].discard(part)
            case ("fleet", str(fleet), str(part)):
                parts[fleet].add(part)
    return {
        fleet: sum(part.startswith("kept/") for part in stored)
        for fleet, stored in sorted(parts.items())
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
