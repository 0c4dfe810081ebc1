"""Columns that tell rows apart, and whether their cells make them flights, callsigns or sensors."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from stream_igmm.errors import InputError
from stream_igmm.flights.read.cells import numbers
from stream_igmm.flights.read.clock import find_clock, read_clock, row_owners
from stream_igmm.flights.read.names import loose_name
from stream_igmm.flights.read.positions import with_positions
from stream_igmm.flights.read.recordings import likely_id_column
from stream_igmm.flights.read.table import ROWS_FOR_A_GUESS, Labels, Table
from stream_igmm.formatting import listing

_ROWS_TO_TEST, _COLUMNS_TO_TEST = 200, 12
_MOST_SENSORS = 16
_SENSOR_NAME = re.compile(r"(.*\.)?inst(ance)?(id)?|(sensor|battery|multi)(id|no|index|number)?|id")
_ARDUPILOT_SENSOR_NAMES = ("I", "C", "IMU", "Core")


def by_content(table: Table) -> Table:
    """The table as its cells show it to be, where its headings suggest something else."""
    name = table.names.flight_id or ""
    if loose_name(name) in ("flight", "id") and (ids := table.flight_ids):
        if loose_name(name) == "flight" and _are_callsigns(table, ids):
            table.note(f"{name} is read as the callsign")
            frame = table.frame.rename(columns={name: "callsign"})
            table = replace(table, frame=frame, aliases=table.aliases | {name: "callsign"})
        elif _number_sensors(table, name, ids):
            table.note(f"{name} names no flight, so the file's name does")
            table = table.with_columns({"flight_id": table.stem})
    table = with_positions(table)
    if (sensor := _sensor_column(table)) and (clock := find_clock(table)):
        return _split_sensors(table, clock, sensor)
    return table


def _are_callsigns(table: Table, ids: Labels) -> bool:
    """Unlike a flight's id, a callsign may be missing, or be sent by several aircraft."""
    if not table.addresses or table.callsigns:
        return False
    pairs = np.unique(ids.codes * len(table.frame) + table.addresses.codes)
    return len(pairs) > len(ids.texts) or bool((ids.codes < 0).any())


def _number_sensors(table: Table, name: str, ids: Labels) -> bool:
    """Whether the ids are one or a few in turn, which other files have as well."""
    are_small = all(re.fullmatch(r"\d\d?", text) for text in ids.texts)
    is_alone = len(ids.texts) == 1 and (are_small or loose_name(name) == "id")
    in_turn = (
        are_small and len(ids.texts) <= 4 and np.mean(np.diff(ids.codes, prepend=-2) != 0) > 0.5
    )
    if len(ids.codes) <= 2 * len(ids.texts) or not (is_alone or in_turn):
        return False
    conventions, holder = table.conventions, f"the file that has {sorted(ids.texts)}"
    conventions.settle(holder, table.source)
    is_first_sensor = conventions.files == 1 and ids.texts in (["0"], ["1"])
    shown = "sensors" if is_first_sensor or not conventions.agreed(holder) else None
    return bool(conventions.settle("small ids" if are_small else f"the id {ids.texts}", shown))


def _sensor_column(table: Table) -> str | None:
    """A column that keeps changing within a flight, to say which sensor each row is from."""
    owners = row_owners(table)
    rows = np.flatnonzero(owners == owners[0])[:ROWS_FOR_A_GUESS]
    for position, name in enumerate(table.names if len(rows) > 5 else ()):
        is_named = _SENSOR_NAME.fullmatch(loose_name(name))
        if name in table.names.identifiers or not (is_named or position < _COLUMNS_TO_TEST):
            continue
        tested = rows if is_named else rows[:_ROWS_TO_TEST]
        is_float = table.kinds[name] == "f"
        cells = numbers(table, name).values if is_float else table.frame[name].array
        codes, levels = pd.factorize(cells[tested])
        count, changes = len(levels), np.count_nonzero(np.diff(codes))
        if not 1 < count <= min(_MOST_SENSORS, changes / 3):
            continue
        in_turn = min(changes / (len(codes) - 1), np.mean(codes[count:] == codes[:-count])) > 0.9
        if is_named or (in_turn and name in _ARDUPILOT_SENSOR_NAMES):
            return name
        if in_turn and _alternates(replace(table, frame=table.frame.iloc[tested]), name, count):
            return name
    return None


def _alternates(table: Table, sensor: str, count: int) -> bool:
    """Whether rows share ticks, and some reading is more like that a tick ago than the last."""
    if likely_id_column(table) or not (clock := find_clock(table)):
        return False
    with suppress(InputError):
        steps = np.diff(read_clock(table, clock).seconds)
        if np.mean(np.abs(steps) < np.mean(steps) / 5) > 0.4:
            for values in (numbers(table, n).values for n in table.names if n != sensor):
                near, far = (np.mean(np.abs(values[n:] - values[:-n])) for n in (1, count))
                if 0 < 3 * far < near:
                    return True
    return False


def _split_sensors(table: Table, clock: str, sensor: str) -> Table:
    """A column for each sensor, such as Volt_0 and Volt_1, in place of each column of readings."""
    codes, levels = table.distinct_texts(sensor)
    if len(levels) > _MOST_SENSORS:
        return table
    kept = {clock, sensor, *table.names.identifiers, *filter(table.names.is_time, table.names)}
    split = [name for name in table.names if name not in kept and name not in table.parts]
    parts = {name: tuple(f"{name}_{level}" for level in sorted(levels)) for name in split}
    masks = [codes == levels.index(level) for level in sorted(levels)]
    own = {parts[n][i]: table.frame[n].where(mask) for n in split for i, mask in enumerate(masks)}
    table.note(f"{sensor} tells {len(levels)} sensors apart, read as {listing([*own], 6)}")
    frame = table.frame.drop(columns=[sensor, *split, *table.parts])
    units = table.units | {part: table.units.get(n, "") for n in split for part in parts[n]}
    return replace(table, frame=frame, units=units, parts=parts, sensor=sensor).with_columns(own)
