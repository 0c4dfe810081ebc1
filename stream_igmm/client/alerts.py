"""Following the alerts topic as alerts arrive."""

import time
from collections.abc import Callable, Iterator

from confluent_kafka import Message

from stream_igmm.errors import InputError
from stream_igmm.kafka.connection import Connection
from stream_igmm.kafka.reading import watch
from stream_igmm.kafka.topics import beginning, partition_counts


def follow_alerts(
    connection: Connection, note: Callable[[str], None], *, longest_silence: float = 30.0
) -> Iterator[Message]:
    """Every message on the alerts topic, from the first, for ever.

    An outage must not look like a quiet day. So after `longest_silence` seconds with no message
    the broker is asked whether it is there, and `note` is told if it is not.
    """
    topic = connection.topics.alerts
    _wait_for_topic(connection, topic, note)
    messages = watch(connection, topic, beginning(connection, topic))
    last_heard, down = time.monotonic(), False
    for message in messages:
        if message is None and time.monotonic() - last_heard < longest_silence:
            continue
        try:
            if message is None:
                connection.reach()
        except InputError as outage:
            note(f"Warning: alerts can't arrive, but will follow later: {outage}")
            down = True
        else:
            if down:
                note("Kafka answers again.")
            down = False
        if message is not None and not message.error():
            yield message
        last_heard = time.monotonic()


def _wait_for_topic(connection: Connection, topic: str, note: Callable[[str], None]) -> None:
    """A follower may start before the service has made its topics."""
    if not partition_counts(connection).get(topic):
        note(f"Waiting for the topic {topic}. If the service runs, check --prefix and the ACLs.")
        while not partition_counts(connection).get(topic):
            time.sleep(0.5)
