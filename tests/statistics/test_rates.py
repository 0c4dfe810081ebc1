"""Rates, calendars and groups that stand out, on arrays."""

import numpy as np
import pytest
from scipy import stats

from stream_igmm.statistics.rates import Calendar, Step, design_effects, rate_of
from stream_igmm.statistics.standouts import (
    Tally,
    commonest_codes,
    higher_than_the_rest,
    standouts_of,
)


@pytest.mark.parametrize(("count", "of"), [(0, 10), (3, 40), (40, 40), (120, 3000)])
def test_the_interval_of_independent_flights_is_wilsons(count, of):
    rate = rate_of(count, of)
    assert (rate.low, rate.high) == pytest.approx(
        stats.binomtest(count, of).proportion_ci(method="wilson")
    )


def test_intervals_hold_the_true_rate_when_days_differ():
    random, totals = np.random.default_rng(0), np.full((1000, 30), 100)
    counts = random.binomial(totals, random.beta(2, 38, totals.shape))
    effects, _ = design_effects(counts, totals)

    def coverage(effects):
        rates = map(rate_of, counts.sum(axis=1), totals.sum(axis=1), effects)
        return np.mean([rate.low < 0.05 < rate.high for rate in rates])

    assert coverage(np.ones(1000)) < 0.8 < 0.91 < coverage(effects) < 0.97


def test_one_bad_day_does_not_make_an_aircraft_stand_out_but_as_many_alerts_over_weeks_do():
    totals = np.full((20, 30), 10)
    usual = np.random.default_rng(0).binomial(totals, 0.005)
    one_day, spread = usual.copy(), usual.copy()
    one_day[0, 0], spread[0, :10] = 10, 1
    assert higher_than_the_rest(spread, totals)[0] < 0.05 < higher_than_the_rest(one_day, totals)[0]


def test_many_fields_give_no_more_false_findings_than_one():
    random, totals = np.random.default_rng(0), np.full((5, 20), 40)

    def any_stands_out(fields):
        counts = random.binomial(totals, 0.05, (fields, *totals.shape))
        tallies = (Tally("", list("abcde"), each, totals, 5) for each in counts)
        return any(standouts_of(each, "", fields).groups[0].stands_out for each in tallies)

    assert np.mean([any_stands_out(20) for _ in range(100)]) <= 0.08


@pytest.mark.parametrize(
    ("step", "buckets"),
    [
        (Step.DAY, {"2025-03-30": (1, 2), "2025-03-31": (0, 1), "2025-04-01": (1, 1)}),
        (Step.WEEK, {"2025-03-24": (1, 2), "2025-03-31": (1, 2)}),
        (Step.MONTH, {"2025-03-01": (1, 3), "2025-04-01": (1, 1)}),
    ],
)
def test_flights_are_counted_by_day_by_week_from_monday_or_by_month(step, buckets):
    days = np.array(["2025-04-01", "2025-03-30", "2025-03-31", "2025-03-30"], "M8[D]").astype(int)
    series = Calendar(days, step).series("", "", np.array([True, True, False, False]))
    assert {str(b.start.date()): (b.rate.count, b.rate.of) for b in series.buckets} == buckets


def test_only_the_commonest_values_are_grouped_and_flights_with_none_are_left_out():
    codes = np.array([0, 7, 0, 9, 9, 0, 5, 9, 7, 0], np.uint64)
    examples, groups, distinct = commonest_codes(codes, 2)
    assert (codes[examples].tolist(), distinct) == ([9, 7], 3)
    assert groups.tolist() == [-1, 1, -1, 0, 0, -1, -1, 0, 1, -1]


def test_a_small_fleet_gets_a_step_with_several_flights_in_it():
    days = np.arange(60)
    assert [Calendar(days.repeat(flights), None).step for flights in (1, 10)] == ["week", "day"]
