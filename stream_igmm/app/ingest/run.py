"""`ingest`: look at the folder, read what is new, and write it with its records."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain, groupby, islice
from pathlib import PurePosixPath

from threadpoolctl import threadpool_limits

from stream_igmm.app.feedback import SILENT, Feedback
from stream_igmm.app.ingest.destinations import Destination
from stream_igmm.app.ingest.folder import File, Folder
from stream_igmm.app.ingest.ledger import Entry, Ledger
from stream_igmm.app.ingest.programme import Aircraft, Programme
from stream_igmm.app.ingest.workers import Job, read_all
from stream_igmm.engine import Alert, Event, NewModel, Refused, UpdateFailed
from stream_igmm.engine.fleet_model import Cause
from stream_igmm.errors import InputError
from stream_igmm.formatting import counted
from stream_igmm.wire.logs import LogStatus

_LOGS_PER_WRITE = 50
_SECONDS_PER_WRITE = 5.0
_LOGS_THAT_VOTE = 25
_RETRY_AFTER = 5.0


@dataclass
class Ingested:
    """What one pass over the folder did."""

    logs: Counter[str] = field(default_factory=Counter)
    """By status."""
    unchanged: int = 0
    """Files that an earlier pass had dealt with."""
    growing: int = 0
    flights: int = 0
    alerts: int = 0
    """Only a store's engine raises them here."""
    fitted: list[str] = field(default_factory=list)
    """The fleets that got their first model."""
    problems: int = 0
    """Logs and flights that were refused, and folders that could not be listed."""


class Ingest:
    def __init__(
        self,
        folder: Folder,
        programme: Programme,
        destination: Destination,
        feedback: Feedback = SILENT,
    ) -> None:
        self._folder, self._programme = folder, programme
        self._destination, self._feedback = destination, feedback
        self._stop = threading.Event()

    def once(self) -> Ingested:
        """Take the files that are there now. Those that go on changing are left."""
        files = self._folder.look()
        self._feedback.notes([f"Warning: {each}" for each in self._folder.problems], "folders")
        result = self._take(files, Ingested(problems=len(self._folder.problems)))
        phases = (phase for each in self._programme.aircraft for phase in each.phases)
        histories = {phase.fleet: phase.description.history for phase in phases}
        self._count([*self._destination.wait_for(histories), *self._destination.tick()], result)
        return result

    def follow(self, stop: threading.Event, report: Callable[[Ingested], None]) -> None:
        """After a first pass that works, an outage of the destination is waited out."""
        self._stop = stop
        report(self.once())
        known = set(self._folder.problems)
        for _ in self._folder.watch(stop):
            files = [f for f in self._folder.look() if not self._folder.seconds_until_settled(f)]
            problems, result = set(self._folder.problems), Ingested()
            try:
                if files:
                    self._take(files, result)
                self._count(self._destination.tick(), result)
            except InputError as error:
                problems.add(f"{error} Trying again.")
                stop.wait(_RETRY_AFTER)
            self._feedback.notes([f"Warning: {each}" for each in problems - known], "warnings")
            known = problems
            if result.logs:
                report(result)

    def _take(self, files: Sequence[File], result: Ingested) -> Ingested:
        # The destination is the only memory, and another run may have added to it.
        with self._destination.open() as records:
            ledger, new = Ledger(records, self._programme.aircraft), []
            programme = self._programme.with_decisions(ledger.restated)
            for file in files:
                if ledger.is_current(file, aircraft := programme.type_of(file.name)):
                    self._folder.done(file)
                    result.unchanged += 1
                else:
                    new.append((file, aircraft))
            new.sort(key=lambda each: (each[1].name if each[1] else "", _by_name(each[0])))
            batch: list[tuple[File, list[Entry]]] = []
            written = time.monotonic()
            with closing(self._entered(new, ledger, result)) as entered:
                for each in entered:
                    batch.append(each)
                    waited = time.monotonic() - written
                    if len(batch) >= _LOGS_PER_WRITE or waited > _SECONDS_PER_WRITE:
                        self._write(batch, result)
                        batch, written = [], time.monotonic()
            self._write(batch, result)
        return result

    def _entered(
        self, new: Sequence[tuple[File, Aircraft | None]], ledger: Ledger, result: Ingested
    ) -> Generator[tuple[File, list[Entry]], None, None]:
        jobs = [Job(file.path, aircraft) for file, aircraft in new if aircraft]
        if not new:
            return
        label, done = f"Reading {counted(len(new), 'file')}", 0
        with closing(read_all(jobs)) as results, self._feedback.progress(label) as advance:
            for aircraft, group in groupby(new, key=lambda each: each[1]):
                read = ((file, next(results) if aircraft else []) for file, _ in group)
                first = list(islice(read, _LOGS_THAT_VOTE))
                if aircraft:
                    ledger.learn_engines(aircraft, chain(*(contents for _, contents in first)))
                for file, contents in chain(first, read):
                    advance(done := done + 1, len(new))
                    # It was read at once, so that the waiting costs no time in a large folder.
                    if self._stop.wait(self._folder.seconds_until_settled(file)):
                        return
                    if file.has_changed():
                        result.growing += 1
                    else:
                        yield file, ledger.enter(file, aircraft, contents)

    def _write(self, batch: Sequence[tuple[File, list[Entry]]], result: Ingested) -> None:
        if not batch:
            return
        entries = [entry for _, each in batch for entry in each]
        flights = [flight for entry in entries for flight in entry.flights]
        with threadpool_limits(1):  # The readers have the cores, and idle BLAS threads spin.
            events = self._destination.write(flights, [entry.record for entry in entries])
        result.flights += len(flights)
        self._count(events, result)
        for file, each in batch:
            is_final = all(entry.record.stamp for entry in each)
            (self._folder.done if is_final else self._folder.retry_later)(file)
        # The others are earlier records, of files that this pass has not read.
        for record in (
            e.record for file, each in batch for e in each if e.record.file == file.name
        ):
            result.logs[record.status] += 1
            result.problems += record.status is LogStatus.REFUSED
            if record.status is LogStatus.REFUSED:
                self._feedback.note(f"Refused {record.file}: {record.reason}")
        read = (record for record, _ in entries if record.status is LogStatus.READ)
        self._feedback.notes([f"{e.file}: {e.reason}" for e in read if e.reason], "notes on logs")

    def _count(self, events: Sequence[Event], result: Ingested) -> None:
        for event in events:
            match event:
                case Alert():
                    result.alerts += 1
                case Refused(flight=flight):
                    result.problems += 1
                    self._feedback.note(
                        f"Refused flight {flight.flight_id} of {flight.fleet}: {event.message}"
                    )
                case NewModel(model=model) if model.cause is Cause.WARM_UP:
                    result.fitted.append(model.fleet)
                case UpdateFailed():
                    self._feedback.note(f"Warning: fleet {event.fleet}: {event.message}")


def _by_name(file: File) -> tuple[tuple[str, ...], list[str]]:
    """So that "log.csv" comes before "log - Copy.csv", and a folder's files before those below."""
    path = PurePosixPath(file.name)
    return path.parent.parts, path.name.split(".")
