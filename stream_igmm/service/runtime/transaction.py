"""Committing a partition's changes. The service writes to Kafka nowhere else."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial

from confluent_kafka import KafkaError, KafkaException, Producer

from stream_igmm.background import in_background
from stream_igmm.kafka.chunks import tombstones
from stream_igmm.kafka.records import Record, produce
from stream_igmm.kafka.snapshots import CurrentVersion, Index, with_index
from stream_igmm.service.observe.metrics import FleetStatus, Metrics
from stream_igmm.service.options import PartitionSetup
from stream_igmm.service.runtime.inputs import Inputs
from stream_igmm.service.runtime.partition import Partition
from stream_igmm.service.runtime.state_log import StateLog, Versions

# Sending the same records again would fail the same way. A new session inspects the topics first.
_PERMANENT = (
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError.INVALID_RECORD,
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


def commit(
    partition: Partition, producer: Producer, inputs: Inputs, metrics: Metrics
) -> Iterator[Future[None]]:
    """Make scores, alerts, dead letters, snapshots, state and position visible, all or none.

    It yields once, while Kafka works, so that the poll loop can go on. Resume it when the future
    that it yielded is done.

    After `Aborted`, memory is ahead of the state log and must be restored from it. After a
    `KafkaException` the commit may or may not have happened: only a new producer can find out.
    """
    setup, state = partition.setup, partition.state

    # 1. Take the outputs that have gathered. What fleets do from now on is for the next commit.
    outbox = partition.take_outbox()
    records = outbox.records

    # 2. Add the state of each fleet that changed. State is encoded only here, so a batch that was
    #    opened and learned since the last commit is never written.
    statuses = {}
    for name, events in outbox.events.items():
        if (queue := partition.queues.get(name)) and not queue.fleet.empty:
            statuses[name] = FleetStatus.of(queue.fleet, state.times.get(name), events)
            records += state.save_fleet(queue.fleet.checkpoint())
            records += state.save_times(name, statuses[name].times)
        else:
            records += state.remove_fleet(name)

    # 3. Delete the snapshots of deleted fleets, add the new ones, and delete the oldest.
    for name, last_version in outbox.deleted.items():
        records += _snapshot_tombstones(setup, name, state.snapshots.get(name, {}))
        records += state.save_snapshots(name, {last_version: 0})
    if chunks := [c for new in outbox.snapshots.values() for each in new for c in each.chunks]:
        records += [*chunks[:-1], with_index(chunks[-1], _index(state), setup.shape.room)]
    for name, new in outbox.snapshots.items():
        versions = state.snapshots.get(name, {}) | {each.version: len(each.chunks) for each in new}
        oldest = sorted(versions)[: -setup.options.keep_snapshots]
        records += _snapshot_tombstones(setup, name, {v: versions.pop(v) for v in oldest})
        records += state.save_snapshots(name, versions)

    # 4. Add the input position that this state belongs to, and delete the inbox up to it.
    position = partition.position()
    records += state.save_position(position)
    records += partition.inbox_tombstones(before=position.inbox.resume)

    # 5. Send it all in one transaction. A restore takes the position from the state log, but the
    #    group gets it too, even unchanged: that makes the broker check that we are still a member.
    #    A topic that was made again has been read from its middle, so then nothing is committed.
    offsets, group = [inputs.group_offset(position)], inputs.group_metadata()

    def send() -> None:
        with _abort_on_error(producer):
            producer.begin_transaction()
            with inputs.ids.confirming():
                produce(producer, records)
                _retry(partial(producer.send_offsets_to_transaction, offsets, group))
            _retry(producer.commit_transaction)

    sent = in_background(send)
    yield sent
    sent.result()

    # 6. Only now count and log, so that work which is rolled back and done again counts once.
    outbox.report(metrics, statuses)


def _index(state: StateLog) -> Index:
    """A fleet that has had snapshots, and has no model now, was deleted."""
    index = {name: CurrentVersion(max(each), None) for name, each in state.snapshots.items()}
    for name, checkpoint in state.checkpoints.items():
        if model := checkpoint.model:
            index[name] = CurrentVersion(model.version, int(1000 * model.created))
    return index


def _snapshot_tombstones(setup: PartitionSetup, fleet: str, versions: Versions) -> list[Record]:
    where = (setup.topics.snapshots, setup.partition)
    return [
        record
        for version, chunks in versions.items()
        for record in tombstones(*where, (fleet, version), chunks)
    ]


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
