"""The schema registry that the user means, for every command that reads flights from Kafka."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from stream_igmm.client.preflight import CheckResult, Grade
from stream_igmm.errors import InputError, missing_extra
from stream_igmm.kafka.connection import read_properties
from stream_igmm.wire.framing import Translate

if TYPE_CHECKING:
    from stream_igmm.kafka.registry import SchemaRegistry


@contextmanager
def open_schema_registry(url: str | None, config_file: Path | None) -> Iterator[Translate | None]:
    """What `decode_flight` needs to read Avro, or None if there is no registry.

    The registry is not asked until a flight needs it, so it may be away at the start.
    """
    if not (url or config_file):
        yield None
        return
    with closing(_registry(url, config_file)) as registry:
        yield registry.translate


def check_schema_registry(url: str | None, config_file: Path | None) -> Iterator[CheckResult]:
    """One finding, or none if there is no registry."""
    if not (url or config_file):
        return
    try:
        with closing(_registry(url, config_file)) as registry:
            registry.reach()
    except InputError as error:
        yield CheckResult("registry", Grade.FAILED, str(error))
    else:
        yield CheckResult("registry", Grade.OK, f"{registry.name} answers")


def _registry(url: str | None, config_file: Path | None) -> "SchemaRegistry":
    if not url:
        raise InputError("--schema-registry-config needs --schema-registry.")
    try:
        from stream_igmm.kafka.registry import SchemaRegistry
    except ImportError as error:
        raise missing_extra(error.name, "avro") from None
    properties = read_properties(config_file, "--schema-registry-config") if config_file else {}
    return SchemaRegistry(url, properties)
