"""Each step against a plain, slow statement of what it should compute."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm
from sklearn.cluster import DBSCAN
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score, pairwise_distances

from harness.trials.streams import Population
from stream_igmm.flights.simulator import simulate
from stream_igmm.model import Settings, fit, log_likelihood, profile, score, update
from stream_igmm.model.numerics.gaussian import Moments, reach
from stream_igmm.model.numerics.robust import descend
from stream_igmm.model.numerics.shrinkage import shrunk_covariances
from stream_igmm.model.offline import components
from stream_igmm.model.offline.validation import make_folds
from stream_igmm.model.online.birth import dbscan
from stream_igmm.model.online.merge import join


def reduced(state, vectors):
    projection = state.projection
    return (vectors - projection.centre) / projection.scale @ projection.basis


def assert_moments_of(points, moments):
    assert moments.count == pytest.approx(len(points))
    np.testing.assert_allclose(moments.mean, points.mean(axis=0), atol=1e-9)
    np.testing.assert_allclose(moments.covariance, np.cov(points.T, bias=True), atol=1e-9)


@pytest.fixture
def two_boxes():
    """Two uniform clusters, which have no tails and so no outliers, and a model of their halves."""
    rng = np.random.default_rng(0)
    first, second = rng.uniform(size=(900, 3)), rng.uniform(size=(500, 3)) + 20
    return first, second, fit(np.vstack([first[:600], second[:300]]), Settings(0.001, 2))


def test_the_update_gives_the_moments_of_the_pooled_points(two_boxes):
    first, second, state = two_boxes
    for rows in (slice(0, 70), slice(70, None)):
        state, _ = update(state, np.vstack([first[600:][rows], second[300:][rows]]))

    assert_moments_of(reduced(state, first), state.mixture.cluster(0).moments)
    assert_moments_of(reduced(state, second), state.mixture.cluster(1).moments)
    np.testing.assert_allclose(state.mixture.weights, [9 / 14, 5 / 14])


def test_the_merge_gives_the_moments_of_the_pooled_points(two_boxes):
    first, second, state = two_boxes
    union = join(*state.mixture.clusters)
    assert_moments_of(reduced(state, np.vstack([first[:600], second[:300]])), union.moments)


@pytest.mark.parametrize("pi", [1.0, 2.5, np.inf])
@pytest.mark.parametrize(("dimensions", "clusters"), [(1, 1), (2, 3), (20, 4)])
def test_the_objective_of_algorithm_1_never_rises(dimensions, clusters, pi):
    rng = np.random.default_rng(dimensions)
    points = rng.standard_t(2, size=(400, dimensions)) + 3 * rng.integers(3, size=(400, 1))
    start = rng.dirichlet(np.ones(clusters), size=400).T

    objectives = np.array([step.objective for step in islice(descend(points, start, pi), 60)])

    assert np.diff(objectives).max() <= 1e-7 * abs(objectives[0])
    assert objectives[-1] < objectives[0] or clusters == 1


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize("alpha", [0.01, 0.05])
@pytest.mark.parametrize(("dimensions", "clusters"), [(2, 1), (2, 3), (10, 3)])
def test_variances_withstand_five_percent_of_gross_outliers(dimensions, clusters, alpha, given):
    rng = np.random.default_rng(dimensions + clusters)
    points = rng.normal(size=(3000, dimensions)) + 10 * rng.integers(clusters, size=(3000, 1))
    points[:150] = rng.uniform(-60, 80, size=(150, dimensions))

    state = fit(points, Settings(alpha, clusters if given else None))

    variances = [profile(state, id_)[1] ** 2 for id_ in state.mixture.ids]
    np.testing.assert_allclose(variances, np.ones((clusters, dimensions)), rtol=0.2)


@pytest.mark.parametrize(("dimensions", "clusters"), [(2, 1), (10, 1), (2, 3), (10, 3)])
def test_gross_outliers_in_one_clump_neither_stretch_a_cluster_nor_take_one(dimensions, clusters):
    rng = np.random.default_rng(dimensions + clusters)
    points = rng.normal(size=(3000, dimensions)) + 10 * rng.integers(clusters, size=(3000, 1))
    points[:150, 0] -= 100

    state = fit(points, Settings(0.01, clusters))

    variances = [profile(state, id_)[1] ** 2 for id_ in state.mixture.ids]
    np.testing.assert_allclose(variances, np.ones((clusters, dimensions)), rtol=0.2)
    outliers = score(state, points).outlier
    assert outliers[:150].all()
    assert 0.004 < outliers[150:].mean() < 0.02


@pytest.mark.parametrize("flights", [15, 100, 1000])
def test_new_flights_lie_at_the_same_distance_from_young_and_old_clusters(flights):
    rng = np.random.default_rng(0)
    shapes = np.eye(50) + 0.05 * rng.normal(size=(2, 50, 50))
    old, young = rng.normal(size=(2000, 50)) @ shapes[0], rng.normal(size=(3000, 50)) @ shapes[1]
    moments = Moments.of(young[:flights])

    precision = np.linalg.inv(shrunk_covariances([Moments.of(old), moments])[1])

    gaps = young[flights:] - moments.mean
    distances = np.vecdot(gaps @ precision, gaps)
    assert np.median(distances) == pytest.approx(reach(50, 0.5), rel=0.15)


def test_scores_equal_the_density_worked_out_the_slow_way():
    state = fit(simulate(300).vectors, Settings(n_components=2), samples=90)
    flights = simulate(200, seed=1, fault_rate=0.3).vectors
    projection, mixture, d = state.projection, state.mixture, state.projection.dimensions
    scaled = (flights - projection.centre) / projection.scale
    residuals = scaled - scaled @ projection.basis @ projection.basis.T

    terms = []
    for k, cluster in enumerate(mixture.clusters):
        rest = residuals - cluster.offset
        windows = (rest.reshape(200, 9, 90) @ projection.windows).reshape(200, -1)
        summaries = [np.linalg.norm(rest, axis=1), np.abs(windows / projection.window_sizes).max(1)]
        usual = norm(cluster.mean[d:], np.sqrt(mixture.summary_variances[k]))
        terms.append(
            np.log(mixture.weights[k])
            + multivariate_normal(cluster.mean[:d], mixture.covariances[k]).logpdf(
                reduced(state, flights)
            )
            + usual.logpdf(np.maximum(np.transpose(summaries), cluster.mean[d:])).sum(axis=1)
        )

    scores = score(state, flights)
    np.testing.assert_allclose(scores.log_likelihood, logsumexp(terms, axis=0), rtol=1e-8)
    assert scores.cluster.tolist() == np.argmax(terms, axis=0).tolist()


def wide_flights(kind, count):
    if kind == "take-offs":
        return simulate(count).vectors
    population = Population(np.random.default_rng(0), 810 if kind == "noisy" else 400)
    if kind == "no residual":
        population.noise, population.embedding[20:] = 0.0, 0.0
    return population.draw(count) + 1e6


@pytest.mark.parametrize("kind", ["take-offs", "noisy", "no residual"])
def test_scoring_in_bulk_changes_no_verdict_and_hardly_a_score(kind):
    history, flights = np.split(wide_flights(kind, 2500), [1500])
    state = fit(history, Settings(n_components=3), samples=90 if kind == "take-offs" else 1)
    flights[5, 7], flights[900, 3] = np.nan, 1e300
    exact = score(state, flights).log_likelihood

    np.testing.assert_allclose(log_likelihood(state, flights), exact, rtol=1e-9, atol=0.01)
    for r in np.sort(exact)[[10, 500]] + 1e-7:
        tied = replace(state, threshold=replace(state.threshold, r=r))
        quick = log_likelihood(tied, flights)
        np.testing.assert_allclose(quick[exact <= r], exact[exact <= r], rtol=1e-9, atol=1e-8)
        assert ((quick <= r) == (exact <= r)).all()


@pytest.mark.parametrize("kind", ["take-offs", "noisy"])
def test_an_update_in_single_precision_learns_what_one_in_double_does(kind, monkeypatch):
    history, batch, probes = np.split(wide_flights(kind, 2200), [1500, 2100])
    state = fit(history, Settings(n_components=3), samples=90 if kind == "take-offs" else 1)
    quick = score(update(state, batch)[0], probes).log_likelihood
    monkeypatch.setattr("stream_igmm.model.scoring.BLOCK_VALUES", batch.size * 2)
    exact = score(update(state, batch)[0], probes).log_likelihood

    assert 0 < np.abs(quick - exact).max() < 1e-3


@pytest.mark.parametrize("epsilon", [0.1, 0.25, 0.6])
def test_dbscan_agrees_with_scikit_learns(epsilon):
    points = np.random.default_rng(0).normal(size=(300, 2))
    expected = DBSCAN(eps=epsilon, min_samples=5).fit(points)

    labels = np.full(300, -1)
    for label, rows in enumerate(dbscan(pairwise_distances(points), epsilon)):
        labels[rows] = label

    cores = expected.core_sample_indices_
    assert adjusted_rand_score(expected.labels_[cores], labels[cores]) == 1
    assert (labels == -1).tolist() == (expected.labels_ == -1).tolist()


@pytest.mark.parametrize(
    ("flights", "size", "exact"), [(400, 60, 1500), (200, 300, 1500), (400, 300, 100)]
)
def test_every_route_to_the_components_agrees_with_scikit_learns(flights, size, exact, monkeypatch):
    monkeypatch.setattr("stream_igmm.model.tuning.LARGEST_EXACT", exact)
    rng = np.random.default_rng(0)
    values = rng.normal(size=(flights, 40)) @ rng.normal(size=(40, size))
    values += 0.01 * rng.normal(size=values.shape)
    values -= values.mean(axis=0)

    basis = components.bases(values, 0.999, make_folds(np.arange(flights), rng), rng)[0]

    expected = PCA(0.999, svd_solver="full").fit(values).components_
    np.testing.assert_allclose(basis @ basis.T, expected.T @ expected, atol=1e-6)
