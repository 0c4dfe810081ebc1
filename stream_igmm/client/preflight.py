"""Whether `serve` would work here. It changes nothing, so it is safe beside a running service."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import StrEnum

from confluent_kafka import KafkaException

from stream_igmm.client import live
from stream_igmm.errors import InputError
from stream_igmm.kafka.connection import PATIENCE, Connection
from stream_igmm.kafka.snapshots import Snapshot
from stream_igmm.kafka.topics import actual_settings, prepare
from stream_igmm.model import Status


class Grade(StrEnum):
    OK = "ok"
    WARNING = "warning"
    FAILED = "failed"


@dataclass(frozen=True)
class CheckResult:
    check: str
    result: Grade
    detail: str


_Verdicts = Iterator[tuple[Grade, str]]


def preflight(connection: Connection) -> Iterator[CheckResult]:
    """Each finding as soon as it is known. Without a broker, nothing else is tried."""
    broker = list(_run("broker", _broker, connection))
    yield from broker
    if broker[-1].result is Grade.FAILED:
        return
    yield from _run("credentials", _credentials, connection)
    yield from _run("topics", _topics, connection)
    yield from _run("transactions", _transactions, connection)
    yield from _run("service", _service, connection)
    yield from _run("models", _models, connection)


def _run(
    name: str, check: Callable[[Connection], _Verdicts], connection: Connection
) -> Iterator[CheckResult]:
    try:
        for grade, detail in check(connection):
            yield CheckResult(name, grade, detail)
    except InputError as error:
        yield CheckResult(name, Grade.FAILED, str(error))
    except KafkaException as error:
        yield CheckResult(name, Grade.FAILED, connection.redact(error.args[0].str()))


def _broker(connection: Connection) -> _Verdicts:
    brokers = len(connection.reach().brokers)
    yield Grade.OK, f"{connection.bootstrap_servers} answers; brokers: {brokers}"


def _credentials(connection: Connection) -> _Verdicts:
    protocol = connection.properties.get("security.protocol", "plaintext").upper()
    yield Grade.OK, "none asked for" if protocol == "PLAINTEXT" else f"accepted over {protocol}"


def _topics(connection: Connection) -> _Verdicts:
    cluster = connection.reach()
    if missing := [name for name in connection.topics if name not in cluster.topics]:
        yield (
            Grade.WARNING,
            f"missing, or hidden from this user: {', '.join(missing)}. "
            "`serve` and `install` create missing topics.",
        )
        return
    shape = prepare(connection)
    if unseen := sorted(set(connection.topics) - actual_settings(connection).keys()):
        yield Grade.WARNING, f"settings not checked, without DescribeConfigs on {', '.join(unseen)}"
    else:
        yield Grade.OK, f"all there, with the right settings; partitions: {shape.partitions}"
    for name in connection.topics:
        copies = min(len(each.replicas) for each in cluster.topics[name].partitions.values())
        if copies == 1 < len(cluster.brokers):
            yield Grade.WARNING, f"{name} has no replica. Raise its replication factor."


def _transactions(connection: Connection) -> _Verdicts:
    # The service's own ids would fence it.
    name = f"{connection.group}.check"
    try:
        connection.producer({"transactional.id": name}).init_transactions(2 * PATIENCE)
    except KafkaException as error:
        raise InputError(
            f"Kafka gives no transactions to {name}: {error.args[0].str()}. Check the ACL for "
            "that id, and that there are as many brokers as "
            "transaction.state.log.replication.factor."
        ) from None
    yield Grade.OK, "the coordinator answers"


def _service(connection: Connection) -> _Verdicts:
    if running := live.processes(connection):
        yield Grade.OK, f"processes in the group {connection.group}: {running}"
    else:
        yield Grade.WARNING, f"no process is seen in the group {connection.group}"
    for command in live.queued(connection):
        yield Grade.WARNING, f"fleet {command.fleet} has a queued `{live.describe(command)}`"


def _models(connection: Connection) -> _Verdicts:
    exists = connection.topics.snapshots in connection.reach().topics
    snapshots = live.newest_snapshots(connection) if exists else {}
    if not snapshots:
        yield Grade.WARNING, "no fleet has one yet. Install one, or let a fleet warm up."
    yield from map(_model, snapshots.values())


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
