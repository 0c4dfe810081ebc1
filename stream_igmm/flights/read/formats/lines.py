"""A text table's lines and their cells, which are counted without splitting them."""

import csv
import io
import re
from bisect import bisect
from collections.abc import Iterable, Iterator
from itertools import accumulate, chain, islice

import numpy as np

from stream_igmm.flights.layout import Indices, Mask
from stream_igmm.flights.read.cells import is_number
from stream_igmm.flights.read.formats.header import Row
from stream_igmm.flights.read.formats.source import Source
from stream_igmm.text import decode

# Commas and spaces come last, because they are also found inside the cells of the other dialects.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
UNQUOTED = "\x1f"
"""Separates the cells of lines whose quotes have been resolved."""

_MOST_TOP_LINES, _FEWEST_TOP_LINES, _TOP_BYTES = 400, 12, 1_000_000
_LINES_AT_A_TIME, _BYTES_AT_A_TIME = 5_000, 1 << 20


class Lines:
    """`top` holds the cells of the first lines, and `widths` the number of cells in each line."""

    def __init__(self, source: Source) -> None:
        text, self.encoding = decode(source.read_lines(), source.name)
        text = text.removesuffix("\0")
        text += "\n"
        self._data = text.encode()
        del text
        if b"\r" in self._data:
            self._data = self._data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        top = list(islice(self._decoded(), _MOST_TOP_LINES))
        top = top[: max(_FEWEST_TOP_LINES, bisect(list(accumulate(map(len, top))), _TOP_BYTES))]
        self.written_separator, self.top = _split(top)
        self._count(self.written_separator)
        # Counting separators gives a row's width, unless quotes or runs of spaces hold some.
        first, later = np.split(self.widths, [len(top)])
        is_right = first.tolist() == [len(row) or 1 for row in self.top]
        is_right = is_right and bool(np.isin(later, (1, first[-1])).all())
        if not is_right and (self.separator == " " or b'"' in self._data):
            rows = csv.reader(
                chain(self._decoded(), "\n"), delimiter=self.separator, skipinitialspace=True
            )
            *lines, last = (UNQUOTED.join(row).replace("\n", " ") for row in rows)
            if last:
                raise csv.Error(f"a quote in row {len(lines) + 1} is never closed")
            self._data = "\n".join([*lines, ""]).encode()
            self._count(UNQUOTED)

    def _decoded(self) -> Iterator[str]:
        return map(bytes.decode, io.BytesIO(self._data))

    def _count(self, separator: str) -> None:
        data, self.separator = np.frombuffer(self._data, np.uint8), separator
        ends = (
            first + np.flatnonzero(data[first : first + _BYTES_AT_A_TIME] == ord("\n"))
            for first in range(0, len(data), _BYTES_AT_A_TIME)
        )
        self._starts = np.concatenate([[-1], *ends]) + 1
        widths, numeric = [], []
        for first in range(0, len(self._starts) - 1, _LINES_AT_A_TIME):
            starts = self._starts[first : first + _LINES_AT_A_TIME + 1]
            part, starts = data[starts[0] : starts[-1]], starts - starts[0]
            cells = np.append(0, np.flatnonzero(part == ord(separator)) + 1)
            last = cells.searchsorted(starts[1:] - 1, side="right") - 1
            widths.append(np.diff(last, prepend=0) + 1)
            edges = part[np.maximum(cells[last], starts[:-1])], part[starts[1:] - 2]
            numeric.append(np.all([(ord("-") <= e) & (e <= ord("9")) for e in edges], axis=0))
        self.widths: Indices = np.concatenate(widths)
        self._ends_in_a_number = np.concatenate(numeric)
        self.are_empty: Mask = np.diff(self._starts) == self.widths

    def __len__(self) -> int:
        return len(self.widths)

    def __getitem__(self, row: int) -> str:
        return self._data[self._starts[row] : self._starts[row + 1] - 1].decode()

    def cells(self, row: int) -> Row:
        return [cell.strip(' \t"\ufeff') for cell in self[row].split(self.separator)]

    def joined(self, rows: Indices) -> bytes:
        """These lines in UTF-8. `rows` are in order."""
        ends = np.flatnonzero(np.diff(rows, append=-1) != 1)
        spans = self._starts[[rows[np.append(0, ends[:-1] + 1)], rows[ends] + 1]]
        return b"".join(memoryview(self._data)[start:end] for start, end in spans.T.tolist())

    def without_numbers(self) -> Mask:
        """The lines that hold something, but no number or time."""
        edge = re.escape(self.separator)
        number = re.compile(
            rf'(?:^|{edge})[ "]*-?\d[-+\d.:/TZ ]*(?:,\d+)?"?(?:{edge}|$)'.encode(), re.M
        )
        wordy: Mask = ~(self._ends_in_a_number | self.are_empty)
        rows = np.flatnonzero(wordy)
        spans = zip(self._starts[rows].tolist(), self._starts[rows + 1].tolist(), strict=True)
        wordy[rows] = [not number.search(self._data, start, end) for start, end in spans]
        return wordy


def _split(lines: list[str]) -> tuple[str, list[Row]]:
    """The first separator that splits most of the later lines, which are past any title.

    It must set some number apart, or else give every line as many cells.
    """
    text = "".join(lines)
    for separator in [*filter(text.__contains__, SEPARATORS), ","]:
        reader: Iterable[Row]
        if separator == " " or '"' in text:
            reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        else:  # The same, in a third of the time.
            reader = ([] if line == "\n" else line.split(separator) for line in lines)
        rows = [list(map(str.strip, row)) for row in reader]
        filled = [row for row in rows if any(row)]
        later = filled[len(filled) // 3 :]
        split = [row for row in later if len(row) > 1]
        is_even = separator != " " and len(set(map(len, filled))) == 1
        if len(split) > len(later) / 2 and (is_even or any(map(is_number, chain(*split)))):
            break
    return separator, rows
