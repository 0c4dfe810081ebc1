"""A deployment's models, seen and changed from outside. None of it needs a running service."""

import shlex
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from stream_igmm.client import newest
from stream_igmm.engine import Command, FleetModel, Freeze, Install, Outcome, Review, Rollback
from stream_igmm.engine.fleet_model import check_fleet_name
from stream_igmm.engine.review.carrying_out import carry_out
from stream_igmm.engine.review.commands import (
    Delete,
    Join,
    Rename,
    Renew,
    SetLimits,
    StartWatch,
    StopWatch,
)
from stream_igmm.errors import InputError
from stream_igmm.kafka.chunks import COMMAND, OUTCOME, Assembler, Name, name_of, split
from stream_igmm.kafka.connection import PATIENCE, Connection
from stream_igmm.kafka.reading import read, watch
from stream_igmm.kafka.records import Record
from stream_igmm.kafka.snapshots import Snapshot, assemble
from stream_igmm.kafka.topics import (
    TopicShape,
    beginning,
    home_partition,
    partition_counts,
    prepare,
)
from stream_igmm.model import Status
from stream_igmm.wire.commands import decode_command, decode_outcome, encode_command
from stream_igmm.wire.models import decode_model

_WAIT_FOR_SERVICE = 60.0
# With no service in the group, wait only as long as one that is just starting would need.
_WAIT_WITHOUT_SERVICE = 2.0


def latest(connection: Connection, fleet: str) -> FleetModel | None:
    """A fleet's newest model."""
    home = _partition_of(connection, connection.topics.snapshots, fleet)
    snapshot = newest.search(connection, home, fleet).snapshots.get(fleet)
    return model_of(snapshot) if snapshot and snapshot.value else None


def current(connection: Connection, fleet: str) -> FleetModel:
    """Like `latest`, but raises `InputError` if the fleet has no model."""
    if model := latest(connection, fleet):
        return model
    raise no_model(connection, fleet)


def no_model(connection: Connection, fleet: str) -> InputError:
    """The error for a fleet that has no model, with the likely cause."""
    if any(isinstance(each, Install) and each.fleet == fleet for each in queued(connection)):
        return InputError(
            f"fleet {fleet} has no model yet: its install is queued. Start `stream-igmm serve`."
        )
    known = ", ".join(newest_snapshots(connection)) or "none"
    return InputError(
        f"fleet {fleet} has no model under the prefix {connection.prefix} (fleets that have one: "
        f"{known}). Check the name. A fleet gets its model once `stream-igmm serve` has carried "
        "out an `install` or warmed it up, and a fleet of whole logs never does."
    )


def newest_snapshots(connection: Connection) -> dict[str, Snapshot]:
    """Each fleet's newest snapshot, in the order of the fleets' names."""
    found = (each for part in newest.search_all(connection) for each in part.snapshots.values())
    return {each.fleet: each for each in sorted(found) if each.value}


def history(connection: Connection, fleet: str) -> dict[int, Snapshot]:
    """The versions of a fleet's model that are still kept, oldest first."""
    topic = connection.topics.snapshots
    kept = {}
    for snapshot in assemble(read(connection, topic, {_partition_of(connection, topic, fleet): 0})):
        if snapshot.fleet == fleet:
            kept[snapshot.version] = snapshot
            if snapshot.value is None:
                del kept[snapshot.version]
    if not kept:
        raise no_model(connection, fleet)
    return kept


def version(connection: Connection, fleet: str, number: int) -> FleetModel:
    kept = history(connection, fleet)
    if number not in kept:
        raise InputError(
            f"fleet {fleet} has no version {number}; those kept are from {min(kept)} to "
            f"{max(kept)}. `stream-igmm model history` lists them."
        )
    return model_of(kept[number])


def model_of(snapshot: Snapshot) -> FleetModel:
    name = f"version {snapshot.version} of fleet {snapshot.fleet}"
    return decode_model(snapshot.value or b"", name)


def queued(connection: Connection) -> list[Command | Delete]:
    """The commands that no service has carried out yet, each fleet's in their order."""
    topic = connection.topics.inbox
    # Someone who only looks at models needs no right to the inbox.
    if not (partitions := partition_counts(connection).get(topic)):
        return []
    waiting: dict[Name, bytes] = {}
    assembler = Assembler()
    for message in read(connection, topic, dict.fromkeys(range(partitions), 0)):
        whole, name = assembler.add(message), name_of(message.key())
        if name and name[0] == COMMAND:
            waiting.pop(name, None)
            if whole:
                waiting[name] = whole.value
    return list(_readable(waiting.values()))


def describe(command: Command | Delete) -> str:
    """The command as a user types it, such as `review flag 3`."""
    match command:
        case Install():
            return "install"
        case Review(clusters=clusters, status=status, patterns=patterns):
            verb = "flag" if status is Status.FLAGGED else "accept"
            ids = [*map(str, clusters), *(f"--pattern {id_}" for id_ in patterns)]
            return f"review {verb} {' '.join(ids)}"
        case Rename(pattern=pattern, name=name):
            return f"review name {pattern} {shlex.quote(name)}"
        case Join(patterns=patterns):
            return f"review join {' '.join(map(str, patterns))}"
        case Freeze(frozen=frozen):
            return "model freeze" if frozen else "model unfreeze"
        case Rollback(model=model):
            return f"model rollback {model.version}"
        case Renew():
            return "model renew"
        case SetLimits():
            return "model limits"
        case StartWatch():
            return f"start of the watch {shlex.quote(command.watch.name)}"
        case StopWatch(name=name):
            return f"review unwatch {shlex.quote(name)}"
        case Delete():
            return "model delete"


