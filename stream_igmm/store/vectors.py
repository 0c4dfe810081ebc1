"""Reading flights' vectors, reducing them for searches, and deleting those that are too old."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, delete, func, select

from stream_igmm.engine import FleetModel
from stream_igmm.engine.watches import flight_features
from stream_igmm.flights.layout import Floats
from stream_igmm.model.scoring import blocks
from stream_igmm.store.columns import BLOCK, SKETCH, SKETCH_SIZE
from stream_igmm.store.database import Store, in_parts
from stream_igmm.store.features import forget_features, write_features
from stream_igmm.store.tables import FleetRow, flights, position_of, vectors

_LARGEST_HALF = float(np.finfo(np.float16).max)
_DELETED_AT_ONCE = 2000


class Vectors(NamedTuple):
    keys: list[int]
    values: Floats
    contexts: list[Any]


def read_vectors(
    connection: Connection, keys: Iterable[int], size: int, layout_hash: str | None = None
) -> Vectors:
    """Of those of the flights whose judged vector is kept, has `size` values, and doesn't claim
    another layout."""
    query = (
        select(vectors.c.flight, vectors.c.data, vectors.c.context)
        .join(flights, flights.c.key == vectors.c.flight)
        .where(vectors.c.number == flights.c.judged_vector, vectors.c.size == size)
        .order_by(flights.c.key)
    )
    if layout_hash:
        query = query.where(func.coalesce(vectors.c.layout, layout_hash) == layout_hash)
    rows = [
        row
        for part in in_parts(keys)
        for row in connection.execute(query.where(flights.c.key.in_(part))).all()
    ]
    values = np.empty((len(rows), size))
    for index, (_, data, _) in enumerate(rows):
        values[index] = np.frombuffer(data, "<f4" if len(data) == 4 * size else "<f8")
    return Vectors([key for key, _, _ in rows], values, [context for _, _, context in rows])


def sketch(connection: Connection, fleet: FleetRow, model: FleetModel, keys: Iterable[int]) -> None:
    """Store these flights' leading principal components, and their features."""
    layout = model.layout
    for part in in_parts(keys, BLOCK):
        found = read_vectors(connection, part, layout.size, model.layout_hash)
        if not found.keys:
            continue
        assessed = model.assess(found.values, found.contexts)
        features = flight_features(layout, assessed.mended, assessed.sensor_faults)
        write_features(connection, fleet, layout, found.keys, features)
        projected = blocks(model.state, assessed.adjusted.scored)
        leading = np.vstack([points.components[:, :SKETCH_SIZE] for points in projected])
        padded = np.pad(leading, ((0, 0), (0, SKETCH_SIZE - leading.shape[1])))
        cells = np.clip(padded, -_LARGEST_HALF, _LARGEST_HALF).astype(np.float16)
        SKETCH.write(connection, fleet, dict(zip(map(position_of, found.keys), cells, strict=True)))


def delete_old_vectors(store: Store, before: float) -> bool:
    """Delete some of the vectors that were received before a time. True if more may remain."""
    oldest = select(vectors.c.flight).where(vectors.c.received < before).limit(_DELETED_AT_ONCE)
    with store.writing() as connection:
        old = connection.scalars(oldest).all()
        connection.execute(
            delete(vectors).where(vectors.c.flight.in_(old), vectors.c.received < before)
        )
        corrected = connection.scalars(select(vectors.c.flight).where(vectors.c.flight.in_(old)))
        forget_features(connection, set(old) - set(corrected))
    return len(old) == _DELETED_AT_ONCE
