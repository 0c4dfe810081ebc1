"""Finding, ordering and counting alerts."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    and_,
    cast,
    false,
    func,
    or_,
    select,
    tuple_,
)

from stream_igmm.errors import InputError
from stream_igmm.store.database import AnyRow, Store, in_parts
from stream_igmm.store.fields import tag
from stream_igmm.store.models import clusters_of
from stream_igmm.store.queries import check_limit, cursor_at, read_cursor
from stream_igmm.store.queries.verdicts import Verdict, no_alert
from stream_igmm.store.tables import alerts, fleets, flights, mentions, notes, versions
from stream_igmm.store.triage import ABOUT_PATTERNS, SEVERITIES
from stream_igmm.timestamps import ALWAYS, DAY, Period, moment, parse_period

_MOST_TERMS = 50
_LONGEST_TERM = 1000
_EXPORTED_AT_ONCE = 2000
CAUSES = [*ABOUT_PATTERNS, "data_quality"]

PatternNames = dict[tuple[int, int], tuple[str, int]]
"""By fleet and pattern: today's name, and the first version whose ids mean these patterns."""


@dataclass(frozen=True)
class AlertFilter:
    """An alert must meet every condition that is given."""

    fleet: str | None = None
    kinds: tuple[str, ...] = ()
    severities: tuple[str, ...] = ()
    verdicts: tuple[str, ...] = ()
    """Values of `Verdict`. "open" selects the alerts that have none."""
    pattern: int | None = None
    flight_id: str | None = None
    """The alert is about this flight, or is a digest that names it."""
    group: str | None = None
    period: Period = ALWAYS
    meta: tuple[tuple[str, str], ...] = ()
    search: str = ""
    """Words that must each occur in the ids, meta or anything that its row shows, in any case."""


EVERY_ALERT = AlertFilter()


class Order(StrEnum):
    WORST = "worst"
    """By severity, and then by the size of the largest deviation."""
    NEWEST = "newest"
    LIKELY = "likely"
    """As verdicts have taught it, which `app/queries/inbox.py` works out. Here it is `WORST`."""


@dataclass(frozen=True)
class StoredAlert:
    message: dict[str, Any]
    """The whole message, as it was raised."""
    alert_id: str
    kind: str
    fleet: str
    flight_id: str | None
    summary: str
    severity: str
    time: datetime
    """That of its flight, or of the last flight that led to it."""
    received: datetime
    group: str
    verdict: Verdict | None
    """None while it is open."""
    verdict_by: str | None
    verdict_at: datetime | None
    comments: int

    def as_item(self) -> dict[str, Any]:
        """The message, plus its state."""
        state = {name: value for name, value in vars(self).items() if name != "message"}
        return self.message | state


@dataclass(frozen=True)
class AlertPage:
    items: list[StoredAlert]
    total: int
    next: str | None


@dataclass(frozen=True)
class AlertCounts:
    total: int
    kinds: dict[str, int]
    severities: dict[str, int]
    verdicts: dict[str, int]


def list_alerts(
    store: Store,
    where: AlertFilter = EVERY_ALERT,
    *,
    order: Order = Order.WORST,
    limit: int = 50,
    cursor: str | None = None,
) -> AlertPage:
    check_limit(limit)
    with store.reading() as connection:
        condition = alert_condition(connection, where)
        total = connection.execute(select(func.count(alerts.c.key)).where(condition)).scalar_one()
        items, following = _page(connection, condition, order, limit, cursor)
    return AlertPage(items, total, following)


def all_alerts(
    store: Store, where: AlertFilter = EVERY_ALERT, *, order: Order = Order.WORST
) -> Iterator[StoredAlert]:
    """It holds no transaction open while the caller works."""
    cursor = None
    while True:
        with store.reading() as connection:
            condition = alert_condition(connection, where)
            items, cursor = _page(connection, condition, order, _EXPORTED_AT_ONCE, cursor)
        yield from items
        if cursor is None:
            return


