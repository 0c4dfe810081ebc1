"""Flights grouped by a field, such as their aircraft, and which groups stand out beyond chance."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stream_igmm.app.queries.periods import ALWAYS, Period
from stream_igmm.app.queries.population import Population, pattern_label, population_of
from stream_igmm.app.queries.rates import (
    Counts,
    Rate,
    chance_of_as_many,
    design_effects,
    holm,
    rate_of,
)
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Floats, Indices, Mask
from stream_igmm.formatting import counted, percent
from stream_igmm.store.columns import ALERT_KINDS
from stream_igmm.store.database import Store

MOST_GROUPS = 1000
LEVEL = 0.05
"""The chance that any group is said to stand out when none does."""
_MOST_NAMED = 5


@dataclass(frozen=True)
class Measure:
    """The share of flights that have an alert of `kind`, are in `pattern`, or both.

    With neither, it is the share that any alert names.
    """

    kind: str | None = None
    pattern: int | None = None

    def __post_init__(self) -> None:
        if self.kind not in (None, *ALERT_KINDS):
            raise InputError(
                f"{self.kind!r:.80} is not a kind of alert that a flight can have. "
                f"Use one of {', '.join(ALERT_KINDS)}."
            )

    def hits(self, population: Population) -> Mask:
        if self.pattern is None:
            return population.alerted(self.kind)
        inside: Mask = (population.patterns == self.pattern) & (self.pattern >= 0)
        return inside & population.alerted(self.kind) if self.kind else inside

    def label(self, population: Population) -> str:
        alert = f"{self.kind.replace('_', ' ')} alerts" if self.kind else "alerts"
        if self.pattern is None:
            return f"flights with {alert}"
        pattern = pattern_label(self.pattern, population.pattern_names.get(self.pattern))
        return f"flights in {pattern}" + (f" with {alert}" if self.kind else "")


ANY_ALERT = Measure()


@dataclass(frozen=True)
class GroupRate:
    value: str
    rate: Rate
    p_value: float
    """Of so high a rate by chance, adjusted for the number of groups."""
    stands_out: bool


@dataclass(frozen=True)
class Standouts:
    field: str
    overall: Rate
    groups: list[GroupRate]
    """Those that stand out come first. Only the `MOST_GROUPS` with most flights are examined."""
    conclusion: str


def meta_fields(store: Store, fleet: str) -> list[str]:
    """The fields of `meta` and `context` that flights can be filtered and grouped by."""
    with population_of(store, fleet) as population:
        return sorted(population.fleet.fields)


def meta_values(store: Store, fleet: str, field: str, limit: int = 200) -> list[str]:
    """The commonest, in alphabetical order."""
    with population_of(store, fleet) as population:
        everything = np.ones(population.fleet.size, bool)
        return sorted(group_by_field(population, field, everything, limit)[0])


def standouts(
    store: Store, fleet: str, field: str, *, measure: Measure = ANY_ALERT, period: Period = ALWAYS
) -> Standouts:
    """Each value's flights against those of all other values."""
    with population_of(store, fleet) as population:
        chosen = population.select(period) & population.scored
        values, groups = group_by_field(population, field, chosen, MOST_GROUPS)
        days, used = pd.factorize(population.days(chosen))
        hits, label = measure.hits(population)[chosen], measure.label(population)
    counts, totals = tabulate(groups, days, hits, (len(values), len(used)))
    rates, p_values = higher_than_the_rest(counts, totals)
    found = sorted(
        (
            GroupRate(value, rate, p_value, p_value < LEVEL)
            for value, rate, p_value in zip(values, rates, p_values.tolist(), strict=True)
        ),
        key=lambda group: (not group.stands_out, -group.rate.low, group.value),
    )
    _, effect = design_effects(counts.sum(axis=0)[None], totals.sum(axis=0)[None])
    overall = rate_of(counts.sum(), totals.sum(), effect)
    return Standouts(field, overall, found, _conclusion(field, label, overall, found))


def higher_than_the_rest(counts: Counts, totals: Counts) -> tuple[list[Rate], Floats]:
    """From (groups, days) tables: each group's rate, and the adjusted chance of one as high.

    A group's design effect is its own or that of all groups, whichever is larger. Its own covers
    one bad day, and the common one covers a group that flew on too few days to tell.
    """
    own, common = design_effects(counts, totals)
    effects = np.maximum(own, common)
    count, of = counts.sum(axis=1), totals.sum(axis=1)
    rates = list(map(rate_of, count.tolist(), of.tolist(), effects.tolist()))
    rest = (count.sum() - count) / common, (of.sum() - of) / common
    return rates, holm(chance_of_as_many(count / effects, of / effects, *rest))


def group_by_field(
    population: Population, field: str, chosen: Mask, most: int
) -> tuple[list[str], Indices]:
    """The field's commonest values, and each chosen flight's index among them, or -1."""
    indices, codes = pd.factorize(population.codes(field)[chosen])
    sizes = np.bincount(indices) * (codes != 0)
    commonest = np.argsort(-sizes, stable=True)[: min(most, np.count_nonzero(sizes))]
    places = np.full(len(codes), -1)
    places[commonest] = np.arange(len(commonest))
    examples = np.empty(len(codes), np.intp)
    examples[indices] = np.flatnonzero(chosen)
    return population.values(field, examples[commonest]), places[indices]


def tabulate(
    groups: Indices, days: Indices, hits: Mask, shape: tuple[int, int]
) -> tuple[Counts, Counts]:
    """(groups, days) tables of the hits and of all flights. Those of group -1 are left out."""
    cells, size = (groups + 1) * shape[1] + days, (shape[0] + 1) * shape[1]
    counts, totals = (
        np.bincount(each, minlength=size)[shape[1] :].reshape(shape)
        for each in (cells[hits], cells)
    )
    return counts, totals


def _conclusion(field: str, label: str, overall: Rate, groups: list[GroupRate]) -> str:
    if len(groups) < 2:
        return f"There is nothing to compare: these flights have fewer than two values of {field}."
    usual = percent(overall.rate or 0)
    if not (found := [group for group in groups if group.stands_out]):
        return (
            f"No {field} stands out. Among {counted(len(groups), 'value')}, the share of {label} "
            f"({usual} overall) is nowhere higher than chance can explain."
        )
    named = ", ".join(f"{g.value} ({percent(g.rate.rate or 0)})" for g in found[:_MOST_NAMED])
    more = f" and {len(found) - _MOST_NAMED} more" if found[_MOST_NAMED:] else ""
    return (
        f"By {field}, {named}{more} {'stand' if found[1:] else 'stands'} out: the share of "
        f"{label} is higher than chance can explain, against {usual} overall."
    )
