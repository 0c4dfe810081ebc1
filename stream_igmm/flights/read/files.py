"""Find the files that the user means, and open each as a table."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path

from stream_igmm.errors import InputError
from stream_igmm.flights.read.formats.delimited import read_delimited
from stream_igmm.flights.read.formats.matlab import read_mat
from stream_igmm.flights.read.formats.parquet import read_parquet
from stream_igmm.flights.read.pairs import split_pairs
from stream_igmm.flights.read.remarks import Remarks, listing
from stream_igmm.flights.read.table import Table

Paths = Iterable[str | PathLike[str]]
Progress = Callable[[int, int], None]
"""Is called with the bytes read so far, and the bytes in all."""

_SUFFIXES = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".parquet", ".pq", ".mat")


def open_tables(
    paths: Paths,
    wanted: Sequence[str] | None,
    remarks: Remarks,
    progress: Progress | None = None,
    *,
    text: Sequence[str] = (),
) -> Iterator[Table]:
    """One table at a time, in the order given and by name within a folder.

    The `wanted` column names help to find a text file's header, and are all that is loaded of a
    `.mat` file; None loads everything. A text file keeps the `text` columns as they are written,
    so that runway 08 does not become 8. A bad file that was named is an error, while one that was
    found in a folder is listed as refused.
    """
    files = [(file, file == Path(path)) for path in paths for file in _files(Path(path), remarks)]
    total, done = sum(file.stat().st_size for file, _ in files), 0

    def advance(position: int) -> None:
        if progress:
            progress(done + position, total)

    for file, named in files:
        try:
            table = _open(file, wanted, text, remarks, advance)
        except InputError as error:
            if named:
                raise
            remarks.refused.append((str(file), str(error)))
        else:
            yield split_pairs(table, remarks)
        done += file.stat().st_size
        advance(0)


def _files(path: Path, remarks: Remarks) -> list[Path]:
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise InputError(f"there is no file or folder {path}. Check the path.")
    visible = sorted(
        file
        for file in path.rglob("*")
        if file.is_file() and not any(p.startswith(".") for p in file.relative_to(path).parts)
    )
    tables = [file for file in visible if file.name.lower().endswith(_SUFFIXES)]
    if not tables:
        raise InputError(f"{path} has no flight files. Their names end in {listing(_SUFFIXES)}.")
    if others := sorted(file.name for file in set(visible) - set(tables)):
        remarks.notes.append(f"{path}: skipped what is not a flight file: {listing(others, 5)}")
    return tables


def _open(
    path: Path,
    wanted: Sequence[str] | None,
    text: Sequence[str],
    remarks: Remarks,
    advance: Callable[[int], None],
) -> Table:
    """The format is told from the file's first bytes, whatever its name says."""
    stem = Path(path.name.removesuffix(".gz")).stem
    try:
        with path.open("rb") as file:
            magic = file.read(6)
        if magic.startswith(b"PAR1"):
            return read_parquet(path, stem, remarks)
        if magic == b"MATLAB":
            return read_mat(path, stem, wanted)
        return read_delimited(path, stem, wanted or (), text, remarks, advance)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}.") from error
