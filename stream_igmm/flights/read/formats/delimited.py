"""CSV and TSV files. Each row is read under the header that it follows, and must agree with it."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import pandas as pd

from stream_igmm.flights.layout import Indices
from stream_igmm.flights.read.cells import DASH, NO_VALUE, decimal_mark, is_number, parse_number
from stream_igmm.flights.read.formats import header as headers
from stream_igmm.flights.read.formats.header import Header, Row
from stream_igmm.flights.read.formats.lines import SEPARATORS, UNQUOTED, Lines
from stream_igmm.flights.read.formats.source import Source
from stream_igmm.flights.read.table import CELLS_AT_A_TIME, Table, spooled_frame
from stream_igmm.flights.read.units import unit_of
from stream_igmm.flights.series import runs
from stream_igmm.flights.spool import spooled
from stream_igmm.formatting import listing

_CELLS_FOR_DECIMAL_MARK = 3000
_MOST_COLUMNS, _MOST_HEADERS = 200_000, 200
_RARE_SHORT_ROWS, _RARE_LONG_ROWS = 0.1, 0.01

Sections = dict[Header, Indices]
"""The lines that follow each header."""


def read_delimited(source: Source) -> Table:
    try:
        return _read(source)
    except (csv.Error, pd.errors.ParserError) as error:
        remedy = "Give each row as many cells as the header, and close every quote."
        raise source.error(f"it is not a regular table ({str(error).strip()}). {remedy}") from error


def _read(source: Source) -> Table:
    lines = Lines(source)
    if not any(map(any, lines.top)):
        raise source.error("it is empty. Give a table with a header row and flights below it.")
    if "\0" in "".join(chain(*lines.top[:20]))[:1024]:
        raise source.error("it is not text: it has NUL bytes. Save it as CSV, TSV or Parquet.")
    separator = lines.written_separator
    if records := headers.record_headers(lines.top):
        first, sections = next(iter(records.values())), _by_tag(source, lines, records)
    else:
        first = headers.find_header(lines.top, source.wanted or (), spaced=separator == " ")
        first, sections = _by_position(source, lines, first)
    cells = islice(chain(*lines.top[first.rows_above_data :]), _CELLS_FOR_DECIMAL_MARK)
    # Spreadsheets separate cells with semicolons where the comma is the decimal mark.
    decimal = decimal_mark(cells) or ("," if separator == ";" else None)
    units, mark = _units(source, sections), "," if decimal == "," != separator else "."
    source.check(cell_count := len(units) * sum(map(len, sections.values())), "cells")
    parsed = (
        chunk
        for header, rows in sections.items()
        for chunk in _chunks(source, lines, header, _agreeing(source, lines, header, rows), mark)
    )
    chunks = spooled(parsed, 8 * cell_count)
    kind = f"{lines.encoding.upper().removesuffix('-SIG')} text, separated by "
    kind += SEPARATORS[separator] + ", with decimal commas" * (decimal == ",")
    del lines, sections  # Their room is needed for the table.
    if not any(map(len, chunks)):
        raise source.error("it has no rows below its header. Give a table with flights in it.")
    for note in first.notes:
        source.note(note)
    frame = _joined(chunks) if chunks[1:] else chunks[0]
    details = {"decimal": decimal, "aliases": first.aliases, "titles": first.titles}
    return source.table(frame, units, kind, first.summary, **details)


def _joined(chunks: list[pd.DataFrame]) -> pd.DataFrame:
    """Column by column, since each one's type depends on all its cells."""
    names = list(dict.fromkeys(chain.from_iterable(chunk.columns for chunk in chunks)))
    numbers = chunks[0].index.append([chunk.index for chunk in chunks[1:]]).sort_values()

    def columns(some: list[str]) -> pd.DataFrame:
        parts = [chunk.filter(some) for chunk in chunks]
        return pd.concat(parts).sort_index().reset_index(drop=True)

    return spooled_frame(names, len(numbers), columns)[names].set_axis(numbers)


