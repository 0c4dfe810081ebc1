"""Parquet files."""

from typing import Any

import pandas as pd

from stream_igmm.flights.read.formats.source import Source
from stream_igmm.flights.read.names import name_columns
from stream_igmm.flights.read.table import Table, spooled_frame
from stream_igmm.flights.spool import joined
from stream_igmm.formatting import listing


def read_parquet(source: Source) -> Table:
    with source.read_with("pyarrow", "parquet", "Parquet"):
        frame = _read_frame(source)
    units = name_columns(map(str, frame.columns))
    frame.columns = pd.Index(units)
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return source.table(frame, units, "Parquet", "names from its schema")


def _read_frame(source: Source) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    metadata = pq.read_metadata(content := pa.BufferReader(joined(source.blocks())))
    schema = metadata.schema.to_arrow_schema()
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    rows = sum(group.num_rows for group in groups)
    source.check(rows * len(schema), "cells")
    source.check(sum(group.total_byte_size for group in groups), "bytes")

    nested = [
        field.name
        for field in schema
        if pa.types.is_nested(getattr(field.type, "storage_type", field.type))
    ]
    if nested:
        source.note(f"left out (lists or structures): {listing(nested)}")
    flat = [name for name in dict.fromkeys(schema.names) if name not in nested]
    # The pandas types that the writer recorded are ignored, so that each Arrow type has one form
    # here. Large integers stay integers even if some are missing, because they may be ids.
    integers = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    # As a dictionary, a text that fills a million rows is held in memory once.
    with pq.ParquetFile(content, metadata=metadata, read_dictionary=flat) as file:

        def columns(some: list[str]) -> Any:
            return file.read(some).replace_schema_metadata().to_pandas(types_mapper=integers.get)

        frame = spooled_frame(flat, rows, columns)
    return _with_index_first(frame, (schema.pandas_metadata or {}).get("index_columns", []))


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
