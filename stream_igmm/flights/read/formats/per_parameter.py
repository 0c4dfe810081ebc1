"""Exports with one file per parameter, joined into one table.

Such a file is either a matrix, with a row per flight and a numbered column per sample, or a
series, with a time column and one column of readings.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from stream_igmm.errors import FileError
from stream_igmm.flights.layout import Floats
from stream_igmm.flights.read.cells import numbers
from stream_igmm.flights.read.clock import read_clock
from stream_igmm.flights.read.names import loose_name
from stream_igmm.flights.read.table import Table
from stream_igmm.formatting import listing

_FEWEST_SAMPLES = 5
_NUMBERED = re.compile(r"(\D*)(\d{1,9})")
_ANY_READING = {"value", "values", "val", "data", "reading"}

Export = dict[str, Table]
"""The files of the same flights, by the name of the parameter that each holds."""


def join_parameter_files(
    tables: Iterable[Table], wanted: Sequence[str], rate: float | None
) -> Iterator[Table]:
    """The tables, with each export joined into one. `rate` is that of its fastest matrix."""
    folders: dict[tuple[Path, bool], list[Table]] = defaultdict(list)
    for table in tables:
        if (is_matrix := bool(_sample_columns(table))) or _reading_column(table):
            folders[Path(table.source).parent, is_matrix].append(table)
        else:
            yield table
    for (folder, is_matrix), files in folders.items():
        exports = _exports(files)
        if is_matrix and all(_are_parameters(export, wanted) for export in exports.values()):
            yield _join_matrices(folder, exports, rate)
        elif not is_matrix and all(map(_series_names, exports.values())):
            for name, export in exports.items():
                yield _join_series(folder, name, export)
        else:
            yield from files


def _sample_columns(table: Table) -> list[str]:
    """Columns such as T0, T1, T2, if the table has little else."""
    matches = [match for name in table.names if (match := _NUMBERED.fullmatch(name))]
    if len(matches) < max(_FEWEST_SAMPLES, len(table.names) / 2):
        return []
    prefix = matches[len(matches) // 2][1]
    samples = [match for match in matches if match[1] == prefix]
    consecutive = (np.diff([int(match[2]) for match in samples]) == 1).all()
    return [match[0] for match in samples] if consecutive and samples[1:] else []


def _reading_column(table: Table) -> str | None:
    """The one column of a series that is neither its clock nor its flight id."""
    others = [
        name for name in table.names if name not in (table.names.clock, table.names.flight_id)
    ]
    return others[0] if table.names.clock and len(others) == 1 else None


def _exports(files: list[Table]) -> dict[str, Export]:
    """Split names such as train_IAS into the export and the parameter, if that makes equal sets."""
    for pattern in (r"(?P<export>.+?)[-_ .](?P<name>.+)", r"(?P<export>.+)[-_ .](?P<name>.+)"):
        exports: dict[str, Export] = defaultdict(dict)
        for table in files:
            if match := re.fullmatch(pattern, table.stem):
                exports[match["export"]][match["name"]] = table
        parameters = {frozenset(export) for export in exports.values()}
        complete = sum(map(len, exports.values())) == len(files)
        if complete and len(parameters) == 1 and len(next(iter(parameters))) > 1:
            return exports
    folder = Path(files[0].source).resolve().parent.name
    by_stem = {table.stem: table for table in files}
    return {folder: by_stem if len(by_stem) == len(files) else {}}


def _are_parameters(export: Export, wanted: Sequence[str]) -> bool:
    """Whether the matrices hold different parameters, and not one parameter on different days."""
    files = list(export.values())
    if len(files) < 2:
        return False
    if set(map(loose_name, export)) & set(map(loose_name, wanted)):
        return True
    if len({len(table.frame) for table in files}) > 1 or not _differ_in_letters(export):
        return False
    if all(table.flight_ids for table in files):
        return len({frozenset(_flight_ids("", table)) for table in files}) == 1
    if len({len(_sample_columns(table)) for table in files}) > 1:
        return True
    cells = (pd.Series(_matrix(table).ravel()) for table in files)
    middles = [values.quantile([0.25, 0.75], interpolation="nearest") for values in cells]
    return bool(max(middle[0.25] for middle in middles) > min(middle[0.75] for middle in middles))


def _differ_in_letters(names: Iterable[str]) -> bool:
    return len({re.sub(r"\d", "", name) for name in names}) > 1


def _flight_ids(export_name: str, table: Table) -> list[str]:
    if table.flight_ids:
        codes, ids = table.flight_ids
        return [ids[code] if code >= 0 else "" for code in codes]
    # Numbered by their rows in the file, so that a refused row shifts no other.
    return [f"{export_name}_{row:02d}" for row in table.frame.index - table.frame.index[0]]


def _matrix(table: Table) -> Floats:
    """(flights, samples). Infinity marks a cell that is not a number."""
    columns = (numbers(table, name) for name in _sample_columns(table))
    return np.column_stack([np.where(unreadable, np.inf, values) for values, unreadable in columns])


def _join_matrices(folder: Path, exports: dict[str, Export], rate: float | None) -> Table:
    """Each matrix is taken to cover the same time, at its own rate."""
    files = [table for export in exports.values() for table in export.values()]
    counts = {len(_sample_columns(table)) for table in files}
    duration = max(counts) / rate if rate else min(counts)
    reason = "by the spec's rate" if rate else "taking the slowest to have a sample a second"
    files[0].remarks.notes.append(
        f"{folder}: joined {len(files)} files of one parameter each. A row of each is read as one "
        f"flight of {duration:g} s, {reason}"
    )
    if others := sorted({n for t in files for n in set(t.names) - set(_sample_columns(t))}):
        files[0].remarks.notes.append(f"{folder}: not read as samples: {listing(others)}")
    times = {count: np.round(np.arange(count) * duration / count, 6) for count in counts}
    clock = np.unique(np.concatenate(list(times.values())))

    frames, units = [], {"t": "s"}
    for export_name, export in exports.items():
        ids = _same_flights(export_name, export)
        columns = {"flight_id": np.repeat(ids, len(clock)), "t": np.tile(clock, len(ids))}
        for name, table in export.items():
            matrix = _matrix(table)[pd.Index(_flight_ids(export_name, table)).get_indexer(ids)]
            spread = np.full((len(ids), len(clock)), np.nan)
            spread[:, np.searchsorted(clock, times[matrix.shape[1]])] = matrix
            columns.setdefault(name, spread.ravel())
            units.setdefault(name, table.units.get(_sample_columns(table)[0], ""))
        frames.append(pd.DataFrame(columns))
    return _joined(files[0], folder.name, pd.concat(frames), units)


def _same_flights(export_name: str, export: Export) -> pd.Index:
    first, *others = export.values()
    ids = pd.Index(_flight_ids(export_name, first))
    for table in [first, *others]:
        own = _flight_ids(export_name, table)
        if sorted(own) != sorted(set(ids)):
            raise table.error(
                f"it has {len(own)} rows, which are not the {ids.nunique()} flights of "
                f"{first.source}. Give every parameter's file one row for each flight."
            )
    return ids


def _series_names(export: Export) -> list[str] | None:
    """Each file's parameter, or None if the files are different flights of one parameter."""
    headings = [_reading_column(table) or "" for table in export.values()]
    if len(export) < 2 or len({bool(table.flight_ids) for table in export.values()}) > 1:
        return None
    if len(set(map(loose_name, headings))) == len(headings):
        return headings
    unnamed = set(map(loose_name, headings)) <= _ANY_READING
    return list(export) if unnamed and _differ_in_letters(export) else None


