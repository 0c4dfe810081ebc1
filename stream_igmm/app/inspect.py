"""Saying how files of flights are read, and drafting a spec for them. Neither needs a model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from stream_igmm.errors import InputError
from stream_igmm.flights.description import TableDescription, describe
from stream_igmm.flights.draft import draft_spec
from stream_igmm.flights.layout import Layout
from stream_igmm.flights.read.files import open_tables
from stream_igmm.flights.read.formats.per_parameter import join_parameter_files
from stream_igmm.flights.read.remarks import Remarks
from stream_igmm.flights.read.table import Table
from stream_igmm.flights.reading import nothing_read, tables_for
from stream_igmm.flights.spec import load_spec
from stream_igmm.wire.atomic import replacing


@dataclass(frozen=True)
class Skipped:
    what: str
    """A file, a recording or a row."""
    reason: str


@dataclass(frozen=True)
class FileReport:
    tables: tuple[TableDescription, ...]
    notes: tuple[str, ...]
    skipped: tuple[Skipped, ...]


def inspect_files(paths: Sequence[Path], spec: str | None = None) -> FileReport:
    """How each file is read. `spec` is a TOML file or a shipped spec, whose flights are listed."""
    remarks, loaded = Remarks(), load_spec(spec) if spec else None
    tables = (
        tables_for(paths, Layout.of_spec(loaded), remarks) if loaded else _whole(paths, remarks)
    )
    described = tuple(describe(table, loaded, remarks) for table in tables)
    if not described:
        raise nothing_read(remarks)
    skipped = tuple(Skipped(what, reason) for what, reason in remarks.refused)
    return FileReport(described, tuple(remarks.notes), skipped)


def draft(paths: Sequence[Path], out: Path | None = None) -> str:
    """A spec drafted from the first of the files. It is also written to `out`, if that is new."""
    if out and out.exists():
        raise InputError(f"{out} exists already, and may hold your edits. Give another name.")
    remarks = Remarks()
    if (table := next(_whole(paths, remarks), None)) is None:
        raise nothing_read(remarks)
    text = draft_spec(table)
    if out:
        with replacing(out) as file:
            file.write(text.encode())
    return text


def _whole(paths: Sequence[Path], remarks: Remarks) -> Iterator[Table]:
    """The files with all their columns."""
    return join_parameter_files(open_tables(paths, None, remarks), (), None, remarks)
