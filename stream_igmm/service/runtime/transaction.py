"""Committing a partition's changes. The service writes to Kafka nowhere else."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial

from confluent_kafka import KafkaError, KafkaException, Producer

from stream_igmm.kafka.connection import Connection
from stream_igmm.kafka.records import produce
from stream_igmm.service.observe.metrics import FleetStatus, Metrics
from stream_igmm.service.runtime.background import in_background
from stream_igmm.service.runtime.inputs import Inputs
from stream_igmm.service.runtime.partition import Partition
from stream_igmm.service.runtime.positions import group_offset

TIMEOUT = 30.0
"""Seconds after which the broker aborts a transaction, so that consumers can read past it."""

# Sending the same records again would fail the same way. A new session inspects the topics first.
_PERMANENT = (
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError._UNKNOWN_TOPIC,
    KafkaError._UNKNOWN_PARTITION,
)


class Aborted(Exception):
    """Nothing of the transaction took effect, and its producer can begin another."""

    def __init__(self, cause: KafkaError) -> None:
        super().__init__(cause.str())
        self.cause = cause
        self.transient = cause.code() not in _PERMANENT


def transactional_producer(connection: Connection, partition: int, room: int) -> Producer:
    return connection.producer(
        {
            "transactional.id": connection.transactional_id(partition),
            "transaction.timeout.ms": int(1000 * TIMEOUT),
            "delivery.report.only.error": True,
            "batch.size": room,
            "message.max.bytes": room + 1024,
            # Once librdkafka has forgotten its brokers, `send_offsets_to_transaction` can hang
            # (its issue 5511). A commit that is overdue gets a new producer anyway.
            "metadata.recovery.strategy": "none",
        }
    )


def commit(
    partition: Partition, producer: Producer, inputs: Inputs, metrics: Metrics
) -> Iterator[Future[None]]:
    """Make scores, alerts, dead letters, snapshots, state and position visible, all or none.

    It yields once, while Kafka works, so that the poll loop can go on. Resume it when the future
    that it yielded is done.

    After `Aborted`, memory is ahead of the state log and must be restored from it. After a
    `KafkaException` the commit may or may not have happened: only a new producer can find out.
    """
    state = partition.state

    # 1. Take the outputs that have gathered. What fleets do from now on is for the next commit.
    outbox = partition.take_outbox()
    records = outbox.records

    # 2. Add a snapshot of each new model, and delete the versions that are no longer kept.
    for name, models in outbox.models.items():
        versions = state.snapshots.get(name, {})
        for model in models:
            versions = outbox.publish(model, versions)
        records += state.save_snapshots(name, versions)

    # 3. Add the state of each fleet that changed. State is encoded only here, so a batch that was
    #    opened and learned since the last commit is never written.
    statuses = {fleet: FleetStatus.of(fleet) for fleet in outbox.events}
    for fleet in outbox.events:
        records += state.save_fleet(fleet.checkpoint())

    # 4. Add the input position that this state belongs to, and delete the inbox up to it.
    position = partition.position()
    records += state.save_position(position)
    records += partition.inbox_tombstones(before=position.inbox.resume)

    # 5. Send it all in one transaction. A restore takes the position from the state log, but the
    #    group gets it too, even unchanged: that makes the broker check that we are still a member.
    offsets, group = [group_offset(partition.context, position)], inputs.group_metadata()

    def send() -> None:
        with _abort_on_error(producer):
            producer.begin_transaction()
            produce(producer, records)
            _retry(partial(producer.send_offsets_to_transaction, offsets, group))
            _retry(producer.commit_transaction)

    sent = in_background(send)
    yield sent
    sent.result()

    # 6. Only now count and log, so that work which is rolled back and done again counts once.
    outbox.report(metrics, statuses)


@contextmanager
def _abort_on_error(producer: Producer) -> Iterator[None]:
    try:
        yield
    except KafkaException as failure:
        if failure.args[0].fatal():
            raise
        # Also when `produce` failed locally, which would leave the other records committable.
        _retry(producer.abort_transaction)
        raise Aborted(failure.args[0]) from failure


def _retry(call: Callable[[], None]) -> None:
    while True:
        try:
            return call()
        except KafkaException as failure:
            if not failure.args[0].retriable():
                raise
