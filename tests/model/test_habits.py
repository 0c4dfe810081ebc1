"""Outliers that depart alike become one pattern, wherever along curved flying they lie."""

import copy

import numpy as np
import pytest

from harness.trials.calibration import contaminated
from harness.trials.news import fitted, replay
from harness.trials.timing import CLIMB, climbs
from stream_igmm import IncrementalGMM
from stream_igmm.flights.simulator import LAYOUT, USUAL, simulate

HISTORY, BATCH = 7_748, 584


@pytest.fixture(scope="module")
def model():
    return fitted(CLIMB, climbs(np.random.default_rng(0), np.zeros(600, dtype=bool)), 0)


def test_a_late_step_in_one_flight_in_ten_is_one_pattern_within_100_of_them(model):
    rng = np.random.default_rng(1)
    late = rng.random(2_000) < 0.1
    heard = replay(model, climbs(rng, late, step="flap", delay=5))
    [(pattern, rows)] = heard.reviews.items()
    assert late[: heard.first_digests[pattern]].sum() <= 100
    assert late[rows].mean() > 0.8
    assert late[rows].sum() > 0.7 * late.sum()


def test_as_many_outliers_that_are_each_odd_in_their_own_way_are_no_pattern(model):
    rng = np.random.default_rng(2)
    stream, odd = climbs(rng, np.zeros(2_000, dtype=bool)), rng.random(2_000) < 0.1
    stream[odd] += stream.std(axis=0) * rng.normal(size=stream[odd].shape)
    heard = replay(model, stream)
    assert heard.outlier[odd].mean() > 0.9
    assert not heard.reviews


@pytest.mark.statistical
def test_scattered_outliers_in_few_dimensions_form_no_habit_by_chance():
    assert contaminated(0, size=10, share=0.08)["false clusters"] == 0


def test_the_edge_of_a_new_procedure_is_not_born_beside_it_as_a_habit():
    model = IncrementalGMM(0.001, n_components=2, samples=LAYOUT.samples)
    model.fit(simulate(HISTORY).vectors)
    later = simulate(5 * BATCH, first=HISTORY, mix={**USUAL, "noise_abatement": 2.4}).vectors
    learned = [copy.copy(model).partial_fit(batch) for batch in np.split(later, 5)]
    # Now and then the edge is dense enough to be a cluster, but never a pattern, of its own.
    assert np.median([each.n_components_ for each in learned]) == 3
    assert {len(each.model_.state.mixture.patterns) for each in learned} == {3}