def _by_position(source: Source, lines: Lines, first: Header) -> tuple[Header, Sections]:
    is_data = ~lines.are_empty
    is_data[: first.rows_above_data] = False
    numbers, starts, notes = {first: 0}, [(0, 0)], []
    for start, end in zip(*runs(lines.without_numbers() & is_data), strict=True):
        block = {row: cells for row in range(start, end) if any(cells := lines.cells(row))}
        is_data[start:end] = [row in block for row in range(start, end)]
        width_below = lines.widths[min(end, len(lines) - 1)]
        if found := headers.later_header(first, lines.top, block, width_below):
            header, own = found
            is_data[own] = False
            starts.append((own[0], numbers.setdefault(header, len(numbers))))
            what = "skipped a repeat of the" if header == first else "read on under a new"
            notes.append(f"{source.name}, row {own[0] + 1}: {what} header")
        if len(numbers) > _MOST_HEADERS:
            raise source.error(f"it has more headers than the limit of {_MOST_HEADERS}. Split it.")
    source.remarks.note_each(notes)
    firsts, owners = np.transpose(starts)
    owners = np.repeat(owners.astype(np.int16), np.diff(firsts, append=len(lines)))
    sections = {header: np.flatnonzero(is_data & (owners == n)) for header, n in numbers.items()}
    # Files that were joined end to end had a title each, so the first no longer dates them all.
    return replace(first, titles=()) if notes else first, sections


def _by_tag(source: Source, lines: Lines, records: dict[str, Header]) -> Sections:
    rows = defaultdict(list)
    for row in range(next(iter(records.values())).rows_above_data, len(lines)):
        tag = headers.tag_of(lines[row].partition(lines.separator)[0])
        if (
            row >= records[tag].rows_above_data
            if tag in records
            else any(map(is_number, lines.cells(row)))
        ):
            rows[tag].append(row)
    if others := [tag for tag in rows if tag not in records]:
        source.note(f"left out records with no header or no time: {listing(others, 9)}")
    return {header: np.array(rows[tag]) for tag, header in records.items() if tag in rows}


def _units(source: Source, sections: Iterable[Header]) -> dict[str, str]:
    units: dict[str, str] = {}
    for header in sections:
        for name, unit in header.units.items():
            units[name] = units.get(name) or unit
            if unit and unit_of(unit) != unit_of(units[name]):
                change = f"from row {header.rows_above_data + 1}, {name} is in {unit}"
                raise source.error(f"{change} and not in {units[name]}. Split the file there.")
    if len(units) > _MOST_COLUMNS:
        raise source.error(f"it has more columns than the limit of {_MOST_COLUMNS:,}.")
    return units


def _agreeing(source: Source, lines: Lines, header: Header, rows: Indices) -> Indices:
    """The rows whose cells lie under the right names. A few that don't are left out."""
    widths, width = lines.widths[rows], header.tagged + len(header.units)
    last = width - (not header.cells[-1])  # A separator that ends the header makes no room.
    extras = ((row, lines[row].split(lines.separator, last)[-1]) for row in rows[widths > width])
    long = [row for row, extra in extras if extra.strip(f' "{lines.separator}') not in NO_VALUE]
    too_long = f"there are more cells than the header's {width}"
    if len(long) > _RARE_LONG_ROWS * len(lines):
        raise source.error(
            f"row {long[0] + 1}: {too_long}, so the names can't be trusted. Name every column, "
            "and quote the cells that hold the separator."
        )
    short = rows[widths < width - sum(name.startswith("unnamed ") for name in header.units)]
    # Where short rows are common, the writer may just leave off empty cells at the end.
    if len(short) > max(3, _RARE_SHORT_ROWS * len(rows)):
        _refuse_if_shifted(source, lines, rows)
        source.note(f"{len(short):,} rows end early; the rest is read as empty")
        short = short[:0]
    elif len(short) == 1 and short[0] == rows[-1] and header.is_log:  # No flight is lost.
        source.note(f"row {short[0] + 1}: left out, as it is cut short")
        rows, short = rows[:-1], short[:0]
    reasons = dict.fromkeys(long, too_long)
    reasons |= dict.fromkeys(short, f"it has fewer cells than the header's {width}")
    source.remarks.refused += [(f"{source.name}, row {r + 1}", why) for r, why in reasons.items()]
    return np.setdiff1d(rows, list(reasons)) if reasons else rows


