"""A table as a CSV download, in which users' text stays text when a spreadsheet opens it."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import islice
from typing import Any

from fastapi.responses import StreamingResponse

from stream_igmm.formatting import as_text, csv_cell, utc

AS_CSV: dict[str, Any] = {
    "response_class": StreamingResponse,
    "responses": {200: {"content": {"text/csv": {}}}},
}
"""The options of a route that returns a `download`."""

_BYTE_ORDER_MARK = "\ufeff"
"""Without it, Excel doesn't read the file as UTF-8."""
_ROWS_PER_PIECE = 500


def download(
    name: str, headings: Iterable[str], rows: Iterable[Iterable[object]]
) -> StreamingResponse:
    def pieces() -> Iterator[str]:
        yield _BYTE_ORDER_MARK + _line(headings)
        lines = map(_line, rows)
        while piece := "".join(islice(lines, _ROWS_PER_PIECE)):
            yield piece

    headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return StreamingResponse(pieces(), media_type="text/csv", headers=headers)


def _line(values: Iterable[object]) -> str:
    return ",".join(map(_cell, values)) + "\r\n"


def _cell(value: object) -> str:
    match value:
        case None:
            return ""
        case datetime():
            return utc(value.timestamp())
        case int() | float():
            return as_text(value)
    return csv_cell(as_text(value))
