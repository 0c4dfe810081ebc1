"""Learning a kind of flight from answers: its features, its rules, and what it says of itself."""

import numpy as np
import pytest

from harness.trials.teaching import f1, questioned, taught
from stream_igmm.model.teaching.features import feature_table, features
from stream_igmm.model.teaching.learner import teach
from stream_igmm.model.teaching.ranking import Alerts, rank
from stream_igmm.model.teaching.rules import Panel


def table(count, seed=0):
    return np.random.default_rng(seed).normal(50, 4, (count, 8)).astype(np.float32)


def is_high(rows):
    return rows[:, 3] > 56


@pytest.fixture(scope="module")
def lesson():
    return questioned(table(1_500), is_high(table(1_500)))


@pytest.mark.parametrize("samples", [1, 2, 5, 19, 90])
def test_each_feature_is_what_the_table_says_and_a_gap_touches_only_its_own(samples):
    cube = np.random.default_rng(0).normal(size=(400, 3, samples))
    cube[0, 1, -1] = np.nan
    found = features(cube.reshape(400, -1), samples)
    for column, (parameter, statistic, start, end) in enumerate(feature_table(3, samples)):
        readings = cube[:, parameter, start : end + 1]
        if statistic == "movement":
            if end - start + 1 == samples:
                continue  # The whole flight's is the mean of its stretches'.
            readings = np.abs(np.diff(readings))
        expected = {"highest": np.max, "lowest": np.min}.get(statistic, np.mean)(readings, axis=1)
        np.testing.assert_allclose(found[:, column], expected, atol=1e-5)
    assert np.array_equal(features(cube[-1].reshape(1, -1), samples), found[-1:])


def test_stored_watches_keep_their_meaning():
    spans = feature_table(2, 90)
    assert len(spans) == 120
    assert [spans[n] for n in (0, 35, 64, 79, 119)] == [
        (0, "mean", 0, 9),
        (1, "mean", 0, 19),
        (0, "mean", 0, 39),
        (1, "highest", 0, 14),
        (1, "movement", 0, 89),
    ]


def test_thirty_answers_find_the_bound_and_say_where_it_is(lesson):
    unseen = table(5_000, seed=1)
    assert f1(lesson.rules.matches(unseen), is_high(unseen)) > 0.9
    trait = lesson.traits[0]
    assert (trait.feature, trait.above) == (3, True)
    assert (trait.bound, trait.usual) == pytest.approx((56, 50), abs=0.7)
    assert lesson.reliability.learned
    assert lesson.reliability.precision > 0.8


def test_rules_vote_as_a_plain_loop_would_alone_or_with_others(lesson):
    rules, unseen = lesson.rules, table(300, seed=1)
    unseen[::7, 3] = np.nan
    values, bounds = unseen[:, rules.features[rules.reads]], rules.bounds.astype(np.float32)
    tests = np.where(rules.above, values > bounds, values <= bounds)
    holds = np.split(tests.T, rules.sizes.cumsum())
    expected = sum(votes * met.all(axis=0) for votes, met in zip(rules.votes, holds, strict=False))
    assert np.array_equal(Panel([lesson.quick_rules, rules]).votes(unseen)[1], expected)


def test_no_rule_singles_out_a_flight_or_holds_one_of_its_values():
    rows = table(90)
    rows[0, 3], rows[1, 5] = 912.34, -77.7
    rules = teach(rows[:6], np.arange(6) < 2, rows[6:]).rules
    assert rules.chance(rows[:2]).min() > 0.1
    assert Panel([rules]).met(rows).sum(axis=1).min() > 1
    assert not np.isin(np.r_[rules.bounds, rules.scale.usual].astype(np.float32), rows).any()


@pytest.mark.parametrize(("answers", "others"), [("", 0), ("n", 9), ("y", 0), ("yy", 9), ("yn", 0)])
def test_with_next_to_nothing_it_claims_nothing_and_still_asks(answers, others):
    rows = table(20)
    rows[:, 0], rows[:, 1], rows[0, 2] = np.nan, 1, np.inf
    lesson = teach(rows[: len(answers)], np.array([a == "y" for a in answers]), rows[20 - others :])
    assert not lesson.reliability.learned
    assert sorted(lesson.questions(lesson.priority(rows), 25)) == list(range(20))


def test_among_doubtful_questions_come_a_likely_yes_and_an_odd_no(lesson):
    rows = table(2_000, seed=1)
    rows[7], rows[7, 3] = 90, 45
    asked = lesson.questions(lesson.priority(rows), 5)
    chances = lesson.quick_rules.chance(rows)
    doubt = abs(chances - 0.5)
    assert doubt[asked][[0, 2, 3]].max() <= np.delete(doubt, asked).min()
    assert chances[asked[1]] == chances.max()
    assert asked[4] == 7


def test_answers_by_a_coin_teach_nothing():
    coins = np.random.default_rng(0).random((4, 30)) < 0.5
    rows = table(400)
    lessons = [questioned(rows, is_high(rows), lambda n, _, c=coin: c[n]) for coin in coins]
    assert not any(lesson.reliability.learned for lesson in lessons)


def test_alerts_like_a_false_alarm_sink_and_with_no_verdict_the_worst_come_first():
    rows, worst = table(200), np.linspace(0, 1, 200)
    rows[-20:] += 20
    alerts = Alerts(rows, worst)
    untaught = rank(Alerts(rows[:0], worst[:0]), np.zeros(0, bool), alerts)
    assert np.array_equal(np.argsort(untaught.likely(alerts)), np.arange(200))
    ranking = rank(Alerts(rows[-3:], worst[-3:]), np.zeros(3, bool), alerts)
    assert np.argsort(ranking.likely(alerts))[:20].min() == 180
    assert not ranking.beats_worst


@pytest.mark.parametrize(("column", "beaten"), [(0, True), (3, False)])
def test_likely_beats_worst_only_where_worst_does_not_foretell_the_verdicts(column, beaten):
    rows = table(200)
    worst, confirmed = rows[:, column] / 30.0, rows[:40, 3] > 52
    judged, others = Alerts(rows[:40], worst[:40]), Alerts(rows[40:], worst[40:])
    assert rank(judged, confirmed, others).beats_worst is beaten


@pytest.mark.statistical
@pytest.mark.parametrize(("wrong", "least"), [(0, 0.85), (2, 0.7)])
def test_real_approaches_are_taught_by_thirty_answers_even_if_two_are_wrong(data, wrong, least):
    tasks = ("fast final", "high final")
    assert np.mean([taught(t, seed, wrong)[1]["F1"] for t in tasks for seed in (0, 1)]) > least
