"""Metrics count what was committed, and nothing else."""

import json
import time
from collections import Counter

import numpy as np
import pytest
from prometheus_client import CollectorRegistry, Histogram, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from harness.broker.deployment import flights_of, model_of, running
from harness.broker.faults import Traps
from harness.broker.kafka import wait_until
from stream_igmm.client.live import current
from stream_igmm.engine import Checkpoint, Fleet, Install, Policy, run_inline
from stream_igmm.service.observe.metrics import FleetStatus, Metrics
from tests.engine.fleets import (
    AWAY,
    accept,
    alerts,
    feed,
    fleet_with,
    flights,
    ids,
    named,
    point_model,
)


def samples(page):
    """By name without the prefix, and then the labels' values."""
    return {
        (sample.name.removeprefix("stream_igmm_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(page or "")
        for sample in family.samples
    }


def scrape(metrics):
    return samples(generate_latest(metrics.registry).decode())


def test_latencies_fall_in_the_buckets_that_the_clients_own_histogram_gives():
    metrics, registry = Metrics(), CollectorRegistry()
    seconds = [0.0, 0.005, 0.0051, 0.3, 1.0, 7200.0]
    for commit in (seconds[:2], [], seconds[2:]):
        metrics.latency(np.array(commit))
    ours = {name: value for name, value in scrape(metrics).items() if "latency" in name[0]}
    bounds = [float(name[1]) for name in ours if name[1:]]
    plain = Histogram("score_latency_seconds", "", registry=registry, buckets=bounds)
    for value in seconds:
        plain.observe(value)
    assert ours == pytest.approx(samples(generate_latest(registry).decode()))


def fed(name, count):
    fleet = Fleet(Checkpoint(name), Policy())
    fleet.obey(Install(name, model_of(name)), 5.0)
    return fleet, list(run_inline(fleet, flights_of(name, count), 7.0))


def test_gauges_show_the_fleet_as_it_was_at_the_last_commit():
    metrics, (fleet, events) = Metrics(), fed("b777", 340)
    metrics.committed(FleetStatus.of(fleet), events)
    state, version, batched = fleet.model.state, fleet.model.version, fleet.batched
    list(run_inline(fleet, flights_of("b777", 450)[340:], 9.0))

    seen = scrape(metrics)
    unreviewed = [c.count for c in state.mixture.clusters if c.status == "provisional"]
    assert seen["flights_total", "b777"] == 340
    assert seen["model_version", "b777"] == version < fleet.model.version
    assert seen["model_timestamp_seconds", "b777"] == 7.0
    assert seen["batch_fill_ratio", "b777"] == batched / 100 > 0
    assert seen["threshold", "b777"] == state.threshold.r
    assert seen["clusters", "b777", "provisional"] == len(unreviewed) > 0
    waiting = {c.pattern.id for c in state.mixture.clusters if c.status == "provisional"}
    assert seen["patterns", "b777", "provisional"] == len(waiting)
    assert seen["unreviewed_flights", "b777"] == pytest.approx(sum(unreviewed))


def named_flights(metrics):
    return {
        key[2]: n for key, n in scrape(metrics).items() if key[0] == "named_flights_total" and n
    }


def test_each_flight_that_alerts_name_counts_once_under_the_first_of_them():
    metrics, fleet, told = Metrics(), fleet_with(point_model()), []
    dead = flights("dead", 7, (np.nan, 90.0, 5.0))
    for flight in [*flights("usual", 53), *dead, *flights("away", 140, AWAY)]:
        events = feed(fleet, [flight])
        metrics.committed(FleetStatus.of(fleet), events)
        told += events
        assert sum(named_flights(metrics).values()) <= scrape(metrics)["flights_total", "b777"]
    told += fleet.tick(1e9) + feed(fleet, [])

    outliers = {alert.flight_id for alert in alerts(told, "outlier")}
    in_digests = named(alerts(told, "new_pattern")) - {None}
    assert outliers & in_digests
    assert outliers >= set(ids(dead))
    assert named_flights(metrics) == {
        "data_quality": 7,
        "outlier": len(outliers) - 7,
        "new_pattern": len(in_digests - outliers),
    }


def test_a_digest_does_not_count_the_flights_that_alerted_before_a_restart():
    metrics, fleet = Metrics(), fleet_with(point_model())
    earlier = feed(fleet, flights("early", 5, AWAY))
    events = feed(fleet, flights("late", 40, AWAY))
    metrics.committed(FleetStatus.of(fleet), events)
    assert named(earlier) & named(events) - {None}
    assert sum(named_flights(metrics).values()) == 40


def test_the_times_of_the_last_flight_and_the_oldest_pattern_outlive_the_process(
    deploy, connection
):
    def gauges(service):
        names = ("last_flight", "unreviewed_pattern")
        return [service.count(f"{name}_timestamp_seconds", fleet="b777") for name in names]

    def wait_scored(service, count):
        wait_until(lambda: service.count("flights_total", fleet="b777") == count, "the scores")

    deployment, arriving, began = deploy(), flights_of("b777", 460), time.time()
    with running(connection) as service:
        deployment.command(Install("b777", model_of("b777")))
        wait_scored(service, 0)
        assert gauges(service) == [None, None]
        deployment.send(arriving[:340])
        wait_scored(service, 340)
        last_flight, oldest = gauges(service)
        assert began < oldest < last_flight < time.time()

    with running(connection) as service:
        wait_scored(service, 0)
        assert gauges(service) == [last_flight, oldest]
        deployment.send(arriving[340:])
        wait_scored(service, 120)
        assert gauges(service)[0] > last_flight
        assert gauges(service)[1] == oldest
        patterns = current(connection, "b777").state.mixture.patterns.values()
        deployment.command(accept(*(p.id for p in patterns if p.status == "provisional")))
        wait_until(lambda: gauges(service)[1] is None, "no pattern to await review")


def test_a_fleet_with_no_model_shows_what_it_keeps():
    metrics, fleet = Metrics(), Fleet(Checkpoint("new"), Policy())
    events = list(run_inline(fleet, flights_of("new", 12), 0.0))
    metrics.committed(FleetStatus.of(fleet), events)
    seen = scrape(metrics)
    assert (seen["warm_up_flights", "new"], seen["model_version", "new"]) == (12, 0)
    assert ("threshold", "new") not in seen


def test_a_fleets_series_leave_with_its_partition_whatever_its_name():
    name, metrics = 'a"} 1\nup{b="\\', Metrics()
    stays, leaves = fed("b777", 3), fed(name, 3)
    metrics.committed(FleetStatus.of(stays[0]), stays[1])
    before = scrape(metrics).keys()
    metrics.committed(FleetStatus.of(leaves[0]), leaves[1])
    metrics.lag(1, 40)
    assert scrape(metrics)["flights_total", name] == 3
    metrics.forget(1, {"b777": 0, name: 1}.get)
    assert scrape(metrics).keys() == before


def test_after_a_restart_and_an_abort_counters_equal_what_is_committed(deploy, serve, tmp_path):
    deployment, traps, flights = deploy(), Traps(tmp_path / "traps"), flights_of("b777", 450)
    deployment.install(model_of("b777"))

    def counters(service, scored):
        def scraped():
            seen = samples(service.get("/metrics"))
            return seen.get(("flights_total", "b777"), 0) >= scored and seen

        service.wait_until(scraped, f"{scored} flights")
        return Counter(samples(service.get("/metrics")))

    first = serve(launcher=traps.launcher)
    deployment.send(flights[:130])
    before = counters(first, 130)

    # The broker has these in an open transaction when the process dies.
    traps.arm("offsets-sent", "hold")
    deployment.send_raw([(b"b777", b"noise")])
    deployment.send(flights[120:])
    first.wait_until(lambda: traps.sprung("offsets-sent"), "the open transaction")
    uncommitted = counters(first, 130)
    assert uncommitted["flights_total", "b777"] == 130
    assert uncommitted["dead_letters_total", "malformed"] == 0
    first.kill()

    traps.arm("outputs-sent", "fail")
    total = before + counters(serve(launcher=traps.launcher), 320)
    kinds = Counter(
        json.loads(m.value())["kind"] for m in deployment.read(deployment.topics.alerts)
    )
    assert total["aborted_transactions_total",] == 1
    assert total["restores_total",] == 3
    assert total["flights_total", "b777"] == len(deployment.read(deployment.topics.scores)) == 450
    assert total["update_duration_seconds_count",] == 4
    assert total["repeats_total", "b777"] == 10
    assert total["score_latency_seconds_count",] == 450 + 10
    assert total["dead_letters_total", "malformed"] == 1
    assert {key[2]: n for key, n in total.items() if key[0] == "alerts_total"} == kinds
