"""Where flights go, and where the records of their logs are kept: Kafka, or a store."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from itertools import chain
from typing import TYPE_CHECKING, Protocol

from stream_igmm.app.feedback import Feedback
from stream_igmm.client.logs import LogSender
from stream_igmm.engine import Event, Flight, Policy
from stream_igmm.kafka.connection import Connection
from stream_igmm.wire.logs import LogRecord, Restated

if TYPE_CHECKING:
    from stream_igmm.app.models.auto_renewal import AutoRenewal
    from stream_igmm.app.store_engine import StoreEngine


class Destination(Protocol):
    def open(self) -> AbstractContextManager[Iterable[LogRecord | Restated]]:
        """Surrounds the writes of a pass, and gives the records that were written before it."""

    def write(self, flights: Sequence[Flight], records: Sequence[LogRecord]) -> list[Event]:
        """All or nothing."""

    def wait_for(self, histories: Mapping[str, int | None]) -> list[Event]:
        """Tell the fleets that have no model yet how many flights they need, by fleet."""

    def tick(self) -> list[Event]:
        """Do what has fallen due."""


class ToKafka:
    _sender: LogSender

    def __init__(
        self,
        connect: Callable[[], AbstractContextManager[Connection]],
        create_topics: bool,
        partitions: int,
    ) -> None:
        self._connect, self._create, self._partitions = connect, create_topics, partitions

    @contextmanager
    def open(self) -> Iterator[Iterable[LogRecord | Restated]]:
        with self._connect() as connection:
            self._sender = LogSender(connection, self._create, self._partitions)
            try:
                yield self._sender.records()
            finally:
                del self._sender

    def write(self, flights: Sequence[Flight], records: Sequence[LogRecord]) -> list[Event]:
        self._sender.send(flights, records)
        return []

    def wait_for(self, histories: Mapping[str, int | None]) -> list[Event]:
        return []  # The service hears of a history only with a flight.

    def tick(self) -> list[Event]:
        return []


class ToStore:
    def __init__(self, engine: "StoreEngine") -> None:
        self._engine = engine

    def open(self) -> AbstractContextManager[Iterable[LogRecord | Restated]]:
        from stream_igmm.store.queries.logs import restated_fleets, stored_logs

        return nullcontext(chain(stored_logs(store := self._engine.store), restated_fleets(store)))

    def write(self, flights: Sequence[Flight], records: Sequence[LogRecord]) -> list[Event]:
        return self._engine.take(flights, records)

    def wait_for(self, histories: Mapping[str, int | None]) -> list[Event]:
        return self._engine.wait_for(histories)

    def tick(self) -> list[Event]:
        return self._engine.tick()

    def renewal(self, feedback: Feedback) -> "AutoRenewal":
        from stream_igmm.app.models.auto_renewal import AutoRenewal

        return AutoRenewal(self._engine.store, self._engine.fleet, feedback)


@contextmanager
def to_store(location: str, policy: Policy) -> Iterator[ToStore]:
    """It needs the `console` extra, which sending to Kafka doesn't."""
    from stream_igmm.app.store_engine import StoreEngine
    from stream_igmm.store.database import open_store

    with closing(open_store(location)) as store:
        yield ToStore(StoreEngine(store, policy))
