"""The follower, on real Kafka, behind the real service."""

import json
import time
from contextlib import ExitStack, contextmanager

import pytest

from harness.broker.deployment import (
    SMALL_RESPONSES,
    UNREADABLE,
    backtest,
    flights_of,
    model_of,
    running,
)
from harness.broker.kafka import free_port, wait_until
from stream_igmm import follower as follower_module
from stream_igmm.app.deployment import Deployment
from stream_igmm.app.queries.fleets import get_fleet
from stream_igmm.app.queries.flights import get_flight, list_flights
from stream_igmm.app.store import following
from stream_igmm.console.backend import Backend, describe_feed
from stream_igmm.engine import Freeze
from stream_igmm.engine.review.commands import Delete
from stream_igmm.engine.review.decision_log import Signature
from stream_igmm.kafka.chunks import split
from stream_igmm.kafka.records import Record, produce
from stream_igmm.store import tables
from stream_igmm.store.database import open_store
from stream_igmm.store.queries.alerts import list_alerts
from stream_igmm.store.queries.population import fleet_names
from stream_igmm.store.queries.versions import list_decisions, list_versions
from stream_igmm.wire.flights import encode_flight
from stream_igmm.wire.framing import SchemaPending
from stream_igmm.wire.models import encode_model
from tests.store.history import rows_of
from tests.store.oracle import assert_holds


@pytest.fixture
def store(tmp_path):
    with open_store(tmp_path / "store.db") as opened:
        yield opened


@pytest.fixture
def follow(store, connection, tmp_path):
    @contextmanager
    def start(**options):
        config = tmp_path / "kafka.properties"
        config.write_text("".join(f"{key}={value}\n" for key, value in SMALL_RESPONSES.items()))
        deployment = Deployment(connection.bootstrap_servers, connection.prefix, config)
        with following(store, deployment, **options) as follower:
            yield follower

    return start


def stored_ids(store, fleet="f"):
    if fleet not in fleet_names(store):
        return set()
    return {row.flight_id for row in list_flights(store, fleet, limit=10_000).items}


def wait_stored(store, flights):
    wanted = {flight.flight_id for flight in flights}
    wait_until(lambda: stored_ids(store) >= wanted, "the flights to be stored")
    assert stored_ids(store) == wanted


def banner(follower):
    wait_until(lambda: follower.status().caught_up, "the follower to catch up")
    return describe_feed(Backend(None, None, follower.status)).warning


def as_json(flight):
    return json.dumps({"flight_id": flight.flight_id, "fleet": "f", "vector": list(flight.vector)})


def test_the_store_ends_up_with_what_the_service_made_of_each_fleet(store, follow, deploy):
    deployment = deploy(2)
    fleets = {name: flights_of(name, 400) for name in map(deployment.fleet_on, (0, 1))}
    for name in fleets:
        deployment.install(model_of(name))
    with follow() as follower, running(deployment.connection):
        for flights in fleets.values():
            deployment.send(flights)
        for name, flights in fleets.items():
            assert_holds(store, flights, backtest(flights, model_of(name)))
        wait_until(lambda: follower.status().caught_up, "the follower to catch up")
        status = follower.status()
    assert (status.alive, status.behind, status.missed, status.unreadable) == (True, 0, 0, {})
    assert status.stored[deployment.topics.flights] == 800


def test_decisions_and_the_deletion_of_a_fleet_reach_the_store(store, follow, deploy):
    deployment = deploy(1)
    with follow(), running(deployment.connection, keep_snapshots=1):
        deployment.install(model_of("f"))
        deployment.command(Freeze("f", True, signature=Signature("analyst", "audit\x00")))
        wait_until(lambda: fleet_names(store) and get_fleet(store, "f").frozen, "the freeze")
        assert not get_fleet(store, "f").deleted
        deployment.command(Delete("f"))
        wait_until(lambda: get_fleet(store, "f").deleted, "the deletion")
    latest = list_decisions(store, "f")[0]
    assert (latest.action, latest.by, latest.reason) == ("freeze", "analyst", "audit\x00")


def test_every_framing_is_read_and_what_is_unreadable_is_counted(store, follow, deploy):
    deployment, flights = deploy(1), flights_of("f", 4)
    values = [
        *(b"", None, b"\xff noise", b'{"flight_id": 1}'),
        encode_flight(flights[0]),
        as_json(flights[1]).encode(),
        b"\0\0\0\0\7" + as_json(flights[2]).encode(),
        json.dumps({"schema": None, "payload": as_json(flights[3])}).encode(),
    ]
    topics = deployment.topics
    produce(deployment.producer, [Record(t, b"f", b"[1") for t in (topics.alerts, topics.scores)])
    deployment.send_raw((b"f", value) for value in values)
    with follow() as follower:
        wait_stored(store, flights)
        wait_until(lambda: follower.status().caught_up, "the follower to catch up")
        assert follower.status().unreadable == {
            topics.flights: 4,
            topics.alerts: 1,
            topics.scores: 1,
        }


def test_flights_wait_for_the_schema_registry_and_none_is_lost(store, follow, deploy):
    deployment, flights, away = deploy(1), flights_of("f", 30), [True]

    def translate(schema_id, body):
        if away:
            raise SchemaPending("the registry is away")
        return encode_flight(flights[int(body[1:])])

    deployment.send(flights[:10])
    deployment.send_raw((b"f", b"\0\0\0\0\7\2%d" % n) for n in range(10, 20))
    deployment.send(flights[20:])
    with follow(registry=translate) as follower:
        wait_until(lambda: "registry is away" in str(follower.status().problem), "the problem")
        wait_stored(store, flights[:10])
        away.clear()
        wait_stored(store, flights)
        wait_until(lambda: follower.status().alive, "the feed to be alive")


