"""What has been taken so far, and from that, what becomes of each file.

A log is known by its unpacked bytes, whatever its file is called. Beside those of a log that was
taken, other bytes are one of three things:

| They | So they are | And give |
|---|---|---|
| go on from the earlier ones | the rest of a copy that had stalled | what was missing |
| are the start of the earlier ones | a second copy, which has stalled | nothing |
| differ | another log | its flights, under an id of its own |
"""

import re
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, count
from typing import NamedTuple

from msgspec.structs import replace as amended

from stream_igmm.app.ingest.folder import File
from stream_igmm.app.ingest.programme import Aircraft
from stream_igmm.app.ingest.reading import Content, Log
from stream_igmm.engine import Description, Flight
from stream_igmm.flights.read.recordings import iso_timestamp
from stream_igmm.formatting import counted, listing, printable
from stream_igmm.timestamps import EARLIEST
from stream_igmm.wire.flights import LONGEST_ID
from stream_igmm.wire.logs import Cut, LogRecord, LogStatus, Restated

_LONGEST_NAME = LONGEST_ID - 32
_LONGEST_REASON = 2000
_HEAD = 500
"""So many bytes of marks cover a file's first 4 kB, which is more than its header."""
_NO_NUMBER = -1
"""Of a record that takes no earlier log's place, until `enter` numbers it."""
_LIKE_A_WINDOW = re.compile(r".*#\d+", re.DOTALL)


class Entry(NamedTuple):
    """A record, and the flights that must be written with it."""

    record: LogRecord
    flights: Sequence[Flight] = ()


