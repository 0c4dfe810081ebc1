"""Find the files that the user means, and open each as a table."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from stream_igmm.errors import InputError
from stream_igmm.flights.read.delimited import read_delimited
from stream_igmm.flights.read.table import Findings, Table, key, listing, name_columns

Paths = Iterable[str | PathLike[str]]
Progress = Callable[[int, int], None]
"""Is told the bytes read so far, and the bytes in all."""

_SUFFIXES = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".parquet", ".pq", ".mat")


def open_tables(
    paths: Paths, wanted: Sequence[str], findings: Findings, progress: Progress | None
) -> Iterator[Table]:
    """One table at a time, in the order given and by name within a folder.

    Only the `wanted` parameters of a `.mat` file are loaded. A bad file that was named is an
    error, while one that was found in a folder is listed as refused.
    """
    files = [(file, file == Path(path)) for path in paths for file in _files(Path(path), findings)]
    total, done = sum(file.stat().st_size for file, _ in files), 0

    def advance(position: int) -> None:
        if progress:
            progress(done + position, total)

    for file, named in files:
        try:
            table = _open(file, wanted, findings, advance)
        except InputError as error:
            if named:
                raise
            findings.refused.append((str(file), str(error)))
        else:
            yield table
        done += file.stat().st_size
        advance(0)


def _files(path: Path, findings: Findings) -> list[Path]:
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
        findings.notes.append(f"{path}: skipped what is not a flight file: {listing(others, 5)}")
    return tables


def _open(
    path: Path, wanted: Sequence[str], findings: Findings, advance: Callable[[int], None]
) -> Table:
    stem = Path(path.name.removesuffix(".gz")).stem
    try:
        with path.open("rb") as file:
            magic = file.read(6)
        if magic.startswith(b"PAR1"):
            return _read_parquet(path, stem)
        if magic == b"MATLAB":
            return _read_mat(path, stem, wanted)
        return read_delimited(path, stem, findings, advance)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}.") from error


def _read_parquet(path: Path, stem: str) -> Table:
    try:
        frame = pd.read_parquet(path)
    except ImportError as error:
        raise InputError(
            f"{path} is Parquet, which needs an extra: pip install 'stream-igmm[parquet]'"
        ) from error
    except ValueError as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Copy it again.") from error
    if frame.empty:
        raise InputError(f"{path} has no rows. Give a table with flights in it.")
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    units = name_columns(map(str, frame.columns))
    frame.columns = pd.Index(units)
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return Table(str(path), stem, frame, units)


def _read_mat(path: Path, stem: str, wanted: Sequence[str]) -> Table:
    """A DASHlink file has a struct per parameter, each with its own `data` and `Rate`."""
    from scipy.io import loadmat  # Slow to import, and few files need it.

    if not wanted:
        raise InputError(
            f"{path} is a recorder log, which needs a spec to cut flights from it. "
            "Fit with --spec, such as --spec dashlink-takeoff."
        )
    keys = set(map(key, wanted))
    try:
        series = {}
        for name, struct in loadmat(path, simplify_cells=True).items():
            if key(name) in keys:
                values = np.asarray(struct["data"], dtype=np.float64).ravel()
                series[name] = pd.Series(values, np.arange(len(values)) / float(struct["Rate"]))
    except Exception as error:  # SciPy raises nearly every type of error on a damaged file.
        raise InputError(
            f"{path} is not a readable DASHlink file ({error}). Copy it again, or export it as CSV."
        ) from error
    frame = pd.DataFrame(series).sort_index().rename_axis("t").reset_index()
    frame.index += 1
    return Table(str(path), stem, frame)