def _refuse_if_shifted(source: Source, lines: Lines, rows: Indices) -> None:
    """Where the width changes, see whether cells come or go at the end or in mid-row."""
    changes = [rows[at : at + 2] for at in np.flatnonzero(np.diff(lines.widths[rows]))[:50]]
    shifts = [pair for pair in changes if _is_shifted(*sorted(map(lines.cells, pair), key=len))]
    if shifts and 2 * len(shifts) >= len(changes):
        before, after = lines.widths[shifts[0]]
        raise source.error(
            f"row {shifts[0][1] + 1}: rows go from {before} cells to {after}, and their values "
            "move to other columns, so the names can't be trusted. Split the file there."
        )


def _is_shifted(short: Row, long: Row) -> bool:
    """Whether the short row's last cells resemble the long row's last, and not those below them."""

    def distances(others: Row) -> Iterator[float]:
        for one, other in zip(short, others, strict=True):
            yield 0.0 if one == other else abs(parse_number(one) - parse_number(other))

    both = [list(distances(others)) for others in (long[-len(short) :], long[: len(short)])]
    moved, kept = np.nan_to_num(both, nan=1e300, posinf=1e300)[:, ::-1]
    return bool(np.cumsum(1 * (3 * moved < kept) - (kept < moved)).max() > 0)


def _chunks(
    source: Source, lines: Lines, header: Header, rows: Indices, decimal: str
) -> Iterator[pd.DataFrame]:
    names, columns = header.names, ["\0tag"] * header.tagged + list(header.names)
    no_value: dict[str, Sequence[str]] = {}
    top = lines.top[header.rows_above_data :]
    for i in {i for row in top if DASH in row for i, cell in enumerate(row) if cell == DASH}:
        is_worded = not any(is_number(row[i]) for row in top if len(row) > i)
        if is_worded and i < len(columns) and columns[i] not in names.identifiers:
            no_value[columns[i]] = [text for text in NO_VALUE if text != DASH]
    no_value |= {names.flight_id: [""]} if names.flight_id else {}
    texts = filter(None, [*names.identifiers, names.zone, *map(names.find, source.as_written)])
    as_text, size = dict.fromkeys(texts, str), max(200, CELLS_AT_A_TIME // len(columns))
    for part in (rows[start : start + size] for start in range(0, len(rows), size)):
        chunk = pd.read_csv(
            io.BytesIO(text := lines.joined(part)),
            sep=lines.separator,
            quoting=csv.QUOTE_NONE if lines.separator == UNQUOTED else csv.QUOTE_MINIMAL,
            decimal=decimal,
            names=columns,
            usecols=columns if lines.widths[part].max() > len(columns) else None,
            index_col=False,
            skip_blank_lines=False,
            skipinitialspace=b" " in text,
            dtype=as_text or None,
            keep_default_na=False,
            na_values=dict.fromkeys(names, NO_VALUE) | no_value if no_value else NO_VALUE,
            low_memory=False,
        )
        if len(chunk) != len(part):
            raise csv.Error("a quote runs on into the next row")
        source.advance(part[-1] / len(lines))
        is_a_run = part[-1] - part[0] < len(part)  # Its numbers then take no memory.
        chunk.index = pd.RangeIndex(part[0] + 1, part[-1] + 2) if is_a_run else pd.Index(part + 1)
        chunk = chunk.iloc[:, 1:] if header.tagged else chunk
        # A copy has all columns of a type in one array, and such chunks are joined sooner.
        chunk = chunk.copy() if len(part) < len(rows) else chunk
        # Looking at every cell is slow, and one full column shows that no row is empty.
        yield chunk.dropna(how="all") if chunk.iloc[:, -1].hasnans else chunk
