"""The alerts of each incident, as one row of the inbox."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import msgspec
from sqlalchemy import ColumnElement, Connection, Select, case, func, select, tuple_

from stream_igmm.store.database import AnyRow, Store, in_parts
from stream_igmm.store.queries import check_limit, cursor_at, read_cursor
from stream_igmm.store.queries.alerts import (
    CAUSES,
    EVERY_ALERT,
    AlertFilter,
    Order,
    PatternNames,
    StoredAlert,
    alert_condition,
    pattern_names,
    stored_alert,
)
from stream_igmm.store.queries.ranking import Why
from stream_igmm.store.queries.verdicts import Verdict
from stream_igmm.store.tables import alerts
from stream_igmm.store.triage import group_label
from stream_igmm.timestamps import moment
from stream_igmm.wire.alerts import AlertFields


@dataclass(frozen=True)
class AlertGroup:
    """The alerts of one incident."""

    group: str
    label: str
    count: int
    open: int
    first: datetime
    last: datetime
    worst: StoredAlert
    cause: StoredAlert
    """What `label` is of: its latest alert about a pattern or a sensor, or else the worst."""
    why: Why | None = None
    """In the order `likely`, that of its likeliest alert."""


@dataclass(frozen=True)
class GroupPage:
    groups: list[AlertGroup]
    total: int
    """Of alerts."""
    total_groups: int
    next: str | None


def list_groups(
    store: Store,
    where: AlertFilter = EVERY_ALERT,
    *,
    order: Order = Order.WORST,
    limit: int = 50,
    cursor: str | None = None,
) -> GroupPage:
    """A group takes the place of its worst alert, or of its newest."""
    check_limit(limit)
    with store.reading() as connection:
        condition = alert_condition(connection, where)
        by, key = alerts.c.time if order == Order.NEWEST else alerts.c.rank, func.min(alerts.c.key)
        place = func.max(by)
        query = _summaries(condition).add_columns(place.label("place"), key.label("key"))
        query = query.order_by(place.desc(), key.desc())
        if cursor:
            query = query.having(tuple_(place, key) < read_cursor(cursor))
        groups = connection.execute(query.limit(limit + 1)).all()
        counts = select(func.count(), func.count(alerts.c.alike.distinct())).where(condition)
        total, total_groups = connection.execute(counts).one()
        shown = _described(connection, condition, groups[:limit])
    following = (
        cursor_at(groups[limit - 1].place, groups[limit - 1].key) if groups[limit:] else None
    )
    return GroupPage(shown, total, total_groups, following)


def groups_by_name(
    connection: Connection, condition: ColumnElement[bool], names: list[str]
) -> list[AlertGroup]:
    found = {
        group.alike: group
        for part in in_parts(names)
        for group in connection.execute(_summaries(condition).where(alerts.c.alike.in_(part)))
    }
    return _described(connection, condition, [found[name] for name in names])


def _summaries(condition: ColumnElement[bool]) -> Select[*tuple[Any, ...]]:
    query = select(
        alerts.c.alike,
        func.count().label("size"),
        func.sum(case((alerts.c.verdict == Verdict.OPEN.value, 1), else_=0)).label("open"),
        func.min(alerts.c.time).label("first"),
        func.max(alerts.c.time).label("last"),
        func.max(alerts.c.rank).label("rank"),
        func.max(case((alerts.c.kind.in_(CAUSES), alerts.c.key))).label("cause"),
    )
    return query.where(condition).group_by(alerts.c.alike)


def _described(
    connection: Connection, condition: ColumnElement[bool], groups: Sequence[AnyRow]
) -> list[AlertGroup]:
    described, names = [], pattern_names(connection)
    for part in in_parts(groups):
        ranks = {group.alike: group.rank for group in part}
        query = select(alerts.c.alike, alerts.c.rank, func.max(alerts.c.key))
        query = query.where(condition, alerts.c.rank.in_(set(ranks.values())))
        candidates = connection.execute(query.group_by(alerts.c.alike, alerts.c.rank))
        worst = {alike: key for alike, rank, key in candidates if ranks.get(alike) == rank}
        keys = [*worst.values(), *(group.cause for group in part if group.cause)]
        found = connection.execute(select(alerts).where(alerts.c.key.in_(keys)))
        rows = {row.key: row for row in found}
        for group in part:
            key = worst[group.alike]
            described.append(_group(group, rows[key], rows[group.cause or key], names))
    return described


def _group(group: AnyRow, worst: AnyRow, cause: AnyRow, names: PatternNames) -> AlertGroup:
    alert = msgspec.convert(cause.message, AlertFields)
    name, since = names.get((cause.fleet, cause.pattern), (alert.pattern_name, 0))
    if (alert.model_version or 0) >= since:
        alert.pattern_name = name
    first, last = moment(group.first), moment(group.last)
    examples = stored_alert(worst), stored_alert(cause)
    return AlertGroup(
        group.alike, group_label(alert), group.size, group.open, first, last, *examples
    )
