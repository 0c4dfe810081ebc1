"""An update comes early when outliers pile up, at a flight that counts alone decide."""

from dataclasses import replace

import numpy as np
import pytest

from stream_igmm.background import map_from_both_ends
from stream_igmm.engine import Checkpoint, Fleet, NewModel, Policy, Refused, Repeated, judging
from tests.engine.fleets import (
    AWAY,
    FLEET,
    alerts,
    feed,
    fleet_with,
    flights,
    only,
    point_model,
    scored_ids,
)


def updated_after(events, model):
    """How many flights had been learned at each update."""
    return [each.model.state.seen - model.state.seen for each in only(NewModel, events)]


@pytest.mark.parametrize("together", [1, 7, 100])
def test_a_burst_is_learned_at_the_same_flight_however_flights_are_grouped(together):
    model, away = point_model(), flights("away", 100, AWAY)
    fleet = fleet_with(model)
    events = [e for start in range(0, 100, together) for e in feed(fleet, away[start:][:together])]
    assert updated_after(events, model)[0] == 11
    assert alerts(events, "new_pattern")[0].cause == "born"
    assert len(alerts(events, "outlier")) < 50


def test_runs_that_were_prepared_beyond_a_burst_are_judged_by_the_next_model(monkeypatch):
    model, calm = point_model(), flights("F", 500)
    misfits = [replace(each, vector=each.vector[:2]) for each in flights("short", 150)]
    arriving = [*calm[:100], *misfits, calm[0], *flights("A", 40, AWAY), *calm[100:]]

    def judged(map_runs):
        fleet = Fleet(Checkpoint(FLEET, model), Policy(batch_size=1000), map_runs=map_runs)
        events = feed(fleet, arriving)
        named = [(alert.alert_id, alert.model_version) for alert in alerts(events)]
        skipped = [len(only(kind, events)) for kind in (Refused, Repeated)]
        batch = fleet.checkpoint().batch.joined().flight_ids
        return skipped, updated_after(events, model), scored_ids(events), named, batch

    as_one = judged(map)
    monkeypatch.setattr(judging, "_RUN_VALUES", 1)
    assert judged(map_from_both_ends) == as_one
    assert as_one[0] == [150, 1]
    assert 100 < as_one[1][0] < 115


def test_early_updates_that_find_nothing_come_ever_later():
    model, rng = point_model(), np.random.default_rng(0)
    noise = [replace(f, vector=f.vector + 500 * rng.normal(size=3)) for f in flights("noise", 80)]
    assert updated_after(feed(fleet_with(model), noise), model) == [11, 32, 74]


@pytest.mark.parametrize("calm", [50, 950])
def test_a_calm_start_of_a_long_batch_does_not_put_off_a_burst(calm):
    model = point_model()
    events = feed(fleet_with(model, batch_size=1000), flights("F", calm) + flights("A", 20, AWAY))
    assert calm + 9 <= updated_after(events, model)[0] <= calm + 11


@pytest.mark.parametrize(
    ("seen", "stated", "updates"),
    [
        (4_850, None, [100, 200, 452, 717, 995]),
        (50_000, None, [1_000]),
        (50_000, 400, [400, 800]),
    ],
)
def test_the_batch_grows_with_the_model_unless_its_size_is_stated(seen, stated, updates):
    model = replace(point_model(), state=replace(point_model().state, seen=seen))
    events = feed(fleet_with(model, batch_size=stated), flights("F", 1_000))
    assert updated_after(events, model) == updates
