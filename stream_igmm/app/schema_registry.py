"""The schema registry that the user means, for every command that reads flights from Kafka."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from stream_igmm.errors import InputError, missing_extra
from stream_igmm.kafka.properties import read_properties
from stream_igmm.wire.flights import Translate


@contextmanager
def open_schema_registry(url: str | None, config_file: Path | None) -> Iterator[Translate | None]:
    """What `decode_flight` needs to read Avro, or None if there is no registry.

    The registry is not asked until a flight needs it, so it may be away at the start.
    """
    if not url:
        if config_file:
            raise InputError("--schema-registry-config needs --schema-registry.")
        yield None
        return
    try:
        from stream_igmm.kafka.registry import SchemaRegistry
    except ImportError as error:
        raise missing_extra(error.name, "avro") from None
    properties = read_properties(config_file, "--schema-registry-config") if config_file else {}
    with closing(SchemaRegistry(url, properties)) as registry:
        yield registry.translate
