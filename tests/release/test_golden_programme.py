"""What each release kept of a programme's logs still opens, and `ingest` goes on from it."""

import json
from dataclasses import replace

import msgpack
import numpy as np
import pytest

from harness.broker.deployment import running
from harness.broker.kafka import wait_until
from harness.console import serving
from stream_igmm.app.store_engine import StoreEngine
from stream_igmm.client.logs import LogSender
from stream_igmm.console.backend import Backend
from stream_igmm.engine import Policy
from stream_igmm.engine.review.carrying_out import carry_out
from stream_igmm.engine.review.decision_log import Stale
from stream_igmm.flights.spec import load_spec
from stream_igmm.kafka.records import Record, produce
from stream_igmm.kafka.topics import prepare_for_logs
from stream_igmm.store.database import open_store
from stream_igmm.wire.commands import decode_command, decode_outcome, encode_command
from stream_igmm.wire.logs import RESTATED, Restated, decode_log, encode_log
from stream_igmm.wire.models import decode_model, encode_model, load_model
from tests.cli.running import succeed
from tests.release.golden_programme import (
    NEW_LIMIT,
    NEW_MEASUREMENT,
    OTHER_WATCH,
    STALE,
    TIMES,
    TOPIC_IDS,
    TRAINERS,
    VISITORS,
    VISITORS_HISTORY,
    WATCH,
    WHOLE_LOGS,
    ingest_later,
    of_trainers,
    state_log,
)
from tests.release.golden_store import assert_holds, restored
from tests.release.make_golden import GOLDEN, POSTGRES_STORES


@pytest.fixture(params=sorted(GOLDEN.glob("*/programme")), ids=lambda path: path.parent.name)
def golden(request):
    return request.param


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.postgres)])
def dump(golden, request):
    if request.param == "sqlite":
        return golden / "logs.db.gz"
    return POSTGRES_STORES / golden.relative_to(GOLDEN) / "logs.sql.gz"


@pytest.fixture
def store(dump, request, tmp_path):
    with open_store(restored(dump, request, tmp_path), create=False) as opened:
        yield opened


@pytest.fixture
def model(golden):
    return load_model(golden / "model.igmm")


@pytest.fixture
def commands(golden):
    return msgpack.unpackb((golden / "commands.msgpack").read_bytes())


def assert_as_then(folder, scores, alerts):
    then = json.loads((folder / "later.json").read_text())
    assert_holds({"scores": of_trainers(scores), "alerts": of_trainers(alerts)}, then, "later")
    # What the golden logs are there to show.
    assert {each.get("limit") for each in then["alerts"]} >= {"steep turn", "go-around"}
    assert any(each.get("watch") == WATCH for each in then["alerts"])
    assert any("top_speed" in each["measurements"] for each in then["scores"]), "as restated"
    assert any("incident" in each for each in then["alerts"]), "a stored incident goes on"


def assert_has_spec(golden, model):
    spec, layout = load_spec(golden / "approach.toml"), model.layout
    assert replace(layout.spec, limits=layout.limits, measurements=layout.measurements) == spec


def assert_fitted_as_described(golden, model):
    assert (model.cause, model.state.seen) == ("warm_up", VISITORS_HISTORY)
    assert_has_spec(golden, model)


def test_the_console_gives_the_answers_that_it_gave(dump, store):
    answers = json.loads(dump.with_name("answers.json").read_text())
    with serving(Backend(store, StoreEngine(store).fleet, own_engine=True)) as console:
        for path, query, stored in answers:
            assert_holds(console.read(path, **query), stored, path)
        statuses = {log["status"] for log in console.read("logs")["items"]}
        assert statuses == {"read", "refused", "unmatched"}


def test_the_stored_features_and_answers_teach_the_watch_again(store):
    with serving(Backend(store, StoreEngine(store).fleet, own_engine=True)) as console:
        understood = console.read("watch/understanding", fleet=TRAINERS, watch=WATCH)
    assert "airspeed" in understood["understood"][0]
    assert understood["unusable"] == 0
    assert understood["matching"]["flights"] >= understood["state"]["yes"] >= 2


def test_ingest_carries_on_from_the_stores_own_engine(golden, dump, store):
    engine = StoreEngine(store)
    taken = ingest_later(engine, golden)
    assert [log.log_id for log in taken.logs if log.status == "duplicate"] == ["trainer_00"]
    assert_as_then(dump.parent, taken.scores, taken.alerts)
    assert_fitted_as_described(golden, engine.fleet(VISITORS).load())


