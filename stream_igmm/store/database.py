"""Opening a store, and its two kinds of transaction."""

import re
import sqlite3
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, Self, TypeVar

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import (
    URL,
    Connection,
    Engine,
    Row,
    Table,
    create_engine,
    event,
    exc,
    func,
    inspect,
    make_url,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite

from stream_igmm.errors import InputError

VERSION_TABLE = "stream_igmm_version"
_LOCK_WAIT = 60
_WRITER_LOCK = 0x69676D6D  # "igmm"
_MOST_PARAMETERS = 5000
_NOT_A_FILE = re.compile(r"://|^postgres[\w+]*:|\bpassword\s*=")
_PASSWORD = re.compile(r"^[\w+]+://[^:/]*:((?!\?\w+=).)*(?=@)|[?&]\w+=.*")
"""Where one may stand: up to the last @ before the options, or among them."""

T = TypeVar("T")
AnyRow = Row[*tuple[Any, ...]]


class StoreUnavailable(InputError):
    """The database is away, full or damaged. The same request may work later."""


class Store:
    """A database at the current schema. Any number of threads and processes may use it."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        url = engine.url
        self.is_sqlite = engine.name == "sqlite"
        self.name = str(
            url.database if self.is_sqlite else url.set(drivername="postgresql", query={})
        )
        """For messages. It holds no password."""
        self._writer = threading.Lock()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """Sees the database as it was at one moment, and never waits for a writer."""
        with self._connection() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """One writer at a time, across processes. What it wrote is on disk when the block ends."""
        with self._writer, self._connection() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                connection.execute(select(func.pg_advisory_xact_lock(_WRITER_LOCK)))
            yield connection
            connection.commit()

    def ping(self) -> bool:
        try:
            with self.reading() as connection:
                connection.execute(select(1))
        except StoreUnavailable:
            return False
        return True

    def close(self) -> None:
        self.engine.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        try:
            with self.engine.connect() as connection:
                yield connection
        except (exc.DBAPIError, exc.TimeoutError) as error:
            cause = " ".join(str(getattr(error, "orig", error)).split())
            raise StoreUnavailable(
                f"the store {self.name} can't be used: {cause}. Check --store."
            ) from error


def open_store(location: str | Path, *, create: bool = True) -> Store:
    """Open a SQLite file or a PostgreSQL URL, and bring its schema up to date."""
    store = Store(_engine(_url(location), create))
    try:
        _migrate(store, create)
    except BaseException:
        store.close()
        raise
    return store


def upsert(connection: Connection, table: Table, rows: list[dict[str, Any]]) -> None:
    """Insert rows, replacing those with the same primary key."""
    if rows:
        insert = (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(table)
        others = {c.name: insert.excluded[c.name] for c in table.columns if not c.primary_key}
        key = list(table.primary_key)
        connection.execute(insert.on_conflict_do_update(index_elements=key, set_=others), rows)


def insert_row(connection: Connection, table: Table, values: dict[str, Any]) -> int:
    """Gives the new row's key. SQLite has RETURNING only from 3.35 on, and RHEL 9 has 3.34."""
    key: Any = connection.execute(table.insert(), values).inserted_primary_key
    return int(key[0])


def in_parts(items: Iterable[T], size: int = _MOST_PARAMETERS) -> Iterator[list[T]]:
    """Few enough at a time for one `IN` clause."""
    remaining = iter(items)
    while part := list(islice(remaining, size)):
        yield part


def migration_config() -> Config:
    config = Config()
    config.set_main_option("script_location", "stream_igmm.store:migrations")
    return config


def _url(location: str | Path) -> URL:
    if isinstance(location, Path) or not _NOT_A_FILE.search(location):
        return URL.create("sqlite", database=str(Path(location).absolute()))
    try:
        # SQLAlchemy would end a password at its first @, and show the rest as the host's name.
        url = make_url(_PASSWORD.sub(lambda found: found[0].replace("@", "%40"), location))
    except (exc.ArgumentError, ValueError):
        url = URL.create("unknown")
    if url.get_backend_name() == "sqlite" and url.database:
        return _url(Path(url.database))
    if url.get_backend_name() in ("postgresql", "postgres"):
        return url.set(drivername="postgresql+psycopg")
    raise InputError("--store takes a file's name, or a URL such as postgresql://user@host/igmm.")


def _engine(url: URL, create: bool) -> Engine:
    shared: dict[str, Any] = {"hide_parameters": True, "max_overflow": 20}
    if url.drivername != "sqlite":
        # Without these, a server that vanishes would be waited for without end.
        patience = {"connect_timeout": "5", "tcp_user_timeout": "30000", "keepalives_idle": "20"}
        url = url.set(query={**patience, **url.query, "client_encoding": "utf8"})
        # Behind PgBouncer each transaction may get another session, so none may keep any state.
        stateless = {"prepare_threshold": None}
        return create_engine(url, pool_pre_ping=True, connect_args=stateless, **shared)
    if not create and not Path(url.database or "").exists():
        raise _no_store(str(url.database))
    # The driver's own transactions leave out reads and schema changes, so `Store` begins them.
    engine = create_engine(
        url, connect_args={"isolation_level": None, "timeout": _LOCK_WAIT}, **shared
    )
    event.listen(engine, "connect", _tune_sqlite)
    return engine


def _tune_sqlite(connection: sqlite3.Connection, _: object) -> None:
    if not connection.execute("PRAGMA page_count").fetchone()[0]:
        # A page of the default 4 KiB would hold one vector of 540 values, and be half empty.
        connection.execute("PRAGMA page_size = 16384")
        connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA secure_delete = ON")
    connection.execute(f"PRAGMA journal_size_limit = {64 << 20}")


def _migrate(store: Store, create: bool) -> None:
    config = migration_config()
    scripts = ScriptDirectory.from_config(config)
    with store.reading() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        revision = context.get_current_revision()
        if revision == scripts.get_current_head():
            return
        if revision is None:
            _check_usable_as_new(store, connection, create)
        elif revision not in {script.revision for script in scripts.walk_revisions()}:
            raise InputError(
                f"the store {store.name} is from a later release. Upgrade stream-igmm."
            )
    with store.writing() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, "head")


def _check_usable_as_new(store: Store, connection: Connection, create: bool) -> None:
    if store.is_sqlite and inspect(connection).get_table_names():
        raise InputError(f"{store.name} is another program's database. Name a new file.")
    if not create:
        raise _no_store(store.name)
    if not store.is_sqlite and connection.scalar(select(func.getdatabaseencoding())) != "UTF8":
        raise InputError(
            f"the database {store.name} can't hold all text. Create it with ENCODING 'UTF8'."
        )


def _no_store(name: str) -> InputError:
    return InputError(
        f"there is no store in {name}. `ingest --store` or `backtest --store` makes one."
    )
