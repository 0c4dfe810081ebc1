"""Tell long tables, wide tables and recorder logs apart, so that none is read as another."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stream_igmm.errors import InputError
from stream_igmm.flights.read.cells import numbers
from stream_igmm.flights.read.table import Table, listing

# A wide table may hold a flight again, so a few rows per id do not yet prove that it is long.
_MOST_COPIES = 3
_FIRST_COLUMNS = 50
_FEWEST_FLIGHTS = 3


def is_long(table: Table) -> bool:
    return bool(table.names.clock) and _rows_per_flight(table) >= 2


def refuse_if_long(table: Table) -> None:
    if is_long(table) and _rows_per_flight(table) > _MOST_COPIES:
        raise InputError(
            f"{table.source} has many rows per flight, but the model was fitted on a wide table. "
            "Give a row per flight, or fit on a long table."
        )


def refuse_unless_wide(table: Table, names: Sequence[str]) -> None:
    if _rows_per_flight(table) > _MOST_COPIES:
        raise InputError(
            f"{table.source} has many rows per flight but no time column; it has "
            f"{listing(table.names)}. Call the time column t, time or timestamp."
        )
    if not table.flight_ids and (found := _id_and_clock(table)):
        raise InputError(
            f"{table.source} seems to have many rows per flight, with the flight in {found[0]} and "
            f"the time in {found[1]}. Call these columns flight_id and t."
        )
    if not table.flight_ids and (_ticks(table) or _creeps(table, names)):
        raise InputError(
            f"{table.source} looks like a recorder log: its rows follow each other in time, and "
            "there is no flight_id column. Cut flights from it with --spec, or add flight_id."
        )


def _rows_per_flight(table: Table) -> float:
    owners, ids = table.flight_ids or (np.empty(0, dtype=np.intp), [])
    return len(owners) / len(ids) if ids else 1.0


def _id_and_clock(table: Table) -> tuple[str, str] | None:
    """A column that is constant in long runs, and one that counts evenly within each of them."""
    names = table.names[:_FIRST_COLUMNS]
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


def _ticks(table: Table) -> bool:
    """Whether a time column counts on evenly, faster than flights follow each other."""
    if not table.names.clock:
        return False
    steps = np.diff(numbers(table, table.names.clock).values)
    return len(steps) > 2 and 0 < steps[0] <= 10 and np.allclose(steps, steps[0])


def _creeps(table: Table, names: Sequence[str]) -> bool:
    """Whether most columns creep from row to row, as readings do and separate flights do not."""
    timed = bool(table.names.clock)
    # Without a clock, a few columns could be one sorted quantity and others that follow from it.
    if len(table.frame) < (30 if timed else 200) or len(names) < (1 if timed else 4):
        return False
    creeping = moving = 0
    for name in names[:_FIRST_COLUMNS]:
        values = np.nan_to_num(numbers(table, name).values[:10_000]).clip(-1e300, 1e300)
        near, far = (np.quantile(np.abs(values[lag:] - values[:-lag]), 0.75) for lag in (1, 16))
        span = np.subtract(*np.quantile(values, (0.95, 0.05)))
        moving += far > 0
        creeping += far > 3 * near and (timed or near < 0.02 * span)
    return bool(creeping > moving / 2)
