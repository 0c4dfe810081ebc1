"""Flights grouped by a field, such as their aircraft, and which groups stand out beyond chance."""

from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from stream_igmm.flights.layout import Floats, Indices, Mask
from stream_igmm.formatting import counted, listing, percent
from stream_igmm.statistics.rates import Counts, Rate, holm, rates_of

LEVEL = 0.05
"""The chance that any group, of any field examined, is said to stand out when none does."""
_MOST_NAMED = 5
_LEAST_FLIGHTS_A_DAY = 10
_LEAST_OVERLAP = 0.25


@dataclass(frozen=True)
class GroupRate:
    value: str
    rate: Rate
    p_value: float
    """Of so high a rate by chance, adjusted for the number of groups and of fields examined."""
    stands_out: bool


@dataclass(frozen=True)
class Standouts:
    field: str
    overall: Rate
    groups: list[GroupRate]
    """Those that stand out come first. Of very many, only the commonest are examined."""
    conclusion: str
    values: int
    """How many values the field has among these flights."""


class Tally(NamedTuple):
    """The hits and the flights of a field's commonest values, as (values, days) tables."""

    field: str
    values: list[str]
    counts: Counts
    totals: Counts
    distinct: int


def commonest_codes(of_flights: Counts, most: int) -> tuple[Indices, Indices, int]:
    """A flight that has each of the commonest codes, each flight's index among those codes or -1,
    and how many codes there are in all. The code 0 stands for no value."""
    indices, codes = pd.factorize(of_flights)
    sizes = np.bincount(indices) * (codes != 0)
    distinct = int(np.count_nonzero(sizes))
    commonest = np.argsort(-sizes, stable=True)[: min(most, distinct)]
    places = np.full(len(codes), -1)
    places[commonest] = np.arange(len(commonest))
    examples = np.empty(len(codes), np.intp)
    examples[indices] = np.arange(len(indices))
    return examples[commonest], places[indices], distinct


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


def standouts_of(tally: Tally, label: str, fields: int = 1) -> Standouts:
    """The `fields` that are examined together share the level (Bonferroni's adjustment)."""
    field, values, counts, totals, distinct = tally
    rates = rates_of(counts, totals)
    p_values = np.minimum(higher_than_the_rest(counts, totals) * fields, 1.0)
    found = sorted(
        (
            GroupRate(value, rate, p_value, p_value < LEVEL)
            for value, rate, p_value in zip(values, rates, p_values.tolist(), strict=True)
        ),
        key=lambda group: (not group.stands_out, -group.rate.low, group.value),
    )
    [overall] = rates_of(counts.sum(axis=0)[None], totals.sum(axis=0)[None])
    apart = set(compress(values, _flew_apart(counts, totals)))
    conclusion = _conclusion(field, label, overall, found, apart)
    if distinct > len(values):
        conclusion += f" Only the {len(values):,} commonest of {distinct:,} values were examined."
    return Standouts(field, overall, found, conclusion, distinct)


def higher_than_the_rest(counts: Counts, totals: Counts) -> Floats:
    """From (groups, days) tables: the adjusted chance of a rate as high as each group's.

    This is Mantel and Haenszel's test, which compares a group with the others on the same days.
    Its variance is multiplied by a design effect, and its tail is that of a scaled Poisson count
    with the same mean and variance, since a normal tail is far too thin for a few alerts.
    """
    counts, totals = _merge_quiet_days(counts, totals)
    day_totals = totals.sum(axis=0)
    day_rates = counts.sum(axis=0) / day_totals
    excesses = counts - totals * day_rates
    pairs = totals * (day_totals - totals) / np.maximum(day_totals - 1, 1)
    count, expected = counts.sum(axis=1), np.maximum(totals @ day_rates, 1e-9)
    effects = _effects_of_bursts(
        excesses, pairs * _flight_variances(counts, totals), count / expected
    )

    variance = effects * (pairs @ (day_rates * (1 - day_rates)))
    scale = np.maximum(variance / expected, 1e-9)
    scaled_count = np.minimum(count / scale, (count - 0.5) / scale + 0.5)
    chances = special.gammainc(scaled_count, expected / scale)
    return holm(np.where(count > expected + 0.5, chances, 1.0))


