"""The inbox in the order `likely`, which learns from each fleet's verdicts.

It starts from the order `worst`. There a fleet's alerts on single flights change places among
themselves, so that the likeliest has the highest place. Every other alert stays where it is, which
spares comparing a digest with a flight, or one fleet's chances with another's. Stated limits of
high severity then go on top.

A cursor says which alerts and verdicts the first page was ranked by. Later pages use the same, so a
verdict between two pages makes no alert be skipped or repeated.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection
from xxhash import xxh3_64_intdigest

from stream_igmm.flights.layout import Indices
from stream_igmm.model.numerics.arrays import Singles
from stream_igmm.model.teaching.ranking import Alerts, Ranking, rank
from stream_igmm.store.columns import recall, remember
from stream_igmm.store.database import Store, in_parts
from stream_igmm.store.queries import alerts as stored
from stream_igmm.store.queries import check_limit, cursor_at, groups, read_cursor
from stream_igmm.store.queries.alerts import AlertFilter, AlertPage, Order, StoredAlert
from stream_igmm.store.queries.features import FleetFeatures, lots
from stream_igmm.store.queries.groups import GroupPage
from stream_igmm.store.queries.population import Population
from stream_igmm.store.queries.ranking import (
    AsOf,
    Judged,
    Resembled,
    Why,
    alerts_on_flights,
    high_limits,
    judged_flights,
    standing,
)
from stream_igmm.store.queries.verdicts import Verdict
from stream_igmm.store.tables import flight_key

_MOST_RANKED = 50_000
_MOST_OF_A_KIND = 200
"""Of the confirmed flights, and of the others. The newest verdicts count."""
_BACKGROUND = 2000
_MOST_RESEMBLED = 2
_ON_TOP = 100.0
"""More than any rank."""
_CURSOR = re.compile(r"(.*)~([0-9]{1,18})-([0-9]{1,18})")

_Place = tuple[float, int]
"""A rank and a key. The highest comes first."""


@dataclass(frozen=True)
class RankedAlert(StoredAlert):
    why: Why


class _Learned(NamedTuple):
    digest: int
    """Of what it was learned from."""
    ranking: Ranking
    beats_worst: bool
    cells: Singles


class _FleetOrder:
    """One fleet's alerts on single flights, and what its verdicts say of them."""

    def __init__(self, population: Population, judged: list[Judged], as_of: AsOf) -> None:
        self._population = population
        alerts = alerts_on_flights(population.connection, population.fleet.key, as_of, _MOST_RANKED)
        flights = np.append(alerts["flight"], [each.flight for each in judged])
        self._features = FleetFeatures(population).of(self._positions(flights), keep_as="alerted")
        known = self._features.known[self._rows(flights)]
        self._alerts = alerts[known[: len(alerts)]]
        self._all_judged = list(compress(judged, known[len(alerts) :]))
        confirmed = np.array([each.verdict == Verdict.CONFIRMED for each in self._all_judged], bool)
        newer = np.where(confirmed, *(np.cumsum(a[::-1])[::-1] for a in (confirmed, ~confirmed)))
        self.judged = list(compress(self._all_judged, newer <= _MOST_OF_A_KIND))

    @cached_property
    def learned(self) -> _Learned:
        cells, alerts = self._features.cells, self._alerts
        flights, _, ranks, verdicts, times = zip(*self.judged, strict=True)
        # Alerts that came after the last verdict are left out, so that they move no other.
        unjudged = ~np.isin(alerts["flight"], [each.flight for each in self._all_judged])
        others = alerts[unjudged & (alerts["received"] <= max(times))]
        others = others[np.argsort(lots(others["key"]))[:_BACKGROUND]]
        judged = Alerts(cells[self._rows(np.array(flights))], np.array(ranks))
        confirmed = np.array(verdicts) == Verdict.CONFIRMED.value
        background = Alerts(cells[self._rows(others["flight"])], others["rank"])

        digest = xxh3_64_intdigest(b"".join(a.tobytes() for a in (*judged, confirmed, *background)))
        connection, name = self._population.connection, (self._population.fleet.key, "ranking")
        learned: _Learned | None = recall(connection, name)
        if learned is None or learned.digest != digest:
            ranking = rank(judged, confirmed, background)
            learned = _Learned(digest, ranking, ranking.beats_worst, background.features)
            remember(connection, name, learned)
        return learned

    def places(self) -> dict[int, _Place]:
        """By the alerts' keys."""
        keys, ranks = self._alerts["key"], self._alerts["rank"]
        features = self._features.cells.T[:, self._rows(self._alerts["flight"])].T
        likely = self.learned.ranking.likely(Alerts(features, ranks))
        by_worst, by_likely = np.lexsort((keys, ranks)), np.lexsort((keys, ranks, likely))
        places = zip(ranks[by_worst].tolist(), keys[by_worst].tolist(), strict=True)
        return dict(zip(keys[by_likely].tolist(), places, strict=True))

    def resembled(self, keys: list[int]) -> dict[int, list[Resembled]]:
        """For those of the alerts that it has ranked, the judged flights that are most alike."""
        alerts = self._alerts[np.isin(self._alerts["key"], keys)]
        features = self._features.cells[self._rows(alerts["flight"])]
        nearest = self.learned.ranking.lesson.resembles(features, _MOST_RESEMBLED + 1)
        return {
            key: [
                Resembled(each.flight_id, Verdict(each.verdict))
                for each in (self.judged[row] for row in rows)
                if each.flight != flight
            ][:_MOST_RESEMBLED]
            for (key, flight, *_), rows in zip(alerts.tolist(), nearest, strict=True)
        }

    def _rows(self, flights: Indices) -> Indices:
        return self._features.rows(self._positions(flights))

    def _positions(self, flights: Indices) -> Indices:
        return flights - flight_key(self._population.fleet.key, 0)


