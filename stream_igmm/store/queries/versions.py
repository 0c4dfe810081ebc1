"""A fleet's model versions, and the decisions that people made."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import func, select

from stream_igmm.engine import FleetModel
from stream_igmm.model import Status
from stream_igmm.store.database import Store
from stream_igmm.store.models import Version, clusters_of, whole_model
from stream_igmm.store.queries import NotFound, check_limit, cursor_at, read_cursor
from stream_igmm.store.queries.population import Population, population_of
from stream_igmm.store.tables import decisions, models, versions
from stream_igmm.timestamps import moment


@dataclass(frozen=True)
class VersionRow:
    version: int
    created: datetime
    cause: str
    flights_seen: int
    threshold: float
    accepted: int
    """This and the next two count patterns."""
    provisional: int
    flagged: int
    frozen: bool
    kept: bool
    """Whether the store has the whole model."""
    lineage: str


@dataclass(frozen=True)
class VersionPage:
    items: list[VersionRow]
    total: int
    next: str | None


@dataclass(frozen=True)
class DecisionRow:
    at: datetime
    by: str
    action: str
    what: str
    reason: str
    version: int
    patterns: list[int]


def list_versions(
    store: Store, fleet: str, *, limit: int = 50, cursor: str | None = None
) -> VersionPage:
    """Newest first."""
    check_limit(limit)
    with population_of(store, fleet) as population:
        execute, of_fleet = population.connection.execute, versions.c.fleet == population.fleet.key
        total = execute(select(func.count()).where(of_fleet)).scalar_one()
        query = select(versions, models.c.key.label("whole")).where(of_fleet)
        query = query.outerjoin(models, models.c.key == versions.c.key)
        if cursor:
            query = query.where(versions.c.key < read_cursor(cursor)[1])
        rows = execute(query.order_by(versions.c.key.desc()).limit(limit + 1)).all()
    following = cursor_at(0, rows[limit - 1].key) if rows[limit:] else None
    return VersionPage([_version_row(row) for row in rows[:limit]], total, following)


def list_decisions(store: Store, fleet: str) -> list[DecisionRow]:
    """Newest first. It includes those from before the fleet was deleted or its topics replaced."""
    with population_of(store, fleet) as population:
        query = select(decisions).filter_by(fleet=population.fleet.key)
        rows = population.connection.execute(
            query.order_by(decisions.c.at.desc(), decisions.c.key.desc())
        )
        return [decision_row(row.entry) for row in rows]


def stored_model(store: Store, fleet: str, version: int | None = None) -> FleetModel:
    """The current model, or an earlier one that is kept. It holds no flights, like a snapshot."""
    with population_of(store, fleet) as population:
        return kept_model(population, version)


def kept_models(store: Store, fleet: str) -> Iterator[FleetModel]:
    """The versions that are kept whole, oldest first."""
    with population_of(store, fleet) as population:
        query = select(models.c.key).join(versions, versions.c.key == models.c.key)
        query = query.where(versions.c.fleet == population.fleet.key).order_by(models.c.key)
        for key in population.connection.scalars(query).all():
            yield from filter(None, [whole_model(population.connection, key)])


def kept_model(population: Population, version: int | None = None) -> FleetModel:
    fleet, key = population.fleet, population.fleet.current
    if version is not None and not (population.current and population.current.version == version):
        query = select(func.max(models.c.key)).join(versions, versions.c.key == models.c.key)
        query = query.where(versions.c.fleet == fleet.key, versions.c.version == version)
        key = population.connection.scalar(query) if 0 < version < 2**63 else None
    model = None if key is None else whole_model(population.connection, key)
    if model is None and version is None:
        raise NotFound(f"the store has no model of fleet {fleet.name}. {population.why_no_model}")
    if model is None:
        raise NotFound(
            f"the store doesn't have the whole of version {version} of fleet {fleet.name}. "
            "Choose one that is listed as kept."
        )
    return model


def decision_row(entry: dict[str, Any]) -> DecisionRow:
    same = {name: entry[name] for name in ("by", "action", "reason", "version")}
    at, patterns = moment(entry["time"]), list(entry["patterns"])
    return DecisionRow(at=at, what=entry["summary"], patterns=patterns, **same)


def _version_row(row: Version) -> VersionRow:
    statuses = Counter({c.pattern: c.status for c in clusters_of(row)}.values())
    return VersionRow(
        version=row.version,
        created=moment(row.created),
        cause=row.cause,
        flights_seen=row.flights_seen,
        threshold=row.threshold,
        accepted=statuses[Status.ACCEPTED],
        provisional=statuses[Status.PROVISIONAL],
        flagged=statuses[Status.FLAGGED],
        frozen=row.frozen,
        kept=row.whole is not None,
        lineage=row.lineage,
    )
