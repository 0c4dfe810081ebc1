from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from threading import Barrier

import pytest

from stream_igmm.app.queries.fleets import get_fleet
from stream_igmm.app.queries.trends import share_confirmed
from stream_igmm.app.store import Recorder
from stream_igmm.engine import Checkpoint, Fleet, Policy
from stream_igmm.engine.review.commands import Rename
from stream_igmm.errors import InputError
from stream_igmm.severity import Severity
from stream_igmm.store.database import open_store
from stream_igmm.store.queries import NotFound
from stream_igmm.store.queries.activity import Marker, activity_since, change_marker, verdicts_at
from stream_igmm.store.queries.alerts import (
    AlertFilter,
    Order,
    all_alerts,
    count_alerts,
    get_alert,
    list_alerts,
)
from stream_igmm.store.queries.groups import list_groups
from stream_igmm.store.queries.verdicts import Verdict, VerdictChanged, add_verdict, verdict_history
from stream_igmm.timestamps import parse_period
from tests.store.history import FLEET, NOW, raise_alerts, two_months

APRIL = datetime(2025, 4, 1, tzinfo=UTC)


def ids(alerts):
    return [alert.alert_id for alert in alerts]


def test_the_worst_come_first_or_else_the_newest(filled):
    worst = [
        (list(Severity).index(alert.severity), max(abs(e["sigma"]) for e in explanation))
        for alert in all_alerts(filled)
        if (explanation := alert.message["explanation"])
    ]
    times = [alert.time for alert in all_alerts(filled, order=Order.NEWEST)]
    assert worst == sorted(worst, reverse=True)
    assert times == sorted(times, reverse=True)
    assert len(times) == len(two_months().alerts)


@pytest.mark.parametrize(
    ("where", "keeps"),
    [
        (AlertFilter(kinds=("outlier", "surge")), lambda a: a.kind in ("outlier", "surge")),
        (AlertFilter(fleet=FLEET, severities=("high",)), lambda a: a.severity == "high"),
        (AlertFilter(pattern=0), lambda a: a.message["pattern"] == 0),
        (AlertFilter(period=parse_period(None, "2025-03-31")), lambda a: a.time < APRIL),
        (
            AlertFilter(meta=(("airport", "JFK"),)),
            lambda a: a.message.get("meta", {}).get("airport") == "JFK",
        ),
        (
            AlertFilter(search="AIRSPEED atl"),
            lambda a: "airspeed" in a.summary and "ATL" in a.message.get("meta", {}).values(),
        ),
    ],
)
def test_a_filter_keeps_exactly_the_alerts_that_meet_it(filled, where, keeps):
    everything = list(all_alerts(filled))
    wanted = ids(filter(keeps, everything))
    assert 0 < len(wanted) < len(everything)
    page = list_alerts(filled, where, limit=1)
    assert ids(all_alerts(filled, where)) == wanted
    assert page.total == count_alerts(filled, where).total == len(wanted)
    assert list_groups(filled, where, limit=1).total == len(wanted)


def test_a_flights_alerts_include_the_digest_that_names_it(filled):
    digest = next(alert for alert in two_months().alerts if alert.flights)
    assert digest.alert_id in ids(all_alerts(filled, AlertFilter(flight_id=digest.flights[0])))


@pytest.mark.parametrize(
    "where",
    [AlertFilter(fleet="\x00"), AlertFilter(group="\x00"), AlertFilter(pattern=10**30)],
)
def test_what_no_alert_has_finds_nothing(filled, where):
    assert list_alerts(filled, where).total == 0


@pytest.mark.parametrize("order", Order)
def test_pages_give_each_alert_once_while_verdicts_are_given(store, order):
    two_months().record(store)
    wanted, seen, cursor = ids(all_alerts(store, order=order)), [], None
    while cursor or not seen:
        page = list_alerts(
            store, AlertFilter(verdicts=("open",)), order=order, limit=7, cursor=cursor
        )
        add_verdict(store, ids(page.items), Verdict.CONFIRMED, "", "analyst")
        seen, cursor = seen + ids(page.items), page.next
    assert seen == wanted
    assert list_alerts(store).total == len(wanted)


