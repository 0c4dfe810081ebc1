"""A text table's lines and their cells, which are counted without splitting them."""

import csv
import io
import re
from bisect import bisect
from collections.abc import Iterable, Iterator
from itertools import accumulate, chain, islice

import numpy as np
from numpy.typing import NDArray

from stream_igmm.flights.layout import Indices, Mask
from stream_igmm.flights.read.cells import is_number
from stream_igmm.flights.read.formats.header import Row
from stream_igmm.flights.read.formats.source import Source
from stream_igmm.flights.spool import joined, spooled, unload

# Commas and spaces come last, because they are also found inside the cells of the other dialects.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
UNQUOTED = "\x1f"
"""Separates the cells of lines whose quotes have been resolved."""

_MOST_TOP_LINES, _FEWEST_TOP_LINES, _TOP_BYTES = 400, 12, 1_000_000
_LINES_AT_A_TIME, _BYTES_AT_A_TIME = 5_000, 1 << 19

Counts = NDArray[np.int32]


class Lines:
    """`top` holds the cells of the first lines, and `widths` the number of cells in each line."""

    def __init__(self, source: Source) -> None:
        self._data, self.encoding = source.read_text()
        top = list(islice(self._decoded(), _MOST_TOP_LINES))
        top = top[: max(_FEWEST_TOP_LINES, bisect(list(accumulate(map(len, top))), _TOP_BYTES))]
        self.written_separator, self.top = _split(top)
        self._count(self.written_separator)
        # Counting separators gives a row's width, unless quotes or runs of spaces hold some.
        first, later = np.split(self.widths, [len(top)])
        is_right = first.tolist() == [len(row) or 1 for row in self.top]
        is_right = is_right and bool(((later == 1) | (later == first[-1])).all())
        if not is_right and (self.separator == " " or self._has_quotes()):
            self._data = joined(self._unquoted())
            self._count(UNQUOTED)

    def _blocks(self) -> Iterator[NDArray[np.uint8]]:
        """Of whole lines."""
        data, start = np.frombuffer(self._data, np.uint8), 0
        while start < len(data):
            end = self._data.find(b"\n", min(start + _BYTES_AT_A_TIME, len(data) - 1)) + 1
            yield data[start:end]
            start = end
            unload()

    def _decoded(self) -> Iterator[str]:
        return map(bytes.decode, chain.from_iterable(io.BytesIO(b.data) for b in self._blocks()))

    def _has_quotes(self) -> bool:
        return any(ord('"') in block for block in self._blocks())

    def _unquoted(self) -> Iterator[bytes]:
        """Blocks of lines. An empty line is read after them, which an open quote swallows."""
        text = chain(self._decoded(), "\n")
        rows = csv.reader(text, delimiter=self.separator, skipinitialspace=True)
        lines = (UNQUOTED.join(row).replace("\n", " ") + "\n" for row in rows)
        count, last = 0, next(lines)
        while block := list(islice(lines, _LINES_AT_A_TIME)):
            yield "".join([last, *block[:-1]]).encode()
            count, last = count + len(block), block[-1]
        if last != "\n":
            raise csv.Error(f"a quote in row {count + 1} is never closed")

    def _count(self, separator: str) -> None:
        blocks = (_count_cells(block, separator) for block in self._blocks())
        counted = spooled(blocks, len(self._data))
        lengths, widths, self._ends_in_a_number = map(np.concatenate, zip(*counted, strict=True))
        self.separator, self.widths = separator, widths
        self.are_empty: Mask = lengths == widths
        self._starts = np.zeros(len(lengths) + 1, np.intp)
        np.cumsum(lengths, out=self._starts[1:])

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
        for first in range(0, len(wordy), _LINES_AT_A_TIME):
            rows = first + np.flatnonzero(wordy[first : first + _LINES_AT_A_TIME])
            spans = zip(self._starts[rows].tolist(), self._starts[rows + 1].tolist(), strict=True)
            wordy[rows] = [not number.search(self._data, start, end) for start, end in spans]
            unload()
        return wordy


def _count_cells(block: NDArray[np.uint8], separator: str) -> tuple[Counts, Counts, Mask]:
    """Each line's bytes and cells, and whether its last cell looks like a number."""
    starts = np.append(0, np.flatnonzero(block == ord("\n")) + 1)
    cells = np.append(0, np.flatnonzero(block == ord(separator)) + 1)
    last = cells.searchsorted(starts[1:] - 1, side="right") - 1
    edges = block[np.maximum(cells[last], starts[:-1])], block[starts[1:] - 2]
    numeric = np.all([(ord("-") <= e) & (e <= ord("9")) for e in edges], axis=0)
    return np.diff(starts).astype(np.int32), np.diff(last, prepend=0).astype(np.int32) + 1, numeric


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
