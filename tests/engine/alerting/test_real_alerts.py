"""Quick versions of `benchmarks.alerts`, on real recordings."""

from collections import Counter

import numpy as np
import pytest

from harness.trials.alerts import (
    after_a_short_history,
    explanation_entries,
    hard_landings,
    ordinary_alerts,
)
from harness.trials.incidents import atlanta, figures, planted_faults_notified

pytestmark = [pytest.mark.statistical, pytest.mark.usefixtures("data")]


@pytest.mark.parametrize("seed", range(3))
def test_hard_landings_alert_and_their_peak_is_named_first(seed):
    result = hard_landings(seed)
    assert result["hard: alert"] >= 17
    assert result["hard: peak named first"] >= 13


@pytest.mark.parametrize("name", ["NGAFID approaches", "trajair"])
@pytest.mark.parametrize(("history", "most"), [(10, 0.06), (40, 0.025)])
def test_a_short_history_makes_few_ordinary_flights_outliers(name, history, most):
    ordinary, stepped = np.mean(
        [after_a_short_history(name, history, s) for s in range(20)], axis=0
    )
    assert ordinary <= most
    assert stepped >= 2 * most


@pytest.mark.parametrize(("name", "history", "seeds"), [("trajair", 300, 4), ("screws", 800, 1)])
def test_ordinary_flights_spend_at_most_half_of_alpha_on_peaks(name, history, seeds):
    counts = sum((ordinary_alerts(name, history, 0.01, seed) for seed in range(seeds)), Counter())
    assert counts["exceedance"] <= 0.005 * counts["flights"]
    assert counts["named"] <= 0.03 * counts["flights"]
    assert counts["high"] <= counts["alerts"] / 5


def test_atlantas_reversal_makes_at_most_ten_notifications_and_ordinary_days_few_high_alerts():
    result = figures(atlanta())
    assert result["alerts"] > 30
    assert result["first is sent"]
    assert result["messages at once"] <= result["messages in real time"] <= 10
    assert result["later high"] <= result["later alerts"] / 5


@pytest.mark.parametrize("seed", range(3))
def test_unrelated_faults_during_the_reversal_are_each_notified(seed):
    assert planted_faults_notified(atlanta(), seed) == (5, 5)


@pytest.mark.parametrize(
    "case", [("A320", 20, 0.05), ("NGAFID approaches", 100, 0.05), ("trajair", 300, 0.01)], ids=str
)
def test_independent_code_agrees_with_the_explanations(case):
    for verdicts in explanation_entries(*case, seed=0):
        assert verdicts
        assert verdicts.count(None) >= 0.99 * len(verdicts), set(verdicts)