@pytest.mark.parametrize("order", Order)
def test_groups_divide_the_alerts_and_show_the_worst_of_each(filled, order):
    groups, cursor = [], None
    while cursor or not groups:
        page = list_groups(filled, order=order, limit=2, cursor=cursor)
        groups, cursor = groups + page.groups, page.next
    places = [g.last if order is Order.NEWEST else g.worst.severity == "high" for g in groups]
    assert places == sorted(places, reverse=True)
    assert Counter(alert.group for alert in all_alerts(filled)) == {
        g.group: g.count for g in groups
    }
    assert 1 < page.total_groups == len(groups) < page.total
    for group in groups:
        assert group.worst == next(all_alerts(filled, AlertFilter(group=group.group)))
    assert "airspeed below normal" in [group.label for group in groups]


@pytest.mark.parametrize(
    "arguments",
    [
        {"cursor": "x"},
        {"cursor": "nan_1"},
        {"cursor": f"1_{2**70}"},
        {"limit": 0},
        {"where": AlertFilter(verdicts=("maybe",))},
        {"where": AlertFilter(search="a " * 2000)},
    ],
)
def test_a_bad_request_is_refused(filled, arguments):
    with pytest.raises(InputError) as refusal:
        list_alerts(filled, **arguments)
    assert type(refusal.value) is InputError


def test_the_latest_verdict_stands_and_the_history_keeps_them_all(store):
    first, second, third, *rest = ids(two_months().record(store).alerts)
    markers = [change_marker(store)]
    add_verdict(store, [first, second, third, first], Verdict.CONFIRMED, "", "one")
    add_verdict(store, [first], Verdict.FALSE_ALARM, "a gust", "two")
    add_verdict(store, [first], None, "agreed", "three")
    add_verdict(store, [third], Verdict.OPEN, "", "two")
    markers += [change_marker(store), change_marker(store)]

    alert = get_alert(store, first)
    assert (alert.verdict, alert.verdict_by, alert.comments) == ("false_alarm", "two", 2)
    assert [(note.verdict, note.comment, note.by) for note in verdict_history(store, first)] == [
        ("confirmed", "", "one"),
        ("false_alarm", "a gust", "two"),
        (None, "agreed", "three"),
    ]
    assert get_alert(store, third).as_item()["verdict"] is None
    assert count_alerts(store).verdicts == {"open": len(rest) + 1, "confirmed": 1, "false_alarm": 1}
    assert sum(get_fleet(store, FLEET).open_alerts.values()) == len(rest) + 1
    everything = share_confirmed(store)[0]
    assert (everything.judged, everything.confirmed.rate) == (2, 0.5)
    assert markers[0] != markers[1] == markers[2]


def test_a_verdict_in_bulk_is_given_to_all_or_to_none(store):
    known = ids(two_months().record(store).alerts)
    with pytest.raises(NotFound):
        add_verdict(store, [*known, "unknown"], Verdict.CONFIRMED, "", "analyst")
    assert count_alerts(store).verdicts == {"open": len(known)}


def test_a_verdict_on_what_has_since_changed_changes_nothing_and_names_who_did(store):
    first, second, third = known = raise_alerts(store, 1, 2, 3)
    add_verdict(store, [second], Verdict.CONFIRMED, "on the trace", "one")
    add_verdict(store, [second], None, "a later remark", "two")
    for seen, standing in [
        (Verdict.OPEN, [(second, "confirmed", "one", "on the trace")]),
        (Verdict.CONFIRMED, [(first, "open", "", ""), (third, "open", "", "")]),
    ]:
        with pytest.raises(VerdictChanged) as refusal:
            add_verdict(store, known, Verdict.FALSE_ALARM, "gusts", "three", if_verdict=seen)
        assert [
            (n.alert_id, n.verdict, n.by, n.comment) for n in refusal.value.standing
        ] == standing
    assert verdict_history(store, first) == []

    each = [Verdict.OPEN, Verdict.CONFIRMED]
    with pytest.raises(InputError, match="as long as"):
        add_verdict(store, known, Verdict.FALSE_ALARM, "", "three", if_verdict=each)
    add_verdict(store, [first, second], Verdict.FALSE_ALARM, "", "three", if_verdict=each)
    assert count_alerts(store).verdicts == {"false_alarm": 2, "open": 1}


