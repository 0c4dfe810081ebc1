"""The tables. A change here needs a migration in `migrations/versions/`.

Times are seconds since the epoch. `time` is when a flight was flown, and `received` is when a
message reached Kafka.
"""

import re
from dataclasses import dataclass, field
from typing import Any, Self

import msgspec
from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Connection,
    Dialect,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    select,
    update,
)

from stream_igmm.store.database import insert_row
from stream_igmm.store.fields import code

Key = BigInteger().with_variant(Integer(), "sqlite")
"""A 64-bit primary key. SQLite stores rows in its order only if the type is named INTEGER."""

# PostgreSQL refuses NUL, and neither database takes a lone surrogate. U+0001 starts an escape.
_UNSTORABLE = re.compile("[\x00\x01\ud800-\udfff]")
_ESCAPE = re.compile("\x01([0-9a-f]{4})")

metadata = MetaData()


class UserText(TypeDecorator[str]):
    """Text that comes back exactly as it was given, and that compares by code point."""

    impl = Text().with_variant(Text(collation="C"), "postgresql")
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return value and _UNSTORABLE.sub(lambda match: f"\x01{ord(match[0]):04x}", value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> str | None:
        return value and _ESCAPE.sub(lambda match: chr(int(match[1], 16)), value)


class JsonText(TypeDecorator[Any]):
    """JSON kept as text, since PostgreSQL's `jsonb` refuses \\u0000 and reorders keys."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: Dialect) -> str | None:
        return None if value is None else msgspec.json.encode(value).decode()

    def process_result_value(self, value: str | None, dialect: Dialect) -> Any:
        return None if value is None else msgspec.json.decode(value)


def _required(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, nullable=False)


def _primary(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=False)


fleets = Table(
    "fleets",
    metadata,
    Column("key", Key, primary_key=True),
    _required("name", UserText),
    _required("deleted", Boolean),
    # How many rows of `flights` it has. A flight's position is the count before it.
    _required("size", BigInteger),
    _required("revision", BigInteger),  # Rises with every transaction that writes to the fleet.
    Column("last_heard", Double),
    Column("last_scored", BigInteger),  # flights.key
    Column("current", BigInteger),  # versions.key
    # The meta and context fields that have a column in `blocks`.
    _required("fields", JsonText),
    # The flights before this position have a sketch by the current model's projection.
    _required("sketched", BigInteger),
    Column("measurements", JsonText, nullable=False, server_default="[]"),  # Those with a column.
    Column("description", BigInteger),  # descriptions.key, of its latest flight that had one
    Column("aircraft", UserText),  # Its type in a programme.
    Index("fleets_by_name", "name", unique=True),
)

# One row for each fleet and flight id, made by the first message that names the flight.
flights = Table(
    "flights",
    metadata,
    _primary("key", Key),  # See `flight_key`.
    _required("fleet", BigInteger),
    _required("flight_id", UserText),
    _required("time", Double),
    _required("dated", Boolean),  # If not, `time` is when it was received.
    Column("meta", JsonText),
    Column("context", JsonText),
    # Hashes of its distinct vectors and scores, in order. Their places are the `number`s below.
    _required("vector_hashes", JsonText),
    _required("score_hashes", JsonText),
    Column("judged_vector", Integer),  # vectors.number
    Column("log_id", UserText),
    Column("measurements", JsonText),
    Index("flights_by_id", "fleet", "flight_id", unique=True),
)
_of_a_log = flights.c.log_id.is_not(None)
Index("flights_by_log", flights.c.log_id, sqlite_where=_of_a_log, postgresql_where=_of_a_log)

vectors = Table(
    "vectors",
    metadata,
    _primary("flight", BigInteger),
    _primary("number", Integer),
    _required("received", Double),
    _required("size", Integer),
    Column("layout", UserText),
    Column("time", Double),
    Column("meta", JsonText),
    Column("context", JsonText),
    _required("private_context", Boolean),
    _required("data", LargeBinary),  # `size` little-endian floats, of 4 or 8 bytes each.
    Column("description", BigInteger),  # descriptions.key
    Column("log", LargeBinary),  # A whole log's packed rows.
    Index("vectors_by_age", "received"),
)

# The specs that came with flights, each once, under its hash.
descriptions = Table("descriptions", metadata, _primary("key", Key), _required("data", LargeBinary))

# See `features.py`.
features = Table(
    "features",
    metadata,
    _primary("flight", Key),
    _required("layout", Text),  # Its hash.
    _required("data", LargeBinary),  # Little-endian floats of 4 bytes.
)

scores = Table(
    "scores",
    metadata,
    _primary("flight", BigInteger),
    _primary("number", Integer),
    _required("log_likelihood", Double),
    _required("threshold", Double),
    _required("outlier", Boolean),
    _required("cluster", BigInteger),
    _required("model_version", BigInteger),
    _required("cluster_status", UserText),
    _required("novelty", Double),
    _required("pattern", BigInteger),
    Column("pattern_name", UserText),
    _required("filled", Boolean),
)

alerts = Table(
    "alerts",
    metadata,
    Column("key", Key, primary_key=True),
    _required("alert_id", UserText),
    _required("fleet", BigInteger),
    _required("kind", UserText),
    _required("severity", Text),
    _required("rank", Double),  # Higher is worse.
    _required("time", Double),
    _required("received", Double),
    Column("dated_by", BigInteger),  # The flight whose time it has.
    Column("flight", BigInteger),  # The flight that it is about, unless it is about several.
    Column("pattern", BigInteger),
    _required("alike", Text),  # The same for the alerts of one group.
    # The latest verdict in `notes`, and how many of its notes have a comment.
    _required("verdict", Text),
    Column("verdict_by", UserText),
    Column("verdict_at", Double),
    _required("comments", Integer),
    _required("tags", Text),  # See `fields.tags`.
    _required("words", UserText),  # What a search looks in.
    _required("message", JsonText),
    Column("limit_name", UserText),  # Of the stated limit that was passed.
    Index("alerts_by_limit", "fleet", "limit_name", "flight"),
    Index("alerts_by_id", "alert_id", unique=True),
    Index("alerts_by_rank", "rank", "key"),
    Index("alerts_by_time", "time", "key"),
    Index("alerts_by_dating_flight", "dated_by"),
    Index("alerts_by_verdict", "verdict", "fleet", "severity"),
)

# The flights that each alert names.
mentions = Table(
    "mentions", metadata, _primary("flight", BigInteger), _primary("alert", BigInteger)
)

# Verdicts and comments. The database refuses to change or delete a row.
notes = Table(
    "notes",
    metadata,
    Column("key", Key, primary_key=True),
    _required("alert", BigInteger),
    Column("verdict", Text),
    _required("comment", UserText),
    _required("author", UserText),
    _required("at", Double),
    Index("notes_by_alert", "alert"),
)

# What people taught their watches. The database refuses to change or delete a row.
answers = Table(
    "answers",
    metadata,
    Column("key", Key, primary_key=True),
    _required("fleet", BigInteger),
    _required("watch", UserText),
    _required("flight", BigInteger),
    Column("answer", Boolean),  # NULL for a flight that was skipped.
    _required("author", UserText),
    _required("at", Double),
    Index("answers_by_watch", "fleet", "watch"),
)

# The entries of the models' decision logs. The database refuses to change or delete a row.
decisions = Table(
    "decisions",
    metadata,
    Column("key", Key, primary_key=True),
    _required("fleet", BigInteger),
    _required("digest", Text),
    _required("at", Double),
    _required("entry", JsonText),
    Index("decisions_by_digest", "fleet", "digest", unique=True),
)

versions = Table(
    "versions",
    metadata,
    Column("key", Key, primary_key=True),
    _required("fleet", BigInteger),
    _required("version", BigInteger),
    # Tells apart models with one number, as after topics were made anew.
    _required("digest", Text),
    _required("lineage", UserText),
    _required("created", Double),
    _required("cause", Text),
    _required("flights_seen", BigInteger),
    _required("threshold", Double),
    _required("alpha", Double),
    _required("frozen", Boolean),
    _required("surging", Boolean),
    _required("lasting", Boolean),  # Whether its row of `models` stays once it is superseded.
    # Patterns' ids compare only within one numbering, which installs and rollbacks carry on. These
    # name it, and give the version that it began with, or 0 if it is the fleet's first.
    _required("numbering", BigInteger),
    _required("numbered_since", BigInteger),
    _required("clusters", JsonText),  # A list of `ClusterEntry`.
    _required("joined", JsonText),  # Pairs of a former pattern and the one that it is now part of.
    Index("versions_by_number", "fleet", "version", "digest", unique=True),
    Index("versions_by_lineage", "fleet", "lineage", "version"),
)

# Whole snapshots, of a few versions only.
models = Table("models", metadata, _primary("key", Key), _required("data", LargeBinary))

# A cluster's mean flight and standard deviations. Versions share one until the cluster has moved.
profiles = Table(
    "profiles", metadata, Column("key", Key, primary_key=True), _required("data", LargeBinary)
)

# See `columns.py`.
blocks = Table(
    "blocks",
    metadata,
    _primary("fleet", BigInteger),
    _primary("name", Text),
    _primary("number", Integer),
    _required("revision", BigInteger),  # The fleet's, when the block was last written.
    _required("data", LargeBinary),
    Index("blocks_by_revision", "fleet", "name", "revision"),
)

offsets = Table(
    "offsets",
    metadata,
    _primary("topic", Text),
    _primary("partition", Integer),
    _required("topic_id", Text),
    _required("next", BigInteger),
)

# A row for each file that `ingest` has come to, and for each further log under the same path.
logs = Table(
    "logs",
    metadata,
    _primary("key", Key),  # See `log_key`.
    Column("log_id", UserText),
    Column("aircraft", UserText),
    _required("status", Text),
    _required("time", Double),  # Of its first row, or else when `ingest` came to it.
    _required("words", UserText),  # What a search looks in.
    Index("logs_by_id", "log_id"),
    Index("logs_by_time", "time", "key"),
)

# Each `LogRecord`. With their traces, they would slow every search of `logs`.
log_records = Table("log_records", metadata, _primary("key", Key), _required("data", LargeBinary))

# This and the next two are empty unless the store runs its own engine.
own_engine = Table("own_engine", metadata, _primary("key", Integer), _required("policy", JsonText))

states = Table(
    "states",
    metadata,
    _primary("fleet", UserText),
    _required("revision", BigInteger),  # Rises whenever the fleet's state changes.
    Column("deadline", Double),  # When its batch times out.
    _required("deleted_version", BigInteger),
)

# See `wire/state/fleet_records.py`.
state_records = Table(
    "state_records",
    metadata,
    _primary("fleet", UserText),
    _primary("name", Text),
    _required("data", LargeBinary),
)

_POSITION_BITS = 40


def flight_key(fleet: int, position: int) -> int:
    return fleet << _POSITION_BITS | position


def log_key(file: str, number: int) -> int:
    """A hash, since a path may be too long for an index."""
    return code(f"{number} {file}") >> 1


def fleet_of(flight: int) -> int:
    return flight >> _POSITION_BITS


def position_of(flight: int) -> int:
    return flight & (1 << _POSITION_BITS) - 1


@dataclass
class FleetRow:
    """A row of `fleets`."""

    key: int
    name: str
    deleted: bool = False
    size: int = 0
    revision: int = 0
    last_heard: float | None = None
    last_scored: int | None = None
    current: int | None = None
    fields: list[str] = field(default_factory=list)
    sketched: int = 0
    measurements: list[str] = field(default_factory=list)
    description: int | None = None
    aircraft: str | None = None

    @classmethod
    def find(cls, connection: Connection, name: str) -> Self | None:
        row = connection.execute(select(fleets).filter_by(name=name)).mappings().first()
        return None if row is None else cls(**row)

    @classmethod
    def create(cls, connection: Connection, name: str) -> Self:
        values = vars(cls(0, name))
        del values["key"]
        return cls(insert_row(connection, fleets, values), name)

    @property
    def modelled(self) -> bool:
        return self.current is not None and not self.deleted

    def heard(self, received: float) -> None:
        self.last_heard = max(self.last_heard or received, received)

    def save(self, connection: Connection) -> None:
        connection.execute(update(fleets).filter_by(key=self.key).values(vars(self)))
