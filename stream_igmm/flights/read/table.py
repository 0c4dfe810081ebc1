"""A file's rows and columns, whatever its format."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from stream_igmm.errors import FileError
from stream_igmm.flights.layout import Floats, Indices, Mask
from stream_igmm.flights.read.names import ADDRESS_NAMES, CALLSIGN_NAMES, ColumnNames, loose_name
from stream_igmm.flights.read.remarks import Conventions, Remarks
from stream_igmm.flights.spool import spooled

ROWS_FOR_A_GUESS = 20_000
CELLS_AT_A_TIME = 1_000_000


class Labels(NamedTuple):
    """A column as text, such as one of identifiers."""

    codes: Indices
    """Each row's position in `texts`, or -1 where the cell is empty."""
    texts: list[str]
    """The distinct texts, in order of appearance."""


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    """The file, as messages name it."""
    stem: str
    """The file's name without its extensions, which names a flight that has no id."""
    frame: pd.DataFrame
    """Indexed by the row numbers that an editor shows."""
    units: dict[str, str] = field(default_factory=dict)
    decimal: str | None = "."
    """The decimal mark, or None if the file does not show which one it uses."""
    aliases: dict[str, str] = field(default_factory=dict)
    """Other names by which columns can be asked for."""
    parts: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """For each column with two values in a cell, or several sensors, the columns made from it."""
    sensor: str = ""
    """The column that told several sensors apart, if one did."""
    titles: tuple[str, ...] = ()
    """The lines above the header, which may give the date."""
    remarks: Remarks = field(default_factory=Remarks)
    """Those of the command that reads it."""
    format: str = ""
    """The kind of file, in words."""
    header: str = ""
    """Where the column names were found, in words."""

    @property
    def conventions(self) -> Conventions:
        return self.remarks.conventions

    def note(self, note: str) -> None:
        self.remarks.note_on_file(self.source, note)

    def error(self, reason: str) -> FileError:
        return FileError(self.source, reason)

    @cached_property
    def names(self) -> ColumnNames:
        return ColumnNames(self.frame.columns, self.aliases)

    @cached_property
    def numbers(self) -> dict[str, tuple[Floats, Mask]]:
        """The columns that have been read as numbers so far."""
        return {}

    @cached_property
    def flight_ids(self) -> Labels | None:
        return self._labels(self.names.flight_id)

    @cached_property
    def numbers_its_rows(self) -> bool:
        """Whether its ids may only number its rows: they never repeat, and are called "id"."""
        ids, name = self.flight_ids, self.names.flight_id or ""
        return bool(ids and loose_name(name) == "id" and len(ids.texts) == len(self.frame))

    @cached_property
    def addresses(self) -> Labels | None:
        """Transponder addresses. A column called `icao` may hold airports instead."""
        labels = self._labels(self.names.find(*ADDRESS_NAMES))
        airports = labels and all(len(text) == 4 and text.isalpha() for text in labels.texts)
        return None if airports else labels

    @cached_property
    def callsigns(self) -> Labels | None:
        return self._labels(self.names.find(*CALLSIGN_NAMES))

    @cached_property
    def kinds(self) -> dict[str, str]:
        """NumPy's letter for each column's type."""
        return {str(name): dtype.kind for name, dtype in self.frame.dtypes.items()}

    @cached_property
    def text_columns(self) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind == "O"]

    def with_columns(self, columns: Mapping[str, object]) -> Self:
        """With these columns added, or in place of those of the same names."""
        new = pd.DataFrame(columns, self.frame.index)
        frame = pd.concat([self.frame.drop(columns=list(new), errors="ignore"), new], axis=1)
        return replace(self, frame=frame[list(dict.fromkeys([*self.names, *columns]))])

    def head(self, rows: int) -> Self:
        """The first rows, which are enough for most guesses."""
        return self if len(self.frame) <= rows else replace(self, frame=self.frame.iloc[:rows])

    def typical_text(self, name: str) -> str:
        cells = self.frame[name].iloc[:ROWS_FOR_A_GUESS].dropna()
        return _text(cells.iloc[len(cells) // 2]) if len(cells) else ""

    def distinct_texts(self, name: str) -> Labels:
        codes, cells = pd.factorize(self.frame[name])
        return Labels(codes, list(map(_text, cells.tolist())))

    def _labels(self, name: str | None) -> Labels | None:
        """None if there is no such column, or it is empty."""
        if not name:
            return None
        codes, cells = pd.factorize(self.frame[name])
        # Parquet writers turn whole numbers into floats as soon as one is missing.
        texts = [f"{c:.0f}" if isinstance(c, float) and c.is_integer() else str(c) for c in cells]
        tidy = pd.Series([text.strip() or None for text in texts], dtype=object)
        merged, distinct = pd.factorize(tidy)
        return Labels(np.append(merged, -1)[codes], list(distinct)) if len(distinct) else None


def spooled_frame(
    names: list[str], rows: int, read: Callable[[list[str]], pd.DataFrame]
) -> pd.DataFrame:
    """A frame whose columns are `read` a few at a time."""
    width = max(CELLS_AT_A_TIME // max(rows, 1), 1)
    groups = (read(names[first : first + width]) for first in range(0, len(names) or 1, width))
    return pd.concat(spooled(groups, 8 * rows * len(names)), axis=1)


def _text(cell: object) -> str:
    whole = isinstance(cell, float) and cell.is_integer()
    return f"{cell:.0f}" if whole else " ".join(str(cell).split())
