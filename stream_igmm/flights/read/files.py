"""Find the files that the user means, and open each as a table."""

import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path, PurePath
from typing import IO, NamedTuple, cast

from zlib_ng import zlib_ng

from stream_igmm.errors import FileError, InputError
from stream_igmm.flights.read.content import by_content
from stream_igmm.flights.read.formats.delimited import read_delimited
from stream_igmm.flights.read.formats.matlab import read_mat
from stream_igmm.flights.read.formats.parquet import read_parquet
from stream_igmm.flights.read.formats.source import Source, expansion_limit
from stream_igmm.flights.read.formats.tracks import read_gpx, read_igc
from stream_igmm.flights.read.formats.ulog import read_ulog
from stream_igmm.flights.read.remarks import Remarks
from stream_igmm.flights.read.table import Table
from stream_igmm.formatting import listing

Paths = Iterable[str | PathLike[str]]
Progress = Callable[[int, int], None]
"""Is called with the bytes read so far, and the bytes in all."""


class Format(NamedTuple):
    read: Callable[[Source], Table]
    suffixes: str
    """Those by which its files are found in a folder or an archive, with spaces between."""
    start: bytes
    """A pattern for its first bytes, less any NULs and byte order mark."""


_XML = rb"\s*(<[?!][^>]*>\s*)*<(\w+:)?"
_IGC = rb"(A\w{3}[^\r\n]*\s+((?!H.DTE)[HL][^\r\n]*\s+)*+)?H[FOP]DTE"
FORMATS = [
    Format(read_parquet, ".parquet .pq", rb"PAR1"),
    Format(read_mat, ".mat", rb"MATLAB"),
    Format(read_gpx, ".gpx", _XML + rb"gpx\b|<!DOCTYPE gpx"),
    Format(read_igc, ".igc", _IGC),
    Format(read_ulog, ".ulg", rb"ULog\x01\x12\x35"),
]
# A file of none of those formats is refused by name if it starts like this, or else read as CSV.
_NOT_READ = {
    _XML + rb"kml\b|PK\x03\x04[\s\S]{,99}\.kml": "KML",
    _XML + rb"html\b": "a web page",
    rb"\s*<(\?xml|\w+[^>]*xmlns)": "XML",
    rb'\s*[\[{]\s*[\[{"](?!.*\}\r?\n[\w#])': "JSON",
    rb"(.*\n)?([$!][A-Z]{4,6},.*\*[0-9A-F]{2}\s+){2}": "NMEA sentences",
    rb"\xa3\x95\x80|FMT, ?128,": "an ArduPilot log",
    rb"H Product:Blackbox": "a Blackbox log",
    rb"[\s\S]{4,8}\.FIT": "a Garmin FIT file",
    rb"%PDF": "PDF",
    rb"SQLite format": "an SQLite database",
    rb"\x89HDF": "HDF5",
    rb"\xd0\xcf\x11\xe0": "a workbook",
    rb"PK\x03\x04": "a workbook, or a zip archive that is damaged or inside another",
    rb"BZh\d1AY|\xfd7zXZ|\(\xb5/\xfd|7z\xbc\xaf|Rar!|.*\d ?[05x]ustar": "an archive other than zip",
}


def open_tables(
    paths: Paths,
    wanted: Sequence[str] | None,
    remarks: Remarks,
    progress: Progress | None = None,
    *,
    text: Sequence[str] = (),
) -> Iterator[Table]:
    """One table at a time, in the order given and by name within a folder or an archive.

    `Source` explains `wanted` and the `text` columns. A bad file that was named is an error,
    while one that was found in a folder or an archive is listed as refused.
    """
    named = [Path(path) for path in paths]
    files = [file for path in named for file in _files(path, remarks)]
    total, done = sum(file.stat().st_size for file in files), 0
    remarks.conventions.files = len(files)

    def advance(share: float) -> None:
        if progress:
            progress(done + int(share * size), total)

    @contextmanager
    def reading(name: str) -> Iterator[None]:
        try:
            with damage_reported(name):
                yield
        except FileError as error:
            if Path(name) in named:
                raise
            remarks.refused.append((name, error.reason))

    for file in files:
        size = file.stat().st_size
        whole = replace(source_of(file, wanted, text, remarks), advance=advance)
        with reading(whole.name):
            for source in members(whole):
                with reading(source.name):
                    yield read_table(source)
        advance(1.0)
        done += size


