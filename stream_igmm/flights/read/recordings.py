"""A table's rows, grouped into recordings by flight id or by surveillance track."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from itertools import count

import numpy as np
import pandas as pd

from stream_igmm.errors import FileError, InputError
from stream_igmm.flights.layout import Floats, Indices, Mask, Parameter
from stream_igmm.flights.read import order
from stream_igmm.flights.read.cells import readings
from stream_igmm.flights.read.clock import Clock, find_clock, read_clock, usual_step
from stream_igmm.flights.read.names import words_of
from stream_igmm.flights.read.order import Stretch
from stream_igmm.flights.read.remarks import Remarks
from stream_igmm.flights.read.table import Labels, Table

LONGEST_PAUSE = 3600.0
_LATEST_TIMESTAMP = 2.5e11
_LARGEST_TIME = 1e15

LONGEST_PAUSE_IN_A_TRACK = 1800.0

# A list of flights may name their aircraft too, but its rows for one aircraft are hours apart.
_LONGEST_STEP = 300.0
_ROWS_TO_TEST = 100_000
_LAST_WORDS_OF_AN_ID = {"id", "uid", "acid", "aircraft", "reg", "registration", "tail"}


@dataclass(frozen=True, eq=False)
class Recordings:
    """Recording i has the entries `bounds[i]` to `bounds[i + 1]` of `rows` and `times`."""

    table: Table
    clock: Clock
    ids: list[str]
    """Several recordings may have one id, as when a clock restarts."""
    bounds: Indices
    rows: Indices
    """Positions in the table."""
    times: Floats
    """Seconds since the recording's first row."""
    starts: Floats
    """What each recording's clock read at its first row."""

    def __len__(self) -> int:
        return len(self.ids)

    def part(self, index: int) -> slice:
        return slice(self.bounds[index], self.bounds[index + 1])

    def column(self, name: str, parameter: Parameter) -> Floats:
        return readings(self.table, name, parameter).values[self.rows]

    def between(self, first: int, stop: int) -> "Recordings":
        """Those from `first` up to `stop`."""
        bounds = self.bounds[first : stop + 1]
        own = slice(bounds[0], bounds[-1])
        return replace(
            self,
            ids=self.ids[first:stop],
            bounds=bounds - bounds[0],
            rows=self.rows[own],
            times=self.times[own],
            starts=self.starts[first:stop],
        )

    @cached_property
    def owners(self) -> Indices:
        """Each row's recording."""
        return np.repeat(np.arange(len(self)), np.diff(self.bounds))

    def owners_of(self, entries: Indices) -> Indices:
        return self.bounds.searchsorted(entries, side="right") - 1

    @cached_property
    def spans(self) -> Floats:
        """Each recording's seconds from its first row to its last."""
        return self.times[self.bounds[1:] - 1]

    @cached_property
    def steps(self) -> Floats:
        """Each recording's usual time from row to row."""
        parts = (self.times[self.part(index)] for index in range(len(self)))
        steps = (np.sort(times[1:] - times[:-1]) for times in parts)
        rising = (step[step > 0] for step in steps)
        # np.median takes five times as long over a flight's few rows.
        return np.array([(own[len(own) // 2] + own[(len(own) - 1) // 2]) / 2 for own in rising])

    def timestamp(self, index: int, elapsed: float = 0.0) -> str | None:
        """The date and time so many seconds into a recording, by the nearest row that has one."""
        if self.clock.utc is None:
            return None
        utc, times = self.clock.utc[self.rows[self.part(index)]], self.times[self.part(index)]
        nearest = np.where(np.isnan(utc), np.inf, np.abs(times - elapsed)).argmin()
        return iso_timestamp(utc[nearest] + (elapsed - times[nearest]))


def iso_timestamp(seconds: float) -> str | None:
    if not 0 <= seconds < _LATEST_TIMESTAMP:
        return None
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def group_rows(table: Table, clock: Clock) -> Recordings:
    """Rows are grouped by flight id, or else by track, or else named after their file."""
    timed, are_tracks = np.abs(clock.seconds) < _LARGEST_TIME, holds_tracks(table)
    labels = _labels(table, np.where(timed, clock.seconds, np.nan), are_tracks)
    several_tracks = are_tracks and len(labels.texts) > 1
    ids, bounds, starts, notes = [], [0], [], []
    ordered, times = np.empty(len(timed), np.intp), np.empty(len(timed))
    for name, rows in _rows_by_id(table, labels, timed):
        for stretch in _stretches(table, clock, rows, several_tracks):
            own_name = _track_name(name, clock, stretch) if several_tracks else name
            try:
                repaired = order.resolve_repeats(table, stretch, always=are_tracks)
            except FileError as error:
                table.remarks.refused.append((own_name, str(error)))
                continue
            ids.append(own_name)
            starts.append(_first_reading(clock, repaired))
            bounds.append(bounds[-1] + len(repaired.rows))
            ordered[bounds[-2] : bounds[-1]] = repaired.rows
            times[bounds[-2] : bounds[-1]] = repaired.seconds - repaired.seconds[0]
            notes += [
                f"{table.source}, flight {own_name}: {note}"
                for note in (stretch.note, repaired.note)
                if note
            ]
    table.remarks.note_each(notes)
    # Rounding undoes the error of subtracting large clock readings.
    ordered, times = ordered[: bounds[-1]], times[: bounds[-1]]
    times.round(6, out=times)
    return Recordings(table, clock, ids, np.array(bounds), ordered, times, np.array(starts))


def _labels(table: Table, seconds: Floats, are_tracks: bool) -> Labels:
    """Each row's id: its flight's, its track's, or else the name of the file."""
    if table.flight_ids and not table.numbers_its_rows:
        return table.flight_ids
    if not are_tracks:
        _refuse_if_interleaved(table, seconds)
    elif len((tracks := track_labels(table, seconds)).texts) > 1:
        return tracks
    return Labels(np.zeros(len(table.frame), dtype=np.intp), [table.stem])


def _refuse_if_interleaved(table: Table, seconds: Floats) -> None:
    """Several aircraft's rows, one of each at every time, must not be read as one recording."""
    same_time = np.diff(seconds) == 0
    if 4 * same_time.sum() > len(seconds) and (name := likely_id_column(table)):
        changes = np.diff(pd.factorize(table.frame[name])[0]) != 0
        if changes[same_time].mean() > 0.9:
            raise table.error(
                f"it seems to hold several flights, because rows of the same time "
                f"differ in {name}. Call that column flight_id."
            )


def _rows_by_id(table: Table, labels: Labels, timed: Mask) -> Iterator[tuple[str, Indices]]:
    """Each id with its rows in file order. Rows that lack an id or a time are reported."""
    owners, ids = labels
    numbers = table.frame.index
    without_id = numbers[np.flatnonzero(owners < 0)]
    if len(without_id) > len(numbers) / 2:
        raise table.error(
            f"most rows have no flight id, starting with row {without_id[0]}. "
            "Fill the id in on every row."
        )
    table.remarks.refused += [
        (f"{table.source}, row {row}", "it has no flight id") for row in without_id
    ]

    untimed = np.flatnonzero(~timed & (owners >= 0))
    new_run = (np.diff(untimed, prepend=-2) > 1) | (np.diff(owners[untimed], prepend=-1) != 0)
    table.remarks.note_each(
        [
            f"{table.source}, {_row_range(numbers[run])}: left out of flight "
            f"{ids[owners[run[0]]]}, because the time is missing or unreadable"
            for run in np.split(untimed, np.flatnonzero(new_run))[1:]
        ]
    )
    in_order = np.argsort(owners, kind="stable")
    parts = np.split(in_order, owners.searchsorted(np.arange(len(ids)), sorter=in_order))[1:]
    return ((name, rows[timed[rows]]) for name, rows in zip(ids, parts, strict=True))


def _row_range(numbers: "pd.Index[int]") -> str:
    return f"rows {numbers[0]} to {numbers[-1]}" if len(numbers) > 1 else f"row {numbers[0]}"


def _stretches(table: Table, clock: Clock, rows: Indices, are_tracks: bool) -> Iterator[Stretch]:
    longest_pause = LONGEST_PAUSE_IN_A_TRACK if are_tracks else LONGEST_PAUSE
    if are_tracks and (clock.dated or clock.shown is not None):
        # A network's clock does not restart. Its reports may come in any order.
        stretches = [Stretch(rows, order.past_midnight(clock.seconds[rows]))]
    else:
        stretches = order.split_at_restarts(table, rows, clock.seconds[rows])
    for stretch in stretches:
        yield from order.split_at_pauses(table, stretch, longest_pause)


def _track_name(name: str, clock: Clock, stretch: Stretch) -> str:
    """The name includes the start, or tomorrow's flight would be taken for a repeat of today's."""
    if clock.utc is None or not len(stretch.rows):
        return name
    start = iso_timestamp(np.floor(clock.utc[stretch.rows[0]]))
    return f"{name}-{datetime.fromisoformat(start):%Y%m%dT%H%M%SZ}" if start else name


def _first_reading(clock: Clock, stretch: Stretch) -> float:
    """What the time column shows at the start, without any days that were added to it."""
    first = stretch.rows[0]
    added = 0.0 if clock.shown is None else clock.seconds[first] - clock.shown[first]
    return float(np.round(stretch.seconds[0] - added, 6) if added else stretch.seconds[0])


def holds_tracks(table: Table) -> bool:
    """Whether each aircraft or callsign has many rows close in time, and no id groups them."""
    has_ids = table.flight_ids and not table.numbers_its_rows
    if has_ids or not (table.addresses or table.callsigns):
        return False
    head = table.head(_ROWS_TO_TEST)
    aircraft = head.addresses or head.callsigns
    if aircraft and 2 * len(aircraft.texts) <= len(head.frame) and (clock := find_clock(head)):
        with suppress(InputError):
            return 0 < usual_step(head, read_clock(head, clock).seconds) <= _LONGEST_STEP
    return False


def likely_id_column(table: Table) -> str | None:
    """A column such as `aircraft_id` that groups the rows, in a table with no known id."""
    head = table.head(_ROWS_TO_TEST)
    for name in table.names:
        if words_of(name)[-1:] and words_of(name)[-1] in _LAST_WORDS_OF_AN_ID:
            cells = head.frame[name]
            if cells.notna().mean() > 0.9 and 1 < cells.nunique() <= len(cells) / 4:
                return name
    return None


def track_labels(table: Table, seconds: Floats) -> Labels:
    """Each row's address and callsign, joined as in "4ca7b4-RYR1AB".

    A transponder sends its callsign less often than its position. So a row without one takes the
    callsign that the same aircraft sent before it, or else after it, with no long pause between.
    """
    rows = len(table.frame)
    no_labels = Labels(np.full(rows, -1), [])
    addresses, callsigns = table.addresses or no_labels, table.callsigns or no_labels
    order = np.lexsort((seconds, addresses.codes))
    new_aircraft = np.diff(addresses.codes[order], prepend=-2) != 0
    after_pause = np.diff(seconds[order], prepend=np.nan) > LONGEST_PAUSE_IN_A_TRACK
    visits = np.cumsum(new_aircraft | after_pause)

    sent = callsigns.codes.copy()
    if table.addresses or len(callsigns.texts) == 1:
        known = pd.Series(sent[order]).where(sent[order] >= 0)
        sent[order] = known.groupby(visits).ffill().groupby(visits).bfill().fillna(-1)
    width = len(callsigns.texts) + 1
    identified = addresses.codes >= 0 if table.addresses else sent >= 0
    codes, pairs = pd.factorize(np.where(identified, addresses.codes * width + sent + 1, np.nan))
    address_texts, callsign_texts = [*addresses.texts, ""], ["", *callsigns.texts]
    parts = ((address_texts[int(p // width)], callsign_texts[int(p % width)]) for p in pairs)
    return Labels(codes, ["-".join(filter(None, pair)) for pair in parts])


def distinct_ids(
    ids: Sequence[str], timestamps: Sequence[str | None], vectors: Floats, remarks: Remarks
) -> tuple[str, ...]:
    """The ids, with #2, #3 and so on where one is reused. A copy of a flight keeps its id."""
    taken, result, notes = set(ids), [], []
    reused = {name for name, uses in Counter(ids).items() if uses > 1}
    names: dict[str, dict[object, str]] = defaultdict(dict)
    for given, timestamp, vector in zip(ids, timestamps, vectors, strict=True):
        earlier, flight = names[given], given in reused and (timestamp or vector.tobytes())
        if earlier and flight not in earlier:
            numbered = (f"{given}#{n}" for n in count(len(earlier) + 1))
            earlier[flight] = name = next(each for each in numbered if each not in taken)
            taken.add(name)
            when = f"at {timestamp}" if timestamp else "with other readings"
            notes.append(f"{given} is used again {when}, so that flight is {name}")
        result.append(earlier.setdefault(flight, given))
    remarks.note_each(notes)
    return tuple(result)
