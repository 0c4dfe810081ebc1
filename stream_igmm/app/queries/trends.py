"""Rates over time and by aircraft or airport, from the alerts and scores as they were raised."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stream_igmm.app.queries.measures import ANY_ALERT, Measure
from stream_igmm.app.queries.watches import watch_names
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Indices, Mask
from stream_igmm.model import Status
from stream_igmm.statistics.rates import Calendar, Rate, Series, Step, days_flown, rate_of
from stream_igmm.statistics.standouts import (
    Standouts,
    Tally,
    commonest_codes,
    standouts_of,
    tabulate,
)
from stream_igmm.store.columns import ALERT_KINDS
from stream_igmm.store.database import Store
from stream_igmm.store.models import clusters_of
from stream_igmm.store.queries.alerts import AlertFilter, tally_alerts
from stream_igmm.store.queries.population import NO_PATTERN, Population, population_of
from stream_igmm.store.queries.verdicts import Verdict
from stream_igmm.timestamps import ALWAYS, Period

MOST_SERIES = 12
MOST_GROUPS = 1000
_BY_ALERT = ("kind", "limit")


@dataclass(frozen=True)
class Trend:
    step: Step
    by: str | None
    series: list[Series]
    """At most `MOST_SERIES`. Values that stand out and patterns that are not accepted are chosen
    first, and then those with most flights."""
    budget: float | None
    """The model's alpha, if the fleet's outliers are measured."""
    total_series: int
    """How many there are to choose from."""
    flights: int
    """How many of the fleet's flights were judged, in any period."""


@dataclass(frozen=True)
class Confirmed:
    kind: str | None
    """None for all kinds together."""
    alerts: int
    judged: int
    confirmed: Rate
    """Of those that were judged."""
    false_alarm: int
    data_problem: int


def trend(
    store: Store,
    fleet: str,
    *,
    measure: Measure = ANY_ALERT,
    period: Period = ALWAYS,
    step: Step | None = None,
    by: str | None = None,
) -> Trend:
    """`by` splits it into series: by "kind", "limit", "pattern" or "meta.FIELD".

    By kind or limit, a series is the share of flights with that alert: among those of the measure's
    pattern or watch, or else among all. By pattern, it is the share of all flights that are in that
    pattern and have the measure's alert, if it names one. By a field, it is the measure's rate
    among the flights with one value.
    """
    with population_of(store, fleet) as population:
        counted, chosen = measure.count(population), population.select(period)
        if by in _BY_ALERT:
            chosen &= counted.hits if _is_a_group(measure) else population.checked
        else:
            chosen &= counted.among & population.scored if by == "pattern" else counted.among
        calendar = Calendar(population.days(chosen), step)
        series, total = _split(population, chosen, calendar, measure, counted.hits[chosen], by)
        version, flights = population.current, int(np.count_nonzero(population.checked))
    of_outliers = by == "kind" or (measure.kind == "outlier" and by not in ("pattern", "limit"))
    budget = version.alpha if version and of_outliers and not _is_a_group(measure) else None
    return Trend(calendar.step, by, series, budget, total, flights)


def standouts(
    store: Store, fleet: str, field: str, *, measure: Measure = ANY_ALERT, period: Period = ALWAYS
) -> Standouts:
    """Each value's flights against the others of the same days."""
    return standouts_by_fields(store, fleet, [field], measure=measure, period=period)[0]


def standouts_by_fields(
    store: Store,
    fleet: str,
    fields: Sequence[str],
    *,
    measure: Measure = ANY_ALERT,
    period: Period = ALWAYS,
) -> list[Standouts]:
    """The fields in which a group stands out come first."""
    with population_of(store, fleet) as population:
        counted = measure.count(population)
        chosen = population.select(period) & counted.among
        days, _, _ = days_flown(population.days(chosen))
        hits, label = counted.hits[chosen], measure.label(population)
        found = [
            standouts_of(_tally(population, field, chosen, days, hits), label, len(fields))
            for field in fields
        ]
    return sorted(found, key=lambda each: not any(group.stands_out for group in each.groups))


def measures_of(store: Store, fleet: str) -> list[Measure]:
    """For a menu: what can be counted in this fleet."""
    with population_of(store, fleet) as population:
        alerts = [
            ANY_ALERT,
            *map(Measure, ALERT_KINDS),
            *(Measure(limit=n) for n in population.limits),
        ]
        patterns = [Measure(pattern=id_) for id_ in sorted(population.pattern_names)]
        if not population.current:
            return [each for each in alerts if not each.needs_model]
    return [*alerts, *(Measure(watch=name) for name in watch_names(store, fleet)), *patterns]


