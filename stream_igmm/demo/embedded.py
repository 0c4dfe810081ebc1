"""librdkafka's in-process cluster, for the demo.

It speaks Kafka's protocol on loopback, but it doesn't fence, compact or hide aborted records, and
keeps only the last few MiB of a partition. It shows nothing about delivery guarantees.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import Producer

from stream_igmm.kafka.connection import PATIENCE, Connection


@contextmanager
def embedded_broker(prefix: str) -> Iterator[Connection]:
    host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    try:
        [broker] = host.list_topics(timeout=PATIENCE).brokers.values()
        yield Connection(f"{broker.host}:{broker.port}", prefix, embedded=True)
    finally:
        host.close()
