"""`stream-igmm inspect`: how a file of flights is read."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from stream_igmm.cli.terminal import emit_json, say, table
from stream_igmm.errors import InputError
from stream_igmm.formatting import counted, percent

if TYPE_CHECKING:
    from stream_igmm.flights.description import (
        ColumnDescription,
        FlightDescription,
        RecordingDescription,
        TableDescription,
    )

_MOST_RECORDINGS = 20


def inspect(
    files: Annotated[
        list[Path], Argument(metavar="FILE", help="Files of flights, or folders of them.")
    ],
    spec: Annotated[
        str | None,
        Option(help="List this spec's flights and events: a TOML file, or a shipped spec."),
    ] = None,
    draft_spec: Annotated[
        bool,
        Option(
            "--draft-spec",
            help="Print a spec to start from, or write it to a .toml file named after FILE.",
        ),
    ] = False,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show how a file is read: its header, clock, recordings and columns."""
    from stream_igmm.app.inspect import inspect_files

    if draft_spec:
        if spec or as_json:
            raise InputError("--draft-spec writes a new spec as TOML. Leave out --spec and --json.")
        _draft(files)
        return
    report = inspect_files(files, spec)
    if as_json:
        emit_json(asdict(report))
        return
    for described in report.tables:
        _print_table(described)
    for line in report.notes:
        say(f"Note: {line}")
    for skipped in report.skipped:
        say(f"Skipped {skipped.what}: {skipped.reason}")


def _draft(files: list[Path]) -> None:
    from stream_igmm.app.inspect import draft

    outputs = [path for path in files if path.suffix.lower() == ".toml"]
    inputs = [path for path in files if path not in outputs]
    if not inputs or len(outputs) > 1:
        raise InputError("give --draft-spec a file of flights, and at most one .toml to write.")
    text = draft(inputs, *outputs)
    for line in [f"Wrote {outputs[0]}."] if outputs else text.splitlines():
        say(line)


def _print_table(described: "TableDescription") -> None:
    say(described.source)
    say(f"  Format: {described.format}")
    say(f"  Header: {described.header}")
    say(f"  Shape:  {described.shape}, {counted(described.rows, 'row')}")
    say(f"  Clock:  {described.clock or 'none'}")
    if described.shipped_specs:
        say(f"  Specs:  it has the columns for {', '.join(described.shipped_specs)}")
    if described.recordings:
        _print_recordings(described.recordings)
    say()
    headings = ("column", "unit", "rate", "kind", "readings", "values")
    table(headings, map(_column_row, described.columns), indent=2)
    if described.flights is not None:
        _print_flights(described.flights)
    say()


def _print_recordings(recordings: "tuple[RecordingDescription, ...]") -> None:
    say()
    say(f"  {counted(len(recordings), 'recording')}:")
    rows = [
        (r.id, r.first_row, f"{r.rows:,}", f"{r.seconds:,.6g} s", f"{r.step:g} s", r.start or "")
        for r in recordings[:_MOST_RECORDINGS]
    ]
    table(("recording", "first row", "rows", "length", "step", "start"), rows, indent=2)
    if len(recordings) > _MOST_RECORDINGS:
        say(f"  ... and {len(recordings) - _MOST_RECORDINGS:,} more, which --json lists.")


def _column_row(column: "ColumnDescription") -> tuple[str, ...]:
    if not column.is_parameter:
        return column.name, column.unit, "", f"left out ({column.kind})", "", ""
    values = f"{column.lowest:g} to {column.highest:g}"
    if column.states:
        values = ", ".join(f"{word} = {number:g}" for word, number in column.states.items())
    values += "".join(f"; {code:g} means no data" for code in column.no_data)
    rate = f"{column.rate:g} Hz" if column.rate else ""
    return column.name, column.unit, rate, column.kind, f"{column.readings:,}", values


def _print_flights(flights: "tuple[FlightDescription, ...]") -> None:
    say()
    say(f"  The spec cuts {counted(len(flights), 'flight')}{':' if flights else '.'}")
    rows = [
        (
            flight.id,
            flight.anchor_row,
            f"{flight.anchor_seconds:,.6g} s",
            flight.timestamp or "",
            _missing(flight.missing),
        )
        for flight in flights
    ]
    if rows:
        table(("flight", "anchor row", "after", "time", "missing"), rows, indent=2)
    events = [
        (flight.id, event.limit, f"{event.start:.7g}", f"{event.end:.7g}", _listed(event.readings))
        for flight in flights
        for event in flight.events
    ]
    if events:
        say()
        table(("flight", "event", "start", "end", "at its worst"), events, indent=2)
    if measured := [(each.id, _listed(each.measurements)) for each in flights if each.measurements]:
        say()
        table(("flight", "measurements"), measured, indent=2)


def _listed(values: Mapping[str, float | None]) -> str:
    return ", ".join(f"{name} {'none' if v is None else f'{v:.6g}'}" for name, v in values.items())


def _missing(shares: dict[str, float]) -> str:
    """A row that is skipped leaves the same gap in every parameter, which is said once."""
    if len(shares) > 2 and len(set(shares.values())) == 1:
        return f"{percent(max(shares.values()))} of {len(shares)} parameters"
    return ", ".join(f"{name} {percent(share)}" for name, share in shares.items())
