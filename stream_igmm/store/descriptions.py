"""What flights say of themselves: their spec, and a whole log's rows. No model is needed for it."""

from typing import NamedTuple

from sqlalchemy import Connection, select

from stream_igmm.engine import Description
from stream_igmm.flights.layout import Floats
from stream_igmm.flights.rows import Rows
from stream_igmm.flights.whole_log import unpack_rows
from stream_igmm.store.database import AnyRow
from stream_igmm.store.tables import descriptions, vectors
from stream_igmm.store.vectors import read_vectors
from stream_igmm.wire.descriptions import decode_description


class Described(NamedTuple):
    description: Description
    vector: Floats
    rows: Rows | None
    """Of a whole log."""


def get_description(connection: Connection, key: int | None) -> Description | None:
    data = key and connection.scalar(select(descriptions.c.data).filter_by(key=key))
    return decode_description(data) if data else None


def as_described(connection: Connection, flight: AnyRow) -> Described | None:
    """None if its judged vector came with no description, or is no longer kept."""
    query = select(vectors.c.description, vectors.c.log)
    row = connection.execute(
        query.filter_by(flight=flight.key, number=flight.judged_vector)
    ).first()
    if row is None or (description := get_description(connection, row.description)) is None:
        return None
    [vector] = read_vectors(connection, [flight.key], description.layout.size).values
    return Described(description, vector, unpack_rows(row.log) if row.log else None)
