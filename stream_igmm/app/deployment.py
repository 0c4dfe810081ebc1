"""Which Kafka deployment the user means.

`--help` imports this module, so it loads the Kafka client only when it connects.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from stream_igmm.errors import InputError

if TYPE_CHECKING:
    from stream_igmm.kafka.connection import Connection

DEFAULT_PREFIX = "igmm"
DEFAULT_SERVERS = "localhost:9092"


@dataclass(frozen=True)
class Deployment:
    """The Kafka options as the user gave them. Nothing is read or checked until `connect`."""

    bootstrap_servers: str | None = None
    """None means those in the config file, or else the default."""
    prefix: str = DEFAULT_PREFIX
    config_file: Path | None = None
    """A file of librdkafka properties."""

    @property
    def is_named(self) -> bool:
        """Whether the user said where Kafka is."""
        return bool(self.bootstrap_servers or self.config_file)

    @contextmanager
    def connect(self) -> Iterator["Connection"]:
        """A Kafka error inside the block becomes an `InputError` that quotes no secret."""
        from confluent_kafka import KafkaException

        from stream_igmm.kafka.connection import Connection, read_properties

        properties = read_properties(self.config_file) if self.config_file else {}
        servers = self.bootstrap_servers or properties.get("bootstrap.servers", DEFAULT_SERVERS)
        connection = Connection(servers, self.prefix, properties)
        try:
            yield connection
        except KafkaException as error:
            raise InputError(
                f"Kafka at {servers} failed a request: {connection.redact(error.args[0].str())}. "
                "`stream-igmm check` tests the broker, the credentials and the topics."
            ) from None

    def arguments(self) -> list[str]:
        """The command-line options that select this deployment, leaving out the defaults."""
        options = {
            "--bootstrap-servers": self.bootstrap_servers,
            "--prefix": self.prefix if self.prefix != DEFAULT_PREFIX else None,
            "--kafka-config": self.config_file,
        }
        return [word for flag, value in options.items() if value for word in (flag, str(value))]
