"""Births, merges, splits, drift and retirement, and what they may do to a review."""

from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from stream_igmm.engine import fit_model
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Layout
from stream_igmm.model import (
    Settings,
    Status,
    contrast,
    decide,
    explain,
    fit,
    join,
    score,
    sensitivity,
    update,
    without_flights,
)
from stream_igmm.model.tuning import IDLE_FLIGHTS, MEMORY_FLIGHTS, TRAIL_STEPS
from stream_igmm.wire.models import decode_model, encode_model


def points_at(places, count, size, rng):
    points = rng.normal(size=(count, size))
    points[:, 0] += rng.choice(places, size=count)
    return points


@cache
def fitted(places, size, settings):
    rng = np.random.default_rng(0)
    return fit(points_at(places, 2000, size, rng), settings), rng


class Life:
    """A model of round clusters on a line, and all that its updates have told."""

    def __init__(self, *places, size=4, **settings):
        self.state, rng = fitted(places, size, Settings(**settings))
        self.rng, self.size, self.told = deepcopy(rng), size, []

    def at(self, *places, count=100):
        return points_at(places, count, self.size, self.rng)

    def learn(self, *places, batches=1, count=100):
        for _ in range(batches):
            names = [f"F{self.state.seen + row}" for row in range(count)]
            self.state, changes = update(self.state, self.at(*places, count=count), names)
            self.told.append(changes)

    def cluster_at(self, place):
        id_ = np.bincount(score(self.state, self.at(place)).cluster).argmax()
        return self.state.mixture.cluster(id_)

    def decide(self, place, status):
        self.state = decide(self.state, [self.cluster_at(place).pattern.id], status)

    def novelty_at(self, place):
        return np.median(score(self.state, self.at(place)).novelty)

    @property
    def merges(self):
        return [pair for changes in self.told for pair in changes.merged]

    @property
    def causes(self):
        return [p.cause for changes in self.told for p in changes.news if p.cause != "grew"]


def test_a_born_cluster_stays_novel_until_it_is_accepted():
    life = Life(0)
    life.learn(0, 12, batches=5)

    assert life.causes == ["born"]
    assert life.cluster_at(12).status is Status.PROVISIONAL
    assert score(life.state, life.at(12)).outlier.mean() < 0.1
    assert life.novelty_at(12) > life.novelty_at(0) + 30

    life.decide(12, Status.ACCEPTED)
    life.learn(0, 12)

    assert life.novelty_at(12) < life.novelty_at(0) + 5
    assert life.told[-1].news == ()


def test_digests_name_every_flight_of_a_pattern_once():
    life = Life(0)
    life.learn(12, batches=3)
    named = [name for changes in life.told for p in changes.news for name in p.flights]
    assert len(named) == len(set(named)) == 300 - np.sum(life.state.pool.arrivals >= 2000)


def test_auto_accept_tells_of_a_birth_once():
    life = Life(0, auto_accept=True)
    life.learn(0, 12, batches=5)
    assert [p.cause for changes in life.told for p in changes.news] == ["born"]
    assert life.cluster_at(12).status is Status.ACCEPTED


@pytest.mark.parametrize("status", [Status.ACCEPTED, Status.FLAGGED])
def test_the_far_part_of_a_split_inherits_a_flag_but_no_acceptance(status):
    life = Life(0, 30, alpha=0.0001)
    life.decide(0, status)
    life.learn(0, 3.5, batches=20)

    assert life.causes in (["split"], [])
    assert life.cluster_at(0).status is status
    assert life.cluster_at(3.5).id == 2
    assert life.cluster_at(3.5).status is (Status.PROVISIONAL if life.causes else Status.FLAGGED)
    assert bool(life.causes) is (status is Status.ACCEPTED)


@pytest.mark.parametrize("size", [2, 60])
def test_slow_drift_does_not_carry_acceptance_with_it(size):
    life = Life(0, size=size)
    for place in np.linspace(0, 6, 150):
        life.learn(place)

    assert life.causes
    assert life.cluster_at(6).status is Status.PROVISIONAL
    assert life.cluster_at(0).status is Status.ACCEPTED


def test_a_slow_widening_does_not_become_normal():
    life = Life(0, size=10)
    for spread in np.linspace(1, 2, 200):
        life.state, changes = update(life.state, life.at(0) * spread)
        life.told.append(changes)
    outer = score(life.state, life.at(0) * 2)
    waiting = [c.id for c in life.state.mixture.clusters if c.status is Status.PROVISIONAL]
    assert life.causes or life.state.threshold.surging
    assert (outer.outlier | np.isin(outer.cluster, waiting)).mean() > 0.5


def test_halves_of_one_cluster_merge():
    life = Life(0, n_components=2)
    life.learn(0, batches=10)
    assert len(life.state.mixture.clusters) == 1
    assert len(life.merges) == 1


