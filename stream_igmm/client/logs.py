"""Sending logs' flights together with the logs' records, and reading those records back."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from confluent_kafka import KafkaException

from stream_igmm.client.live import enqueue
from stream_igmm.engine import Flight
from stream_igmm.errors import InputError
from stream_igmm.kafka.connection import PATIENCE, Connection
from stream_igmm.kafka.reading import read
from stream_igmm.kafka.records import Record, produce
from stream_igmm.kafka.topics import prepare_for_logs
from stream_igmm.wire.descriptions import decode_description, encode_description
from stream_igmm.wire.flights import encode_flight
from stream_igmm.wire.logs import RESTATED, LogRecord, Restated, decode_log, encode_log


def send_restated(connection: Connection, restated: Restated) -> None:
    prepare_for_logs(connection, create=False, partitions=1)
    key, value = restated.fleet.encode() + RESTATED, encode_description(restated.description)
    producer = connection.producer({"message.timeout.ms": int(3000 * PATIENCE)})
    enqueue(producer, [Record(connection.logs_topic, key, value)])


class LogSender:
    """Making one aborts what the one before had begun, and stops it from sending more. So what
    `records` gives is all that was ever sent, and no two logs are given the same id."""

    def __init__(self, connection: Connection, create_topics: bool, partitions: int) -> None:
        self._connection = connection
        self._partitions, largest = prepare_for_logs(connection, create_topics, partitions)
        self._producer = connection.transactional_producer(connection.ingest_id, largest)
        self._producer.init_transactions(3 * PATIENCE)

    def records(self) -> Iterator[LogRecord | Restated]:
        """Each key's come oldest first."""
        starts = dict.fromkeys(range(self._partitions), 0)
        for message in read(self._connection, self._connection.logs_topic, starts):
            key, value = message.key() or b"", message.value() or b""
            with suppress(InputError):  # Its file is then read again.
                if key.endswith(RESTATED):
                    fleet = key.removesuffix(RESTATED).decode(errors="replace")
                    yield Restated(fleet, decode_description(value))
                else:
                    yield decode_log(value)

    def send(self, flights: Sequence[Flight], records: Sequence[LogRecord]) -> None:
        """In one transaction."""
        topic, logs_topic = self._connection.topics.flights, self._connection.logs_topic
        messages = [Record(topic, each.fleet.encode(), encode_flight(each)) for each in flights]
        for record in records:
            key = f"{record.file}/{record.number}".encode()
            messages.append(Record(logs_topic, key, encode_log(record)))
        self._producer.begin_transaction()
        try:
            produce(self._producer, messages)
            self._producer.commit_transaction(3 * PATIENCE)
        except BaseException:
            # An open transaction would hold up the flights' readers until it timed out.
            with suppress(KafkaException):
                self._producer.abort_transaction(PATIENCE)
            raise
