"""The order `likely`, on take-offs of which a few have faults, and others only look unusual."""

from dataclasses import replace
from functools import cache

import pytest

from harness.trials.inbox import confirmed_down_the_inbox
from stream_igmm.app.queries.inbox import all_alerts, list_alerts, list_groups
from stream_igmm.engine import fit_model
from stream_igmm.errors import InputError
from stream_igmm.flights.simulator import LAYOUT, simulate
from stream_igmm.model import Settings
from stream_igmm.store.database import open_store
from stream_igmm.store.queries.alerts import EVERY_ALERT, AlertFilter, Order
from stream_igmm.store.queries.verdicts import Verdict, add_verdict
from tests.store.history import FLEET, flown, judged, raise_alerts

OPEN = AlertFilter(verdicts=(Verdict.OPEN,))
TAKEOFFS = simulate(600, seed=3)
HEAVY = {i for i, way in zip(TAKEOFFS.ids, TAKEOFFS.procedures, strict=True) if way == "heavy"}


@cache
def history():
    """With so high an alpha, many ordinary flights alert, whether they are heavy or not."""
    settings = Settings(n_components=2, alpha=0.2)
    model = fit_model(FLEET, LAYOUT, simulate(400, seed=1).vectors, settings, 0.0)
    return judged(flown(TAKEOFFS), model)


@pytest.fixture
def inbox(tmp_path):
    with open_store(tmp_path / "store.db") as store:
        history().record(store)
        yield store


def listed(store, order, where=OPEN):
    return list_alerts(store, where, order=order, limit=1000).items


def judge(store, alerts, matters=HEAVY):
    for alert in alerts:
        verdict = Verdict.CONFIRMED if alert.flight_id in matters else Verdict.FALSE_ALARM
        add_verdict(store, [alert.alert_id], verdict, "", "someone")


def ids(alerts):
    return [alert.alert_id for alert in alerts]


def test_with_no_verdict_in_force_it_equals_worst(inbox):
    [first, second, *_] = listed(inbox, Order.WORST)
    add_verdict(inbox, [first.alert_id], None, "only a comment", "someone")
    for verdict in (Verdict.CONFIRMED, Verdict.OPEN):
        add_verdict(inbox, [second.alert_id], verdict, "", "someone")
    for listing in (list_alerts, list_groups):
        pages = [listing(inbox, OPEN, order=each, limit=20) for each in ("likely", None, "worst")]
        assert pages[0] == pages[1] == pages[2]


def test_alerts_like_the_confirmed_come_first_say_why_and_become_the_default(store):
    history().record(store)
    verdicts = listed(store, Order.WORST)[:40]
    judge(store, verdicts)
    likely = listed(store, Order.LIKELY)
    assert sorted(ids(likely)) == sorted(ids(listed(store, Order.WORST)))
    of_flights = [alert for alert in likely if alert.flight_id]
    heavy = sum(alert.flight_id in HEAVY for alert in of_flights)
    assert 15 < heavy < len(of_flights) - 15
    assert sum(alert.flight_id in HEAVY for alert in of_flights[:heavy]) >= 0.8 * heavy
    for alert, verdict in ((of_flights[0], "confirmed"), (of_flights[-1], "false_alarm")):
        nearest = alert.why.resembles[0]
        assert nearest.verdict == verdict
        assert nearest.flight_id in [each.flight_id for each in verdicts]
    assert listed(store, None) == likely
    assert ids(all_alerts(store, OPEN, Order.LIKELY)) == ids(likely)
    [group] = list_groups(store, OPEN, order=Order.LIKELY, limit=1).groups
    assert (group.group, group.why) == (likely[0].group, likely[0].why)


def test_verdicts_that_follow_no_rule_leave_the_default_at_worst(inbox):
    judge(inbox, listed(inbox, Order.WORST)[:40], matters=set(TAKEOFFS.ids[::2]))
    assert listed(inbox, None) == listed(inbox, Order.WORST)
    assert ids(listed(inbox, Order.LIKELY)) != ids(listed(inbox, Order.WORST))


def test_a_high_limit_stays_on_top_and_other_fleets_keep_their_places(inbox):
    raise_alerts(inbox, 1, 2, fleet="other", severity="low")
    light = [alert for alert in listed(inbox, Order.WORST) if alert.flight_id not in HEAVY][-1]
    about = {"fleet": FLEET, "flight_id": light.flight_id, "explanation": []}
    [limit] = raise_alerts(inbox, 3, kind="exceedance", limit="bank", severity="high", **about)
    raise_alerts(inbox, 4, fleet="other", severity="high")
    judge(inbox, [alert for alert in listed(inbox, Order.WORST) if alert.kind == "outlier"][1:21])
    worst, likely = (listed(inbox, order, EVERY_ALERT) for order in (Order.WORST, Order.LIKELY))
    assert likely[0].alert_id == limit != worst[0].alert_id
    others = [ids(each for each in order if each.fleet == "other") for order in (worst, likely)]
    assert others[0] == others[1]


def test_pages_stay_whole_while_verdicts_are_given_and_alerts_arrive(inbox):
    judge(inbox, listed(inbox, Order.WORST)[:10])
    expected, seen, cursor = ids(listed(inbox, Order.LIKELY)), [], None
    while cursor or not seen:
        page = list_alerts(inbox, OPEN, order=Order.LIKELY, limit=40, cursor=cursor)
        seen, cursor = seen + ids(page.items), page.next
        judge(inbox, page.items, matters=set(TAKEOFFS.ids) - HEAVY)
        raise_alerts(inbox, len(seen), fleet=FLEET)
    assert [each for each in seen if each in expected] == expected
    assert len(seen) == len(set(seen))
    for bad in ("~1-1x", "nan_1~1-1", "1_1~1"):
        with pytest.raises(InputError):
            list_alerts(inbox, replace(OPEN, fleet=FLEET), order=Order.LIKELY, limit=5, cursor=bad)


@pytest.mark.statistical
@pytest.mark.usefixtures("data")
def test_thirty_verdicts_on_real_landings_confirm_more_than_down_worst():
    runs = [confirmed_down_the_inbox(task, seed=0) for task in ("fast final", "high final")]
    assert sum(run["likely"] for run in runs) >= 1.3 * sum(run["worst"] for run in runs)