@pytest.mark.parametrize("flagged", [0, 1], ids=["the larger", "the smaller"])
def test_halves_of_one_cluster_do_not_merge_while_only_one_is_flagged(flagged):
    life = Life(0, n_components=2)
    life.state = decide(life.state, [flagged], Status.FLAGGED)
    life.learn(0, batches=10)

    assert life.merges == []
    assert life.state.mixture.cluster(flagged).status is Status.FLAGGED
    assert life.state.mixture.cluster(1 - flagged).status is Status.ACCEPTED


def test_halves_of_a_flagged_pattern_merge_and_keep_the_flag():
    life = Life(0, n_components=2)
    life.state = decide(join(life.state, [0, 1])[0], [0], Status.FLAGGED)
    life.learn(0, batches=10)

    assert len(life.merges) == 1
    assert [cluster.status for cluster in life.state.mixture.clusters] == [Status.FLAGGED]


def test_a_cluster_in_which_nothing_changes_is_examined_only_on_the_sparse_schedule():
    life, examined = Life(0, size=20), []
    for _ in range(30):
        life.learn(0, count=1000)
        examined.append(life.state.mixture.clusters[0].unexamined == 0)
    assert 3 <= sum(examined) <= 6


def test_a_change_that_the_screen_cannot_see_is_found_on_the_schedule():
    """Two groups at either side leave the mean and the skewness as they were."""
    life = Life(0, size=30, alpha=0.0001)
    life.learn(-2.5, 2.5, batches=5, count=1000)
    assert life.cluster_at(-2.5).id != life.cluster_at(2.5).id


def test_only_a_provisional_cluster_retires_for_being_idle():
    life = Life(0, 12, 24)
    life.decide(24, Status.FLAGGED)
    life.learn(0, 36)
    idle, before = life.cluster_at(36).id, life.state

    life.learn(0, batches=IDLE_FLIGHTS // 2000 + 1, count=2000)

    assert [id_ for changes in life.told for id_ in changes.retired] == [idle]
    probes = life.at(0, 12, 24, 36)
    assert (score(life.state, probes).novelty == score(before, probes).novelty).all()
    assert life.cluster_at(24).status is Status.FLAGGED
    life.learn(12, batches=20)
    assert score(life.state, life.at(12)).outlier.mean() < 0.1
    assert life.cluster_at(12).status is Status.ACCEPTED
    assert life.causes == ["born"]


@pytest.mark.parametrize("size", [2, 30])
def test_approved_flying_alerts_as_rarely_after_a_long_absence_and_in_a_stored_model(size):
    life = Life(0, 12, size=size)
    life.learn(0, batches=12, count=5000)

    flights = life.at(0, 12, count=10_000)
    scores, back = score(life.state, flights), flights[:, 0] > 6
    for rows in (back, ~back):
        assert 0.003 < scores.outlier[rows].mean() < 0.02
    assert life.state.mixture.weights.min() < 0.02

    model = fit_model("f", Layout.unnamed(size), flights[:50], Settings(), 0.0)
    stored = decode_model(encode_model(replace(model, state=life.state))).state
    assert (score(stored, flights).log_likelihood == scores.log_likelihood).all()
    assert (stored.mixture.weights == life.state.mixture.weights).all()


@pytest.mark.parametrize(("history", "widest"), [(26, 0.35), (200, 0.05), (2000, 0.025)])
def test_the_stated_range_of_alerts_holds_and_narrows_with_the_history(history, widest):
    rng = np.random.default_rng(0)
    for _ in range(5):
        flights = rng.standard_t(4, size=(history + 5000, 12))
        state = fit(flights[:history], Settings(n_components=1))
        low, high = state.alert_rates
        assert low <= score(state, flights[history:]).outlier.mean() <= high < widest


def test_flights_of_one_log_are_held_out_together():
    """Each log has a way of flying of its own, which its other flights would give away."""
    rng, logs = np.random.default_rng(0), np.arange(3000) // 10
    flights = rng.normal(size=(300, 60))[logs] + rng.normal(0, 0.3, (3000, 60))
    singly, together = (
        score(fit(flights[:400], Settings(n_components=1), logs=each), flights[400:]).outlier.mean()
        for each in (None, logs[:400])
    )
    assert together < 0.05 < singly


def test_counts_and_the_trail_are_bounded():
    life = Life(0, size=2)
    life.learn(0, batches=TRAIL_STEPS + 20, count=800)
    assert life.state.mixture.clusters[0].count == pytest.approx(MEMORY_FLIGHTS)
    assert len(life.state.trail) == TRAIL_STEPS
    assert sum(step.flights for step in life.state.trail) == life.state.seen


def test_a_surge_is_told_once_holds_r_and_ends():
    life, held, surges = Life(0), set(), 0
    for _ in range(30):
        batch = life.at(0)
        batch[:8] *= 12
        life.state, changes = update(life.state, batch)
        surges += changes.surge
        held |= {life.state.threshold.r} if life.state.threshold.surging else set()
    assert (surges, len(held)) == (1, 1)
    assert life.state.threshold.observed_rate == pytest.approx(0.085, abs=0.015)

    life.learn(0, batches=50)

    assert not life.state.threshold.surging


def test_one_bad_batch_is_no_surge():
    life = Life(0)
    life.state, changes = update(life.state, life.at(0) * 12)
    life.learn(0, batches=20)
    assert not any(told.surge for told in (changes, *life.told))
    assert score(life.state, life.at(0) * 12).outlier.mean() > 0.95


def test_r_does_not_follow_an_excess_that_creeps_in():
    life = Life(0)
    for share in np.linspace(0, 0.04, 200):
        batch = life.at(0, count=400)
        batch[life.rng.random(400) < share] *= 12
        life.state, _ = update(life.state, batch)
    assert life.state.threshold.surging
    assert score(life.state, life.at(0, count=1000) * 12).outlier.mean() > 0.95


def test_a_fixed_threshold_never_moves():
    life = Life(0, fixed_threshold=True)
    r = life.state.threshold.r
    life.learn(0, 12, batches=10)
    assert (life.state.threshold.r, life.causes) == (r, ["born"])


def test_a_pattern_outside_the_components_is_a_place_and_makes_them_stale():
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.normal(size=(200, 42)))[0].T

    def flights(count, *, off=None):
        points = rng.normal(size=(count, 40)) @ basis[:40] + 0.02 * rng.normal(size=(count, 200))
        return points if off is None else points + basis[off]

    state = fit(flights(2000), Settings())
    for _ in range(10):
        state, _ = update(state, flights(100))
    assert state.staleness == pytest.approx(1, abs=0.1)
    for _ in range(10):
        state, _ = update(state, np.vstack([flights(50), flights(50, off=40)]))

    assert state.staleness > 1.3
    assert score(state, flights(200, off=40)).outlier.mean() < 0.1
    assert score(state, flights(200, off=41)).outlier.all()