class _Ranked:
    """The alerts that match a filter, each with its place."""

    def __init__(
        self, connection: Connection, where: AlertFilter, fleets: list[_FleetOrder], as_of: AsOf
    ) -> None:
        self._connection, self._fleets, self._as_of = connection, fleets, as_of
        self._condition = stored.alert_condition(connection, where)
        self._alerts = standing(connection, self._condition)
        self._on_top = high_limits(connection, self._condition)
        self._by_worst = {key: (rank_, key) for key, rank_, _ in self._alerts}
        self._places = self._by_worst.copy()
        for fleet in fleets:
            self._places |= fleet.places()
        for key in self._on_top:
            self._places[key] = self._by_worst[key][0] + _ON_TOP, key

    def in_order(self) -> list[int]:
        return sorted(self._by_worst, key=self._places.__getitem__, reverse=True)

    def alert_page(self, limit: int, after: str | None) -> AlertPage:
        keys, following = self._page(self.in_order(), limit, after)
        found = zip(stored.alerts_by_key(self._connection, keys), self._why(keys), strict=True)
        items = [RankedAlert(**vars(alert), why=why) for alert, why in found]
        return AlertPage([*items], len(self._alerts), following)

    def group_page(self, limit: int, after: str | None) -> GroupPage:
        """A group takes the place of its likeliest alert."""
        group_of = {key: group for key, _, group in self._alerts}
        leaders: dict[str, int] = {}
        for key in self.in_order():
            leaders.setdefault(group_of[key], key)
        keys, following = self._page(list(leaders.values()), limit, after)
        names = [group_of[key] for key in keys]
        found = groups.groups_by_name(self._connection, self._condition, names)
        shown = [replace(each, why=why) for each, why in zip(found, self._why(keys), strict=True)]
        return GroupPage(shown, len(self._alerts), len(leaders), following)

    def _page(self, keys: list[int], limit: int, after: str | None) -> tuple[list[int], str | None]:
        check_limit(limit)
        if after:
            last = read_cursor(after)
            keys = [key for key in keys if self._places[key] < last]
        if len(keys) <= limit:
            return keys, None
        place = cursor_at(*self._places[keys[limit - 1]])
        return keys[:limit], f"{place}~{self._as_of.alert}-{self._as_of.note}"

    def _why(self, keys: list[int]) -> Iterator[Why]:
        resembled = {k: v for fleet in self._fleets for k, v in fleet.resembled(keys).items()}
        for key in keys:
            if key in self._on_top:
                yield Why("A stated limit of high severity stays on top.", [])
            elif key not in resembled:
                yield Why("Placed by its severity, as no verdict bears on it.", [])
            elif self._places[key] == self._by_worst[key]:
                yield Why("The verdicts leave it where its severity puts it.", resembled[key])
            else:
                way = "up" if self._places[key] > self._by_worst[key] else "down"
                yield Why(f"The verdicts moved it {way}.", resembled[key])


@contextmanager
def _ranked(
    store: Store, where: AlertFilter, order: Order | None, cursor: str | None
) -> Iterator[tuple[_Ranked | None, str | None]]:
    """And the cursor's place. None if no verdict has a say, and the store's own order will do."""
    marked = _CURSOR.fullmatch(cursor or "")
    if order not in (Order.LIKELY, None) or (cursor and not marked):
        yield None, cursor
        return
    with store.reading() as connection:
        as_of = AsOf(int(marked[2]), int(marked[3])) if marked else AsOf.now(connection)
        fleets = [
            _FleetOrder(Population(connection, fleet), judged, as_of)
            for fleet, judged in judged_flights(connection, where.fleet, as_of)
        ]
        fleets = [each for each in fleets if each.judged and (order or each.learned.beats_worst)]
        ranked = _Ranked(connection, where, fleets, as_of) if fleets else None
        yield ranked, marked[1] if marked else None


def list_alerts(
    store: Store, where: AlertFilter, *, order: Order | None, limit: int, cursor: str | None = None
) -> AlertPage:
    """With no `order`, only the fleets in which `likely` has beaten `worst` are ranked."""
    with _ranked(store, where, order, cursor) as (ranked, after):
        if ranked:
            return ranked.alert_page(limit, after)
    return stored.list_alerts(store, where, order=order or Order.WORST, limit=limit, cursor=after)


def list_groups(
    store: Store, where: AlertFilter, *, order: Order | None, limit: int, cursor: str | None = None
) -> GroupPage:
    with _ranked(store, where, order, cursor) as (ranked, after):
        if ranked:
            return ranked.group_page(limit, after)
    return groups.list_groups(store, where, order=order or Order.WORST, limit=limit, cursor=after)


def all_alerts(store: Store, where: AlertFilter, order: Order) -> Iterator[StoredAlert]:
    """It holds no transaction open while the caller works."""
    with _ranked(store, where, order, None) as (ranked, _):
        keys = ranked.in_order() if ranked else None
    if keys is None:
        yield from stored.all_alerts(store, where, order=order)
    for part in in_parts(keys or ()):
        with store.reading() as connection:
            found = stored.alerts_by_key(connection, part)
        yield from found
