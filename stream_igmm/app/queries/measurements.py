"""Routine measurements, such as the speed at 50 ft: their distributions, and every flight's own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Indices, Mask
from stream_igmm.statistics.distributions import Distribution, distribution_of, distributions_of
from stream_igmm.statistics.rates import Calendar, Step
from stream_igmm.statistics.standouts import commonest_codes
from stream_igmm.store.database import Store, in_parts
from stream_igmm.store.fields import field_values
from stream_igmm.store.queries import NotFound
from stream_igmm.store.queries.flights import stored_flights
from stream_igmm.store.queries.population import Meta, Population, population_of
from stream_igmm.timestamps import ALWAYS, Period, moment

MOST_GROUPS = 1000


@dataclass(frozen=True)
class Measured:
    name: str
    unit: str
    overall: Distribution


@dataclass(frozen=True)
class MeasuredGroup:
    label: str
    """A value of the field, a month such as 2025-03, or the first day of a week."""
    start: datetime | None
    """None for a value of a field."""
    distribution: Distribution


@dataclass(frozen=True)
class Breakdown(Measured):
    by: str
    groups: list[MeasuredGroup]
    """In the order of their labels. Of very many values, only the commonest."""
    others: int
    """How many flights are in none of them, as for want of the field."""


def measurements(store: Store, fleet: str, period: Period = ALWAYS) -> list[Measured]:
    with population_of(store, fleet) as population:
        chosen = _chosen(population, period)
        return [
            Measured(name, unit, distribution_of(population.measured(name)[chosen]))
            for name, unit in population.measurement_units.items()
        ]


def breakdown(
    store: Store, fleet: str, name: str, by: str, period: Period = ALWAYS, meta: Meta = ()
) -> Breakdown:
    """`by` is "day", "week", "month" or "meta.FIELD"."""
    with population_of(store, fleet) as population:
        if (unit := population.measurement_units.get(name)) is None:
            raise NotFound(f'no flight of fleet {fleet} has a measurement "{name:.100}".')
        chosen = _chosen(population, period, meta)
        values = population.measured(name)[chosen]
        labels, starts, places = _grouped(population, chosen, by)
    groups = map(MeasuredGroup, labels, starts, distributions_of(values, places, len(labels)))
    ordered = sorted(groups, key=lambda group: group.label)
    return Breakdown(name, unit, distribution_of(values), by, ordered, int((places < 0).sum()))


def measured_flights(
    store: Store, fleet: str, period: Period = ALWAYS, meta: Meta = ()
) -> tuple[list[str], Iterator[list[object]]]:
    """The headings and rows of a table: each flight with its measurements, the oldest first."""
    with population_of(store, fleet) as population:
        positions = np.flatnonzero(_chosen(population, period, meta))
        positions = positions[np.argsort(population.times[positions], stable=True)]
        units, fields = population.measurement_units, sorted(population.fleet.fields)
    headings = ["flight_id", "time", "log_id"]
    headings += [f"{name} ({unit})" if unit else name for name, unit in units.items()]
    headings += [f"meta.{field}" for field in fields]

    def rows() -> Iterator[list[object]]:
        # A transaction for each part, so that a slow download holds none open.
        for part in in_parts(positions):
            with population_of(store, fleet) as population:
                flights = stored_flights(population, population.keys(part))
            for flight in flights:
                yield [
                    flight.flight_id,
                    moment(flight.time),
                    flight.log_id,
                    *map((flight.measurements or {}).get, units),
                    *map(field_values(flight.meta, flight.context).get, fields),
                ]

    return headings, rows()


def _chosen(population: Population, period: Period, meta: Meta = ()) -> Mask:
    return population.select(period, meta) & population.checked


def _grouped(
    population: Population, chosen: Mask, by: str
) -> tuple[list[str], Sequence[datetime | None], Indices]:
    """The groups' labels and starts, and each chosen flight's group or -1."""
    if by.startswith("meta."):
        field = by.removeprefix("meta.")
        examples, places, _ = commonest_codes(population.codes(field)[chosen], MOST_GROUPS)
        labels = population.values(field, np.flatnonzero(chosen)[examples])
        return labels, [None] * len(labels), places
    if by not in list(Step):
        raise InputError(f"can't group by {by[:80]!r}. Use day, week, month or meta.FIELD.")
    calendar = Calendar(population.days(chosen), Step(by))
    form = "%Y-%m" if by == Step.MONTH else "%Y-%m-%d"
    labels = [f"{start:{form}}" for start in calendar.starts]
    return labels, calendar.starts, calendar.bucket_of_day[calendar.day_of_flight]
