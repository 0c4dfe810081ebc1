"""Parquet files."""

from pathlib import Path
from typing import Any

import pandas as pd

from stream_igmm.errors import InputError
from stream_igmm.flights.read.formats.expansion import check_expansion
from stream_igmm.flights.read.names import name_columns
from stream_igmm.flights.read.remarks import Remarks, listing
from stream_igmm.flights.read.table import Table


def read_parquet(path: Path, stem: str, remarks: Remarks) -> Table:
    try:
        import pyarrow
    except ImportError as error:
        raise InputError(
            f"{path} is Parquet, which needs an extra: pip install 'stream-igmm[parquet]'"
        ) from error
    try:
        frame = _read_frame(path, remarks)
    except InputError:
        raise
    except (pyarrow.ArrowException, ValueError, LookupError, TypeError, OverflowError) as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Copy it again.") from error
    if frame.empty:
        raise InputError(f"{path} has no rows. Give a table with flights in it.")
    units = name_columns(map(str, frame.columns))
    frame.columns = pd.Index(units)
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return Table(str(path), stem, frame, units, format="Parquet", header="names from its schema")


def _read_frame(path: Path, remarks: Remarks) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    metadata = pq.read_metadata(path)
    schema = metadata.schema.to_arrow_schema()
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    check_expansion(path, sum(group.num_rows for group in groups) * len(schema), "cells")
    check_expansion(path, sum(group.total_byte_size for group in groups), "bytes")

    nested = [field.name for field in schema if _is_nested(field.type)]
    if nested:
        remarks.note_on_file(str(path), f"left out (lists or structures): {listing(nested)}")
    flat = [name for name in dict.fromkeys(schema.names) if name not in nested]
    # As a dictionary, a text that fills a million rows is held in memory once.
    with pq.ParquetFile(path, metadata=metadata, read_dictionary=flat) as file:
        columns = file.read(flat)
    # The pandas types that the writer recorded are ignored, so that each Arrow type has one form
    # here. Large integers stay integers even if some are missing, because they may be ids.
    integers = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    frame = columns.replace_schema_metadata().to_pandas(types_mapper=integers.get)
    return _with_index_first(frame, (schema.pandas_metadata or {}).get("index_columns", []))


def _is_nested(arrow_type: Any) -> bool:
    import pyarrow as pa

    return bool(pa.types.is_nested(getattr(arrow_type, "storage_type", arrow_type)))


def _with_index_first(frame: pd.DataFrame, levels: list[Any]) -> pd.DataFrame:
    """Make columns of the index that pandas saved, unless it has no name and only counts rows."""
    for level in reversed(levels):
        if isinstance(level, dict):  # Evenly spaced integers are saved as their start and step.
            if level["name"]:
                values = level["start"] + level["step"] * pd.RangeIndex(len(frame))
                frame.insert(0, level["name"], values, allow_duplicates=True)
        elif level in frame:
            column = frame.pop(level)
            if not level.startswith("__index_level_"):
                frame.insert(0, level, column)
            elif column.dtype.kind == "M" and "timestamp" not in frame:
                frame.insert(0, "timestamp", column)
    return frame
