"""A live fleet's whole decision log, of which its snapshots hold only the end."""

from stream_igmm.engine.review.decision_log import Decision
from stream_igmm.errors import InputError
from stream_igmm.kafka.chunks import Assembler, name_of
from stream_igmm.kafka.connection import Connection
from stream_igmm.kafka.reading import read
from stream_igmm.kafka.topics import beginning, home_partition
from stream_igmm.wire.state.fleet_records import decode_stored_log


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
