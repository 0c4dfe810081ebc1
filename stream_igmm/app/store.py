"""Filling the console's database, from Kafka or from the engine. It needs the `console` extra."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from stream_igmm.app.deployment import Deployment
from stream_igmm.app.feedback import SILENT, Feedback
from stream_igmm.app.models.sources import Applied, CommandForFleet, ModelFile, ModelSource
from stream_igmm.engine import Alert, Cause, Event, FleetModel, Flight, Measured, NewModel, Scored
from stream_igmm.engine.review.carrying_out import carry_out
from stream_igmm.engine.review.commands import SetLimits
from stream_igmm.engine.review.lasting import with_limits_of
from stream_igmm.errors import InputError
from stream_igmm.follower import Follower
from stream_igmm.store.arrivals import Arrival, FlightArrival, ModelArrival, read_alert, read_score
from stream_igmm.store.database import Store
from stream_igmm.store.own_engine import holds_only_backtests, refuse_own_engine
from stream_igmm.store.queries import NotFound
from stream_igmm.store.queries.population import fleet_names
from stream_igmm.store.queries.versions import stored_model
from stream_igmm.store.vectors import delete_old_vectors
from stream_igmm.store.writing.transaction import sketch_older_flights, write
from stream_igmm.timestamps import DAY
from stream_igmm.wire.framing import Translate
from stream_igmm.wire.models import save_model
from stream_igmm.wire.outputs import encode_alert, encode_measured, encode_scores


@contextmanager
def following(
    store: Store,
    deployment: Deployment,
    *,
    registry: Translate | None = None,
    keep_vectors_days: float | None = None,
) -> Iterator[Follower]:
    """Follow the topics into the store, on a thread. Kafka may be away, also at the start."""
    keep = None if keep_vectors_days is None else _in_seconds(keep_vectors_days)
    with deployment.connect() as connection:
        follower, stop = Follower(store, connection, registry, keep), threading.Event()
        thread = threading.Thread(target=follower.run, args=[stop], name="follower")
        thread.start()
        try:
            yield follower
        finally:
            stop.set()
            thread.join()


def expire_vectors(store: Store, keep_vectors_days: float) -> None:
    """Delete the vectors that were received longer ago. A follower does this by itself."""
    before = time.time() - _in_seconds(keep_vectors_days)
    while delete_old_vectors(store, before):
        pass


class Recorder:
    """Fills a store with no Kafka, through the same messages as the service would send."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.rescored = 0
        """How many of the flights already had another score in the store."""

    def record(
        self, flights: Sequence[Flight], events: Iterable[Event], now: float | None = None
    ) -> None:
        """Store flights and what the engine made of them, as received at `now`."""
        received = time.time() if now is None else now
        self.rescored += write(self._store, arrivals_of(flights, events, received))
        sketch_all(self._store)

    def record_model(self, model: FleetModel) -> None:
        """Make this its fleet's current model."""
        self.record([], [NewModel(model)])


def sketch_all(store: Store, is_over: Callable[[], bool] = lambda: False) -> None:
    while not is_over() and sketch_older_flights(store):
        pass


def arrivals_of(
    flights: Iterable[Flight], events: Iterable[Event], received: float
) -> Iterator[Arrival]:
    """What a follower would read of these flights, and of what the engine made of them."""
    yield from (FlightArrival(flight.fleet, received, flight) for flight in flights)
    for event in events:
        match event:
            case Scored():
                yield from (read_score(message, received) for message in encode_scores(event))
            case Measured():
                yield read_score(encode_measured(event), received)
            case Alert():
                yield read_alert(encode_alert(event), received)
            case NewModel():
                yield ModelArrival(event.model.fleet, event.model)


def _in_seconds(days: float) -> float:
    if not days >= 0:
        raise InputError(f"vectors can't be kept for {days:g} days. Give 0 or more.")
    return days * DAY


class RecordedModel:
    """A model file together with the store of its backtest, for a console that has no Kafka.

    Decisions go into the file, and the store is told of each new version.

    A backtest learns, and without `--out` only its store has the result. Decisions are about the
    patterns that the pages show, so the file then goes on from the store's version.
    """

    def __init__(
        self, store: Store, path: Path, feedback: Feedback = SILENT, *, record: bool = True
    ) -> None:
        """Without `record`, nothing is written before the first decision."""
        self._store, self._file, self._path = store, ModelFile(path), path
        self._lock = threading.Lock()
        refuse_own_engine(store)
        model = self._file.load()
        self.fleet = model.fleet
        if later := self._later_in_store(model):
            feedback.note(
                f"{path} is at version {model.version}, and the backtest went on to "
                f"{later.version}. The first decision moves the file on to that, and keeps a copy "
                f"as {self._file.copy_path(model)}."
            )
        elif record:
            Recorder(store).record_model(model)

    def load(self, feedback: Feedback = SILENT) -> FleetModel:
        model = self._file.load()
        return self._later_in_store(model) or model

    def of_fleet(self, fleet: str) -> Self:
        """A store may hold the backtests of several fleets."""
        if fleet != self.fleet:
            raise InputError(
                f"this console's model file is of fleet {self.fleet}. To decide about {fleet}, "
                "start it with that fleet's file."
            )
        return self

    def apply(self, command_for: CommandForFleet) -> Applied:
        with self._lock:
            model = self._file.load()
            if later := self._later_in_store(model):
                # The store's version is tried out first, so that a refusal changes no file.
                command = command_for(later.fleet)
                after, message = carry_out(later, command, time.time())
                if isinstance(command, SetLimits):
                    self._restate_both(model, later, after)
                    return Applied(after.version, message)
                self._file.keep_copy(model)
                save_model(later, self._path)
            else:
                Recorder(self._store).record_model(model)
            applied = self._file.apply(command_for)
            Recorder(self._store).record_model(self._file.load())
        return applied

    def _restate_both(self, model: FleetModel, later: FleetModel, after: FleetModel) -> None:
        """Limits change no score, so the file gets them without what the backtest learned."""
        if after is not later:
            Recorder(self._store).record_model(after)
        if (changed := with_limits_of(after.layout, model)) is not model:
            log = (*model.log, *after.log[-1:])
            save_model(changed.successor(Cause.INSTALL, time.time(), log=log), self._path)

    def _later_in_store(self, model: FleetModel) -> FleetModel | None:
        """The store's model, if it has learned on from the file's."""
        try:
            stored = stored_model(self._store, model.fleet)
        except NotFound:
            if names := fleet_names(self._store):
                raise InputError(
                    f"{self._path} is a model of fleet {model.fleet}, but the store has "
                    f"{', '.join(names)}. Give the model that the backtest ran on."
                ) from None
            return None
        is_later = stored.version > model.version
        lacks_a_decision = is_later and not set(model.log[-1:]) <= set(stored.log)
        # The file is written first, so a kill can leave the store without a renewal.
        was_renewed = model.version > stored.version and model.first_fit == stored.first_fit
        if (stored.lineage != model.lineage and not was_renewed) or lacks_a_decision:
            raise InputError(
                f"{self._path} is not the model that filled this store, or it was changed since. "
                "Give the file that `backtest --out` wrote, or backtest again into a new store."
            )
        return stored if is_later else None


def with_its_store(
    source: ModelSource, store: Store, feedback: Feedback = SILENT
) -> ModelSource | RecordedModel:
    """A file whose backtest filled the store changes together with it. Any other stands alone."""
    if isinstance(source, ModelFile) and holds_only_backtests(store):
        with suppress(InputError):
            return RecordedModel(store, Path(source.path), feedback, record=False)
    return source
