from stream_igmm.notify.burst import MOST_ALERTS, Burst
from tests.notify.alerts import notice


def sending_times(arrivals, interval=10):
    burst, times = Burst(interval), []
    for now in range(100):
        if now in arrivals:
            burst.add(0, notice(now), now)
        if burst.due(now):
            burst.sent(now)
            times.append(now)
    return times


def test_a_burst_is_sent_two_seconds_after_its_last_alert():
    assert sending_times([5]) == [7]
    assert sending_times([5, 6, 7, 8]) == [10]


def test_messages_are_an_interval_apart():
    assert sending_times([0, 3, 6, 50]) == [2, 12, 52]


def test_alerts_that_never_pause_are_still_sent():
    assert sending_times(range(30)) == [10, 21, 31]


def test_a_full_burst_waits_only_for_a_retry():
    burst = Burst(10)
    burst.sent(0)
    for _ in range(MOST_ALERTS):
        burst.add(0, notice(1), 0)
    assert burst.due(0)
    assert [burst.failed(0) for _ in range(7)] == [1, 2, 4, 8, 16, 30, 30]
    assert (burst.due(29), burst.due(30)) == (False, True)
