"""Whether `serve` would work here. It changes nothing, so it is safe beside a running service."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from enum import StrEnum

from confluent_kafka import KafkaException

from stream_igmm.client import fleets, live
from stream_igmm.errors import InputError
from stream_igmm.formatting import counted
from stream_igmm.kafka import topics
from stream_igmm.kafka.connection import PATIENCE, Connection, ignored, refused_property
from stream_igmm.kafka.snapshots import Snapshot
from stream_igmm.model import Status

_GROUP_PROPERTIES = {"group.protocol", "group.remote.assignor", "session.timeout.ms"}


class Grade(StrEnum):
    OK = "ok"
    WARNING = "warning"
    FAILED = "failed"


@dataclass(frozen=True)
class CheckResult:
    check: str
    result: Grade
    detail: str


_Findings = Iterator[tuple[Grade, str]]


def preflight(connection: Connection) -> Iterator[CheckResult]:
    """Each finding as soon as it is known. Without a broker, nothing else is tried."""
    broker = list(_run("broker", _broker, connection))
    yield from broker
    if broker[-1].result is Grade.FAILED:
        return
    yield from _run("credentials", _credentials, connection)
    yield from _run("settings", _settings, connection)
    yield from _run("topics", _topics, connection)
    yield from _run("transactions", _transactions, connection)
    yield from _run("service", _service, connection)
    yield from _run("models", _models, connection)


def _run(
    name: str, check: Callable[[Connection], _Findings], connection: Connection
) -> Iterator[CheckResult]:
    try:
        for grade, detail in check(connection):
            yield CheckResult(name, grade, detail)
    except InputError as error:
        yield CheckResult(name, Grade.FAILED, str(error))
    except KafkaException as error:
        yield CheckResult(name, Grade.FAILED, connection.redact(error.args[0].str()))


def _broker(connection: Connection) -> _Findings:
    brokers = len(connection.reach().brokers)
    yield Grade.OK, f"{connection.bootstrap_servers} answers; brokers: {brokers}"


def _credentials(connection: Connection) -> _Findings:
    protocol = connection.security_protocol
    yield Grade.OK, "none asked for" if protocol == "PLAINTEXT" else f"accepted over {protocol}"


def _settings(connection: Connection) -> _Findings:
    """Says nothing if there is no --kafka-config."""
    connection.check_properties()
    if _GROUP_PROPERTIES & connection.properties.keys():
        _try_joining(connection)
    if sentences := ignored(connection.properties, connection.bootstrap_servers):
        yield from ((Grade.WARNING, sentence) for sentence in sentences)
    elif connection.properties:
        yield Grade.OK, "the service's clients take every property"


def _try_joining(connection: Connection) -> None:
    """The broker judges a member's properties only when it joins, so join a group of our own."""
    flights = connection.topics.flights
    if flights not in topics.partition_counts(connection):
        return
    joined, deadline = [], time.monotonic() + PATIENCE
    with closing(connection.member({"group.id": f"{connection.group}.check"})) as member:
        member.subscribe([flights], on_assign=lambda *_: joined.append(True))
        while not joined and time.monotonic() < deadline:
            if (event := member.poll(0.1)) is not None and (error := event.error()):
                if refusal := refused_property(error):
                    raise InputError(connection.redact(refusal))
                return


def _topics(connection: Connection) -> _Findings:
    cluster, counts = connection.reach(), topics.partition_counts(connection)
    topics.check_existing(connection, counts)
    if any(name not in counts for name in connection.topics):
        yield from _missing_topics(connection, counts)
        return
    if warning := topics.unchecked_settings(connection):
        yield Grade.WARNING, warning
    else:
        partitions = counts[connection.topics.flights]
        yield Grade.OK, f"all there, with the right settings; partitions: {partitions}"
    if connection.logs_topic not in counts:
        yield (
            Grade.OK,
            f"only `ingest` needs {connection.logs_topic}, which is missing or hidden. "
            "It makes that topic if it has the Create ACL.",
        )
    for warning in filter(
        None, [topics.stored_packed(connection), topics.keep_deletions(connection)]
    ):
        yield Grade.WARNING, warning
    for name in connection.topics:
        copies = min(len(each.replicas) for each in cluster.topics[name].partitions.values())
        if copies == 1 < len(cluster.brokers):
            yield Grade.WARNING, f"{name} has no replica. Raise its replication factor."


def _missing_topics(connection: Connection, counts: dict[str, int]) -> _Findings:
    missing = ", ".join(name for name in connection.topics if name not in counts)
    found = f"missing, or hidden from this user: {missing}."
    try:
        planned = topics.plan(connection, counts)
    except topics.MayNotCreate as refusal:
        # The service may well run as a user who may.
        yield Grade.WARNING, f"{found} This user {refusal}"
        return
    yield Grade.WARNING, f"{found} `serve` and `install` will create them."
    wanted = topics.wanted_settings(connection.topics)
    if refused := {key for new in planned for key in wanted[new.topic].keys() - (new.config or {})}:
        names = ", ".join(sorted(refused))
        yield Grade.WARNING, f"the broker refuses our values for {names}, so its own will apply."


def _transactions(connection: Connection) -> _Findings:
    # The service's own ids would fence it.
    name = f"{connection.group}.check"
    try:
        connection.transactional_producer(name, 1 << 20).init_transactions(2 * PATIENCE)
    except KafkaException as error:
        cause = error.args[0].str().rstrip(".")
        raise InputError(
            refused_property(error.args[0])
            or f"Kafka gives no transactions to {name}: {cause}. Check the ACL for "
            "that id, and that there are as many brokers as "
            "transaction.state.log.replication.factor."
        ) from None
    yield Grade.OK, "the coordinator answers"


def _service(connection: Connection) -> _Findings:
    if running := live.processes(connection):
        yield Grade.OK, f"processes in the group {connection.group}: {running}"
    else:
        yield Grade.WARNING, f"no process is seen in the group {connection.group}"
    for command in live.queued(connection):
        yield Grade.WARNING, f"fleet {command.fleet} has a queued `{live.describe(command)}`"


def _models(connection: Connection) -> _Findings:
    exists = connection.topics.snapshots in connection.reach().topics
    snapshots = live.newest_snapshots(connection) if exists else {}
    others: dict[str, int] = {}
    with suppress(InputError):  # The check of the topics reports what is wrong with that one.
        others = fleets.without_model(connection) if exists else {}
    if not snapshots and not others:
        yield Grade.WARNING, "no fleet has one yet. Install one, or let a fleet warm up."
    yield from map(_model, snapshots.values())
    for fleet, kept in others.items():
        if kept:
            yield (
                Grade.WARNING,
                f"fleet {fleet} has no model yet, and keeps {counted(kept, 'flight')}",
            )
        else:
            yield Grade.OK, f"fleet {fleet} takes whole logs, and needs no model"


def _model(snapshot: Snapshot) -> tuple[Grade, str]:
    try:
        model = live.model_of(snapshot)
    except InputError as error:
        return Grade.FAILED, str(error)
    statuses = [cluster.status for cluster in model.state.mixture.clusters]
    cautions = {
        "frozen": model.frozen,
        "fitted itself, and no one has reviewed it": not model.reviewed,
        "has patterns that await review": Status.PROVISIONAL in statuses,
        "in a surge of alerts": model.state.threshold.surging,
    }
    found = [text for text, applies in cautions.items() if applies]
    detail = "; ".join([f"fleet {model.fleet} is at version {model.version}", *found])
    return Grade.WARNING if found else Grade.OK, detail
