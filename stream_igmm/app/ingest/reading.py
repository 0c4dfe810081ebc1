"""One file to its logs, each cut for every phase. Nothing here depends on any other file."""

import io
import re
from codecs import BOM_UTF8
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from xxhash import xxh3_64_hexdigest
from zlib_ng import zlib_ng

from stream_igmm.app.ingest.phases import flights_of
from stream_igmm.app.ingest.programme import Aircraft
from stream_igmm.engine import Flight
from stream_igmm.errors import FileError, InputError
from stream_igmm.flights.cut.cutting import recordings_of
from stream_igmm.flights.cut.resampling import evaluate, without_invalid
from stream_igmm.flights.details.columns import Label
from stream_igmm.flights.layout import Floats, Kind, Layout, Parameter, Spec
from stream_igmm.flights.read.cells import numbers
from stream_igmm.flights.read.columns import locate
from stream_igmm.flights.read.files import damage_reported, members, read_table, source_of
from stream_igmm.flights.read.formats.source import Source
from stream_igmm.flights.read.names import loose_name
from stream_igmm.flights.read.recordings import Recordings
from stream_igmm.flights.read.remarks import Remarks
from stream_igmm.flights.read.table import Table
from stream_igmm.flights.reading import columns_for, conventions_of, nothing_read
from stream_igmm.formatting import counted, listing, printable
from stream_igmm.timestamps import seconds_of
from stream_igmm.wire.logs import Trace

_LEAST_STEP, _STEP_SHARE = 16, 200
_TRACE_POINTS = 600
_TAXI_KT, _LEVEL_FT = 40, 100
_TRACED = (("height", "altitude"), ("airspeed", "speed", "ground_speed"))
_META_COLUMNS: dict[str, tuple[str, ...]] = {
    "aircraft": ("aircraft", "tail", "tail_number", "registration", "reg", "ACID"),
    "airport": ("airport", "aerodrome"),
    "runway": ("runway",),
}
_GARMIN_AIRCRAFT = [re.compile(rf'\b{key}="?([\w-]+)') for key in ("aircraft_ident", "system_id")]
_GARMIN_AIRPORT = re.compile(r"log_\d{6,8}_\d{6}_+([A-Z0-9]{3,4})")
_ENGINE_NUMBER = re.compile(r"(?:e|eng|engine)([1-8])\D.*|(?:n1|rpm)([1-8])")


@dataclass
class Log:
    name: str
    """What it would like as its id. Its flights have ids only once it has one."""
    digest: str
    started: float | None
    duration: float
    remarks: list[str]
    flights: list[Flight] = field(default_factory=list)
    """Without their descriptions, which are the same for every log."""
    traces: list[Trace] = field(default_factory=list)


@dataclass
class Content:
    """What a file holds, or one member of an archive."""

    logs: list[Log] = field(default_factory=list)
    refusal: str | None = None
    transient: bool = False
    """The refusal is the system's, so the same bytes may be read later."""
    member: str = ""
    engines: int = 0
    """0 if its columns don't show."""
    ends_line: bool = True
    length: int = 0
    digest: str = ""
    marks: bytes = b""


def read_file(path: str, aircraft: Aircraft) -> list[Content]:
    labels = [*aircraft.meta, *(name for names in _META_COLUMNS.values() for name in names)]
    layouts = [phase.description.layout for phase in aircraft.phases]
    wanted = [name for layout in layouts for name in columns_for(layout, layout.context)]
    wanted += aircraft.timing.spec.clock if aircraft.timing.spec else ()
    contents: list[Content] = []
    with _refusing(whole := Content()):
        for source in members(source_of(Path(path), [*wanted, *labels], labels, Remarks())):
            contents.append(content := Content(member=source.name.removeprefix(path).lstrip("/")))
            with _refusing(content, source.name):
                table = _table(source, aircraft, content)
                content.engines = _engines(table)
                content.logs = _logs(table, aircraft, content.digest)
                if "text" in table.format and not content.ends_line:
                    _hold_back_unfinished(content.logs[-1], aircraft)
    return [*contents, whole] if whole.refusal else contents


