"""A table with a row for each flight, as a further source of its details."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Self

from stream_igmm.errors import InputError
from stream_igmm.flights.cut.cutting import Flights
from stream_igmm.flights.details.columns import Detail, read_details, single_rows, written_names
from stream_igmm.flights.layout import Spec
from stream_igmm.flights.read.clock import dates_in
from stream_igmm.flights.read.files import open_tables
from stream_igmm.flights.read.remarks import Remarks
from stream_igmm.flights.read.table import Table
from stream_igmm.formatting import listing

_LATER_EVENT = re.compile(r"#\d+\Z")


@dataclass(frozen=True, eq=False)
class Info:
    table: Table
    rows: dict[str, int]
    """Each flight's position in the table."""
    skipped: tuple[str, ...]

    @classmethod
    def read(cls, path: str | PathLike[str], wanted: Sequence[Detail] = ()) -> Self:
        if Path(path).is_dir():
            raise InputError(f"--info names the folder {path}. Give one file.")
        remarks = Remarks()
        [table] = open_tables([path], ["flight_id"], remarks, text=written_names(wanted))
        if not table.flight_ids:
            raise InputError(
                f"{path} has no flight ids; its columns are {listing(table.names)}. "
                "Give it a column flight_id, and a row for each flight."
            )
        owners, ids = table.flight_ids
        rows: dict[str, int] = {}
        for row, owner in enumerate(owners.tolist()):
            if owner < 0:
                remarks.refused.append((f"{path}, row {table.frame.index[row]}", "it has no id"))
            elif (first := rows.setdefault(ids[owner], row)) != row:
                _check_same(table, first, row, ids[owner])
        skipped = [f"Skipped {what}: {why}" for what, why in remarks.refused]
        return cls(table, rows, tuple(skipped))

    def added_to(self, flights: Flights, wanted: Sequence[Detail], spec: Spec | None) -> Flights:
        """The flights with this table's values, which come before any in their own files."""
        rows = [self._row(flight_id) for flight_id in flights.ids]
        listed = {flight: row for flight, row in enumerate(rows) if row is not None}
        if not listed:
            raise self.table.error(
                f"it has a row for none of the flights: its ids are like "
                f"{next(iter(self.rows))}, and theirs like {flights.ids[0]}. Make them the same."
            )
        details = dict(flights.details)
        found = read_details(self.table, wanted, single_rows(listed.values()), spec)
        for detail, values in found.items():
            merged = list(details.get(detail) or [None] * len(flights))
            for flight, value in zip(listed, values, strict=True):
                merged[flight] = merged[flight] if value is None else value
            details[detail] = merged
        notes = [*flights.notes, *self.table.remarks.notes, *self.skipped]
        if absent := [id_ for id_, row in zip(flights.ids, rows, strict=True) if row is None]:
            notes.append(f"{self.table.source} has no row for {listing(absent, 5)}")
        return replace(flights, details=details, notes=tuple(notes))

    def date_column(self) -> str | None:
        """The column that says when flights took place, if one has a usual name for that."""
        names = (self.table.names.clock, self.table.names.find("date"))
        return next(
            (name for name in names if name and dates_in(self.table, name) is not None),
            None,
        )

    def _row(self, flight_id: str) -> int | None:
        """The second take-off of a log, "log#2", may share the row of "log"."""
        return self.rows.get(flight_id, self.rows.get(_LATER_EVENT.sub("", flight_id)))


def _check_same(table: Table, first: int, second: int, flight_id: str) -> None:
    if not table.frame.iloc[first].equals(table.frame.iloc[second]):
        raise table.error(
            f"rows {table.frame.index[first]} and {table.frame.index[second]} "
            f"are both for flight {flight_id}, and they differ. Keep one of them."
        )
