"""Each shortcut that learning takes gives what the plain calculation does."""

from copy import deepcopy
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_info, threadpool_limits

from harness.trials.streams import Population
from stream_igmm.engine import Cause
from stream_igmm.model import Settings, fit, score, tuning, update
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.division import _two_gaussians
from stream_igmm.model.numerics.gaussian import Moments
from stream_igmm.model.numerics.robust import descend
from stream_igmm.model.online.classify import find_repeats
from stream_igmm.model.sample import Pool, Sample
from stream_igmm.model.scoring import project
from stream_igmm.model.threshold import Tail, capacity
from tests.engine.fleets import takeoff_model, takeoffs


@pytest.fixture(scope="module")
def population():
    return Population(np.random.default_rng(0), 40)


@pytest.fixture(scope="module")
def state(population):
    return fit(population.draw(1500), Settings(n_components=3))


def test_repeats_are_those_that_a_comparison_of_all_pairs_finds(state, population):
    mixture, random = state.mixture, np.random.default_rng(1)
    d, colouring = mixture.dimensions, np.linalg.cholesky(mixture.pooled).T
    radius, known = np.sqrt(d) * tuning.REPEAT_SIGMAS, mixture.clusters[0].recent.points[-60:, :d]
    fresh = project(state, population.draw(100)).components
    # Copies lie on both sides of the radius, and half of them differ only in late dimensions.
    steps = random.normal(size=(120, d))
    steps[::2, :20] = 0
    steps *= radius * random.uniform(0.5, 1.5, (120, 1)) / np.linalg.norm(steps, axis=1)[:, None]
    flights = np.vstack([fresh, np.vstack([known, fresh[:60]]) + steps @ colouring])

    everyone = np.vstack([known, flights])
    distances = cdist(flights, everyone, "mahalanobis", VI=np.linalg.inv(mixture.pooled))
    expected = np.tril(distances < radius, len(known) - 1).any(axis=1)
    assert 30 < expected.sum() < 90
    assert (find_repeats(flights, np.zeros(len(flights), int), mixture) == expected).all()


def test_the_approved_flights_taken_in_blocks_give_the_shares_and_moments_of_all(state):
    approved, mixture, d = state.approved, state.mixture, state.mixture.dimensions
    points = np.vstack(approved.parts, dtype=float)
    apart = cdist(mixture.offsets.values, state.record.offsets.values)[:, approved.components]
    summaries = np.hypot(points[:, d:], apart[..., None])
    joint = np.exp(mixture.log_joint(mixture.distances(points[:, :d], summaries)))
    shares = approved.shares(mixture, state.projection)
    assert shares == pytest.approx(joint / joint.sum(axis=0), abs=1e-4)
    for own in shares:
        blockwise, whole = approved.moments(own), Moments.of(points, own)
        assert blockwise.mean == pytest.approx(whole.mean, abs=1e-6)
        assert blockwise.covariance == pytest.approx(whole.covariance, abs=1e-5)


def test_what_an_update_carries_over_is_what_a_restored_model_works_out():
    model = takeoff_model()
    before = model.peak_bounds
    state, _ = update(model.state, np.array([flight.vector for flight in takeoffs(50)]))
    later = model.successor(Cause.UPDATE, 0.0, state=state)
    assert later.peak_bounds.bounds is before.bounds
    assert np.array_equal(later.peak_bounds.bounds, replace(later).peak_bounds.bounds)
    assert np.array_equal(state.mixture.whitening, replace(state.mixture).whitening)


@pytest.fixture(scope="module")
def wide():
    """A model of many dimensions with one old cluster, and flights for it."""
    flights = Population(np.random.default_rng(0), 810, weights=(1.0,)).draw(2400)
    return fit(flights[:1200], Settings(n_components=1)), flights[1200:]


def test_a_covariance_in_many_dimensions_is_never_a_fifth_behind_its_moments(wide):
    state, flights = wide
    estimated_at = [state.mixture.clusters[0].count]
    for batch in np.split(flights, 24):
        before, state = state.mixture, update(state, batch)[0]
        [cluster] = state.mixture.clusters
        assert cluster.count > before.clusters[0].count
        if not np.array_equal(state.mixture.covariances, before.covariances):
            afresh = Mixture.of([cluster], before.dimensions)
            assert np.array_equal(state.mixture.covariances, afresh.covariances)
            estimated_at.append(cluster.count)
        assert cluster.count < tuning.GROWTH * estimated_at[-1]
    assert len(estimated_at) <= 5


