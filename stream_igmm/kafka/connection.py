"""Where a deployment is, what its topics are called, and the clients and properties to reach it."""

import re
import time
from collections.abc import Callable, Mapping
from concurrent.futures import wait
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient, ClusterMetadata

from stream_igmm.background import in_background
from stream_igmm.errors import InputError
from stream_igmm.kafka import amazon
from stream_igmm.text import read_text

# A name has a dot, with a few exceptions. So a stray line of a key is never quoted as a name.
_PROPERTY = re.compile(
    r"([a-z0-9_]+(?:\.[a-z0-9_]+)+|acks|debug|retries|log_level|proxy|timeout)\s*=\s*(.*)"
)

PATIENCE = 10.0
"""Seconds that a broker has to answer a request."""

TRANSACTION_TIMEOUT = 30.0
"""Seconds after which the broker aborts a transaction, unless the user's properties need longer."""

HIDDEN = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.UNKNOWN_TOPIC_OR_PART)
"""A topic doesn't exist, or this user may not see it."""

# The largest request that a broker takes by default, and so the largest batch.
_LARGEST_BATCH = 100 << 20
_WITHIN_TRANSACTION = ("socket.timeout.ms", "message.timeout.ms", "delivery.timeout.ms")
_PREFIX = re.compile(r"[A-Za-z0-9._-]{1,200}")
_OLD_BROKER = (
    "The service needs transactions, and group.protocol=consumer needs Kafka 4 with that protocol "
    "enabled."
)
_SECRET = re.compile(r"password|secret|passphrase|jaas|\.pem$|oauthbearer\.config")

_LOGIN_REMEDIES = {
    "OAUTHBEARER": (
        "Check sasl.oauthbearer.method, sasl.oauthbearer.token.endpoint.url, "
        "sasl.oauthbearer.client.id, sasl.oauthbearer.client.secret, sasl.oauthbearer.scope and "
        "sasl.oauthbearer.extensions in --kafka-config."
    ),
    amazon.MECHANISM: (
        "Check that the AWS credentials are allowed kafka-cluster:Connect on this cluster, and "
        "aws.region in --kafka-config."
    ),
}
_PASSWORD_REMEDY = "Check sasl.mechanism, sasl.username and sasl.password in --kafka-config."

_Client = TypeVar("_Client")


class _Reserved(NamedTuple):
    reason: str
    value: str | None = None
    """What stream-igmm sets, if that is always the same. Giving this value is no conflict."""


_OWN_OFFSETS = "stream-igmm keeps track of offsets by itself"
_TOPIC_LIMIT = "it follows from the topics' max.message.bytes"

RESERVED = {
    "group.id": _Reserved("the groups are named after --prefix"),
    "transactional.id": _Reserved("the transactional ids are named after --prefix"),
    "isolation.level": _Reserved("aborted records must never be read", "read_committed"),
    "enable.idempotence": _Reserved("a retry must not double or reorder records", "true"),
    "partitioner": _Reserved("a fleet's key must lead to its partition", "murmur2_random"),
    "partition.assignment.strategy": _Reserved(
        "a rebalance must move as few partitions as it can", "cooperative-sticky"
    ),
    "enable.auto.commit": _Reserved(_OWN_OFFSETS, "false"),
    "enable.auto.offset.store": _Reserved(_OWN_OFFSETS, "false"),
    "auto.offset.reset": _Reserved(_OWN_OFFSETS, "earliest"),
    "enable.partition.eof": _Reserved(_OWN_OFFSETS, "true"),
    "allow.auto.create.topics": _Reserved("such topics would have the wrong settings", "false"),
    "batch.size": _Reserved(_TOPIC_LIMIT),
    "message.max.bytes": _Reserved(_TOPIC_LIMIT),
    "delivery.report.only.error": _Reserved("commands need to know where they were written"),
    "metadata.recovery.strategy": _Reserved("a commit can hang after a re-bootstrap", "none"),
    "metadata.broker.list": _Reserved("the brokers are given by --bootstrap-servers"),
}
"""The properties that the guarantees rest on. The user's values for them are not used."""


def ignored(properties: Mapping[str, str], bootstrap_servers: str) -> list[str]:
    """A sentence for each of the user's properties that has no effect."""
    servers = _Reserved("--bootstrap-servers takes precedence", bootstrap_servers.lower())
    reserved = RESERVED | {"bootstrap.servers": servers}
    return [
        f"{name}={value} in --kafka-config is ignored, because {reserved[name].reason}."
        for name, value in properties.items()
        if name in reserved and str(value).lower() != reserved[name].value
    ]


