"""CSV and TSV files, plain or gzipped."""

import csv
import gzip
import io
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import BinaryIO, TextIO

import pandas as pd

from stream_igmm.errors import InputError
from stream_igmm.flights.read.cells import NO_VALUE
from stream_igmm.flights.read.dialect import Dialect, encoding_of, sniff
from stream_igmm.flights.read.table import Findings, Names, Table

_LINES_TO_SNIFF = 60
_CELLS_PER_CHUNK = 2_000_000
_RARE = 0.1
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# One column more than the header has, to catch the cells that the parser would drop.
_OVERFLOW = "\0overflow"


def read_delimited(
    path: Path, stem: str, findings: Findings, advance: Callable[[int], None]
) -> Table:
    """`advance` is told how many of the file's bytes have been read."""
    try:
        with path.open("rb") as file:
            dialect, frame = _read_any_encoding(file, str(path), findings, advance)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Copy it again.") from error
    except (csv.Error, pd.errors.ParserError, UnicodeError) as error:
        raise InputError(
            f"{path} is not a regular table ({str(error).strip()}). "
            "Give each row as many cells as the header, and close every quote."
        ) from error
    findings.notes += dialect.notes
    return Table(str(path), stem, frame, dialect.units, dialect.decimal)


def _read_any_encoding(
    file: BinaryIO, source: str, findings: Findings, advance: Callable[[int], None]
) -> tuple[Dialect, pd.DataFrame]:
    with _text(file, "latin-1") as text:
        start = text.read(1024).encode("latin-1")
    encoding = encoding_of(start)
    if start.startswith(_WORKBOOKS):
        raise InputError(f"{source} is a workbook or an archive. Save or unpack it as CSV.")
    if encoding == "utf-8-sig" and b"\0" in start:
        raise InputError(f"{source} is not text: it has NUL bytes. Save it as CSV, TSV or Parquet.")
    for attempt in (encoding, "cp1252"):
        try:
            return _read(file, attempt, source, findings, advance)
        except UnicodeDecodeError:
            if encoding != "utf-8-sig":
                raise
    return _read(file, "latin-1", source, findings, advance)


@contextmanager
def _text(file: BinaryIO, encoding: str) -> Iterator[TextIO]:
    """The file from its start, as text. The file itself stays open."""
    file.seek(0)
    zipped = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    text = io.TextIOWrapper(gzip.GzipFile(fileobj=file) if zipped else file, encoding)
    try:
        yield text
    finally:
        text.detach()


def _read(
    file: BinaryIO, encoding: str, source: str, findings: Findings, advance: Callable[[int], None]
) -> tuple[Dialect, pd.DataFrame]:
    with _text(file, encoding) as text:
        dialect = sniff(list(islice(text, _LINES_TO_SNIFF)), source)
    chunks = []
    with _text(file, encoding) as text, warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.ParserWarning)  # _OVERFLOW catches its cause.
        for chunk in _chunks(text, dialect):
            chunk.index += dialect.skipped + 1
            chunks.append(_within_header(chunk, source).dropna(how="all"))
            advance(file.tell())
    if not any(map(len, chunks)):
        raise InputError(f"{source} has no rows below its header. Give a table with flights in it.")
    frame = pd.concat(chunks)
    del chunks
    if frame.iloc[:, -1].isna().any():
        with _text(file, encoding) as text:
            frame = _without_short_rows(frame, text, dialect, source, findings)
    return dialect, _without_headers(frame, dialect, source, findings)


def _chunks(text: TextIO, dialect: Dialect) -> Iterator[pd.DataFrame]:
    names = Names(dialect.units)
    flight_id = names.flight_id
    return pd.read_csv(
        text,
        sep=dialect.delimiter,
        decimal="," if dialect.decimal == "," != dialect.delimiter else ".",
        header=None,
        names=[*names, _OVERFLOW],
        index_col=False,
        skiprows=dialect.skipped,
        skip_blank_lines=False,
        skipinitialspace=True,
        dtype={flight_id: str} if flight_id else None,
        keep_default_na=False,
        na_values={name: [""] if name == flight_id else NO_VALUE for name in [*names, _OVERFLOW]},
        low_memory=False,
        chunksize=max(1000, _CELLS_PER_CHUNK // len(names)),
    )


def _within_header(chunk: pd.DataFrame, source: str) -> pd.DataFrame:
    extra = chunk.pop(_OVERFLOW).dropna()
    if len(extra):
        raise InputError(
            f"{source}, row {extra.index[0]}: there are more cells than the header's "
            f"{chunk.shape[1]}. Quote the cells that hold the separator, or remove the extra ones."
        )
    return chunk


def _without_short_rows(
    frame: pd.DataFrame, text: TextIO, dialect: Dialect, source: str, findings: Findings
) -> pd.DataFrame:
    """A row that lost a cell has its values under the wrong headings."""
    width = sum(not name.startswith("unnamed ") for name in dialect.units)
    rows = csv.reader(text, delimiter=dialect.delimiter, skipinitialspace=True)
    short = frame.index.intersection([n for n, row in enumerate(rows, 1) if len(row) < width])
    # Where short rows are common, the writer just leaves off empty cells at the end.
    if len(short) > max(3, _RARE * len(frame)):
        findings.notes.append(f"{source}: {len(short):,} rows end early; the rest is read as empty")
        return frame
    reason = f"it has fewer cells than the header's {width}"
    findings.refused += [(f"{source}, row {row}", reason) for row in short]
    return frame.drop(short) if len(short) else frame


def _without_headers(
    frame: pd.DataFrame, dialect: Dialect, source: str, findings: Findings
) -> pd.DataFrame:
    """Files that were joined end to end repeat their header."""
    last = len(dialect.header) - 1
    if pd.api.types.is_numeric_dtype(frame.iloc[:, last]):
        return frame
    repeats = frame.index[
        (frame.iloc[:, 0] == dialect.header[0]) & (frame.iloc[:, last] == dialect.header[last])
    ]
    findings.note_each([f"{source}, row {row}: skipped a repeat of the header" for row in repeats])
    return frame.drop(repeats) if len(repeats) else frame