def test_a_model_without_its_flights_scores_alike_and_learns_on():
    life = Life(0)
    life.learn(0, 12)
    probes, before = life.at(0, 6, 12), life.state
    life.state = without_flights(before)

    assert (
        score(life.state, probes).log_likelihood.tolist()
        == score(before, probes).log_likelihood.tolist()
    )
    life.learn(0, 12, 24, batches=3)
    assert life.causes == ["born", "born"]


def test_explanations_give_the_parameter_the_stretch_and_real_units():
    rng = np.random.default_rng(0)
    history = 100 + rng.normal(size=(600, 3, 1)) + 2 * rng.normal(size=(600, 3, 40))
    state = fit(history.reshape(600, -1), Settings(), samples=40)
    odd = history[:100].copy()
    odd[:, 2, 10:20] -= 20

    first = explain(state, odd[0].ravel())[0]
    nearest, (pattern, *_) = contrast(update(state, odd.reshape(100, -1))[0], state.next_id)

    assert nearest == 0
    for found in (first, pattern):
        assert (found.parameter, found.start, found.end) == (2, 10, 19)
        assert (found.observed, found.expected) == pytest.approx((80, 100), abs=2)
        assert found.sigma == pytest.approx(-20 / np.sqrt(5), rel=0.25)


def test_about_half_of_the_flights_alert_at_the_stated_sensitivity():
    rng = np.random.default_rng(0)
    noise = np.linspace(0.1, 0.6, 90) * rng.normal(size=(2000, 3, 90))
    points = rng.normal(size=(2000, 3, 1)) + noise
    state = fit(points[:1500].reshape(1500, -1), Settings(), samples=90)

    def caught(size):
        faulty = np.repeat(points[None, 1500:], 9, axis=0)
        for flights, start in zip(faulty, range(0, 90, 10), strict=True):
            flights[:, 1, start : start + 10] += size
        return score(state, faulty.reshape(4500, -1)).outlier.reshape(9, 500).mean(axis=1)

    easiest, hardest = sensitivity(state)[1]
    assert caught(easiest / 2).max() < 0.15 < 0.3 < caught(easiest).max() < 0.85
    assert caught(hardest / 2).min() < 0.15 < 0.3 < caught(hardest).min() < 0.85
    assert caught(1.5 * hardest).min() > 0.85


@pytest.mark.parametrize("place", [4, -15], ids=["drift", "birth"])
def test_a_full_model_still_notices_a_new_pattern(place, monkeypatch):
    life = Life(0, 30, 60)
    monkeypatch.setattr("stream_igmm.model.tuning.MOST_CLUSTERS", 3)
    life.decide(30, Status.FLAGGED)
    idle = life.cluster_at(60).id
    life.learn(0)
    for now in np.linspace(0, place, 60) if place > 0 else [place] * 3:
        life.learn(now)

    assert life.cluster_at(place).status is Status.PROVISIONAL
    assert len(life.state.mixture.clusters) == 3
    assert next(id_ for changes in life.told for id_ in changes.retired) == idle
    assert life.cluster_at(30).status is Status.FLAGGED


def test_an_unknown_pattern_is_refused_with_the_known_ones():
    with pytest.raises(InputError, match=r"no pattern 7.*are 0, 1"):
        decide(Life(0, 12).state, [7], Status.ACCEPTED)