def count_alerts(store: Store, where: AlertFilter = EVERY_ALERT) -> AlertCounts:
    tallies: list[Counter[str]] = [Counter(), Counter(), Counter()]
    for kind, severity, verdict, count in tally_alerts(store, where):
        for tally, value in zip(tallies, (kind, severity, verdict), strict=True):
            tally[value] += count
    return AlertCounts(tallies[0].total(), *(dict(tally.most_common()) for tally in tallies))


def tally_alerts(store: Store, where: AlertFilter) -> list[tuple[str, str, str, int]]:
    """Each kind, severity and verdict that occur together, and how often."""
    by = (alerts.c.kind, alerts.c.severity, alerts.c.verdict)
    with store.reading() as connection:
        query = select(*by, func.count()).where(alert_condition(connection, where))
        return list(connection.execute(query.group_by(*by).order_by(*by)))


def get_alert(store: Store, alert_id: str) -> StoredAlert:
    with store.reading() as connection:
        row = connection.execute(select(alerts).filter_by(alert_id=alert_id)).first()
    if row is None:
        raise no_alert(alert_id)
    return stored_alert(row)


def alerts_by_key(connection: Connection, keys: list[int]) -> list[StoredAlert]:
    found = {
        row.key: stored_alert(row)
        for part in in_parts(keys)
        for row in connection.execute(select(alerts).where(alerts.c.key.in_(part)))
    }
    return [found[key] for key in keys]


def alerts_naming(connection: Connection, keys: Iterable[int]) -> dict[int, list[StoredAlert]]:
    """For each of these flights, its own alerts, worst first, and then the digests that name it."""
    query = (
        select(mentions.c.flight.label("named"), alerts)
        .join(alerts, alerts.c.key == mentions.c.alert)
        .order_by(alerts.c.flight.is_(None), alerts.c.rank.desc(), alerts.c.key)
    )
    found = defaultdict(list)
    for part in in_parts(keys):
        for row in connection.execute(query.where(mentions.c.flight.in_(part))):
            found[row.named].append(stored_alert(row))
    return found


def alert_condition(connection: Connection, where: AlertFilter) -> ColumnElement[bool]:
    _check_among("verdict", where.verdicts, list(Verdict))
    _check_among("severity", where.severities, SEVERITIES)
    words = where.search.casefold().split()
    if len(words) + len(where.meta) > _MOST_TERMS or len(where.search) > _LONGEST_TERM:
        raise InputError("the search is too long. Use fewer words and fields.")
    fleet_keys = select(fleets.c.key)
    conditions = [alerts.c.time >= where.period.start] if where.period.since else []
    if where.period.until:
        conditions.append(alerts.c.time < where.period.end)
    if where.fleet is not None:
        fleet_keys = fleet_keys.filter_by(name=where.fleet)
        conditions.append(alerts.c.fleet == fleet_keys.scalar_subquery())
    choices = {"kind": where.kinds, "severity": where.severities, "verdict": where.verdicts}
    conditions += [alerts.c[name].in_(map(str, any_)) for name, any_ in choices.items() if any_]
    if where.pattern is not None:
        conditions.append(_in_pattern(connection, where.fleet, where.pattern))
    if where.flight_id is not None:
        named = select(mentions.c.alert).join(flights, flights.c.key == mentions.c.flight)
        named = named.where(flights.c.fleet.in_(fleet_keys), flights.c.flight_id == where.flight_id)
        conditions.append(alerts.c.key.in_(named))
    if where.group is not None:
        conditions.append(alerts.c.alike == where.group if where.group.isalnum() else false())
    conditions += [alerts.c.tags.contains(tag(*pair)) for pair in where.meta]
    return and_(True, *conditions, *(_showing(connection, words) if words else ()))


def _showing(connection: Connection, words: list[str]) -> Iterator[ColumnElement[bool]]:
    """For each word, the alerts that have it in their stored words or in what can change since."""
    authors = connection.scalars(select(notes.c.author).distinct()).all()
    names, is_closed = pattern_names(connection), alerts.c.verdict != Verdict.OPEN.value
    for word in words:
        word = word.strip(",:·…")
        by = [author for author in authors if word in author.casefold()]
        named = [key for key, (name, _) in names.items() if name and word in f"({name.casefold()})"]
        yield or_(
            alerts.c.words.contains(word, autoescape=True),
            alerts.c.verdict.in_([each.value for each in Verdict if word in each.split("_")]),
            is_closed if word == "closed" else is_closed & alerts.c.verdict_by.in_(by),
            alerts.c.comments > 0 if word in ("comment", "comments") else false(),
            alerts.c.kind.in_(list(ABOUT_PATTERNS))
            & tuple_(alerts.c.fleet, alerts.c.pattern).in_(named),
            _at(word),
            _in_a_worse_group(word),
        )