class Ledger:
    def __init__(self, records: Iterable[LogRecord | Restated], types: Sequence[Aircraft]) -> None:
        """Of records with the same key, the last counts."""
        self._types = types
        self._left: dict[str, dict[tuple[str, int], LogRecord]] = defaultdict(dict)
        """Those that were refused or matched no type, by their stamps."""
        self._by_file: dict[str, dict[int, LogRecord]] = defaultdict(dict)
        self._ids: set[str | None] = set()
        self._by_digest: dict[str, LogRecord] = {}
        self._by_head: dict[bytes, dict[tuple[str, int], LogRecord]] = defaultdict(dict)
        self._engines: dict[str | None, int] = {}
        self.restated: dict[str, Description] = {}
        """By fleet."""
        for record in records:
            if isinstance(record, Restated):
                self.restated[record.fleet] = record.description
            else:
                self._remember(record)

    def is_current(self, file: File, aircraft: Aircraft | None) -> bool:
        """Whether reading the file again could give nothing new."""
        records = [each for each in self._records(file) if each.stamp == file.stamp]
        if not aircraft:
            return any(each.status is not LogStatus.REFUSED for each in records)
        fleets = {phase.fleet for phase in aircraft.phases}
        complete = (fleets <= {cut.fleet for cut in each.flights} for each in records)
        return any(each.rules == aircraft.rules for each in records) or bool(
            records and all(complete)
        )

    def learn_engines(self, aircraft: Aircraft, contents: Iterable[Content]) -> None:
        """A type that has no log yet has as many engines as most of these."""
        votes = Counter(each.engines for each in contents if each.engines and not each.refusal)
        for engines, _ in votes.most_common(1):
            self._engines.setdefault(aircraft.name, engines)

    def enter(self, file: File, aircraft: Aircraft | None, contents: list[Content]) -> list[Entry]:
        """Decide what becomes of a file, and remember that."""
        records, entries = self._records(file), []
        blank = LogRecord(file.name, _NO_NUMBER, LogStatus.UNMATCHED, time.time(), stamp=file.stamp)
        # A log that was taken keeps its record for good. Any other record gives way.
        spare = [each.number for each in records if each.status is not LogStatus.READ]
        numbers = count(len(records))
        for record, flights in self._entries(file, blank, aircraft, contents):
            if record.number == _NO_NUMBER:
                record = amended(record, number=spare.pop(0) if spare else next(numbers))
            self._remember(record)
            entries.append(Entry(record, flights))
        # What is left over, such as the refusal of a second copy while it stalled, is out of date.
        last = entries[-1].record
        stale = _duplicate(blank, last) if last.status is LogStatus.READ else last
        for number in spare:
            record = amended(stale, number=number, aircraft=last.aircraft, rules=last.rules)
            self._remember(record)
            entries.append(Entry(record))
        if last.status is LogStatus.READ:
            for record in [_superseded(each, last) for each in self._moved_to(file)]:
                self._remember(record)
                entries.append(Entry(record))
        return entries

    def _moved_to(self, file: File) -> list[LogRecord]:
        """The records of this file from where it was misfiled. A move keeps its stamp."""
        left = self._left.get(file.stamp, {}).values()
        return [each for each in left if file.was_moved_from(each.file)]

    def _entries(
        self, file: File, blank: LogRecord, aircraft: Aircraft | None, contents: list[Content]
    ) -> Iterator[Entry]:
        if not aircraft:
            yield Entry(amended(blank, reason="it matches the `files` of no aircraft type."))
            return
        blank = amended(blank, aircraft=aircraft.name, rules=aircraft.rules)
        earlier = [each for each in self._records(file) if each.status is LogStatus.READ]
        for content in contents:
            if reason := self._wrong_engines(aircraft, content) or content.refusal:
                reason = _shortened(f"{content.member}: {reason}" if content.member else reason)
                stamp = "" if content.transient else file.stamp
                yield Entry(amended(blank, status=LogStatus.REFUSED, reason=reason, stamp=stamp))
                continue
            for log in content.logs:
                same = next((each for each in earlier if each.digest == log.digest), None)
                if not same and (original := self._by_digest.get(log.digest)):
                    yield Entry(_duplicate(blank, original))
                    continue
                before = same or self._other_copy(content, log, earlier)
                if before and not same and before.length > content.length:
                    yield Entry(_duplicate(blank, before))
                    continue
                earlier = [each for each in earlier if each is not before]
                entry = self._entry(file, blank, aircraft, content, log, before)
                if before and before.file != file.name:
                    yield Entry(_superseded(before, entry.record))
                yield entry

    def _other_copy(self, content: Content, log: Log, earlier: list[LogRecord]) -> LogRecord | None:
        """The record of this log, if it was taken from more of these bytes, or from fewer."""
        alike = [*earlier, *self._by_head.get(content.marks[:_HEAD], {}).values()]
        copies = [each for each in alike if _one_is_cut(content, each)]
        # A log that doesn't name itself has the name of its file, and so each copy has another.
        names = {each.name for each in content.logs}
        renamed = (each for each in copies if each.name not in names and log is content.logs[0])
        longer = (each for each in copies if each.length > content.length)
        return next(
            chain((each for each in copies if each.name == log.name), renamed, longer), None
        )

    def _entry(
        self,
        file: File,
        blank: LogRecord,
        aircraft: Aircraft,
        content: Content,
        log: Log,
        before: LogRecord | None,
    ) -> Entry:
        """`before` is the record of what was taken of this log so far."""
        log_id = str(before.log_id) if before else self._new_id(log.name)
        started = log.started or (before and before.started) or _guessed_start(file, log)
        cut = list(_named(log, log_id, started, aircraft))
        new = [(each, flight) for each, flight in cut if _is_new(each, before, content)]
        cuts = {(each.fleet, each.flight_id): each for each in (before.flights if before else ())}
        cuts |= {(each.fleet, each.flight_id): each for each, _ in new}
        record = amended(
            blank,
            number=before.number if before and before.file == file.name else _NO_NUMBER,
            status=LogStatus.READ,
            seen=before.seen if before and not new else blank.seen,
            log_id=log_id,
            reason=_shortened(" ".join(dict.fromkeys(log.remarks))) or None,
            started=started,
            duration=log.duration,
            flights=tuple(cuts.values()),
            traces=tuple(log.traces),
            engines=content.engines,
            name=log.name,
            digest=log.digest,
            length=content.length,
            marks=content.marks,
        )
        return Entry(record, [flight for _, flight in new])

    def _wrong_engines(self, aircraft: Aircraft, content: Content) -> str | None:
        expected = aircraft.engines or self._engines.get(aircraft.name)
        if not (expected and content.engines) or content.engines == expected:
            return None
        found = f"it has readings of {counted(content.engines, 'engine')}"
        if aircraft.engines:
            fitting = (each for each in self._types if each.engines == content.engines)
            places = listing([f"{each.name} takes {each.patterns[0]}" for each in fitting], 3)
            where = f" ({places})" if places else ""
            return (
                f"{found}, but {aircraft.name} has {expected}. File it under its own type{where}."
            )
        return (
            f"{found}, but the other logs of {aircraft.name} have {expected}. File it under its "
            "own type, or if those are wrong, state `engines` in the programme."
        )

    def _new_id(self, name: str) -> str:
        name = name[:_LONGEST_NAME]
        if name and name not in self._ids and not _LIKE_A_WINDOW.fullmatch(name):
            return name
        return next(each for n in count(2) if (each := f"{name}~{n}") not in self._ids)

    def _records(self, file: File) -> list[LogRecord]:
        return [record for _, record in sorted(self._by_file.get(file.name, {}).items())]

    def _remember(self, record: LogRecord) -> None:
        if former := self._by_file[record.file].get(record.number):
            self._by_head[former.marks[:_HEAD]].pop(former.key, None)
            self._by_digest.pop(former.digest, None)
            self._left.get(former.stamp, {}).pop(former.key, None)
        self._by_file[record.file][record.number] = record = amended(record, traces=(), reason=None)
        if record.status is LogStatus.READ:
            self._ids.add(record.log_id)
            self._by_digest[record.digest] = record
            self._by_head[record.marks[:_HEAD]][record.key] = record
            if record.engines:
                self._engines.setdefault(record.aircraft, record.engines)
        elif record.status is not LogStatus.DUPLICATE:
            self._left[record.stamp][record.key] = record