def source_of(
    file: Path, wanted: Sequence[str] | None, text: Sequence[str], remarks: Remarks
) -> Source:
    opener = cast(Callable[[], IO[bytes]], partial(file.open, "rb"))
    return Source(str(file), opener, expansion_limit(file.stat().st_size), wanted, text, remarks)


@contextmanager
def damage_reported(name: str) -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, zlib_ng.error, zipfile.BadZipFile, OSError) as error:  # type: ignore[misc]
        if isinstance(error, OSError) and error.strerror:
            raise FileError(name, f"cannot read it: {error.strerror}.") from error
        raise FileError(name, f"it is damaged or cut short ({error}). Copy it again.") from error


def _files(path: Path, remarks: Remarks) -> list[Path]:
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise InputError(f"there is no file or folder {path}. Check the path.")
    names = [str(file.relative_to(path)) for file in path.rglob("*") if file.is_file()]
    return [path / name for name in _flight_files(str(path), names, remarks)]


def _flight_files(folder: str, names: Iterable[str], remarks: Remarks) -> list[str]:
    visible = sorted((name for name in names if not re.search(r"(^|/)\.[^./]", name)), key=PurePath)
    suffixes = f".csv .tsv .csv.gz .tsv.gz {' '.join(each.suffixes for each in FORMATS)} .zip"
    chosen = [name for name in visible if name.lower().endswith(tuple(suffixes.split()))]
    if not chosen:
        raise FileError(folder, f"it has no flight files. Their names end in {suffixes}.")
    if others := sorted(PurePath(name).name for name in set(visible) - set(chosen)):
        remarks.notes.append(f"{folder}: skipped what is not a flight file: {listing(others, 5)}")
    return chosen


def members(source: Source) -> Iterator[Source]:
    """The flight files in a zip archive, which share its limit, or else the file itself."""
    with source.open() as file:
        if file.read(2) != b"PK" or not zipfile.is_zipfile(file):
            yield source
            return
        archive = zipfile.ZipFile(file)
        inside = {each.filename: each for each in archive.infolist() if not each.is_dir()}
        if inside.keys() & {"[Content_Types].xml", "mimetype", "doc.kml"}:
            raise _other_format(source, "KML" if "doc.kml" in inside else "a workbook")
        names = _flight_files(source.name, inside, source.remarks)
        source.check(total := sum(inside[name].file_size for name in names), "bytes")
        source.remarks.conventions.files += len(names) - 1
        for name in names:
            member = inside[name]
            if member.flag_bits & 1 or member.compress_type not in (0, zipfile.ZIP_DEFLATED):
                raise source.error("it is encrypted, or packed unusually. Unpack it.")
            yield replace(
                source,
                name=f"{source.name}/{name}",
                open=partial(archive.open, member),
                limit=source.limit * member.file_size // max(total, 1),
                advance=lambda _: None,
            )


def read_table(source: Source) -> Table:
    return by_content(reader_of(source)(source))


def reader_of(source: Source) -> Callable[[Source], Table]:
    """The format is told from the file's first bytes, whatever its name says."""
    start = next(source.blocks(2048), b"").replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    for known in FORMATS:
        if re.match(known.start, start):
            return known.read
    for pattern, name in _NOT_READ.items():
        if re.match(pattern, start):
            raise _other_format(source, name)
    return read_delimited


def _other_format(source: Source, name: str) -> FileError:
    return source.error(f"it is {name}, which is not read. Convert it to CSV.")
