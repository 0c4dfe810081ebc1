"""Storing a model's versions, without storing each whole.

Every version gets a row that lists its clusters, with the profiles that flights are drawn against.
The whole model is kept for the current version, for each that a person made and the one before it,
so that any decision can be undone, and for one update in `KEEP_EVERY`. A store with no Kafka
behind it keeps the `recent` versions as well.
"""

from collections.abc import Iterable
from operator import attrgetter

import numpy as np
from sqlalchemy import Connection, delete, insert, select

from stream_igmm.engine import FleetModel
from stream_igmm.engine.fleet_model import Cause
from stream_igmm.engine.review.decision_log import Decision
from stream_igmm.model import profile
from stream_igmm.store.arrivals import ModelArrival, SnapshotDeletion
from stream_igmm.store.columns import SKETCH
from stream_igmm.store.database import in_parts, insert_row, upsert
from stream_igmm.store.fields import code
from stream_igmm.store.models import ClusterEntry, Version, clusters_of, get_version, read_profile
from stream_igmm.store.tables import FleetRow, decisions, models, profiles, versions
from stream_igmm.wire.models import encode_snapshot

KEEP_EVERY = 100
PROFILE_TOLERANCE = 0.05
"""A profile is stored anew once a mean or a spread has moved by this many standard deviations."""


def write_versions(
    connection: Connection,
    fleet: FleetRow,
    arrivals: Iterable[ModelArrival | SnapshotDeletion],
    recent: int,
) -> None:
    current = get_version(connection, fleet.current)
    unsaved: ModelArrival | None = None
    for arrival in arrivals:
        if isinstance(arrival, SnapshotDeletion):
            fleet.deleted |= current is not None and arrival.version == current.version
            continue
        model, previous = arrival.model, current
        same = {"fleet": fleet.key, "version": model.version, "digest": _digest(model)}
        known = connection.execute(select(versions).filter_by(**same)).first()
        current = known or _add_version(connection, fleet, model, previous)
        add_decisions(connection, fleet, model.log)
        if recent:
            _drop_passing(connection, fleet, model.version - recent)
        elif previous and not previous.lasting:
            if model.cause is Cause.UPDATE:
                connection.execute(delete(models).filter_by(key=previous.key))
            elif unsaved:
                _save_whole(connection, previous.key, unsaved)
        fleet.current, fleet.deleted, unsaved = current.key, False, arrival
        if previous is None or previous.lineage != current.lineage:
            SKETCH.clear(connection, fleet.key)
            fleet.sketched = 0
        if current.lasting or recent:
            _save_whole(connection, current.key, arrival)
    if current and unsaved and not (current.lasting or recent):
        _save_whole(connection, current.key, unsaved)


def _drop_passing(connection: Connection, fleet: FleetRow, version: int) -> None:
    """Drop a version's whole model, unless it lasts or a decision followed it."""
    query = select(versions).filter_by(fleet=fleet.key).where(versions.c.version >= version)
    match connection.execute(query.order_by(versions.c.version).limit(2)).all():
        case [old, after] if not old.lasting and after.cause == Cause.UPDATE:
            connection.execute(delete(models).filter_by(key=old.key))


def _digest(model: FleetModel) -> str:
    """The same for a version that a second backtest makes again, at another time."""
    state = model.state
    clusters = [(c.id, c.pattern.id, str(c.status), c.pattern.name) for c in state.mixture.clusters]
    facts = (model.lineage, model.frozen, int(state.seen), f"{state.threshold.r:.9g}", clusters)
    return f"{code(ascii(facts)):016x}"


def _add_version(
    connection: Connection, fleet: FleetRow, model: FleetModel, previous: Version | None
) -> Version:
    related = previous if previous and previous.lineage == model.lineage else None
    before = clusters_of(related) if related else []
    clusters = _clusters(connection, model, before)
    replaces = model.cause in (Cause.INSTALL, Cause.ROLLBACK) and not fleet.deleted
    if previous and (related or (replaces and model.version > previous.version)):
        numbering, since, joined = previous.numbering, previous.numbered_since, previous.joined
    else:
        numbering, since, joined = code(model.lineage) >> 32, model.version if previous else 0, []
    values = {
        "fleet": fleet.key,
        "version": model.version,
        "digest": _digest(model),
        "numbering": numbering,
        "numbered_since": since,
        "lineage": model.lineage,
        "created": model.created,
        "cause": str(model.cause),
        "flights_seen": int(model.state.seen),
        "threshold": float(model.state.threshold.r),
        "alpha": model.state.settings.alpha,
        "frozen": model.frozen,
        "surging": bool(model.state.threshold.surging),
        "lasting": not related or model.cause != Cause.UPDATE or model.version % KEEP_EVERY == 0,
        "clusters": clusters,
        "joined": _joined(dict(joined), before, clusters),
    }
    key = insert_row(connection, versions, values)
    return connection.execute(select(versions).filter_by(key=key)).one()


# Stores hold digests of just these fields, so one more would double each decision that they have.
_IDENTITY = attrgetter(
    "time", "by", "action", "patterns", "summary", "reason", "version", "lineage"
)


def add_decisions(connection: Connection, fleet: FleetRow, log: Iterable[Decision]) -> None:
    """A snapshot holds only the latest decisions, and the store adds them to those that it has."""
    entries = {f"{code(ascii(_IDENTITY(each))):016x}": each for each in log}
    for part in in_parts(list(entries)):
        query = select(decisions.c.digest).filter_by(fleet=fleet.key)
        for digest in connection.scalars(query.where(decisions.c.digest.in_(part))):
            del entries[digest]
    rows = [
        {"fleet": fleet.key, "digest": digest, "at": decision.time, "entry": decision}
        for digest, decision in entries.items()
    ]
    if rows:
        connection.execute(insert(decisions), rows)


def _clusters(
    connection: Connection, model: FleetModel, before: list[ClusterEntry]
) -> list[ClusterEntry]:
    earlier = {cluster.id: cluster.profile for cluster in before}
    stored = []
    for cluster in model.state.mixture.clusters:
        now, key = np.array(profile(model.state, cluster.id), "<f8"), earlier.get(cluster.id)
        if key is None or _has_moved(read_profile(connection, key), now):
            key = insert_row(connection, profiles, {"data": now.tobytes()})
        pattern = cluster.pattern
        stored.append(ClusterEntry(cluster.id, pattern.id, pattern.name, str(pattern.status), key))
    return stored


def _has_moved(before: np.ndarray, now: np.ndarray) -> bool:
    return before.shape != now.shape or (np.abs(now - before) > PROFILE_TOLERANCE * now[1]).any()


def _joined(
    joined: dict[int, int], before: list[ClusterEntry], now: list[ClusterEntry]
) -> list[tuple[int, int]]:
    """A pattern that is gone, while a cluster of it lives on, has joined that cluster's pattern."""
    pattern_now = {cluster.id: cluster.pattern for cluster in now}
    present = set(pattern_now.values())
    moves = {c.pattern: pattern_now[c.id] for c in before if c.id in pattern_now}
    moves = {old: new for old, new in moves.items() if old not in present}
    earlier = {old: moves.get(new, new) for old, new in joined.items() if old not in present}
    return sorted((earlier | moves).items())


def _save_whole(connection: Connection, key: int, arrival: ModelArrival) -> None:
    data = arrival.snapshot or encode_snapshot(arrival.model)
    upsert(connection, models, [{"key": key, "data": data}])
