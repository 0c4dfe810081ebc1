"""Where a partition goes on from. What can't be accounted for is reported, never passed over."""

import structlog
from confluent_kafka import TopicPartition

from stream_igmm.errors import InputError
from stream_igmm.kafka.topics import REPARTITION_REMEDY
from stream_igmm.service.options import PartitionContext
from stream_igmm.service.runtime.inputs import Inputs
from stream_igmm.service.storage.cursor import Bookmark, Cursor
from stream_igmm.service.storage.state_log import Position

log = structlog.get_logger()


def group_offset(place: PartitionContext, position: Position) -> TopicPartition:
    """The position as the consumer group keeps it. It has the partition count too, since a
    partition that has just been added has no state of its own to tell it so."""
    offset, count = position.flights.resume, str(position.partitions)
    return TopicPartition(place.topics.flights, place.partition, offset, metadata=count)


def starting_position(place: PartitionContext, saved: Position | None, inputs: Inputs) -> Position:
    topics, count = place.topics, place.shape.partitions
    if saved:
        _check_count(place, [saved.partitions])
        return saved
    group = inputs.group_offsets(topics.flights, count)
    _check_count(place, [int(text) for text in group.values() if text and text.isdecimal()])
    if place.partition in group:
        raise InputError(
            f"partition {place.partition} of {topics.state} is empty, though its flights have "
            "been read before. To judge them all again, delete the service's consumer group. To "
            "keep the models, move to a new --prefix with `model pull` and `install`."
        )
    flights, inbox = (inputs.span(topic)[0] for topic in (topics.flights, topics.inbox))
    return Position(Bookmark.at(flights), Bookmark.at(inbox), count, fleets=0)


def cross_gap(place: PartitionContext, topic: str, cursor: Cursor, inputs: Inputs) -> None:
    """Deal with Kafka's word that it doesn't have the cursor's offset."""
    first, end = inputs.span(topic)
    where = f"partition {place.partition} of {topic}"
    if cursor.next < first:
        loss = f"Kafka deleted offsets {cursor.next} to {first - 1} of {where} unread"
    elif cursor.next > end:
        loss = f"{where} ends at {end}, before offset {cursor.next}: it was cut or made anew"
    else:
        return
    if not place.options.skip_expired:
        raise InputError(
            f"{loss}. Start once with --skip-expired to go on from offset {first}, publish the "
            "missing flights again, and check the topic's retention."
        )
    log.error("offsets skipped", detail=loss)
    cursor.jump(first)


def _check_count(place: PartitionContext, earlier_counts: list[int]) -> None:
    count = place.shape.partitions
    if others := set(earlier_counts) - {count}:
        raise InputError(
            f"{place.topics.flights} had {min(others)} partitions and now has {count}, so fleets "
            f"would part from their state. {REPARTITION_REMEDY}"
        )