@contextmanager
def _refusing(content: Content, name: str = "") -> Iterator[None]:
    try:
        with damage_reported(name):
            yield
    except InputError as error:
        reason = error.reason if isinstance(error, FileError) else str(error)
        content.refusal = " ".join(reason.replace(name, Path(name).name).split())
        content.transient = bool(getattr(error.__cause__, "errno", None))
    except Exception as error:  # A fault of ours with one file must not stop the others.
        content.refusal = f"reading it failed with {error!r}. Please report this."


def _table(source: Source, aircraft: Aircraft, content: Content) -> Table:
    """Reads the file once, for its hashes and for its table."""
    data = source.read()
    # A copy may be given its full size first, and a card that lost power ends in zeros too.
    written = data.rstrip(b"\0")
    content.ends_line = written.endswith((b"\n", b"\r"))
    # A copy is the same log though a transfer or an editor gave it Windows' line ends and mark.
    filled = memoryview(written.removeprefix(BOM_UTF8).replace(b"\r", b""))
    content.length, content.digest = len(filled), xxh3_64_hexdigest(filled)
    content.marks = _marks(filled)
    remarks = Remarks(conventions_of(aircraft.timing))
    remarks.conventions.files = 1
    return read_table(replace(source, open=lambda: io.BytesIO(data), remarks=remarks))


