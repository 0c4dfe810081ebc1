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
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, compress

import numpy as np
from xxhash import xxh3_64_intdigest

from stream_igmm.flights.layout import Indices
from stream_igmm.formatting import counted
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
    FlightVerdict,
    Resembled,
    Why,
    alerts_on_flights,
    judged_flights,
    standing,
)
from stream_igmm.store.queries.verdicts import Verdict

_MOST_RANKED = 50_000
_MOST_OF_A_KIND = 200
"""Of the confirmed flights, and of the false alarms. The newest verdicts count."""
_BACKGROUND = 2000
_RANKED_AT_ONCE = 1024
_MOST_RESEMBLED = 2
_ON_TOP = 100.0
"""More than any rank."""
_CURSOR = re.compile(r"(.*)~([0-9]{1,18})-([0-9]{1,18})")

_Place = tuple[float, int]
"""A rank and a key. The highest comes first."""


@dataclass(frozen=True)
class RankedAlert(StoredAlert):
    why: Why


@dataclass
class _Learned:
    digest: int
    """Of what it was learned from."""
    ranking: Ranking
    cells: Singles
    likely: dict[int, float] = field(default_factory=dict)
    """By key, for the alerts that it has been asked about."""

    @cached_property
    def beats_worst(self) -> bool:
        return self.ranking.beats_worst


class _FleetOrder:
    """One fleet's alerts on single flights, and what its verdicts say of them."""

    def __init__(self, population: Population, judged: list[FlightVerdict], as_of: AsOf) -> None:
        self.population = population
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
        connection, name = self.population.connection, (self.population.fleet.key, "ranking")
        learned: _Learned | None = recall(connection, name)
        if learned is None or learned.digest != digest:
            learned = _Learned(digest, rank(judged, confirmed, background), background.features)
            remember(connection, name, learned, learned.cells.nbytes)
        return learned

    def places(self) -> Iterator[tuple[int, _Place]]:
        """Each alert's key and place."""
        keys, ranks = self._alerts["key"], self._alerts["rank"]
        ranking, known = self.learned.ranking, self.learned.likely
        unknown = self._alerts[~np.isin(keys, list(known))]
        for start in range(0, len(unknown), _RANKED_AT_ONCE):
            part = unknown[start : start + _RANKED_AT_ONCE]
            alerts = Alerts(self._features.take(self._rows(part["flight"])), part["rank"])
            known.update(zip(part["key"].tolist(), ranking.likely(alerts).tolist(), strict=True))
        likely = np.array([known[key] for key in keys.tolist()])
        by_worst, by_likely = np.lexsort((keys, ranks)), np.lexsort((keys, ranks, likely))
        places = zip(ranks[by_worst].tolist(), keys[by_worst].tolist(), strict=True)
        return zip(keys[by_likely].tolist(), places, strict=True)

    def resembled(self, keys: list[int]) -> Iterator[tuple[int, list[Resembled]]]:
        """For those of the alerts that it has ranked, the judged flights that are most alike."""
        alerts = self._alerts[np.isin(self._alerts["key"], keys)]
        features = self._features.cells[self._rows(alerts["flight"])]
        nearest = self.learned.ranking.lesson.resembles(features, _MOST_RESEMBLED + 1)
        for (key, flight, *_), rows in zip(alerts.tolist(), nearest, strict=True):
            others = [self.judged[row] for row in rows if self.judged[row].flight != flight]
            yield (
                key,
                [Resembled(o.flight_id, Verdict(o.verdict)) for o in others[:_MOST_RESEMBLED]],
            )

    def _rows(self, flights: Indices) -> Indices:
        return self._features.rows(self._positions(flights))

    def _positions(self, flights: Indices) -> Indices:
        return flights - self.population.keys([0])[0]


class _Ranked:
    """The alerts that match a filter, each with its place."""

    def __init__(self, where: AlertFilter, fleets: list[_FleetOrder], as_of: AsOf) -> None:
        connection = fleets[0].population.connection
        self._connection, self._fleets, self._as_of = connection, fleets, as_of
        self._condition = stored.alert_condition(connection, where)
        learned = dict(chain.from_iterable(fleet.places() for fleet in fleets))
        self._places: dict[int, _Place] = {}
        self._groups: dict[int, str] = {}
        for key, worst, group, on_top in standing(connection, self._condition):
            own = worst + _ON_TOP * on_top, key
            self._places[key], self._groups[key] = own if on_top else learned.get(key, own), group
        self.keys = sorted(self._places, key=self._places.__getitem__, reverse=True)

    def alert_page(self, limit: int, after: str | None) -> AlertPage:
        keys, following = self._page(self.keys, limit, after)
        return AlertPage([*self._explained(keys)], len(self.keys), following)

    def group_page(self, limit: int, after: str | None) -> GroupPage:
        """A group takes the place of its likeliest alert."""
        leaders: dict[str, int] = {}
        for key in self.keys:
            leaders.setdefault(self._groups[key], key)
        keys, following = self._page(list(leaders.values()), limit, after)
        names = [self._groups[key] for key in keys]
        found = groups.groups_by_name(self._connection, self._condition, names)
        shown = [replace(g, why=a.why) for g, a in zip(found, self._explained(keys), strict=True)]
        return GroupPage(shown, len(self.keys), len(leaders), following)

    def _page(self, keys: list[int], limit: int, after: str | None) -> tuple[list[int], str | None]:
        check_limit(limit)
        if after:
            last = read_cursor(after)
            keys = [key for key in keys if self._places[key] < last]
        if len(keys) <= limit:
            return keys, None
        place = cursor_at(*self._places[keys[limit - 1]])
        return keys[:limit], f"{place}~{self._as_of.alert}-{self._as_of.note}"

    def _explained(self, keys: list[int]) -> Iterator[RankedAlert]:
        resembled = dict(chain.from_iterable(fleet.resembled(keys) for fleet in self._fleets))
        by_worst, by_likely = ({k: n for n, k in enumerate(o)} for o in (self._places, self.keys))
        for key, alert in zip(keys, stored.alerts_by_key(self._connection, keys), strict=True):
            rise = by_worst[key] - by_likely[key]
            if self._places[key][0] >= _ON_TOP:
                reason = "A stated limit of high severity stays on top."
            elif key not in resembled:
                reason = "No verdict bears on it, so it goes by its severity."
            elif rise:
                way = "up" if rise > 0 else "down"
                reason = f"Verdicts moved it {way} {counted(abs(rise), 'place')}."
            else:
                reason = "Verdicts leave it where its severity puts it."
            why = Why(alert.alert_id, reason, resembled.get(key, []))
            yield RankedAlert(**vars(alert), why=why)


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
        ranked = _Ranked(where, fleets, as_of) if fleets else None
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
        keys = ranked.keys if ranked else None
    if keys is None:
        yield from stored.all_alerts(store, where, order=order)
    for part in in_parts(keys or ()):
        with store.reading() as connection:
            found = stored.alerts_by_key(connection, part)
        yield from found
