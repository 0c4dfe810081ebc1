from dataclasses import replace

import pytest

from stream_igmm.app.store import Recorder
from stream_igmm.engine import Checkpoint, Fleet, Policy, Review
from stream_igmm.engine.review.decision_log import AUTO_ACCEPT, Signature
from stream_igmm.model import Status
from stream_igmm.store.queries.alerts import AlertFilter, all_alerts, get_alert
from stream_igmm.store.queries.groups import list_groups
from stream_igmm.store.queries.verdicts import Verdict, add_verdict, verdict_history
from tests.store.history import FLEET, NOW, raise_alerts, two_months

DIGESTS = AlertFilter(kinds=("new_pattern",))


def digests():
    return [alert for alert in two_months().alerts if alert.kind == "new_pattern"]


def decide(store, status, by="ana"):
    fleet = Fleet(Checkpoint(FLEET, two_months().models[-1]), Policy())
    review = Review(FLEET, (), status, (digests()[0].pattern,))
    events = fleet.obey(replace(review, signature=Signature(by, "as briefed")), NOW)
    Recorder(store).record([], events)


def test_an_incident_is_one_group_under_the_name_of_its_pattern(store):
    history, first = two_months().record(store), digests()[0]
    groups = {group.group: group for group in list_groups(store, limit=1000).groups}
    assert set(groups) == {alert.incident for alert in history.alerts}
    own = list(all_alerts(store, AlertFilter(group=first.incident)))
    assert {alert.kind for alert in own} >= {"outlier", "new_pattern"}
    group, times = groups[first.incident], [alert.time for alert in own]
    assert (group.count, group.first, group.last) == (len(own), min(times), max(times))
    assert group.label == f"New pattern {first.pattern}"


def test_alerts_from_before_incidents_are_grouped_by_subject(store):
    raise_alerts(store, 1, 2)
    raise_alerts(store, 3, incident="a" * 32)
    assert sorted(group.count for group in list_groups(store).groups) == [1, 2]


@pytest.mark.parametrize(
    ("status", "verdict"), [(Status.FLAGGED, "confirmed"), (Status.ACCEPTED, "false_alarm")]
)
def test_a_decision_closes_the_digests_that_nobody_has_judged(store, status, verdict):
    two_months().record(store)
    reopened, *others = digests()
    add_verdict(store, [reopened.alert_id], Verdict.OPEN, "", "bo")
    decide(store, status)
    late = replace(others[-1], alert_id="f" * 32)
    Recorder(store).record([], [late])
    closed = {a.alert_id: (a.verdict, a.verdict_by) for a in all_alerts(store) if a.verdict}
    assert closed == {each.alert_id: (verdict, "ana") for each in [*others, late]}
    [note] = verdict_history(store, others[0].alert_id)
    assert "as briefed" in note.comment
    assert get_alert(store, reopened.alert_id).verdict is None


def test_a_pattern_that_was_accepted_unseen_keeps_its_digests_open(store):
    two_months().record(store)
    decide(store, Status.ACCEPTED, by=AUTO_ACCEPT)
    assert {alert.verdict for alert in all_alerts(store, DIGESTS)} == {None}
