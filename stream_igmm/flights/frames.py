"""Flights and their context in the forms that Python users give: frames, arrays and dicts."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_object_dtype

from stream_igmm.errors import InputError
from stream_igmm.flights.details.context import Context, Value
from stream_igmm.flights.layout import Layout

ContextLike = Any
"""A frame, a dict of columns, a dict for each flight, or the names of columns of X."""


def layout_of_rows(size: int, samples: int, names: Iterable[str] | None) -> Layout:
    """Of rows of `size` values. `names` are a frame's columns."""
    if not isinstance(samples, Integral) or samples < 1 or size % samples:
        raise InputError(
            f"samples={samples!r} doesn't divide a row of {size} values into parameters. "
            "Give the number of samples that each parameter has."
        )
    if names is not None and samples == 1:
        return Layout.wide(names)
    return Layout.unnamed(size // int(samples), int(samples))


def with_nan(X: Any) -> Any:
    """X with NaN for a masked value and for `pd.NA`, which scikit-learn would score or refuse."""
    if isinstance(X, pd.DataFrame):
        return X.where(X.notna(), np.nan) if any(map(is_object_dtype, X.dtypes)) else X
    if isinstance(X, list | tuple):
        X = np.ma.array(X)
    if np.ma.is_masked(X):
        X = np.where(X.mask, np.nan, X.data)
    return np.where(pd.isna(X), np.nan, X) if is_object_dtype(X) else X


def split_context(
    X: Any, context: ContextLike, known: Sequence[str] = ()
) -> tuple[Any, list[Context]]:
    """X without its context, and each flight's context.

    The columns of a frame that have the `known` names are taken as context without being named.
    """
    columns = list(getattr(X, "columns", ()))
    names = [name for name in known if name in columns]
    if isinstance(context, str) or _lists_names(context):
        names, context = [context] if isinstance(context, str) else list(context), None
        if absent := [name for name in names if name not in columns]:
            raise InputError(
                f"context names {', '.join(absent)}, but X has no such column. Give X as a frame "
                "that has it, or give context as a table of its own."
            )
    if names:
        X, context = X.drop(columns=names), X[names] if context is None else context
    if context is None:
        return X, [{}] * len(X)
    rows = _rows(context, len(X))
    return X, [{str(name): _plain(value) for name, value in row.items()} for row in rows]


def _lists_names(context: ContextLike) -> bool:
    return isinstance(context, list | tuple) and all(isinstance(name, str) for name in context)


def _rows(context: ContextLike, count: int) -> list[Mapping[Any, Any]]:
    """A single value in place of a column holds for every flight."""
    if hasattr(context, "keys"):
        columns = {name: context[name] for name in list(context.keys())}
        full = [[each] * count if np.ndim(each) == 0 else list(each) for each in columns.values()]
        if all(len(column) == count for column in full):
            return [
                {name: column[i] for name, column in zip(columns, full, strict=True)}
                for i in range(count)
            ]
    elif isinstance(context, Iterable):
        rows: list[Any] = [{} if row is None else row for row in context]
        if len(rows) == count and all(isinstance(row, Mapping) for row in rows):
            return rows
    raise InputError(
        f"context must name the conditions of each of the {count} flights. Give a frame, a dict of "
        "columns, or a list with a dict for each flight."
    )


def _plain(value: object) -> Value:
    """None for pandas' missing values, and anything else that is no number or text."""
    if isinstance(value, Integral | np.bool_):
        return int(value)
    if isinstance(value, Real):
        return float(value)
    return str(value) if isinstance(value, str) else None