def meta_fields(store: Store, fleet: str) -> list[str]:
    """The fields of `meta` and `context` that flights can be filtered and grouped by."""
    with population_of(store, fleet) as population:
        return sorted(population.fleet.fields)


def meta_values(store: Store, fleet: str, field: str, limit: int = 200) -> list[str]:
    """The commonest, in alphabetical order."""
    with population_of(store, fleet) as population:
        examples, _, _ = commonest_codes(population.codes(field), limit)
        return sorted(population.values(field, examples))


def share_confirmed(
    store: Store, fleet: str | None = None, period: Period = ALWAYS
) -> list[Confirmed]:
    """For all kinds together, and then for each."""
    rows = tally_alerts(store, AlertFilter(fleet=fleet, period=period))

    def of_kind(kind: str | None) -> Confirmed:
        confirmed, false_alarm, data_problem, still_open = (
            sum(count for k, _, v, count in rows if v == verdict and kind in (None, k))
            for verdict in Verdict
        )
        judged = confirmed + false_alarm + data_problem
        rate = rate_of(confirmed, judged)
        return Confirmed(kind, judged + still_open, judged, rate, false_alarm, data_problem)

    return [of_kind(None), *map(of_kind, sorted({kind for kind, *_ in rows}))]


def _is_a_group(measure: Measure) -> bool:
    """Whether it picks flights by how they were flown, and not by their alerts."""
    return measure.pattern is not None or measure.watch is not None


def _split(
    population: Population,
    chosen: Mask,
    calendar: Calendar,
    measure: Measure,
    hits: Mask,
    by: str | None,
) -> tuple[list[Series], int]:
    """The series to show, and how many there are in all. `hits` is of the chosen flights."""
    label = measure.label(population)

    def of_alert(key: str, words: str, alert: Measure) -> Series:
        own, among = alert.count(population)
        within = label.removeprefix("flights") if measure.pattern is not None else ""
        return calendar.series(key, words + within, own[chosen], among[chosen])

    if by is None:
        return [calendar.series("all", label, hits)], 1
    if by == "kind":
        every = [of_alert(kind, kind.replace("_", " "), Measure(kind)) for kind in ALERT_KINDS]
        shown = [each for each in every if each.key == "outlier" or each.overall.count]
        return shown, len(shown)
    if by == "limit":
        every = [of_alert(name, name, Measure(limit=name)) for name in population.limits]
        return sorted(every, key=lambda each: -each.overall.count)[:MOST_SERIES], len(every)
    if by == "pattern":
        patterns, (ids, total) = population.patterns[chosen], _notable_patterns(population, chosen)
        if measure != ANY_ALERT and measure.pattern is None:
            patterns = np.where(hits, patterns, NO_PATTERN)
        return [calendar.series(str(p), population.label(p), patterns == p) for p in ids], total
    if by.startswith("meta."):
        field = by.removeprefix("meta.")
        return _by_field(calendar, _tally(population, field, chosen, calendar.day_of_flight, hits))
    raise InputError(
        f"a trend can't be split by {by[:80]!r}. Use kind, limit, pattern or meta.FIELD."
    )


def _notable_patterns(population: Population, chosen: Mask) -> tuple[list[int], int]:
    """Those to show, the largest first, and how many have flights."""
    patterns = population.patterns[chosen]
    ids, sizes = np.unique(patterns[patterns != NO_PATTERN], return_counts=True)
    largest = ids[np.argsort(-sizes, stable=True)].tolist()
    clusters = clusters_of(population.current) if population.current else []
    unaccepted = {cluster.pattern for cluster in clusters if cluster.status != Status.ACCEPTED}
    shown = sorted(largest, key=lambda pattern: pattern not in unaccepted)[:MOST_SERIES]
    return sorted(shown, key=largest.index), len(largest)


def _by_field(calendar: Calendar, tally: Tally) -> tuple[list[Series], int]:
    groups = standouts_of(tally, "flights").groups
    ranked = dict.fromkeys([*(group.value for group in groups if group.stands_out), *tally.values])
    rows = {value: tally.values.index(value) for value in list(ranked)[:MOST_SERIES]}
    return [
        calendar.series_of_days(value, value, tally.counts[row], tally.totals[row])
        for value, row in rows.items()
    ], tally.distinct


def _tally(population: Population, field: str, chosen: Mask, days: Indices, hits: Mask) -> Tally:
    """`days` and `hits` have an item for each chosen flight."""
    examples, groups, distinct = commonest_codes(population.codes(field)[chosen], MOST_GROUPS)
    values = population.values(field, np.flatnonzero(chosen)[examples])
    counts, totals = tabulate(groups, days, hits, (len(values), int(days.max(initial=-1)) + 1))
    return Tally(field, values, counts, totals, distinct)
