"""Files to flights: `read_history` settles on a layout, and `read_flights` follows one."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain, compress
from pathlib import Path
from typing import TypeVar

import numpy as np

from stream_igmm.errors import FileError, InputError
from stream_igmm.flights.angles import best_centre, unwrap_angles
from stream_igmm.flights.cut.cutting import Flights, cut_rows, cut_windows, recordings_of
from stream_igmm.flights.cut.inference import Survey, long_layout, wide_layout
from stream_igmm.flights.cut.resampling import all_inputs
from stream_igmm.flights.cut.windows import anchor_inputs, windows
from stream_igmm.flights.details.choosing import context_fields_of, with_context
from stream_igmm.flights.details.columns import Detail, Label, column_names, written_names
from stream_igmm.flights.details.info import Info
from stream_igmm.flights.layout import Axis, ContextField, Kind, Layout, Parameter, Spec
from stream_igmm.flights.read.columns import choose, locate, resolve
from stream_igmm.flights.read.files import Paths, Progress, open_tables
from stream_igmm.flights.read.formats.per_parameter import join_parameter_files
from stream_igmm.flights.read.names import ColumnNames
from stream_igmm.flights.read.recordings import distinct_ids
from stream_igmm.flights.read.remarks import Conventions, Remarks, read_alike
from stream_igmm.flights.read.shape import (
    is_long,
    log_needs_spec,
    refuse_if_long,
    refuse_unless_wide,
)
from stream_igmm.flights.read.table import Table
from stream_igmm.flights.spool import Spool, in_blocks
from stream_igmm.flights.summary import summarise
from stream_igmm.formatting import listing

T = TypeVar("T")


def read_history(
    paths: Paths,
    *,
    spec: Spec | None = None,
    columns: Sequence[str] | None = None,
    ignore: Sequence[str] = (),
    context: Sequence[str] = (),
    info: Info | None = None,
    progress: Progress | None = None,
) -> tuple[Layout, Flights, tuple[str, ...]]:
    """The layout that the spec or the files call for, the flights, and notes for the user.

    `context` names fields besides the spec's. They are in the files or in `info`.
    """
    paths, context_fields = list(paths), context_fields_of(context, spec)
    spec = spec and replace(spec, context=())
    survey = Survey(spec) if spec else None

    def read(remarks: Remarks) -> tuple[Layout, Flights]:
        if not survey:
            tables = _alike(list(tables_for(paths, None, remarks, progress)), remarks)
            return _infer(tables, paths, columns, ignore, context_fields, remarks)
        layout = _spec_layout(survey.completed_spec(), columns, ignore, context_fields, remarks)
        watched = survey.watch(tables_for(paths, layout, remarks, progress, context_fields))
        flights = _cut(watched, paths, layout, context_fields, remarks)
        for parameter in _without_readings(layout, flights):
            raise survey.no_readings(parameter)
        return _with_units(layout, remarks.conventions.units), flights

    conventions = conventions_of(Layout.of_spec(spec) if spec else None)
    (layout, flights), remarks = read_alike(
        read, conventions, lambda: bool(survey and survey.completed_spec() != spec)
    )
    if info:
        flights = info.added_to(flights, context_fields, spec)
    layout, flights = with_context(_centred(layout, flights), flights, context_fields, info)
    unwrap_angles(layout, flights.vectors)
    notes = (*summarise(layout, flights.ids, flights.vectors), *remarks.notes)
    return layout, flights, notes


def read_flights(
    paths: Paths,
    layout: Layout,
    *,
    labels: Sequence[Label] = (),
    info: Info | None = None,
    progress: Progress | None = None,
) -> Flights:
    """The flights in input order. Raises InputError only if a named file, or everything, fails.

    Their details are the layout's context and the `labels`, as far as the files or `info` has them.
    """
    paths, wanted = list(paths), list[Detail]([*layout.context, *labels])

    def read(remarks: Remarks) -> Flights:
        tables = tables_for(paths, layout, remarks, progress, wanted)
        return _cut(tables, paths, layout, wanted, remarks)

    flights, remarks = read_alike(read, conventions_of(layout))
    flights = replace(flights, notes=tuple(remarks.notes))
    for block in in_blocks(flights.vectors):
        unwrap_angles(layout, block)
    return info.added_to(flights, wanted, layout.spec) if info else flights


def conventions_of(layout: Layout | None) -> Conventions:
    """What a layout and its spec settle before any file is read."""
    if not layout:
        return Conventions()
    stated = {key: getattr(layout.spec, key, "") for key in ("time_unit", "date_order", "zone")}
    span = layout.times[-1] - layout.times[0] if layout.axis is not Axis.DISTANCE else 0.0
    units = {parameter.name: parameter.unit for parameter in layout.parameters if parameter.unit}
    return Conventions({k: v for k, v in stated.items() if v}, max(1.0, span / 4), units=units)


def tables_for(
    paths: Paths,
    layout: Layout | None,
    remarks: Remarks,
    progress: Progress | None = None,
    details: Sequence[Detail] = (),
) -> Iterator[Table]:
    """The files as tables, one at a time, opened with the columns that the layout needs in mind."""
    spec = layout.spec if layout else None
    wanted = columns_for(layout, details)
    loaded = [*wanted, *spec.clock] if spec else ()
    tables = open_tables(paths, loaded, remarks, progress, text=written_names(details))
    if layout and layout.axis is Axis.NONE and not spec:
        return tables
    return join_parameter_files(tables, wanted, spec.row_rate if spec else None)


def columns_for(layout: Layout | None, details: Sequence[Detail]) -> list[str]:
    """Every name by which a file may hold what the layout needs, or one of the details."""
    wanted = [name for p in _needed(layout) for name in (*p.columns, p.name)] if layout else []
    return wanted + column_names(details, layout.spec if layout else None)


def _cut_table(table: Table, layout: Layout, wanted: Sequence[Detail]) -> Flights:
    if not layout.named:
        return _cut_by_position(table, layout, wanted)
    if layout.axis is Axis.NONE:
        refuse_if_long(table)
        return cut_rows(table, layout, wanted)
    if layout.spec:  # A stray file then gets one reason, and not one for each of its rows.
        locate(table, _needed(layout))
    return cut_windows(windows(recordings_of(table, layout), layout), layout, wanted)


def _needed(layout: Layout) -> list[Parameter]:
    spec = layout.spec
    return all_inputs([*layout.parameters, *(anchor_inputs(spec) if spec else ())], spec)


def _each(
    read: Callable[[Table], T], tables: Iterable[Table], paths: Paths, remarks: Remarks
) -> list[T]:
    """A table that cannot be read is an error if `paths` names it, and is listed otherwise."""
    named, results, errors = {str(Path(path)) for path in paths}, [], []
    for table in tables:
        try:
            results.append(read(table))
        except FileError as error:
            remarks.refused.append((table.source, error.reason))
            errors += [error] * (table.source in named)  # A later file may yet settle its doubt.
    if errors:
        raise errors[0]
    return results


def _cut(
    tables: Iterable[Table],
    paths: Paths,
    layout: Layout,
    wanted: Sequence[Detail],
    remarks: Remarks,
) -> Flights:
    def cut(table: Table) -> Flights:
        part = _cut_table(table, layout, wanted)
        spool.add_rows(part.vectors)
        return replace(part, vectors=np.empty((len(part), 0)))

    with closing(Spool()) as spool:
        parts = _each(cut, tables, paths, remarks)
        flights = replace(_joined(parts, remarks), vectors=spool.rows(layout.size))
    if layout.axis is Axis.NONE:
        return flights
    ids = distinct_ids(flights.ids, flights.timestamps, flights.vectors, remarks)
    # A log is named like its first flight, so two logs of one name are told apart as those are.
    renamed: dict[str, str] = {}
    log_ids = []
    for log_id, given, distinct in zip(flights.log_ids, flights.ids, ids, strict=False):
        renamed[given] = distinct
        log_ids.append(renamed[log_id])
    return replace(flights, ids=ids, log_ids=tuple(log_ids))


def _with_units(layout: Layout, units: dict[str, str]) -> Layout:
    """The layout with the files' units, which later files are converted to.

    Its spec stays as it was written, because the spec's units are part of the layout's hash. A
    relative parameter gets no "deg", which would make it an angle.
    """
    parameters = (
        p
        if p.unit or (p.kind is Kind.RELATIVE and units.get(p.name) in ("deg", "°"))
        else replace(p, unit=units.get(p.name, ""))
        for p in layout.parameters
    )
    return replace(layout, parameters=tuple(parameters))


def _without_readings(layout: Layout, flights: Flights) -> list[Parameter]:
    cube = flights.vectors.reshape(len(flights), -1, layout.samples)
    return [p for i, p in enumerate(layout.parameters) if np.isnan(cube[:, i]).all()]


def _cut_by_position(table: Table, layout: Layout, wanted: Sequence[Detail]) -> Flights:
    """For a model with no column names: cut as `read_history` would, and use columns in order."""
    if layout.axis is Axis.NONE and set(layout.names) <= set(table.names) and not is_long(table):
        return cut_rows(table, layout, wanted)
    names, long = choose([table], None, (), Remarks(), _columns_of(wanted, table)), is_long(table)
    table.note(f"the model names no columns, so these are read in order: {listing(names)}")
    samples = layout.size // len(names) if long else 1
    if samples * len(names) != layout.size or (long and layout.samples not in (1, samples)):
        raise table.error(
            f"it has {len(names)} columns of numbers ({listing(names, 10)}), which "
            f"cannot give the {layout.size} values that the model was fitted on. "
            "Give the same columns, or fit a model on files, which then finds its columns by name."
        )
    if not long:
        return cut_rows(table, Layout.wide(names), wanted)
    if not (recordings := recordings_of(table, None)):
        raise nothing_read(table.remarks)
    own = long_layout([recordings], names)
    if own.samples != samples:
        own = replace(own, times=tuple(map(float, range(samples))), axis=Axis.TRACK)
    flights = cut_windows(windows(recordings, own), own, wanted)
    unwrap_angles(_centred(own, flights), flights.vectors)
    return flights


def _columns_of(details: Sequence[Detail], *tables: Table) -> list[str]:
    found = (table.names.find(name) for name in column_names(details, None) for table in tables)
    return list(dict.fromkeys(filter(None, found)))


def _infer(
    tables: list[Table],
    paths: Paths,
    columns: Sequence[str] | None,
    ignore: Sequence[str],
    context: Sequence[ContextField],
    remarks: Remarks,
) -> tuple[Layout, Flights]:
    """The layout that tables with no spec call for, and their flights."""
    of_context = _columns_of(context, *tables)
    if is_long(tables[0]):
        found = _each(lambda table: recordings_of(table, None), tables, paths, remarks)
        history = list(filter(None, found))
        if not history:
            raise nothing_read(remarks)
        if sum(map(len, history)) == 1 and not tables[0].flight_ids:
            raise log_needs_spec(tables[0])
        layout = long_layout(history, choose(tables, columns, ignore, remarks, of_context))
        parts = [
            cut_windows(windows(recordings, layout), layout, context) for recordings in history
        ]
    else:
        names = choose(tables, columns, ignore, remarks, of_context)
        for table in tables:
            refuse_unless_wide(table, locate(table, Layout.wide(names).parameters))
        layout = wide_layout(tables, names)
        parts = [cut_rows(table, layout, context) for table in tables]
    flights = _joined(parts, remarks)
    if not (empty := _without_readings(layout, flights)):
        return layout, flights
    names = [parameter.name for parameter in empty]
    if columns or len(empty) == len(layout.parameters):
        raise InputError(f"no flight has a reading of {listing(names)}. Choose other columns.")
    remarks.notes.append(f"left out (no reading in any flight): {listing(names)}")
    kept = [parameter not in empty for parameter in layout.parameters]
    vectors = flights.vectors.compress(np.repeat(kept, layout.samples), axis=1)
    layout = replace(layout, parameters=tuple(compress(layout.parameters, kept)))
    return layout, replace(flights, vectors=vectors)


def _spec_layout(
    spec: Spec,
    columns: Sequence[str] | None,
    ignore: Sequence[str],
    context: Sequence[ContextField],
    remarks: Remarks,
) -> Layout:
    """The layout keeps the whole spec, whose anchor may test a parameter that is left out."""
    by_name = {parameter.name: parameter for parameter in spec.parameters}
    ignored = resolve(ignore, ColumnNames(by_name), "--ignore")
    chosen = resolve(columns, ColumnNames(by_name), "--columns") if columns else by_name
    of_context = {context_field.name for context_field in context}
    used = [name for name in chosen if name not in ignored and name not in of_context]
    if not used:
        raise InputError("--ignore and the context leave no parameter of the spec. Name fewer.")
    if left_out := [name for name in by_name if name not in used and name not in of_context]:
        remarks.notes.append(f"left out (--columns or --ignore): {listing(left_out)}")
    remarks.notes.append("left out: every column that the spec does not name")
    return replace(Layout.of_spec(spec), parameters=tuple(by_name[name] for name in used))


def _alike(tables: list[Table], remarks: Remarks) -> list[Table]:
    """The tables that resemble the largest. A folder may also hold an index or labels."""
    if not tables:
        raise nothing_read(remarks)
    largest = max(tables, key=lambda table: table.frame.size)
    shape, kept = is_long(largest), []
    for table in tables:
        names = table.names
        shared = sum(bool(names.find(name)) for name in largest.names)
        if shared > len(largest.names) / 2 and is_long(table) == shape:
            kept.append(table)
        else:
            reason = f"its columns or shape differ from those of {largest.source}"
            remarks.refused.append((table.source, reason))
    return kept


def _joined(parts: Iterable[Flights], remarks: Remarks) -> Flights:
    parts = [part for part in parts if part.ids]
    if not parts:
        raise nothing_read(remarks)
    return Flights(
        tuple(chain.from_iterable(part.ids for part in parts)),
        np.concatenate([part.vectors for part in parts]) if parts[1:] else parts[0].vectors,
        tuple(chain.from_iterable(part.timestamps for part in parts)),
        tuple(remarks.refused),
        details={
            detail: [v for part in parts for v in part.details.get(detail) or [None] * len(part)]
            for detail in dict.fromkeys(detail for part in parts for detail in part.details)
        },
        columns=parts[0].columns,
        log_ids=tuple(chain.from_iterable(part.log_ids for part in parts)),
    )


def nothing_read(remarks: Remarks) -> InputError:
    """The error for files that gave no flight at all, with the first of the reasons."""
    reasons = [f"{what}: {why}" for what, why in remarks.refused] or ["no file was given"]
    more = [f"... and {len(reasons) - 10:,} more"] if len(reasons) > 10 else []
    return InputError("\n  ".join(["no flight could be read.", *reasons[:10], *more]))


def _centred(layout: Layout, history: Flights) -> Layout:
    """The layout with each angle's centre chosen from the history."""
    cube = history.vectors.reshape(len(history), -1, layout.samples)
    parameters = (
        replace(p, centre=best_centre(cube[:, i] * (360 / p.circle)) * (p.circle / 360))
        if p.kind is Kind.ANGLE
        else p
        for i, p in enumerate(layout.parameters)
    )
    return replace(layout, parameters=tuple(parameters))