@dataclass(frozen=True)
class ModelAndQueue:
    """A fleet's model, and the commands that wait to change it."""

    current: FleetModel | None
    queued: tuple[Command | Delete, ...]
    expected: FleetModel | None
    """The model as it will be once the queued commands are carried out."""


def model_and_queue(connection: Connection, fleet: str) -> ModelAndQueue:
    # The queue is read before the snapshot. A command that the service carries out between the
    # two reads is then seen twice; in the other order it would be missed.
    commands = tuple(command for command in queued(connection) if command.fleet == fleet)
    current = expected = latest(connection, fleet)
    for command in commands:
        if not isinstance(command, Delete):
            with suppress(InputError):
                expected, _ = carry_out(expected, command, time.time())
        elif not command.unless_it_has_a_model:
            expected = None
    return ModelAndQueue(current, commands, expected)


def submit(connection: Connection, command: Command, *, wait: float | None) -> Outcome | None:
    """Queue a command and wait for its outcome; None means that it is still queued.

    A command that the service would refuse is refused here, since no service may be running.
    """
    check_fleet_name(command.fleet)
    shape = prepare(connection)
    if not (isinstance(command, Install) and command.force and not command.signature.lineage):
        carry_out(model_and_queue(connection, command.fleet).expected, command, time.time())
    return send_command(connection, shape, command, wait=time_to_wait(connection, wait))


def time_to_wait(connection: Connection, wanted: float | None) -> float:
    """Seconds to wait for an outcome. If the user hasn't said, that depends on who could answer."""
    if wanted is not None:
        return wanted
    return _WAIT_WITHOUT_SERVICE if processes(connection) == 0 else _WAIT_FOR_SERVICE


def processes(connection: Connection) -> int | None:
    """How many `serve` processes are in the group, or None if the broker won't say."""
    if connection.embedded:
        return None
    admin = connection.admin()
    try:
        answers = admin.list_consumer_groups(request_timeout=PATIENCE).result()
        if connection.group not in {group.group_id for group in answers.valid}:
            return 0
        described = admin.describe_consumer_groups([connection.group], request_timeout=PATIENCE)
        return len(described[connection.group].result().members)
    except KafkaException:
        return None


def _partition_of(connection: Connection, topic: str, fleet: str) -> int:
    check_fleet_name(fleet)
    return home_partition(fleet, len(beginning(connection, topic)))


def _readable(values: Iterable[bytes]) -> Iterator[Command | Delete]:
    """Skip commands that can't be decoded. The service refuses those, so they change nothing."""
    for value in values:
        with suppress(InputError):
            yield decode_command(value)


def send_command(
    connection: Connection, shape: TopicShape, command: Command | Delete, *, wait: float
) -> Outcome | None:
    """Queue a command and wait for its outcome. None means that it is still queued."""
    return send_commands(connection, shape, [command], wait=wait)[0]


def send_commands(
    connection: Connection, shape: TopicShape, commands: Sequence[Command | Delete], *, wait: float
) -> list[Outcome | None]:
    """Like `send_command`, but all are queued before any is waited for."""
    inbox = connection.topics.inbox
    producer = connection.producer({"message.timeout.ms": int(3000 * PATIENCE), "linger.ms": 0})
    names: list[Name] = []
    starts: dict[int, int] = {}
    for command in commands:
        command_id, home = uuid.uuid4().hex, shape.home(command.fleet)
        chunks = split(inbox, home, (COMMAND, command_id), encode_command(command), shape.room)
        starts.setdefault(home, enqueue(producer, chunks) + 1)
        names.append((OUTCOME, command_id))

    outcomes: dict[Name, Outcome] = {}
    assemblers = {partition: Assembler() for partition in starts}
    deadline = time.monotonic() + wait
    for message in watch(connection, inbox, starts):
        if message is not None and not message.error():
            whole, name = assemblers[message.partition() or 0].add(message), name_of(message.key())
            if whole and name and name in names:
                outcomes[name] = decode_outcome(whole.value)
        if len(outcomes) == len(names) or time.monotonic() > deadline:
            break
    return [outcomes.get(name) for name in names]


def enqueue(producer: Producer, chunks: Sequence[Record]) -> int:
    """Write a command, and return the offset of its last chunk.

    Chunks are sent one at a time, so that the last one exists only if all the others do.
    """
    reports: list[tuple[KafkaError | None, Message]] = []
    for record in chunks:
        producer.produce(**record._asdict(), on_delivery=lambda *report: reports.append(report))
        producer.flush()
        if error := reports[-1][0]:
            raise InputError(
                f"cannot write to {record.topic}: {error.str()}. Check the broker and the ACLs, "
                "and see with `model show` whether the command took effect."
            )
    return reports[-1][1].offset() or 0
