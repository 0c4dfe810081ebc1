"""What each release stored still opens, scores as it did then, and goes on learning."""

import json

import msgpack
import numpy as np
import pandas as pd
import pytest

from harness.broker.deployment import running
from stream_igmm import IncrementalGMM
from stream_igmm.engine import Install, Policy
from stream_igmm.flights.reading import read_flights, read_history
from stream_igmm.flights.spec import load_spec
from stream_igmm.kafka.records import Record, produce
from stream_igmm.wire.encoding import seal, unseal
from stream_igmm.wire.model_format.root import StoredModel
from stream_igmm.wire.models import decode_model, load_model
from tests.cli.running import succeed
from tests.release.make_golden import (
    BATCH_SIZE,
    FLEET,
    GOLDEN,
    JUDGED,
    OPEN,
    STORED,
    WAITING_FLEET,
    flights_in,
)

# Not novelty, which the queued review changes.
VERDICT = ["flight_id", "log_likelihood", "threshold", "outlier", "cluster"]


@pytest.fixture(params=sorted(str(f.parent.relative_to(GOLDEN)) for f in GOLDEN.rglob("spec.toml")))
def golden(request):
    return GOLDEN / request.param


def assert_same(actual, stored):
    pd.testing.assert_frame_equal(actual.reset_index(drop=True), stored.reset_index(drop=True))


def alert_ids(path):
    """Of the alerts about one flight. Digests depend on what is learned."""
    alerts = map(json.loads, path.read_text().splitlines())
    return [alert["alert_id"] for alert in alerts if alert["kind"] in ("outlier", "exceedance")]


@pytest.mark.parametrize("name", ["model.igmm", "snapshot.igmm"])
def test_a_model_gives_the_scores_and_the_alert_ids_that_it_gave(golden, name, tmp_path):
    outputs = "--scores", tmp_path / "scores.csv", "--alerts", tmp_path / "alerts.jsonl"
    succeed("backtest", golden / name, golden / "flights.csv.gz", *outputs)
    stored = pd.read_csv(golden / "scores.csv")
    assert_same(pd.read_csv(tmp_path / "scores.csv")[stored.columns], stored)
    assert alert_ids(tmp_path / "alerts.jsonl") == alert_ids(golden / "alerts.jsonl") != []


@pytest.mark.parametrize("name", ["model.igmm", "snapshot.igmm"])
def test_a_model_learns_on_and_is_saved_again(golden, name, tmp_path):
    layout = load_model(golden / name).layout
    read = read_flights([golden / "flights.csv.gz"], layout)
    flights, context = read.vectors, pd.DataFrame(read.contexts()) if layout.context else None
    model = IncrementalGMM.load(golden / name)
    version, before = model.version_, model.score_samples(flights, context=context)
    model.partial_fit(flights, context=context).save(tmp_path / "next.igmm")

    learned = IncrementalGMM.load(tmp_path / "next.igmm")
    after = learned.score_samples(flights, context=context)
    assert learned.version_ == version + 1
    assert np.isfinite(after).all()
    assert not np.allclose(after, before)


@pytest.mark.parametrize("name", ["model.igmm", "snapshot.igmm"])
def test_the_schemas_hold_every_stored_field_of_a_model_in_its_place(golden, name):
    data = (golden / name).read_bytes()
    assert seal("model", unseal("model", data, StoredModel)) == data


def test_a_spec_cuts_flights_that_its_model_still_takes(golden):
    model, files = load_model(golden / "model.igmm"), [golden / "flights.csv.gz"]
    layout, flights, _ = read_history(files, spec=load_spec(golden / "spec.toml"))
    assert (layout.hash, layout.spec) == (model.layout_hash, model.layout.spec)
    assert model.layout.limits == layout.limits
    assert model.layout.limits_unknown == (golden.name == "1.0.0")
    np.testing.assert_allclose(flights.vectors, read_flights(files, model.layout).vectors)


def test_the_service_carries_on_from_stored_state(golden, deploy):
    deployment, model = deploy(), load_model(golden / "model.igmm")
    prefix = deployment.connection.prefix
    records = [Record(*each) for each in msgpack.unpackb((golden / "topics.msgpack").read_bytes())]
    moved = [each._replace(topic=prefix + each.topic.removeprefix("igmm")) for each in records]
    produce(deployment.producer, moved)
    deployment.send(flights_in(golden / "flights.csv.gz", model, FLEET))

    # The stored batch was opened long ago, and is to fill up rather than time out.
    policy = Policy(batch_size=BATCH_SIZE, batch_timeout=float("inf"))
    with running(deployment.connection, policy=policy):
        assert deployment.command(Install(WAITING_FLEET, model)).ok
        deployment.wait_scored(STORED)

    stored, scores = pd.read_csv(golden / "scores.csv"), pd.DataFrame(deployment.scores())
    kept, fresh = (scores[scores.fleet == fleet] for fleet in (WAITING_FLEET, FLEET))
    assert_same(kept[VERDICT], stored[VERDICT][:JUDGED])
    assert list(fresh.flight_id) == list(stored.flight_id[JUDGED:]), "the others are repeats"
    room = BATCH_SIZE - OPEN
    assert_same(fresh[VERDICT][:room], stored[VERDICT][JUDGED : JUDGED + room])

    reviewed, updated = map(decode_model, deployment.snapshots()[FLEET].values())
    assert (reviewed.cause, reviewed.state.mixture.clusters[0].status) == ("review", "flagged")
    assert (updated.cause, updated.state.seen) == ("update", model.state.seen + BATCH_SIZE)
