from dataclasses import replace

import numpy as np
import pytest

from harness.broker.deployment import backtest, flights_of, model_of, running
from stream_igmm import InputError, SnapshotReader
from stream_igmm.engine.review.commands import Delete, Freeze, Install
from stream_igmm.kafka.chunks import split
from stream_igmm.kafka.records import produce
from stream_igmm.wire.models import encode_snapshot

FLIGHTS = flights_of("b777", 330)


@pytest.fixture
def reader(connection):
    return SnapshotReader(connection.bootstrap_servers, connection.prefix)


def put(deployment, fleet, version, value, keep=slice(None)):
    records = split(deployment.topics.snapshots, 0, (fleet, version), value, room=5000)
    produce(deployment.producer, records[keep])


def test_the_latest_model_scores_as_the_service_does_and_later_ones_follow(deploy, reader):
    deployment = deploy(partitions=2)
    deployment.install(model_of("b777"))
    with running(deployment.connection):
        deployment.send(FLIGHTS[:130])
        deployment.wait_scored(130)
        model = reader.latest("b777")
        assert (model.fleet_, model.version_) == ("b777", 2)
        served = deployment.scores()[100:]
        vectors = np.array([flight.vector for flight in FLIGHTS[100:130]])
        assert model.score_samples(vectors) == pytest.approx([s["log_likelihood"] for s in served])
        assert (model.predict(vectors) == -1).tolist() == [s["outlier"] for s in served]

        deployment.send(FLIGHTS[130:])
        later = iter(reader)
        last = backtest(FLIGHTS, model_of("b777")).model.version
        assert last > 3
        assert [next(later).version_ for _ in range(last - 2)] == list(range(3, last + 1))

        newcomer = iter(
            SnapshotReader(deployment.connection.bootstrap_servers, deployment.connection.prefix)
        )
        assert next(newcomer).version_ == last
        deployment.install(model_of("a320"))
        assert next(newcomer).fleet_ == next(later).fleet_ == "a320"


def test_a_quiet_fleet_is_found_behind_a_busy_one_and_half_a_snapshot_is_passed(deploy, reader):
    deployment, value = deploy(), encode_snapshot(model_of("b777"))
    put(deployment, "b777", 1, value)
    for version in range(1, 700):
        put(deployment, "busy", version, b"another fleet's")
    put(deployment, "b777", 2, value, keep=slice(1, None))
    deployment.producer.flush()
    assert reader.latest("b777").version_ == 1
    with pytest.raises(InputError, match="version 699 of fleet busy can't be used"):
        reader.latest("busy")
    with pytest.raises(InputError, match="fleets that have one: b777, busy"):
        reader.latest("a320")


def test_properties_may_come_from_a_file(connection, tmp_path):
    (tmp_path / "kafka.properties").write_text("no.such.property=1\n")
    reader = SnapshotReader(
        connection.bootstrap_servers, kafka_config=tmp_path / "kafka.properties"
    )
    with pytest.raises(InputError, match=r"no\.such\.property"):
        reader.latest("b777")


@pytest.mark.parametrize("while_iterating", [True, False])
def test_a_topic_that_is_made_again_is_read_from_its_start(deploy, reader, caplog, while_iterating):
    def publish(*versions):
        for version in versions:
            put(deployment, "b777", version, encode_snapshot(replace(model, version=version)))
        deployment.producer.flush()

    deployment, model = deploy(), model_of("b777")
    publish(7)
    models = iter(reader)
    assert next(models).version_ == 7
    publish(8)
    assert next(models).version_ == 8
    deployment.remake(deployment.topics.snapshots)
    publish(1, 2, 3, 4)
    models = models if while_iterating else iter(reader)
    assert [next(models).version_ for _ in range(4)] == [1, 2, 3, 4]
    assert caplog.text.count("made again") == 1


@pytest.mark.parametrize("while_iterating", [True, False])
def test_a_deleted_fleet_is_told_once_and_a_pruned_version_is_not(
    deploy, connection, while_iterating
):
    deployment, told = deploy(), []
    reader = SnapshotReader(connection.bootstrap_servers, connection.prefix, on_delete=told.append)
    with running(connection, keep_snapshots=1):
        deployment.command(Install("b777", model_of("b777")))
        models = iter(reader)
        assert next(models).version_ == 1
        deployment.command(Freeze("b777", True))
        deployment.command(Freeze("b777", False))
        assert [next(models).version_, next(models).version_, told] == [2, 3, []]

        deployment.command(Delete("b777"))
        deployment.command(Install("a320", model_of("a320")))
        models = models if while_iterating else iter(reader)
        assert (next(models).fleet_, told) == ("a320", ["b777"])

        deployment.command(Install("b777", model_of("b777")))
        assert (next(models).version_, told) == (4, ["b777"])
