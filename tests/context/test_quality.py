"""The targets of docs/evidence.md#context, on fewer flights and one seed."""

import pytest

from harness.trials import context as benchmark

pytestmark = pytest.mark.statistical


@pytest.mark.parametrize("fly", [benchmark.thrust_and_climb, benchmark.longer_roll])
def test_after_one_winter_summer_is_quiet_and_the_wrong_thrust_is_named(fly):
    result = benchmark.after_one_winter(fly, benchmark.SUMMER, seed=0, stream=600)
    assert result["ordinary named"] <= 0.02
    assert result["wrong thrust named"] >= 0.9
    assert result["reviews"] == 0


def test_context_adds_no_alerts_to_the_coldest_real_take_offs(data):
    without, with_context = (benchmark.coldest_fifth_of_ngafid(0, use) for use in (False, True))
    assert with_context["alerted"] <= without["alerted"]


def test_a_real_week_with_wind_and_runway_needs_no_review(data):
    result = benchmark.week_of_trajair(0, use_context=True)
    assert result["reviews"] == 0
    assert result["named"] < 0.06
