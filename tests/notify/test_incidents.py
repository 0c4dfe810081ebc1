import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_igmm.notify import incidents as module
from stream_igmm.notify.incidents import Bookmark, Incidents
from tests.notify.alerts import notice

HOUR = 3600


def of(incident, number=0, severity="medium", **fields):
    return notice(number, incident=incident, severity=severity, **fields)


def sent(notices, times=None):
    """Which are sent as they arrive."""
    incidents, arrivals = Incidents(0, Bookmark(0, 0)), times or [0] * len(notices)
    pairs = enumerate(zip(notices, arrivals, strict=True))
    return [n for n, (each, time) in pairs if incidents.admit(n, each, time, time)]


def test_an_incident_is_news_when_it_begins_gets_worse_or_becomes_a_pattern():
    digest = {"kind": "new_pattern", "pattern": 3}
    assert sent(
        [
            *(of("a"), of("a"), of("b", severity="low"), of("a", severity="low")),
            *(of("a", severity="high"), of("a", severity="high")),
            *(of("a", **digest), of("a", **digest), of("a", kind="new_pattern", pattern=4)),
        ]
    ) == [0, 2, 4, 6, 8]


def test_a_stated_limit_and_an_alert_with_no_incident_are_never_held_back():
    limit = of("a", severity="low", kind="exceedance", limit="hard landing")
    assert sent([of("a"), limit, limit, notice(1), notice(1)]) == [0, 1, 2, 3, 4]


def test_an_incident_that_resumes_after_a_silent_day_is_news():
    assert sent([of("a")] * 4, [0, 20 * HOUR, 40 * HOUR, 65 * HOUR]) == [0, 3]


def test_summaries_back_off_from_hourly_to_daily_and_count_every_held_alert():
    incidents, hours, counts = Incidents(0, Bookmark(0, 0)), [], []
    for minute in range(80 * 60):
        if found := incidents.summaries(60 * minute):
            hours.append(round(minute / 60))
            counts.append(int(found[0].summary.split()[0].replace(",", "")))
            last = minute
        incidents.admit(minute, of("a", minute), 60 * minute, 60 * minute)
        incidents.position = minute + 1
    assert hours == [1, 5, 25, 49, 73]
    assert sum(counts) == last - 1


def live(topic, restarts):
    """All that is sent. Alerts come 25 minutes apart, and a restart knows only the bookmark."""
    incidents, messages = Incidents(0, Bookmark(0, 0)), []
    for step in range(len(topic) + 60):
        now, end = 1500 * step, min(step + 1, len(topic))
        if step in restarts:
            incidents = Incidents(incidents.position, incidents.bookmark)
        for offset in range(incidents.position, end):
            if incidents.admit(offset, topic[offset], 1500 * offset, now):
                messages.append((step, topic[offset]))
            incidents.position = offset + 1
        messages += [(step, each) for each in incidents.summaries(now)]
    return messages


ALERTS = st.tuples(st.sampled_from("abc"), st.sampled_from(["low", "medium", "high"]))


@given(st.lists(ALERTS, max_size=30), st.sets(st.integers(0, 60)))
def test_restarts_change_no_message_and_no_time(raised, restarts):
    topic = [of(incident, n, severity) for n, (incident, severity) in enumerate(raised)]
    assert live(topic, restarts) == live(topic, ())


@pytest.mark.parametrize("holding", [False, True])
def test_a_restart_reads_back_only_so_far_unless_an_alert_is_held(monkeypatch, holding):
    monkeypatch.setattr(module, "_REMEMBERED_ALERTS", 10)
    incidents = Incidents(0, Bookmark(0, 0))
    for offset in range(100):
        incidents.admit(offset, of(str(max(offset, int(holding)))), 0, 0)
    assert incidents.bookmark.recall_from == (0 if holding else 89)
