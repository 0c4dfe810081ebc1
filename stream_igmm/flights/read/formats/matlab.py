"""NASA DASHlink `.mat` files, which hold a struct per parameter with its `data` and `Rate`."""

import struct
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from stream_igmm.errors import InputError
from stream_igmm.flights.read.formats.expansion import check_expansion
from stream_igmm.flights.read.names import loose_name
from stream_igmm.flights.read.table import Table
from stream_igmm.flights.read.units import known_unit

_HEADER_BYTES = 128
_COMPRESSED = 15  # The type of a data element, in the MAT-file format.
_BYTES_AT_A_TIME = 4096


def read_mat(path: Path, stem: str, wanted: Sequence[str] | None) -> Table:
    """The `wanted` parameters, or all of them for None, on one clock."""
    from scipy.io import loadmat  # It is slow to import, and few files need it.

    if wanted is not None and not wanted:
        raise InputError(
            f"{path} is a recorder log, which needs a spec to cut flights from it. "
            "Fit with --spec, such as --spec dashlink-takeoff."
        )
    loose_names = set(map(loose_name, wanted or ()))
    try:
        _check_unpacked_size(path)
        series, units = {}, {"t": "s"}
        for name, variable in loadmat(path, simplify_cells=True).items():
            if loose_name(name) in loose_names or (wanted is None and isinstance(variable, dict)):
                values = np.asarray(variable["data"], dtype=np.float64).ravel()
                if not (rate := float(variable["Rate"])) > 0:
                    raise ValueError(f"the rate of {name} is {rate:g}")
                series[name] = pd.Series(values, np.arange(len(values)) / rate)
                if wanted is None and isinstance(unit := variable.get("Units"), str):
                    units[name] = known_unit(unit) or unit.strip()
    except InputError:
        raise
    except Exception as error:  # SciPy raises nearly every type of error on a damaged file.
        raise InputError(
            f"{path} is not a readable DASHlink file ({error}). Copy it again, or export it as CSV."
        ) from error
    check_expansion(path, len(series) * max(map(len, series.values()), default=0), "cells")
    frame = pd.DataFrame(series).sort_index().rename_axis("t").reset_index(allow_duplicates=True)
    frame = frame.loc[:, ~frame.columns.duplicated()]
    frame.index += 1
    return Table(
        str(path), stem, frame, units, format="DASHlink .mat", header="a struct per parameter"
    )


def _check_unpacked_size(path: Path) -> None:
    """Unpack each compressed element a piece at a time, only to count its bytes."""
    with path.open("rb") as file:
        byte_order = "<" if file.read(_HEADER_BYTES).endswith(b"IM") else ">"
        total = 0
        while len(tag := file.read(8)) == 8:
            element_type, size = struct.unpack(f"{byte_order}II", tag)
            end = file.tell() + size
            unpacker = zlib.decompressobj()
            while element_type == _COMPRESSED and (
                piece := file.read(min(_BYTES_AT_A_TIME, end - file.tell()))
            ):
                total += len(unpacker.decompress(piece))
                check_expansion(path, total, "bytes")
            file.seek(end)
