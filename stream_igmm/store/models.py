"""Reading model versions: their clusters, their profiles, and the whole models that are kept."""

from functools import lru_cache

import msgspec
import numpy as np
from sqlalchemy import Connection, select

from stream_igmm.engine import FleetModel
from stream_igmm.flights.layout import Floats, Indices, Layout, Mask
from stream_igmm.store.database import AnyRow
from stream_igmm.store.tables import models, profiles, versions
from stream_igmm.wire.models import decode_model

Version = AnyRow
"""A row of `versions`."""

_layout_hashes: dict[str, str] = {}
"""By lineage. A fleet may have had more fits than it is worth keeping whole."""


class ClusterEntry(msgspec.Struct, array_like=True):
    id: int
    pattern: int
    name: str
    status: str
    profile: int
    """Its key in `profiles`."""


def get_version(connection: Connection, key: int | None) -> Version | None:
    return None if key is None else connection.execute(select(versions).filter_by(key=key)).one()


def clusters_of(version: Version) -> list[ClusterEntry]:
    return msgspec.convert(version.clusters, list[ClusterEntry])


def read_profile(connection: Connection, key: int) -> Floats:
    """(2, D): the mean flight, and each value's standard deviation."""
    data = connection.execute(select(profiles.c.data).filter_by(key=key)).scalar_one()
    return np.frombuffer(data, "<f8").reshape(2, -1)


def whole_model(connection: Connection, key: int) -> FleetModel | None:
    data = connection.scalar(select(models.c.data).filter_by(key=key))
    return None if data is None else _decoded(data)


def model_of_lineage(connection: Connection, version: Version) -> FleetModel:
    """A model with the same layout, sensor checks and projection as this version."""
    query = (
        select(models.c.data)
        .join(versions, versions.c.key == models.c.key)
        .where(versions.c.fleet == version.fleet, versions.c.lineage == version.lineage)
        .order_by(versions.c.version)
        .limit(1)
    )
    return _decoded(connection.execute(query).scalar_one())


def layout_hash_of(connection: Connection, version: Version) -> str:
    if version.lineage not in _layout_hashes:
        _layout_hashes[version.lineage] = model_of_lineage(connection, version).layout.hash
    return _layout_hashes[version.lineage]


def cut_otherwise(connection: Connection, fleet: int, judged_by: Indices, layout: Layout) -> Mask:
    """For flights that these versions judged. A vector need not name its layout, but it had that
    of the model which judged it."""
    query = select(versions.c.fleet, versions.c.lineage, versions.c.version)
    query = query.filter_by(fleet=fleet).where(versions.c.lasting)
    changes = connection.execute(query.order_by(versions.c.version)).all()
    other = [False, *(layout_hash_of(connection, each) != layout.hash for each in changes)]
    return np.array(other)[np.searchsorted([each.version for each in changes], judged_by, "right")]


@lru_cache(maxsize=8)
def _decoded(data: bytes) -> FleetModel:
    return decode_model(data, "a model in the store")
