"""Where a deployment is, what its topics are called, and clients that are set up to reach it."""

import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient, ClusterMetadata

from stream_igmm.errors import InputError

PATIENCE = 10.0
"""Seconds that a broker has to answer a request."""

_PREFIX = re.compile(r"[A-Za-z0-9._-]{1,200}")
_PROPERTY = re.compile(r"([a-z0-9_]+(?:\.[a-z0-9_]+)+|acks|debug|retries|log_level)\s*=\s*(.*)")
_SECRET = re.compile(r"password|secret|passphrase|jaas|\.pem$|oauthbearer\.config")

_Client = TypeVar("_Client")


class Unreachable(InputError):
    """No broker would talk to us."""


class Topics(NamedTuple):
    flights: str
    alerts: str
    scores: str
    snapshots: str
    dead_letters: str
    state: str
    inbox: str


@dataclass(frozen=True)
class Connection:
    """A deployment. Its clients take the user's `properties` over our defaults, and the settings
    that a caller relies on over both."""

    bootstrap_servers: str
    prefix: str = "igmm"
    properties: Mapping[str, str] = field(default_factory=dict, repr=False)
    embedded: bool = False
    """Whether this is librdkafka's in-process cluster, which takes no admin calls."""

    def __post_init__(self) -> None:
        if not _PREFIX.fullmatch(self.prefix):
            raise InputError(
                f"the prefix {self.prefix!r} can't start a topic's name. "
                "Use up to 200 letters, digits, dots, dashes and underscores."
            )

    @property
    def topics(self) -> Topics:
        return Topics(*(f"{self.prefix}.{name.replace('_', '-')}" for name in Topics._fields))

    @property
    def group(self) -> str:
        """The service's consumer group."""
        return f"{self.prefix}.serve"

    def transactional_id(self, partition: int) -> str:
        return f"{self.prefix}.serve.{partition}"

    def producer(self, settings: Mapping[str, Any] = {}) -> Producer:
        """Keeps order, and sends a key to the partition that Java's producer would."""
        relied_on = {"enable.idempotence": True, "partitioner": "murmur2_random", **settings}
        # A transaction that follows another at once is told to retry, by default after 100 ms.
        return self._client(Producer, {"retry.backoff.ms": 2}, relied_on)

    def consumer(self, settings: Mapping[str, Any] = {}) -> Consumer:
        """Reads committed records, reports each partition's end, and commits no offsets."""
        defaults = {
            "fetch.wait.max.ms": 10 if self.embedded else 100,
            "fetch.queue.backoff.ms": 10,
            "queued.max.messages.kbytes": 16 << 10,
        }
        relied_on = {
            "group.id": f"{self.prefix}.read",
            "isolation.level": "read_committed",
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            "enable.partition.eof": True,
            "auto.offset.reset": "earliest",
            **settings,
        }
        return self._client(Consumer, defaults, relied_on)

    def member(self, settings: Mapping[str, Any] = {}) -> Consumer:
        """A member of the service's group. It also sees the end of open transactions."""
        if self.embedded:
            defaults: dict[str, Any] = {}
            protocol = {"group.protocol": "consumer"}
        else:
            defaults = {"session.timeout.ms": 10_000, "heartbeat.interval.ms": 1000}
            protocol = {"partition.assignment.strategy": "cooperative-sticky"}
        relied_on = {
            "group.id": self.group,
            "isolation.level": "read_uncommitted",
            "enable.auto.commit": False,
            "enable.partition.eof": False,
            **protocol,
            **settings,
        }
        return self._client(Consumer, defaults, relied_on)

    def admin(self, settings: Mapping[str, Any] = {}) -> AdminClient:
        return self._client(AdminClient, {}, settings)

    def reach(self, patience: float = 2.0) -> ClusterMetadata:
        """The cluster's metadata, or an error that says why it can't be had.

        A cluster that refuses connections is tried for `patience` seconds. One that accepts them
        but is silent may just be slow, and gets longer.
        """
        errors: list[KafkaError] = []
        client = self.admin({"error_cb": errors.append})
        started = time.monotonic()
        while True:
            try:
                return client.list_topics(timeout=0.5)
            except KafkaException:
                client.poll(0)
                codes = {error.code() for error in errors}
                limit = patience if KafkaError._ALL_BROKERS_DOWN in codes else PATIENCE
                if KafkaError._AUTHENTICATION in codes or time.monotonic() - started > limit:
                    raise Unreachable(self._why_unreachable(errors)) from None

    def redact(self, text: str) -> str:
        """`text` without the secrets among the properties, which librdkafka may quote."""
        for key, value in self.properties.items():
            if value and _SECRET.search(key):
                text = text.replace(value, "***")
        return text

    def _why_unreachable(self, errors: list[KafkaError]) -> str:
        causes = {error.code(): self.redact(error.str()) for error in errors}
        where = f"Kafka at {self.bootstrap_servers}"
        if KafkaError._AUTHENTICATION in causes:
            return (
                f"{where} refused the credentials ({causes[KafkaError._AUTHENTICATION]}). "
                "Check sasl.mechanism, sasl.username and sasl.password in --kafka-config."
            )
        if KafkaError._SSL in causes:
            return (
                f"TLS with {where} failed ({causes[KafkaError._SSL]}). "
                "Check security.protocol and ssl.ca.location in --kafka-config."
            )
        causes.pop(KafkaError._ALL_BROKERS_DOWN, None)
        return (
            f"cannot reach {where} ({next(iter(causes.values()), 'no answer')}). Check that it "
            "runs, --bootstrap-servers, and security.protocol in --kafka-config."
        )

    def _client(
        self,
        kind: Callable[[dict[str, Any]], _Client],
        defaults: Mapping[str, Any],
        relied_on: Mapping[str, Any],
    ) -> _Client:
        config = {
            "client.id": "stream-igmm",
            # Errors reach us as events, so librdkafka's own log would only repeat them.
            "log_level": 0,
            "log.queue": "debug" not in self.properties,
            "socket.nagle.disable": True,
            "reconnect.backoff.max.ms": 1000,
            "topic.metadata.refresh.interval.ms": 30_000,
            **defaults,
            **self.properties,
            "bootstrap.servers": self.bootstrap_servers,
            # A topic that the broker made by itself would have the wrong settings.
            "allow.auto.create.topics": self.embedded,
            **relied_on,
        }
        try:
            return kind(config)
        except (KafkaException, TypeError, ValueError) as error:
            cause = error.args[0].str() if isinstance(error, KafkaException) else str(error)
            raise InputError(
                f"the Kafka client refuses its settings: {self.redact(cause)}. "
                "--kafka-config takes librdkafka's property names, not Java's."
            ) from None


def read_properties(path: Path) -> dict[str, str]:
    """A file of `name=value` lines. No error quotes a line, since it may hold a secret."""
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check --kafka-config.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    properties = {}
    for number, line in enumerate(map(str.strip, re.split(r"\r\n?|\n", text)), start=1):
        if match := _PROPERTY.fullmatch(line):
            properties[match[1]] = match[2]
        elif line and not line.startswith(("#", "!")):
            raise InputError(
                f"line {number} of {path} is not a librdkafka property. "
                "Write one name=value on each line, such as security.protocol=SASL_SSL."
            )
    return properties