def test_the_service_and_ingest_carry_on_from_what_kafka_holds(golden, deploy):
    deployment = deploy()
    connection, topics = deployment.connection, deployment.topics
    prepare_for_logs(connection, create=True, partitions=1)
    records = [Record(*each) for each in msgpack.unpackb((golden / "topics.msgpack").read_bytes())]
    moved = (r._replace(topic=connection.prefix + r.topic.removeprefix("igmm")) for r in records)
    produce(deployment.producer, moved)
    assert deployment.producer.flush(60) == 0

    state = state_log(topics)
    for message in deployment.read(topics.state):
        state.replay(message)
    state.restore()
    assert (state.times, state.position.topic_ids) == ({TRAINERS: TIMES}, TOPIC_IDS)
    [go_around] = state.checkpoints[WHOLE_LOGS].description.layout.limits
    assert go_around == load_spec(golden / "whole.toml").limits[0]
    remembered = LogSender(connection, False, 1).records()
    [(fleet, restated)] = (each for each in remembered if isinstance(each, Restated))
    assert (fleet, restated.layout.measurements[0].name) == (WHOLE_LOGS, "top_speed")
    assert restated.overrules

    sent = len(deployment.read(topics.flights))
    kafka = "--bootstrap-servers", connection.bootstrap_servers, "--prefix", connection.prefix
    succeed(
        "ingest", golden / "later", "--programme", golden / "programme.toml", "--settle", 0, *kafka
    )
    assert len(deployment.read(topics.flights)) == sent, "every log is known by its record"

    with running(connection, policy=Policy(batch_timeout=float("inf"))):
        deployment.wait_scored(sent + len(state.checkpoints[VISITORS].kept))
        wait_until(lambda: VISITORS in deployment.snapshots(), "the visitors' model")
    alerts = [json.loads(message.value()) for message in deployment.read(topics.alerts)]
    assert_as_then(golden, deployment.scores(), alerts)
    [fitted] = deployment.snapshots()[VISITORS].values()
    assert_fitted_as_described(golden, decode_model(fitted))


def test_the_schemas_hold_every_field_of_a_model_a_command_and_a_logs_record(golden, commands):
    stored = (golden / "model.igmm").read_bytes()
    assert encode_model(decode_model(stored)) == stored
    assert decode_outcome(commands.pop("outcome")) == STALE
    assert [encode_command(decode_command(each)) for each in commands.values()] == [
        *commands.values()
    ]
    records = [Record(*each) for each in msgpack.unpackb((golden / "topics.msgpack").read_bytes())]
    logs = [
        record.value
        for record in records
        if record.topic == "igmm.logs" and not record.key.endswith(RESTATED)
    ]
    assert [encode_log(decode_log(each)) for each in logs] == logs != []


def test_a_model_has_its_specs_limits_and_measurements_and_its_watch(golden, model):
    assert_has_spec(golden, model)
    assert [(limit.name, limit.unless) for limit in model.layout.limits] == [
        ("steep turn", "airspeed > 100")
    ]
    assert [each.name for each in model.layout.measurements] == ["speed_at_200_ft", "steepest_bank"]
    assert [(each.name, each.severity, each.answers) for each in model.watches] == [
        (WATCH, "high", 30)
    ]


def test_stored_commands_do_what_they_were_sent_for(model, commands):
    def after(name):
        return carry_out(model, decode_command(commands[name]), 0.0)[0]

    flagged = after("if_status")
    assert flagged.state.mixture.patterns[min(model.state.mixture.patterns)].status == "flagged"
    assert (flagged.log[-1].by, flagged.log[-1].reason) == ("analyst", "seen")
    assert after("stop_watch").watches == after("if_version").watches == ()
    assert {watch.name for watch in after("start_watch").watches} == {WATCH, OTHER_WATCH}
    restated = after("set_limits").layout
    assert (restated.limits, restated.measurements) == ((NEW_LIMIT,), (NEW_MEASUREMENT,))
    renewed = after("renew")
    assert (renewed.log[-1].action, renewed.watches[0].name) == ("renew", WATCH)
    assert renewed.lineage != model.lineage
    assert not np.allclose(renewed.state.projection.centre, model.state.projection.centre)
    for name in ("if_another_status", "if_an_earlier_version"):
        with pytest.raises(Stale):
            after(name)