def _marks(data: memoryview) -> bytes:
    """A running checksum at fixed places, so a cut copy's marks are the start of the whole's.

    The places thin out as they go. So any file has few, and only its last 0.5% has none.
    """
    checksums, start, running = [], 0, 0
    while (end := start + max(start // _STEP_SHARE, _LEAST_STEP)) <= len(data):
        checksums.append(running := zlib_ng.crc32(data[start:end], running))
        start = end
    return np.array(checksums, np.uint32).astype("<u2").tobytes()


def _engines(table: Table) -> int:
    """The highest engine with a reading. A single's recorder may have empty columns for more."""
    matches = ((_ENGINE_NUMBER.fullmatch(loose_name(name)), name) for name in table.names)
    columns = sorted(((int(m[1] or m[2]), name) for m, name in matches if m), reverse=True)
    return next((n for n, name in columns if np.nan_to_num(numbers(table, name).values).any()), 0)


def _logs(table: Table, aircraft: Aircraft, digest: str) -> list[Log]:
    recordings = recordings_of(table, aircraft.timing)
    if not len(recordings):
        raise nothing_read(table.remarks)
    remarks = []
    if left_out := table.remarks.refused:
        what, why = (each.removeprefix(f"{table.source}, ") for each in left_out[0])
        remarks.append(f"{counted(len(left_out), 'part')} left out, first {what}: {why}.")
    id_column, logs = table.names.find("log_id"), []
    for index, name in enumerate(recordings.ids):
        rows = recordings.rows[recordings.part(index)]
        # A log that names itself may come again, in an export that holds others too.
        own = f"{digest}/{index}" if name == table.stem else _digest_of(table.frame.iloc[rows])
        name = printable((id_column and table.typical_text(id_column)) or name)
        started = seconds_of(recordings.timestamp(index))
        logs.append(Log(name, own, started, float(recordings.spans[index]), [*remarks]))
    numbered = replace(recordings, ids=[str(index) for index in range(len(logs))])
    uncut = _cut(numbered, aircraft, logs)
    for spec, parameter in _traced(aircraft):
        for log, trace in zip(logs, _traces(recordings, spec, parameter), strict=True):
            log.traces.append(trace)
    for log, why in uncut:
        log.remarks.append("it stays on the ground." if _stays_on_the_ground(log) else why)
    return logs


def _cut(recordings: Recordings, aircraft: Aircraft, logs: list[Log]) -> list[tuple[Log, str]]:
    """Give each log its flights, and say why any are lacking. A recording's id is its position."""
    table, uncut = recordings.table, []
    spellings = _META_COLUMNS | {name: (name,) for name in aircraft.meta}
    keys = {found: key for key, names in spellings.items() if (found := table.names.find(*names))}
    of_file = _garmin_meta(table)
    for phase in aircraft.phases:
        layout = phase.description.layout
        table.remarks.conventions, table.remarks.refused = conventions_of(layout), []
        for flight in flights_of(recordings, phase.description, phase.fleet, [*map(Label, keys)]):
            log = logs[int(flight.log_id or 0)]
            meta = of_file | {keys[name]: value for name, value in (flight.meta or {}).items()}
            log.flights.append(replace(flight, meta=meta or None, description=None))
            if blank := _without_readings(layout, flight):
                log.remarks.append(f"{phase.name}: no reading of {listing(blank)}.")
        for position, why in table.remarks.refused:
            uncut.append((logs[int(position)], f"{phase.name}: {why.rstrip('.')}."))
    return uncut


def _stays_on_the_ground(log: Log) -> bool:
    """A recorder starts a log whenever it is switched on, so every card has many of these."""
    read = {each.unit: [v for v in each.values if v is not None] for each in log.traces}
    # There is no height before a GPS fix.
    heights, speeds = read.get("ft") or [0.0], read.get("kt")
    return bool(speeds and max(speeds) < _TAXI_KT and max(heights) - min(heights) < _LEVEL_FT)


def _hold_back_unfinished(log: Log, aircraft: Aircraft) -> None:
    """Of a log that breaks off in mid-line, what only the rest of its file could decide.

    A copy that stalls on final approach has not gone around, and has no faulty sensor.
    """
    phases, kept = {phase.fleet: phase for phase in aircraft.phases}, []
    for flight in log.flights:
        phase = phases[flight.fleet]
        if flight.log:
            limits, spells = phase.description.limits.in_force, flight.log.spells
            undecided = [s for s in spells if limits[s.limit].unless and s.end >= log.duration]
            for name in (limits[each.limit].name for each in undecided):
                log.remarks.append(f"{phase.name}: it breaks off in what may be {name!r}.")
            decided = tuple(each for each in spells if each not in undecided)
            kept.append(replace(flight, log=replace(flight.log, spells=decided)))
        elif flight.log_span and flight.log_span[1] >= log.duration and np.isnan(flight.vector[-1]):
            log.remarks.append(f"{phase.name}: it breaks off in a window, which is left out.")
        else:
            kept.append(flight)
    log.flights = kept


def _digest_of(rows: pd.DataFrame) -> str:
    return xxh3_64_hexdigest(pd.util.hash_pandas_object(rows, index=False).to_numpy().tobytes())


def _without_readings(layout: Layout, flight: Flight) -> list[str]:
    """No limit on such a parameter can be passed, which must not be taken for good news."""
    blank = np.isnan(flight.vector.reshape(len(layout.parameters), -1)).all(axis=1)
    return [layout.names[index] for index in np.flatnonzero(blank)]


def _garmin_meta(table: Table) -> dict[str, str]:
    """Garmin's recorders name the aircraft in the title, and the airport in the file's name."""
    title = " ".join(table.titles)
    found = {
        "aircraft": next(filter(None, (key.search(title) for key in _GARMIN_AIRCRAFT)), None),
        "airport": _GARMIN_AIRPORT.fullmatch(table.stem),
    }
    return {key: match[1] for key, match in found.items() if match}


def _traced(aircraft: Aircraft) -> Iterator[tuple[Spec, Parameter]]:
    """The height and the speed, as the first phase that has each reads it."""
    known = [(phase.spec, each) for phase in aircraft.phases for each in phase.spec.parameters]
    for names in _TRACED:
        yield from [(spec, p) for name in names for spec, p in known if p.name == name][:1]


def _traces(recordings: Recordings, spec: Spec, parameter: Parameter) -> Iterator[Trace]:
    def read(source: Parameter) -> Floats:
        [name] = locate(recordings.table, [source])
        return without_invalid(recordings.column(name, source), source)

    column = evaluate(parameter, spec, read)
    # It is drawn as recorded, which for a relative height is not from the runway.
    is_altitude = parameter.kind is Kind.RELATIVE and parameter.name == "height"
    for index, span in enumerate(recordings.spans):
        part = recordings.part(index)
        known = ~np.isnan(column[part])
        times, values = recordings.times[part][known], column[part][known]
        at = np.linspace(0, span, min(_TRACE_POINTS, len(known)))
        points = np.interp(at, times, values).round(1).tolist() if known.any() else [None] * len(at)
        yield Trace("altitude" if is_altitude else parameter.name, parameter.unit, tuple(points))
