"""Each fleet at a glance."""

import time
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from stream_igmm.model import Status
from stream_igmm.statistics.rates import Rate, rate_of, rates_of
from stream_igmm.store.database import Store
from stream_igmm.store.models import clusters_of
from stream_igmm.store.queries.population import Population, all_populations, population_of
from stream_igmm.timestamps import DAY, moment

RECENT_DAYS = 30
SILENT_DAYS = 2


@dataclass(frozen=True)
class FleetOverview:
    fleet: str
    deleted: bool
    model_version: int | None
    frozen: bool
    surging: bool
    flights: int
    """How many were judged: by the model, or else against limits."""
    first_flight: datetime | None
    last_flight: datetime | None
    last_heard: datetime | None
    """When its latest flight or score reached Kafka."""
    open_alerts: dict[str, int]
    """By severity, the highest first."""
    awaiting_review: int
    """How many patterns do."""
    budget: float | None
    """The share of flights that may be outliers: the model's alpha."""
    outlier_rate: Rate
    """Over the last `RECENT_DAYS` days that have flights."""
    over_budget: bool
    """Whether the rate's whole interval lies above the budget."""
    recent: list[Rate]
    """For each of those days."""
    silent: bool
    """Whether it was last heard from more than `SILENT_DAYS` days ago."""
    aircraft: str | None
    """The type of which it is a phase, if it comes from a programme."""
    whole_logs: bool
    """Whether it has only limits and measurements, and will never have a model."""
    history: int | None
    """While it waits to fit itself: how many flights within its limits it needs, if it says."""
    exceeding: int
    """How many of its flights have an `exceedance` alert."""


def list_fleets(store: Store) -> list[FleetOverview]:
    """Those that need attention come first, and deleted ones last."""
    with all_populations(store) as populations:
        return sorted(map(_overview, populations), key=_urgency, reverse=True)


def get_fleet(store: Store, fleet: str) -> FleetOverview:
    with population_of(store, fleet) as population:
        return _overview(population)


def _overview(population: Population) -> FleetOverview:
    fleet, version = population.fleet, population.current
    clusters = clusters_of(version) if version and not fleet.deleted else []
    times = population.times[population.checked]
    outlier_rate, recent = _recent_outliers(population)
    silence = 0 if fleet.last_heard is None or fleet.deleted else time.time() - fleet.last_heard
    description = None if version else population.description
    whole_logs = bool(description and description.layout.whole_log)
    return FleetOverview(
        fleet=fleet.name,
        deleted=fleet.deleted,
        model_version=version.version if version else None,
        frozen=bool(version and version.frozen),
        surging=bool(version and version.surging and not fleet.deleted),
        flights=len(times),
        first_flight=moment(times.min()) if len(times) else None,
        last_flight=moment(times.max()) if len(times) else None,
        last_heard=None if fleet.last_heard is None else moment(fleet.last_heard),
        open_alerts=population.open_alerts(),
        awaiting_review=len({c.pattern for c in clusters if c.status == Status.PROVISIONAL}),
        budget=version.alpha if version else None,
        outlier_rate=outlier_rate,
        over_budget=bool(version and outlier_rate.low > version.alpha),
        recent=recent,
        silent=silence > SILENT_DAYS * DAY,
        aircraft=fleet.aircraft,
        whole_logs=whole_logs,
        history=description.history if description and not whole_logs else None,
        exceeding=int(np.count_nonzero(population.alerted("exceedance") & population.checked)),
    )


def _recent_outliers(population: Population) -> tuple[Rate, list[Rate]]:
    days = population.days(population.scored)
    totals = np.bincount(days)
    counts = np.bincount(days[population.alerted("outlier")[population.scored]], None, len(totals))
    recent = np.flatnonzero(totals)[-RECENT_DAYS:]
    counts, totals = counts[recent], totals[recent]
    return rates_of(counts[None], totals[None])[0], list(map(rate_of, counts, totals))


def _urgency(fleet: FleetOverview) -> tuple[int, ...]:
    high, medium, low = fleet.open_alerts.values()
    trouble = fleet.surging or fleet.over_budget or fleet.silent
    return not fleet.deleted, high, trouble, fleet.awaiting_review, medium, low
