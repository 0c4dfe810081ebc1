"""Where a partition resumes reading. A gap in its input is an error, never a silent jump."""

import structlog
from confluent_kafka import TopicPartition

from stream_igmm.errors import InputError
from stream_igmm.kafka.topics import REPARTITION_REMEDY
from stream_igmm.service.options import PartitionSetup
from stream_igmm.service.runtime.inputs import Inputs
from stream_igmm.service.storage.cursor import Bookmark, Cursor
from stream_igmm.service.storage.state_log import Position

log = structlog.get_logger()


def group_offset(setup: PartitionSetup, position: Position) -> TopicPartition:
    """The position as a consumer group's offset, with the partition count as its metadata.

    A partition that has just been added has no state. It learns that the count has changed from
    the other partitions' offsets.
    """
    offset, count = position.flights.resume, str(position.partitions)
    return TopicPartition(setup.topics.flights, setup.partition, offset, metadata=count)


def starting_position(setup: PartitionSetup, saved: Position | None, inputs: Inputs) -> Position:
    topics, count = setup.topics, setup.shape.partitions
    if saved:
        _check_count(setup, [saved.partitions])
        return saved
    group = inputs.group_offsets(topics.flights, count)
    _check_count(setup, [int(text) for text in group.values() if text and text.isdecimal()])
    if setup.partition in group:
        raise InputError(
            f"partition {setup.partition} of {topics.state} is empty, though its flights have "
            "been read before. To judge them all again, delete the service's consumer group. To "
            "keep the models, move to a new --prefix with `model pull` and `install`."
        )
    flights, inbox = (inputs.offset_range(topic)[0] for topic in (topics.flights, topics.inbox))
    return Position(Bookmark.at(flights), Bookmark.at(inbox), count, fleets=0)


def handle_missing_offset(
    setup: PartitionSetup, topic: str, cursor: Cursor, inputs: Inputs
) -> None:
    """Kafka doesn't have the cursor's offset: stop, or skip ahead if the operator allows it."""
    first, end = inputs.offset_range(topic)
    where = f"partition {setup.partition} of {topic}"
    if cursor.next < first:
        loss = f"Kafka deleted offsets {cursor.next} to {first - 1} of {where} unread"
    elif cursor.next > end:
        loss = f"{where} ends at {end}, before offset {cursor.next}: it was cut or made anew"
    else:
        return
    if not setup.options.skip_expired:
        raise InputError(
            f"{loss}. Start once with --skip-expired to go on from offset {first}, publish the "
            "missing flights again, and check the topic's retention."
        )
    log.error("offsets skipped", detail=loss)
    cursor.jump(first)


def _check_count(setup: PartitionSetup, earlier_counts: list[int]) -> None:
    count = setup.shape.partitions
    if others := set(earlier_counts) - {count}:
        raise InputError(
            f"{setup.topics.flights} had {min(others)} partitions and now has {count}, so fleets "
            f"would be separated from their state. {REPARTITION_REMEDY}"
        )
