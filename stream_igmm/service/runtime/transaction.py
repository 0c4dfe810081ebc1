"""The one place where the service writes to Kafka."""

from collections.abc import Callable, Iterable
from functools import partial

from confluent_kafka import KafkaError, KafkaException, Producer, TopicPartition

from stream_igmm.kafka.connection import Connection
from stream_igmm.kafka.records import Record, produce

TIMEOUT = 30.0
"""Seconds after which the broker aborts a transaction, and so lets readers past it."""

# After these the same records would be refused again, until the topics are looked at anew.
_WONT_HEAL = (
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
        self.may_heal = cause.code() not in _WONT_HEAL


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
    producer: Producer, records: Iterable[Record], position: TopicPartition, membership: object
) -> None:
    """Make scores, alerts, dead letters, snapshots, state and position visible, all or none.

    After `Aborted`, memory is ahead of the state log and must be restored from it. After a
    `KafkaException` the commit may or may not have happened: only a new producer can find out.
    """
    try:
        producer.begin_transaction()
        produce(producer, records)
        # Restores take the position from the state log. It goes to the group as well, even if it
        # hasn't moved, because that makes the broker check that we are still a member.
        _insist(partial(producer.send_offsets_to_transaction, [position], membership))
        _insist(producer.commit_transaction)
    except KafkaException as failure:
        if failure.args[0].fatal():
            raise
        # Also when `produce` failed locally, which would leave the rest committable.
        _insist(producer.abort_transaction)
        raise Aborted(failure.args[0]) from failure


def _insist(call: Callable[[], None]) -> None:
    while True:
        try:
            return call()
        except KafkaException as failure:
            if not failure.args[0].retriable():
                raise