def test_an_aborted_alert_is_never_stored(store, follow, deploy, connection):
    topic = deploy(1).topics.alerts
    producer = connection.producer({"transactional.id": connection.prefix})
    producer.init_transactions()
    for alert_id, end in (("no", producer.abort_transaction), ("yes", producer.commit_transaction)):
        producer.begin_transaction()
        producer.produce(topic, json.dumps({"alert_id": alert_id, "kind": "surge", "fleet": "f"}))
        producer.flush()
        end()
    with follow():
        [alert] = wait_until(lambda: list_alerts(store).items, "an alert")
    assert alert.alert_id == "yes"


def test_a_snapshot_that_was_half_read_is_read_again_after_a_restart(store, follow, deploy):
    deployment = deploy(1)
    value = encode_model(model_of("f"))
    *leading, last = split(deployment.topics.snapshots, 0, ("f", 1), value, room=5000)
    assert leading
    for records in (leading, [last]):
        produce(deployment.producer, records)
        deployment.producer.flush()
        with follow() as follower:
            wait_until(lambda: follower.status().caught_up, "the follower to catch up")
    assert list_versions(store, "f").total == 1
    assert [row.data for row in rows_of(store, tables.models)] == [value], "the bytes as read"


@pytest.mark.parametrize("while_following", [True, False])
def test_topics_that_are_made_again_are_read_from_their_start(
    store, follow, deploy, connection, while_following
):
    deployment, flights = deploy(1), flights_of("f", 60)

    def replace_topics():
        deployment.remake(*connection.topics)
        deployment.send(flights[10:])

    deployment.send(flights[:10])
    with ExitStack() as stack:
        follower = stack.enter_context(follow())
        wait_stored(store, flights[:10])
        if not while_following:
            stack.close()
        replace_topics()
        if not while_following:
            follower = stack.enter_context(follow())
        wait_stored(store, flights)
        assert f"{connection.topics.flights} was made again" in banner(follower)


def test_flights_that_expire_unread_are_reported_whether_the_console_runs_or_not(
    store, follow, deploy
):
    deployment, flights = deploy(1), flights_of("f", 30)

    def translate(schema_id, body):
        raise SchemaPending("the registry is away")

    deployment.send(flights[:10])
    with follow(registry=translate) as follower:
        wait_stored(store, flights[:10])
        deployment.send_raw([(b"f", b"\0\0\0\0\7\2x")] * 4)
        wait_until(lambda: "registry is away" in str(follower.status().problem), "the wait")
        deployment.expire(deployment.topics.flights)
        deployment.send(flights[10:15])
        wait_stored(store, flights[:15])
        assert "deleted about 4 messages" in banner(follower)
    deployment.send(flights[15:25])
    deployment.expire(deployment.topics.flights)
    deployment.send(flights[25:])
    with follow() as follower:
        wait_stored(store, flights[:15] + flights[25:])
        assert follower.status().missed == 10


def test_a_batch_that_cannot_be_unpacked_is_skipped_and_reported(store, follow, deploy):
    deployment, flights = deploy(1), flights_of("f", 20)
    topic = deployment.topics.flights
    deployment.store_as_sent(topic)
    deployment.send(flights[:10])
    deployment.send_batch(topic, "zstd", [b"x", UNREADABLE, b"x"])
    deployment.send(flights[10:])
    with follow() as follower:
        wait_stored(store, flights)
        assert "skipped 3 messages" in banner(follower)
        assert follower.status().unreadable == {topic: 3}


def test_a_partition_that_does_not_move_is_a_stall_though_kafka_answers(
    store, follow, deploy, monkeypatch
):
    deployment = deploy(1)
    deployment.send(flights_of("f", 5))
    # Larger than the client will receive, so that it asks again for ever.
    deployment.send_batch(deployment.topics.flights, "none", [UNREADABLE])
    monkeypatch.setattr(follower_module, "_STALLED_AFTER", 3.0)
    with follow() as follower:
        wait_until(lambda: "stalled" in str(follower.status().problem), "the stall")


def test_the_follower_deletes_vectors_that_are_too_old(store, follow, deploy):
    deployment, (old, recent) = deploy(1), flights_of("f", 2)
    two_days_ago = int((time.time() - 2 * 86_400) * 1000)
    deployment.producer.produce(
        deployment.topics.flights, encode_flight(old), timestamp=two_days_ago
    )
    deployment.send([recent])
    with follow():
        wait_stored(store, [old, recent])
    with follow(keep_vectors_days=1):
        wait_until(lambda: len(rows_of(store, tables.vectors)) == 1, "the deletion")
    assert "no longer kept" in get_flight(store, "f", old.flight_id).chart_note


def test_a_feed_with_no_broker_or_no_topics_says_so(store, follow, deploy):
    with following(store, Deployment(f"127.0.0.1:{free_port()}")) as follower:
        wait_until(lambda: "cannot reach Kafka" in follower.status().problem, "the reason")
        assert not follower.status().alive
    with follow() as follower:
        wait_until(lambda: "no topic" in follower.status().problem, "the reason")
        deploy(1)
        wait_until(lambda: follower.status().alive, "the feed to be alive")
