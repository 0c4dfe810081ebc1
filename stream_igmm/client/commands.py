"""Sending a command to a fleet through the inbox topic."""

import time
import uuid

from confluent_kafka import KafkaError, Message

from stream_igmm.engine import Command, Outcome
from stream_igmm.errors import InputError
from stream_igmm.kafka.chunks import Assembler, name_of, split
from stream_igmm.kafka.connection import PATIENCE, Connection
from stream_igmm.kafka.inbox import COMMAND, OUTCOME
from stream_igmm.kafka.reading import watch
from stream_igmm.kafka.topics import Shape
from stream_igmm.wire.commands import decode_outcome, encode_command


def send_command(
    connection: Connection, shape: Shape, command: Command, *, wait: float
) -> Outcome | None:
    """Queue a command and wait for its outcome. None means that it is still queued."""
    inbox, partition = connection.topics.inbox, shape.home(command.fleet)
    command_id = uuid.uuid4().hex
    offset = _enqueue(connection, shape, command, command_id)
    assembler = Assembler()
    deadline = time.monotonic() + wait
    for message in watch(connection, inbox, {partition: offset + 1}):
        if message is not None and not message.error():
            whole = assembler.add(message)
            if whole and name_of(message.key()) == (OUTCOME, command_id):
                return decode_outcome(whole.value)
        if time.monotonic() > deadline:
            break
    return None


def _enqueue(connection: Connection, shape: Shape, command: Command, command_id: str) -> int:
    """Write the command to the inbox, and return the offset of its last chunk.

    Chunks are sent one at a time, so that the last one exists only if all the others do.
    """
    reports: list[tuple[KafkaError | None, Message]] = []
    producer = connection.producer({"message.timeout.ms": int(3000 * PATIENCE), "linger.ms": 0})
    inbox, home = connection.topics.inbox, shape.home(command.fleet)
    for record in split(inbox, home, (COMMAND, command_id), encode_command(command), shape.room):
        producer.produce(**record._asdict(), on_delivery=lambda *report: reports.append(report))
        producer.flush()
        if error := reports[-1][0]:
            raise InputError(
                f"cannot write to {inbox}: {error.str()}. Check the broker and the ACLs, and see "
                "with `model show` whether the command took effect."
            )
    return reports[-1][1].offset() or 0