def _join_series(folder: Path, export_name: str, export: Export) -> Table:
    frames, units, dated = [], {"t": "s"}, []
    for name, table in zip(_series_names(export) or (), export.values(), strict=True):
        heading = _reading_column(table) or ""
        clock = read_clock(table, table.names.clock or "", table.remarks)
        values, unreadable = numbers(table, heading)
        cells = np.where(unreadable, table.frame[heading], values) if unreadable.any() else values
        ids = _flight_ids("", table) if table.flight_ids else export_name
        seconds = clock.seconds.clip(-1e300, 1e300).round(6)  # Rounding multiplies them.
        frames.append(pd.DataFrame({name: cells, "flight_id": ids, "t": seconds}))
        units[name] = table.units.get(heading, "")
        dated.append(clock.dated)
    if len(set(dated)) > 1:
        raise FileError(
            folder,
            "some parameters' files have dates and others do not, so they cannot be "
            "joined. Give them all the same clock.",
        )
    table.remarks.notes.append(
        f"{folder}: joined {len(export)} files of one parameter each by time"
    )
    rows = pd.concat(frames).sort_values("t", kind="stable")
    frame = rows.groupby(["flight_id", "t"], sort=False, dropna=False).first().reset_index()
    return _joined(table, export_name, frame, units)


def _joined(first: Table, stem: str, frame: pd.DataFrame, units: dict[str, str]) -> Table:
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    table = Table(str(Path(first.source).parent), stem, frame, units, remarks=first.remarks)
    return replace(table, format="one file per parameter", header="names from the files")
