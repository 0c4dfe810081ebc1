"""Tell long tables, wide tables and recorder logs apart, so that none is read as another."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from stream_igmm.errors import FileError, InputError
from stream_igmm.flights.layout import Floats
from stream_igmm.flights.read.cells import numbers
from stream_igmm.flights.read.clock import find_clock, read_clock, usual_step
from stream_igmm.flights.read.recordings import holds_tracks, likely_id_column
from stream_igmm.flights.read.table import ROWS_FOR_A_GUESS, Table
from stream_igmm.formatting import listing

# A wide table may list a flight more than once, so a few rows per id do not prove that it is long.
_MOST_COPIES = 3
_COLUMNS_TO_TEST = 50
_FEWEST_FLIGHTS = 3
_FEWEST_ROWS = 30
_FEWEST_ROWS_WITHOUT_A_CLOCK = 100
_LONGEST_STEP_IN_A_LOG = 10.0
_SHORTEST_TURNAROUND = 600.0


def is_long(table: Table) -> bool:
    """Whether it has many timed rows for each flight id or surveillance track."""
    rows = _rows_per_flight(table)
    if rows > _MOST_COPIES:
        return bool(find_clock(table))
    return (rows >= 2 and bool(table.names.clock)) or holds_tracks(table)


def is_log(table: Table, names: Sequence[str]) -> bool:
    """Whether its rows are the moments of one recording. `names` are its columns of readings."""
    if table.flight_ids and not table.numbers_its_rows:
        return False
    head = table.head(ROWS_FOR_A_GUESS)
    clock = find_clock(head)
    columns = [numbers(head, name).values for name in names[:_COLUMNS_TO_TEST] if name != clock]
    running = bool(clock and _runs_like_a_recorder(head, clock))
    if table.flight_ids:
        return _changes_gradually(columns, timed=running)
    timed = bool(clock) and (clock == table.names.clock or head.frame[clock].dtype.kind in "OM")
    return running or _changes_gradually(columns, timed) or any(map(_is_sampled_slowly, columns))


def log_needs_spec(table: Table) -> FileError:
    name = likely_id_column(table)
    remedy = f"call {name} flight_id if it names the flights" if name else "add flight_id"
    return table.error(
        f"it looks like a recorder log: its rows follow each other in time, and there "
        f"is no flight_id column. Cut flights from it with --spec, or {remedy}. "
        "`stream-igmm inspect --draft-spec` writes a spec to start from."
    )


def refuse_if_long(table: Table) -> None:
    if (_rows_per_flight(table) > _MOST_COPIES and is_long(table)) or holds_tracks(table):
        raise table.error(
            "it has many rows per flight, but the model was fitted on a wide table. "
            "Give a row per flight, or fit on a long table."
        )


def refuse_unless_wide(table: Table, names: Sequence[str]) -> None:
    if _rows_per_flight(table) > _MOST_COPIES:
        raise table.error(
            f"it has many rows per flight but no time column; it has "
            f"{listing(table.names)}. Call the time column t, time or timestamp."
        )
    if not table.flight_ids and (found := _id_and_clock(table)):
        raise table.error(
            f"it seems to have many rows per flight, with the flight in {found[0]} and "
            f"the time in {found[1]}. Call these columns flight_id and t."
        )
    if is_log(table, names):
        raise log_needs_spec(table)


def _rows_per_flight(table: Table) -> float:
    ids = table.flight_ids
    return len(ids.codes) / len(ids.texts) if ids and ids.texts else 1.0


def _id_and_clock(table: Table) -> tuple[str, str] | None:
    """A column that is constant in long runs, and one that counts evenly within each of them."""
    names = table.names[:_COLUMNS_TO_TEST]
    for name in names:
        owners, ids = pd.factorize(table.frame[name])
        within = np.diff(owners) == 0
        if len(ids) < _FEWEST_FLIGHTS or (~within).sum() >= len(ids) or within.mean() < 0.8:
            continue
        for clock in names:
            steps = np.diff(numbers(table, clock).values)
            step = np.median(steps[within])
            even = step > 0 and np.isclose(steps[within], step, rtol=0.01).mean() > 0.9
            if even and np.mean(steps[~within] < 0) > 0.9:
                return name, clock
    return None


def _runs_like_a_recorder(table: Table, name: str) -> bool:
    """Whether the column moves on in shorter steps than flights follow each other."""
    with suppress(InputError):
        clock = read_clock(table, name)
        steps = np.diff(clock.seconds[~np.isnan(clock.seconds)])
        steps = steps[steps != 0]
        if usual_step(table, clock.seconds) > _SHORTEST_TURNAROUND:
            return False  # A list of a busy network's flights, in which each aircraft is rare.
        if len(steps) > 2 and 0 < abs(step := np.median(steps)) <= _LONGEST_STEP_IN_A_LOG:
            # Plain numbers could be a sorted measurement, such as taxi time, unless they are even.
            if clock.utc is None and clock.shown is None:
                return bool(np.isclose(steps, step, rtol=0.2).mean() > 0.8)
            return bool(np.mean(steps / step > 0) > 0.9)
    return False


def _changes_gradually(columns: list[Floats], timed: bool) -> bool:
    """Whether most columns differ little from row to row, unlike those of separate flights."""
    if not columns or len(columns[0]) < (_FEWEST_ROWS if timed else _FEWEST_ROWS_WITHOUT_A_CLOCK):
        return False
    gradual = moving = 0
    for column in columns:
        values = column[~np.isnan(column)][:10_000].clip(-1e300, 1e300)
        if len(values) < _FEWEST_ROWS:
            continue
        near, far = (np.quantile(np.abs(values[lag:] - values[:-lag]), 0.75) for lag in (1, 16))
        span = np.subtract(*np.quantile(values, (0.95, 0.05)))
        # Without a clock, a few columns could be one sorted quantity and others that follow it.
        could_be_sorted = not timed and len(columns) < 4 and np.ptp(np.sign(np.diff(values))) < 2
        moving += far > 0
        gradual += far > 3 * near and (timed or near < 0.02 * span) and not could_be_sorted
    return bool(gradual > moving / 2)


def _is_sampled_slowly(column: Floats) -> bool:
    """Whether it has a reading in every nth row only, and those readings change gradually."""
    gaps = np.diff(np.flatnonzero(~np.isnan(column)))
    regular = len(gaps) >= _FEWEST_ROWS and gaps[0] > 1 and np.mean(gaps == np.median(gaps)) > 0.9
    return bool(regular) and _changes_gradually([column], timed=True)