def test_of_verdicts_given_at_once_through_separate_connections_one_is_taken(new_location):
    location, senders = new_location(), 4
    together = Barrier(senders, timeout=60)

    def send(name):
        taken = []
        with open_store(location) as own:
            for each in known:
                together.wait()
                with suppress(VerdictChanged):
                    taken += add_verdict(
                        own, [each], Verdict.CONFIRMED, "", str(name), if_verdict=Verdict.OPEN
                    )
        return taken

    with open_store(location) as store, ThreadPoolExecutor(senders) as pool:
        known = raise_alerts(store, *range(15))
        taken = {(n.alert_id, n.by) for notes in pool.map(send, range(senders)) for n in notes}
        stored = [(n.alert_id, n.by) for each in known for n in verdict_history(store, each)]
    assert [alert_id for alert_id, _ in stored] == known
    assert set(stored) == taken


def test_a_marker_gives_the_verdicts_of_its_time_and_what_was_done_since(store):
    first, second, third = raise_alerts(store, 1, 2, 3)
    add_verdict(store, [first], Verdict.CONFIRMED, "", "one")
    marker = Marker.read(change_marker(store))
    raise_alerts(store, 4)
    add_verdict(store, [second, third], Verdict.FALSE_ALARM, "gusts", "two")

    def since(**where):
        notes = activity_since(store, AlertFilter(**where), marker).notes
        return [(note.by, note.verdict, note.comment, note.alerts) for note in notes]

    then = {first: "confirmed", second: "open", third: "open"}
    assert verdicts_at(store, AlertFilter(), marker) == then
    assert set(verdicts_at(store, AlertFilter(verdicts=("open",)), marker)) == {second, third}
    assert since() == since(verdicts=("open",)) == [("two", "false_alarm", "gusts", 2)]
    assert since(flight_id="F3") == [("two", "false_alarm", "gusts", 1)]
    assert since(flight_id="F1") == since(verdicts=("confirmed",)) == since(fleet="other") == []


def test_a_search_finds_a_verdict_its_author_and_the_time_as_they_are_now(store):
    meta = {"Tail": "N1", "crew": ["Åse", 2.0]}
    [closed] = raise_alerts(store, 1, timestamp="2025-03-01T09:30:59.9Z", meta=meta)
    [still_open] = raise_alerts(store, 2, timestamp="2025-03-02T09:31:00Z", kind="data_quality")
    add_verdict(store, [closed], Verdict.FALSE_ALARM, "gusts", "Émile")
    for words, wanted in {
        "false alarm": closed,
        "éMILE": closed,
        "comment": closed,
        "2025-03-01": closed,
        "09:30": closed,
        "tail": closed,
        'crew ["åse", 2.0]': closed,
        "Outlier:": closed,
        "open": still_open,
        "09:31": still_open,
        "data quality b777": still_open,
    }.items():
        assert ids(all_alerts(store, AlertFilter(search=words))) == [wanted], words


def test_a_patterns_group_has_todays_name_and_is_found_by_it(store):
    history = two_months().record(store)
    digest = next(alert for alert in history.alerts if alert.kind == "new_pattern")
    fleet = Fleet(Checkpoint(FLEET, history.models[-1]), Policy())
    Recorder(store).record([], fleet.obey(Rename(FLEET, digest.pattern, "Late lift"), NOW))
    [group] = list_groups(store, AlertFilter(search="late LIFT")).groups
    assert group.label == f"New pattern {digest.pattern} (Late lift)"
