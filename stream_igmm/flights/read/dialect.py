"""How a text table was saved, told from its first lines."""

import csv
from collections import Counter
from dataclasses import dataclass
from itertools import chain, islice

from stream_igmm.errors import InputError
from stream_igmm.flights.read.cells import NO_VALUE, decimal_mark, is_number
from stream_igmm.flights.read.table import CLOCK_NAMES, ID_NAMES, key, known_unit, name_columns

_KEY_HEADINGS = {key(name) for name in ID_NAMES + CLOCK_NAMES}
_CELLS_FOR_DECIMAL_MARK = 3000

Row = list[str]


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    decimal: str | None
    header: Row
    units: dict[str, str]
    """Every column's name, in order, with its unit."""
    skipped: int
    """Rows above the data."""
    notes: tuple[str, ...]


def encoding_of(start: bytes) -> str:
    if start.startswith((b"\xff\xfe", b"\xfe\xff")):
        return "utf-16"
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def sniff(lines: list[str], source: str) -> Dialect:
    delimiter, rows = _split(lines)
    filled = [i for i, row in enumerate(rows) if any(row)]
    if not filled:
        raise InputError(f"{source} is empty. Give a table with a header row and flights below it.")
    width = _usual_width(rows)
    top, has_header = _top(rows, width)
    header = rows[top] if has_header else [f"x{i}" for i in range(width)]
    units = name_columns(header + [""] * (width - len(header)))
    notes = [] if has_header else [f"{source} has no header row, so its columns are x0, x1, ..."]
    if above := [i for i in filled if i < top]:
        notes.append(f"{source}: skipped {len(above)} title row(s) above row {top + 1}")

    skipped = top + has_header
    below = [i for i in filled if i >= skipped]
    if has_header and len(below) > 1 and _gives_units(rows[below[0]], rows[below[1]]):
        skipped = below[0] + 1
        for name, unit in zip(list(units), rows[below[0]], strict=False):
            units[name] = "" if unit in NO_VALUE else unit.strip("#()[] ")
        notes.append(f"{source}: read row {skipped} as units")

    cells = islice(chain.from_iterable(rows[skipped:]), _CELLS_FOR_DECIMAL_MARK)
    # Spreadsheets use semicolons because the comma is taken.
    decimal = decimal_mark(cells) or ("," if delimiter == ";" else None)
    return Dialect(delimiter, decimal, header, units, skipped, tuple(notes))


def _split(lines: list[str]) -> tuple[str, list[Row]]:
    """Commas come late, because they are also found inside the cells of the other dialects."""
    for delimiter in "\t;|, ":
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows = [[cell.strip() for cell in row] for row in reader]
        split = [row for row in rows if len(row) > 1]
        if len(split) > sum(map(any, rows)) / 2 and any(map(is_number, chain(*split))):
            return delimiter, rows
    return ",", [[cell.strip() for cell in row] for row in csv.reader(lines)]


def _usual_width(rows: list[Row]) -> int:
    widths = Counter(len(row) for row in rows if any(row))
    return max(widths, key=lambda width: (widths[width], width))


def _top(rows: list[Row], width: int) -> tuple[int, bool]:
    """The table's first row, below any title, and whether it is a header."""
    sizes = [sum(map(bool, row)) for row in rows]
    full = [i for i, size in enumerate(sizes) if size > min(width, max(sizes)) / 2]
    for i in full:
        if len(rows[i]) >= width - 1 and _KEY_HEADINGS & set(
            map(key, filter(_has_letter, rows[i]))
        ):
            return i, True
    data = next((i for i in full if len(rows[i]) >= width and _mostly_numbers(rows[i])), None)
    worded = [i for i in full if data is None or i < data]
    if worded:
        return max(worded, key=lambda i: (not _mostly_units(rows[i]), sizes[i], -i)), True
    first = data or 0
    numbered = [cell for cell in rows[first] if cell]
    return first, len(numbered) > 1 and numbered == [str(n) for n in range(len(numbered))]


def _has_letter(cell: str) -> bool:
    return cell.lower() != cell.upper()


def _mostly_numbers(row: Row) -> bool:
    return sum(map(is_number, row)) >= sum(map(bool, row)) / 2


def _mostly_units(row: Row) -> bool:
    return sum(bool(known_unit(cell)) for cell in row) > sum(map(bool, row)) / 2


def _gives_units(row: Row, next_row: Row) -> bool:
    """Whether it has words, and nothing but words, where the next row has numbers."""
    over_numbers = [cell for cell, below in zip(row, next_row, strict=False) if is_number(below)]
    worded = any(cell not in NO_VALUE for cell in over_numbers)
    return worded and not any(map(is_number, row))
