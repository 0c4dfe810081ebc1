"""The files that `ingest` has come to, and what became of each."""

from collections.abc import Iterator

from sqlalchemy import select

from stream_igmm.store.database import Store
from stream_igmm.store.queries import NotFound
from stream_igmm.store.tables import log_key, logs
from stream_igmm.wire.logs import LogRecord, decode_log


def stored_logs(store: Store) -> Iterator[LogRecord]:
    """All of them, in no order, and a few in memory at a time."""
    with store.reading() as connection:
        query = select(logs.c.record).execution_options(yield_per=100)
        yield from map(decode_log, connection.scalars(query))


def stored_log(store: Store, file: str, number: int) -> LogRecord:
    with store.reading() as connection:
        record = connection.scalar(select(logs.c.record).filter_by(key=log_key(file, number)))
    if record is None:
        raise NotFound(f"the store has no record of the file {file}.")
    return decode_log(record)