def _shortened(reason: str) -> str:
    """A reason may quote any amount of a file, or a name that is not UTF-8."""
    return printable(reason[:_LONGEST_REASON])


def _duplicate(blank: LogRecord, of: LogRecord) -> LogRecord:
    reason = f"it repeats the log {of.log_id}, which was taken from {of.file}."
    return amended(blank, status=LogStatus.DUPLICATE, log_id=of.log_id, reason=reason)


def _superseded(cut: LogRecord, whole: LogRecord) -> LogRecord:
    """What becomes of a cut or misfiled copy's record, once the log has come in another file."""
    blank = LogRecord(cut.file, cut.number, cut.status, cut.seen, cut.aircraft, stamp=cut.stamp)
    return _duplicate(amended(blank, rules=cut.rules), whole)


def _one_is_cut(content: Content, record: LogRecord) -> bool:
    shorter, longer = sorted((content.marks, record.marks), key=len)
    return content.length != record.length and longer.startswith(shorter)


def _is_new(cut: Cut, before: LogRecord | None, content: Content) -> bool:
    """Of a phase that gave nothing before, or else in the part of the file that was lacking."""
    taken = {each.flight_id for each in before.flights if each.fleet == cut.fleet} if before else ()
    if not (before and taken):
        return True
    has_grown = content.length > before.length
    return has_grown and (cut.flight_id not in taken or cut.end > before.duration)


def _guessed_start(file: File, log: Log) -> float:
    """A recorder last writes its file as the log ends. A time that can't be right counts as now."""
    written, now = file.modified_ns / 1e9, time.time()
    return float(round((written if EARLIEST < written < now else now) - log.duration))


def _named(
    log: Log, log_id: str, started: float, aircraft: Aircraft
) -> Iterator[tuple[Cut, Flight]]:
    for phase in aircraft.phases:
        for flight in (each for each in log.flights if each.fleet == phase.fleet):
            start, end = flight.log_span or (0.0, log.duration)
            named = replace(
                flight,
                flight_id=log_id + flight.flight_id.removeprefix(str(flight.log_id)),
                log_id=log_id,
                timestamp=flight.timestamp or iso_timestamp(started + start),
                description=phase.description,
            )
            whole = phase.spec.whole_log
            yield Cut(phase.name, phase.fleet, named.flight_id, start, end, whole), named