def read_properties(path: Path, option: str = "--kafka-config") -> dict[str, str]:
    """A file of `name=value` lines. No error quotes a line, since it may hold a secret."""
    text, properties = read_text(path, option), {}
    for number, line in enumerate(map(str.strip, re.split(r"\r\n?|\n", text)), start=1):
        if match := _PROPERTY.fullmatch(line):
            properties[match[1]] = match[2]
        elif line and not line.startswith(("#", "!")):
            raise InputError(
                f"line {number} of {path} is not a property. Write one name=value on each line "
                f"of {option}, such as ssl.ca.location=ca.pem."
            )
    return properties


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
    """A deployment, and clients for it.

    The user's `properties` take precedence over a caller's `settings`, and those over our defaults.
    The exception is the `RESERVED` properties, which are never taken from the user.
    """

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
    def logs_topic(self) -> str:
        """Not among `topics`, since only a deployment that uses `ingest` has it."""
        return f"{self.prefix}.logs"

    @property
    def ingest_id(self) -> str:
        """The transactional id of `ingest`."""
        return f"{self.prefix}.ingest"

    @property
    def group(self) -> str:
        """The service's consumer group."""
        return f"{self.prefix}.serve"

    def transactional_id(self, partition: int) -> str:
        return f"{self.prefix}.serve.{partition}"

    @property
    def security_protocol(self) -> str:
        iam = amazon.sasl_mechanism(self.properties) == amazon.MECHANISM
        default = amazon.PROTOCOL if iam else "PLAINTEXT"
        return self.properties.get("security.protocol", default).upper()

    @property
    def transaction_timeout(self) -> float:
        """In seconds. librdkafka insists that it is no shorter than its other timeouts."""

        def seconds(name: str) -> float:
            text = str(self.properties.get(name, ""))
            return int(text) / 1000 if text.isdecimal() else 0.0

        needed = max(TRANSACTION_TIMEOUT, *map(seconds, _WITHIN_TRANSACTION))
        return seconds("transaction.timeout.ms") or needed

    def producer(self, settings: Mapping[str, Any] = {}) -> Producer:
        """Keeps order, and sends a key to the partition that Java's producer would."""
        defaults = {
            "enable.idempotence": True,
            "partitioner": "murmur2_random",
            # A transaction that follows another at once is told to retry, by default after 100 ms.
            "retry.backoff.ms": 2,
        }
        return self._client(Producer, {**defaults, **settings})

    def transactional_producer(self, transactional_id: str, record_bytes: int) -> Producer:
        """The service's producer, for topics that take records of `record_bytes`."""
        return self.producer(
            {
                "transactional.id": transactional_id,
                "transaction.timeout.ms": round(1000 * self.transaction_timeout),
                "delivery.report.only.error": True,
                "batch.size": record_bytes,
                "message.max.bytes": record_bytes + 1024,
                # Once librdkafka has forgotten its brokers, `send_offsets_to_transaction` can hang
                # (its issue 5511). A commit that is overdue gets a new producer anyway.
                "metadata.recovery.strategy": "none",
            }
        )

    def consumer(self, settings: Mapping[str, Any] = {}, largest_batch: int = 0) -> Consumer:
        """Reads committed records, reports each partition's end, and commits no offsets."""
        defaults = {
            "group.id": f"{self.prefix}.read",
            "isolation.level": "read_committed",
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            "enable.partition.eof": True,
            "auto.offset.reset": "earliest",
            "fetch.wait.max.ms": 10 if self.embedded else 100,
            "fetch.queue.backoff.ms": 10,
        }
        return self._client(Consumer, {**defaults, **self._fetch_limits(largest_batch), **settings})

    def member(self, settings: Mapping[str, Any] = {}) -> Consumer:
        """A member of the service's group. It also sees the end of open transactions."""
        defaults: dict[str, Any] = {
            "group.id": self.group,
            "isolation.level": "read_uncommitted",
            "enable.auto.commit": False,
            "enable.partition.eof": False,
        }
        if self.embedded or self.properties.get("group.protocol", "").lower() == "consumer":
            # In this protocol the broker chooses the timeouts and the assignment.
            defaults["group.protocol"] = "consumer"
        else:
            defaults["session.timeout.ms"] = 10_000
            defaults["heartbeat.interval.ms"] = 1000
            defaults["partition.assignment.strategy"] = "cooperative-sticky"
        return self._client(Consumer, {**defaults, **self._fetch_limits(), **settings})

    def admin(self, settings: Mapping[str, Any] = {}) -> AdminClient:
        return self._client(AdminClient, settings)

    def check_properties(self) -> None:
        """Raise `InputError` if any of the service's clients would refuse the properties."""
        self.transactional_producer(f"{self.group}.check", 1 << 20)
        self.consumer().close()
        self.member().close()

    def reach(self, patience: float = 2.0) -> ClusterMetadata:
        """The cluster's metadata, or an error that says why it can't be had.

        A cluster that refuses connections is tried for `patience` seconds. One that accepts them
        but is silent may just be slow, and gets longer.
        """
        errors: list[KafkaError] = []
        client = self.admin({"error_cb": errors.append})
        started = time.monotonic()
        # One request with all the time there is: a slow broker would answer no shorter one.
        ask = partial(client.list_topics, timeout=max(patience, PATIENCE))
        answer = in_background(ask)
        while True:
            if wait([answer], 0.1).done:
                if answer.exception() is None:
                    return answer.result()
                time.sleep(0.1)
                answer = in_background(ask)
            client.poll(0)
            codes = {error.code() for error in errors}
            limit = patience if KafkaError._ALL_BROKERS_DOWN in codes else PATIENCE
            if KafkaError._AUTHENTICATION in codes or time.monotonic() - started > limit:
                raise Unreachable(self._why_unreachable(errors))

    def redact(self, text: str) -> str:
        """`text` without the secrets among the properties, which librdkafka may quote."""
        for key, value in self.properties.items():
            if value and _SECRET.search(key):
                text = text.replace(value, "***")
        return text

    def _fetch_limits(self, largest_batch: int = 0) -> dict[str, int]:
        """A response that the client refuses to receive would stop all reading for ever. One is as
        large as a fetch or its first batch. The same limit bounds what a zstd batch unpacks to."""
        given = str(self.properties.get("fetch.max.bytes", ""))
        largest = max(int(given) if given.isdecimal() else 0, largest_batch, _LARGEST_BATCH)
        return {
            "queued.max.messages.kbytes": 16 << 10,
            "receive.message.max.bytes": min(largest + (1 << 20), 2**31 - 1),
        }

    def _why_unreachable(self, errors: list[KafkaError]) -> str:
        causes = {error.code(): self.redact(error.str()) for error in errors}
        where = f"Kafka at {self.bootstrap_servers}"
        if KafkaError._AUTHENTICATION in causes:
            cause = causes[KafkaError._AUTHENTICATION]
            remedy = _LOGIN_REMEDIES.get(amazon.sasl_mechanism(self.properties), _PASSWORD_REMEDY)
            if "Failed to acquire" in cause:
                return f"cannot get a token for {where} ({cause}). {remedy}"
            return f"{where} refused the credentials ({cause}). {remedy}"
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
        self, kind: Callable[[dict[str, Any]], _Client], settings: Mapping[str, Any]
    ) -> _Client:
        config = {
            "client.id": "stream-igmm",
            # Errors reach us as events, so librdkafka's own log would only repeat them.
            "log_level": 0,
            "log.queue": "debug" not in self.properties,
            "socket.nagle.disable": True,
            "reconnect.backoff.max.ms": 1000,
            "topic.metadata.refresh.interval.ms": 30_000,
            "allow.auto.create.topics": self.embedded,
            **settings,
            **{name: value for name, value in self.properties.items() if name not in RESERVED},
            "bootstrap.servers": self.bootstrap_servers,
        }
        try:
            config = amazon.with_iam(config)
        except amazon.NoToken as error:
            raise Unreachable(str(error)) from None
        try:
            return kind(config)
        except (KafkaException, TypeError, ValueError) as error:
            cause = error.args[0].str() if isinstance(error, KafkaException) else str(error)
            remedy = (
                "--kafka-config takes librdkafka's property names, not Java's."
                if "No such configuration property" in cause or "Java" in cause
                else "Change that in --kafka-config."
            )
            raise InputError(
                f"the Kafka client refuses its settings: {self.redact(cause).rstrip('.')}. {remedy}"
            ) from None


def refused_property(error: KafkaError) -> str | None:
    """The cause and the remedy, if the error means that the broker refuses a client property."""
    remedies = {
        KafkaError.INVALID_TRANSACTION_TIMEOUT: (
            "Lower transaction.timeout.ms, socket.timeout.ms and message.timeout.ms in "
            "--kafka-config to the broker's transaction.max.timeout.ms."
        ),
        KafkaError.INVALID_SESSION_TIMEOUT: (
            "Set session.timeout.ms in --kafka-config between the broker's "
            "group.min.session.timeout.ms and group.max.session.timeout.ms."
        ),
        KafkaError.UNSUPPORTED_ASSIGNOR: "Remove group.remote.assignor from --kafka-config.",
        KafkaError.UNSUPPORTED_VERSION: _OLD_BROKER,
        KafkaError._UNSUPPORTED_FEATURE: _OLD_BROKER,
    }
    for code, remedy in remedies.items():
        # A consumer's fatal error has the code _FATAL, and gives the real one only as text.
        if error.code() == code or KafkaError(code).str() in error.str():
            return f"the broker refuses the client's settings ({error.str()}). {remedy}"
    return None