def _in_a_worse_group(word: str) -> ColumnElement[bool]:
    """A group's row has the severity of its worst alert beside the title of its cause."""
    if word not in SEVERITIES:
        return false()
    others = alerts.alias()
    return (
        alerts.c.kind.in_(CAUSES)
        & alerts.c.severity.in_(SEVERITIES[: SEVERITIES.index(word)])
        & alerts.c.alike.in_(select(others.c.alike).filter_by(severity=word))
    )


def _at(word: str) -> ColumnElement[bool]:
    """The alerts of a date or a minute of the day, written as the pages write them."""
    if clock := re.fullmatch("([0-9]{2}):([0-5][0-9])", word):
        second = cast(alerts.c.time, BigInteger) % DAY - 3600 * int(clock[1]) - 60 * int(clock[2])
        # PostgreSQL's cast rounds, so the fraction is put back.
        second += alerts.c.time - cast(alerts.c.time, BigInteger)
        return (second >= 0) & (second < 60)
    if re.fullmatch("[0-9]{4}-[0-9]{2}-[0-9]{2}", word):
        with suppress(InputError):
            day = parse_period(word, word)
            return (alerts.c.time >= day.start) & (alerts.c.time < day.end)
    return false()


def pattern_names(connection: Connection) -> PatternNames:
    query = select(versions.c.fleet, versions.c.clusters, versions.c.numbered_since)
    return {
        (version.fleet, cluster.pattern): (cluster.name, version.numbered_since)
        for version in connection.execute(query.join(fleets, fleets.c.current == versions.c.key))
        for cluster in clusters_of(version)
    }


def _in_pattern(connection: Connection, fleet: str | None, pattern: int) -> ColumnElement[bool]:
    """Within a fleet, this includes the patterns that have since joined it."""
    query = select(versions.c.joined).join(fleets, fleets.c.current == versions.c.key)
    joined = connection.scalar(query.where(fleets.c.name == fleet)) or ()
    former = [old for old, new in joined if new == pattern]
    return alerts.c.pattern.in_([pattern, *former]) if 0 <= pattern < 2**63 else false()


def _check_among(what: str, given: Iterable[str], known: list[str]) -> None:
    for value in given:
        if value not in known:
            raise InputError(f"{value[:80]!r} is not a {what}. Use one of {', '.join(known)}.")


def _page(
    connection: Connection, condition: ColumnElement[bool], order: Order, limit: int, at: str | None
) -> tuple[list[StoredAlert], str | None]:
    by = alerts.c.time if order == Order.NEWEST else alerts.c.rank
    query = select(alerts, by.label("place")).where(condition)
    if at:
        query = query.where(tuple_(by, alerts.c.key) < read_cursor(at))
    rows = connection.execute(query.order_by(by.desc(), alerts.c.key.desc()).limit(limit + 1)).all()
    following = cursor_at(rows[limit - 1].place, rows[limit - 1].key) if rows[limit:] else None
    return [stored_alert(row) for row in rows[:limit]], following


def stored_alert(row: AnyRow) -> StoredAlert:
    message, closed = row.message, row.verdict != Verdict.OPEN
    return StoredAlert(
        message=message,
        alert_id=row.alert_id,
        kind=row.kind,
        fleet=message["fleet"],
        flight_id=message.get("flight_id"),
        summary=message.get("summary", ""),
        severity=row.severity,
        time=moment(row.time),
        received=moment(row.received),
        group=row.alike,
        verdict=Verdict(row.verdict) if closed else None,
        verdict_by=row.verdict_by if closed else None,
        verdict_at=moment(row.verdict_at) if closed else None,
        comments=row.comments,
    )
