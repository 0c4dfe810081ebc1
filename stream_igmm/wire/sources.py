"""A flight's Kafka record, as it is forwarded to another partition or kept in a fleet's state."""

from typing import NamedTuple

from stream_igmm.engine import Source
from stream_igmm.wire.encoding.codec import pack, unpack


class StoredSource(NamedTuple):
    """A msgpack list, so no field can be added or moved."""

    topic: str
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None


def encode_source(source: Source) -> bytes:
    return pack(store_source(source))


def decode_source(data: bytes) -> Source:
    return load_source(unpack(data, StoredSource))


def store_source(source: Source) -> StoredSource:
    return StoredSource(source.topic, source.partition, source.offset, source.key, source.value)


def load_source(stored: StoredSource) -> Source:
    topic, partition, offset, key, value = stored
    return Source(topic=topic, partition=partition, offset=offset, key=key, value=value)