def _flight_variances(counts: Counts, totals: Counts) -> Floats:
    """p (1 − p) at the other groups' rate of each day, drawn a little towards the overall rate."""
    overall = np.clip(counts.sum() / max(totals.sum(), 1), 1e-9, 1 - 1e-9)
    prior = 1 / min(overall, 1 - overall)
    others, of = counts.sum(axis=0) - counts, totals.sum(axis=0) - totals
    rates = (others + prior * overall) / (of + prior)
    return np.asarray(rates * (1 - rates))


def _effects_of_bursts(excesses: Floats, variances: Floats, ratios: Floats) -> Floats:
    """How much less evenly each group's excess is spread over its days than chance would have it.

    It is the group's own figure or that of all groups, whichever is larger. Its own covers one bad
    day, and the common one covers a group that flew on too few days to tell.
    """
    shares = variances / np.maximum(variances.sum(axis=1, keepdims=True), 1e-9)
    seen = ((excesses - shares * excesses.sum(axis=1, keepdims=True)) ** 2).sum(axis=1)
    # A count that is really `ratios` times the expected one varies that much more.
    even = (variances * (1 - shares)).sum(axis=1) * np.maximum(ratios, 1)
    common = max(seen.sum() / max(even.sum(), 1e-9), 1)
    return np.asarray(np.maximum(seen / np.maximum(even, 1e-9), common))


def _flew_apart(counts: Counts, totals: Counts) -> Mask:
    """The groups that shared far fewer days with the others than if all had flown alike."""
    _, totals = _merge_quiet_days(counts, totals)
    sizes = totals.sum(axis=1)
    beside_others = (totals * (1 - totals / totals.sum(axis=0))).sum(axis=1)
    return np.asarray(beside_others < _LEAST_OVERLAP * sizes * (1 - sizes / max(sizes.sum(), 1)))


def _merge_quiet_days(counts: Counts, totals: Counts) -> tuple[Counts, Counts]:
    """In a small fleet, successive days go together, so that a flight has others beside it."""
    sizes = totals.sum(axis=0)
    flown, before = np.flatnonzero(sizes), np.cumsum(sizes) - sizes
    starts = flown[np.unique(before[flown] // _LEAST_FLIGHTS_A_DAY, return_index=True)[1]]
    return np.add.reduceat(counts, starts, axis=1), np.add.reduceat(totals, starts, axis=1)


def _conclusion(
    field: str, label: str, overall: Rate, groups: list[GroupRate], apart: set[str]
) -> str:
    if len(groups) < 2:
        return f"There is nothing to compare: these flights have fewer than two values of {field}."
    usual = percent(overall.rate or 0)
    if not (found := [group for group in groups if group.stands_out]):
        for group in groups:
            if group.value in apart and group.rate.low > (overall.rate or 0):
                return (
                    f"By {field}, the share of {label} is high for {group.value}: "
                    f"{percent(group.rate.rate or 0)}, against {usual} overall. But its flights "
                    "were on days of their own, so this can't be told apart from those days."
                )
        return (
            f"No {field} stands out. Among {counted(len(groups), 'value')}, the share of {label} "
            f"({usual} overall) is nowhere higher, beyond chance, than among other flights of "
            "the same days."
        )
    named = listing([f"{g.value} ({percent(g.rate.rate or 0)})" for g in found], _MOST_NAMED)
    return (
        f"By {field}, {named} {'stand' if found[1:] else 'stands'} out: the share of "
        f"{label} is higher than among other flights of the same days, beyond chance. "
        f"Overall it is {usual}."
    )