def test_a_covariance_follows_its_cluster_though_fading_holds_the_count_still(wide, monkeypatch):
    state, flights = wide
    monkeypatch.setattr(tuning, "MEMORY_FLIGHTS", 1030)  # Just past a power of GROWTH.
    monkeypatch.setattr(tuning, "MOST_SETTLED", 500)
    estimated_at = []
    for batch in np.split(flights, 24):
        before, state = state.mixture, update(state, batch)[0]
        if not np.array_equal(state.mixture.covariances, before.covariances):
            estimated_at.append(state.seen)
    assert estimated_at[-2:] == [1500, 2000]


def test_an_update_learns_the_same_bits_however_it_is_called(wide):
    state, flights = wide
    singles = flights[:600].astype(np.float32)
    expected = update(state, singles.astype(float))[0]
    with threadpool_limits(2):
        threaded = update(state, singles.astype(float))[0]
        assert {each["num_threads"] for each in threadpool_info()} == {2}
    for learned in (update(state, singles)[0], update(deepcopy(state), singles)[0], threaded):
        assert np.array_equal(learned.mixture.covariances, expected.mixture.covariances)
        assert np.array_equal(learned.mixture.offsets.values, expected.mixture.offsets.values)
        assert learned.threshold.r == expected.threshold.r


@pytest.mark.parametrize(
    ("new", "flights", "due"), [(2, 50, True), (2, 200, False), (4, 200, True), (5, 9000, True)]
)
def test_the_pool_is_searched_for_more_new_outliers_than_alpha_explains(new, flights, due):
    arrivals = np.arange(100 - 10, 100 + new)
    pool = Pool(np.zeros((len(arrivals), 1)), arrivals, ("",) * len(arrivals), searched=100)
    assert pool.due(100 + flights, alpha=0.01) is due


@pytest.mark.parametrize("oddity", [0.0, np.nan, 1e9, 1e308])
def test_a_mean_residual_is_that_of_the_flights_one_by_one(state, population, oddity):
    vectors = population.draw(60, weights=(1, 0, 0))
    vectors[3, 5] += oddity
    scores, after = score(state, vectors), update(state, vectors)[0]
    [k] = np.unique(scores.cluster[~scores.outlier])
    old, new = state.mixture.cluster(k), after.mixture.cluster(k)
    learned = vectors[new.recent.arrivals[new.recent.arrivals >= state.seen] - state.seen]
    residuals = state.projection.residuals(project(state, learned))
    expected = (old.offset * old.count + residuals.sum(axis=0)) / (old.count + len(learned))
    assert new.offset == pytest.approx(expected, abs=1e-6)
    assert new.offset != pytest.approx(old.offset, abs=1e-5)


@pytest.mark.parametrize("later", [[7, 8, 9], [2, 8, 4]])
def test_a_sample_stays_in_order_of_arrival(later):
    def sample(arrivals):
        column = np.array(arrivals)
        return Sample.of(column[:, None], column, tuple(map(str, arrivals)), column[:, None])

    both, expected = sample([1, 3, 5]) + sample(later), sorted([1, 3, 5, *later])
    assert both.coordinates[:, 0].tolist() == both.extremes[:, 0].tolist() == expected
    assert both.names == tuple(map(str, both.arrivals)) == tuple(map(str, expected))


@pytest.mark.parametrize("strangers", [0.0, 0.3])
def test_the_tail_keeps_the_latest_flights_and_the_latest_approved_ones(state, strangers):
    order, most = np.arange(3000), capacity(0.05)
    approved = np.random.default_rng(0).random(len(order)) >= strangers
    tail = Tail(np.where(approved, state.mixture.ids[0], 99), order, np.ones(3))
    expected = sorted({*order[-most:], *order[approved][-most:]})
    assert tail.bounded(state.mixture, 0.05).ratios.tolist() == expected


def test_em_from_many_starts_at_once_takes_the_steps_that_each_would_alone():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(200, 3)) + np.outer(rng.random(200) < 0.3, [3, 1, 0])
    starts = (points.T > 0.5).astype(float)
    *_, together = islice(_two_gaussians(points, starts), 5)
    for i, start in enumerate(starts):
        *_, alone = islice(descend(points, np.array([start, 1 - start]), np.inf), 5)
        assert together.shares[:, i] == pytest.approx(alone.shares, abs=1e-4)
        assert -together.objectives[i] == pytest.approx(alone.objective, abs=1e-3)
