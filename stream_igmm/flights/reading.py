"""Files to flights: `read_history` settles on a layout, and `read_flights` follows one."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from stream_igmm.errors import InputError
from stream_igmm.flights.angles import best_centre, unwrap_angles
from stream_igmm.flights.cut.cutting import Flights, cut_recordings, cut_rows, recordings_of
from stream_igmm.flights.cut.inference import long_layout, wide_layout
from stream_igmm.flights.cut.windows import inputs
from stream_igmm.flights.layout import Axis, Kind, Layout, Spec
from stream_igmm.flights.read.columns import choose, locate, resolve
from stream_igmm.flights.read.files import Paths, Progress, open_tables
from stream_igmm.flights.read.shape import is_long, refuse_if_long, refuse_unless_wide
from stream_igmm.flights.read.table import Findings, Names, Table, listing
from stream_igmm.flights.summary import summarise

__all__ = ["Flights", "read_flights", "read_history"]


def read_history(
    paths: Paths,
    *,
    spec: Spec | None = None,
    columns: Sequence[str] | None = None,
    ignore: Sequence[str] = (),
    progress: Progress | None = None,
) -> tuple[Layout, Flights, tuple[str, ...]]:
    """The layout that the spec or the files call for, the flights, and notes for the user."""
    findings = Findings()
    if spec:
        layout = _spec_layout(spec, columns, ignore, findings)
        flights = _cut(paths, layout, findings, progress)
    else:
        tables = _alike(list(open_tables(paths, (), findings, progress)), findings)
        layout, flights = _infer(tables, columns, ignore, findings)
    layout = _centred(layout, flights)
    unwrap_angles(layout, flights.vectors)
    notes = (*summarise(layout, flights.ids, flights.vectors), *findings.notes)
    return layout, flights, notes


def read_flights(paths: Paths, layout: Layout, *, progress: Progress | None = None) -> Flights:
    """The flights in input order. Raises InputError only if a named file, or everything, fails."""
    findings = Findings()
    flights = _cut(paths, layout, findings, progress)
    unwrap_angles(layout, flights.vectors)
    return replace(flights, notes=tuple(findings.notes))


def _cut(paths: Paths, layout: Layout, findings: Findings, progress: Progress | None) -> Flights:
    """Only one file is in memory at a time."""
    paths = list(paths)
    needed = (*layout.parameters, *inputs(layout.spec)) if layout.spec else ()
    wanted = [name for parameter in needed for name in (*parameter.columns, parameter.name)]
    parts = []
    for table in open_tables(paths, wanted, findings, progress):
        try:
            if not layout.named:
                parts.append(_cut_by_position(table, layout, findings))
            elif layout.axis is Axis.NONE:
                refuse_if_long(table)
                parts.append(cut_rows(table, layout, findings))
            else:
                locate(table, needed)  # One reason for a stray file, not one for each of its rows.
                recordings = recordings_of(table, layout.spec, findings)
                parts.append(cut_recordings(recordings, layout, findings))
        except InputError as error:
            if table.source in map(str, map(Path, paths)):
                raise
            findings.refused.append((table.source, str(error)))
    return _joined(parts, findings)


def _cut_by_position(table: Table, layout: Layout, findings: Findings) -> Flights:
    """Cut as `read_history` would, since that is how a fleet without a model got its flights."""
    if layout.axis is Axis.NONE and set(layout.names) <= set(table.names) and not is_long(table):
        return cut_rows(table, layout, findings)
    names, long = choose([table], None, (), Findings()), is_long(table)
    findings.notes.append(
        f"{table.source}: the model names no columns, so these are read in order: {listing(names)}"
    )
    samples = layout.size // len(names) if long else 1
    if samples * len(names) != layout.size or (long and layout.samples not in (1, samples)):
        raise InputError(
            f"{table.source} has {len(names)} columns of numbers ({listing(names, 10)}), which "
            f"cannot give the {layout.size} values that the model was fitted on. "
            "Give the same columns, or fit a model on files, which then finds its columns by name."
        )
    if not long:
        return cut_rows(table, Layout.wide(names), findings)
    if not (recordings := recordings_of(table, None, findings)):
        raise _nothing_read(findings)
    own = long_layout([recordings], names)
    if own.samples != samples:
        own = replace(own, times=tuple(map(float, range(samples))), axis=Axis.TRACK)
    flights = cut_recordings(recordings, own, findings)
    unwrap_angles(_centred(own, flights), flights.vectors)
    return flights


def _infer(
    tables: list[Table], columns: Sequence[str] | None, ignore: Sequence[str], findings: Findings
) -> tuple[Layout, Flights]:
    if is_long(tables[0]):
        history = [r for table in tables if (r := recordings_of(table, None, findings))]
        if not history:
            raise _nothing_read(findings)
        layout = long_layout(history, choose(tables, columns, ignore, findings))
        parts = [cut_recordings(recordings, layout, findings) for recordings in history]
    else:
        names = choose(tables, columns, ignore, findings)
        refuse_unless_wide(tables[0], names)
        layout = wide_layout(tables, names)
        parts = [cut_rows(table, layout, findings) for table in tables]
    return layout, _joined(parts, findings)


def _spec_layout(
    spec: Spec, columns: Sequence[str] | None, ignore: Sequence[str], findings: Findings
) -> Layout:
    """The layout keeps the whole spec, whose anchor may test a parameter that is left out."""
    by_name = {parameter.name: parameter for parameter in spec.parameters}
    ignored = resolve(ignore, Names(by_name), "--ignore")
    chosen = resolve(columns, Names(by_name), "--columns") if columns else by_name
    used = [name for name in chosen if name not in ignored]
    if not used:
        raise InputError("--ignore leaves no parameter of the spec. Ignore fewer.")
    if left_out := [name for name in by_name if name not in used]:
        findings.notes.append(f"left out (--columns or --ignore): {listing(left_out)}")
    findings.notes.append("left out: every column that the spec does not name")
    return replace(Layout.of_spec(spec), parameters=tuple(by_name[name] for name in used))


def _alike(tables: list[Table], findings: Findings) -> list[Table]:
    """The tables that resemble the largest. A folder may also hold an index or labels."""
    if not tables:
        raise _nothing_read(findings)
    largest = max(tables, key=lambda table: table.frame.size)
    shape, kept = is_long(largest), []
    for table in tables:
        names = table.names
        shared = sum(bool(names.find(name)) for name in largest.names)
        if shared > len(largest.names) / 2 and is_long(table) == shape:
            kept.append(table)
        else:
            reason = f"its columns or shape differ from those of {largest.source}"
            findings.refused.append((table.source, reason))
    return kept


def _joined(parts: Iterable[Flights], findings: Findings) -> Flights:
    parts = [part for part in parts if part.ids]
    if not parts:
        raise _nothing_read(findings)
    return Flights(
        tuple(chain.from_iterable(part.ids for part in parts)),
        np.concatenate([part.vectors for part in parts]) if parts[1:] else parts[0].vectors,
        tuple(chain.from_iterable(part.timestamps for part in parts)),
        tuple(findings.refused),
    )


def _nothing_read(findings: Findings) -> InputError:
    reasons = [f"{what}: {why}" for what, why in findings.refused] or ["no file was given"]
    more = [f"... and {len(reasons) - 10:,} more"] if len(reasons) > 10 else []
    return InputError("\n  ".join(["no flight could be read.", *reasons[:10], *more]))


def _centred(layout: Layout, history: Flights) -> Layout:
    cube = history.vectors.reshape(len(history), -1, layout.samples)
    parameters = (
        replace(p, centre=best_centre(cube[:, i])) if p.kind is Kind.ANGLE else p
        for i, p in enumerate(layout.parameters)
    )
    return replace(layout, parameters=tuple(parameters))
