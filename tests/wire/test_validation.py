"""A stored model is either refused when it is loaded, or works. And no sound model is refused."""

import re
from dataclasses import replace
from functools import cache

import msgpack
import numpy as np
import pytest

from stream_igmm import IncrementalGMM
from stream_igmm.engine import (
    Checkpoint,
    Fleet,
    Flight,
    Install,
    Policy,
    Rollback,
    UpdateFailed,
    fit_model,
)
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Layout
from stream_igmm.flights.reading import read_flights
from stream_igmm.flights.spec import parse_spec
from stream_igmm.model import Settings
from stream_igmm.wire.commands import decode_command, encode_command
from stream_igmm.wire.models import decode_model, encode_model, encode_snapshot, load_model
from stream_igmm.wire.outputs import encode_alert
from stream_igmm.wire.state.fleet_records import FleetRecords
from tests.engine.fleets import (
    AWAY,
    FAR,
    FLEET,
    alerts,
    feed,
    fleet_with,
    only,
    pattern_model,
    point_model,
    points,
    scores,
)
from tests.release.make_golden import GOLDEN
from tests.wire.damage import changed_values, places, resealed

NAMES_A_FIELD = re.compile(r"`[\w$.\[\]]+`|fleet's name|components|PCA variance|random_state")
USED_WITH_CONTEXT = {"context", "layout", "projection"}
"""The other parts are the same in both format versions, and changing them all takes long."""


def eventful(model, vectors):
    """The model after it has learned from the vectors, and those vectors as further flights."""
    fleet = Fleet(Checkpoint(model.fleet, model), Policy(batch_size=len(vectors)))
    feed(fleet, [Flight(f"old{i}", model.fleet, vector) for i, vector in enumerate(vectors)])
    probes = vectors.copy()
    probes[0, 1] = np.nan
    probes[1] *= 3
    return fleet.model, [Flight(f"new{i}", model.fleet, v) for i, v in enumerate(probes)]


@cache
def cut_by_a_spec():
    model = load_model(GOLDEN / "1.0.0" / "model.igmm")
    return eventful(
        model, read_flights([GOLDEN / "1.0.0" / "flights.csv.gz"], model.layout).vectors
    )


@cache
def wide_with_a_new_pattern():
    vectors = np.vstack([points(20), points(15, AWAY), points(5, FAR)])
    return eventful(pattern_model()[0], vectors)


@cache
def with_context_and_an_expression():
    spec = parse_spec(
        """
        window = { start = 0, end = 3 }
        parameters = { speed = {}, excess = { expression = "speed - target" } }
        context = { oat = { valid = [-60, 60], no_data = 0 }, wind_dir = {}, airport = { at = 0 } }
        limits = [{ name = "fast", when = "speed > 40", unless = "excess < 0" }]
        measurements = { most = { of = "speed", when = "excess > 0", take = "max" } }
        """,
        "test",
    )
    layout = replace(Layout.of_spec(replace(spec, context=())), context=spec.context)
    rng = np.random.default_rng(0)
    oat, away = rng.normal(10, 5, 120), np.arange(120) % 2
    vectors = rng.normal(size=(120, 8)) + (oat + 5 * away)[:, None]
    vectors[60:, :2] += 30
    contexts = [
        {"oat": t, "wind_dir": 30 * t, "airport": "AB"[a]}
        for t, a in zip(oat.tolist(), away, strict=True)
    ]
    model = fit_model(FLEET, layout, vectors, Settings(pca_variance=0.9), 0.0, contexts)
    assert len(model.context.groups) == 2
    contexts[2:5] = [{}, {"oat": 50.0, "wind_dir": 0, "airport": "A"}, {"airport": "C"}]
    vectors[1] *= 3
    return model, [Flight(f"new{i}", FLEET, vectors[i], context=contexts[i]) for i in range(12)]


def body_of(data):
    return msgpack.unpackb(msgpack.unpackb(data)["body"])


def with_value(data, path, value):
    def change(body):
        for key in path[:-1]:
            body = body[key]
        if value is ...:
            del body[path[-1]]
        else:
            body[path[-1]] = value

    return resealed(data, change)


def assert_works(model, flights):
    """It scores the flights, explains them, learns from them, and can then be loaded again."""
    fleet = Fleet(Checkpoint(FLEET, replace(model, frozen=False)), Policy(batch_size=len(flights)))
    events = feed(fleet, flights)
    for failed in only(UpdateFailed, events):
        raise failed.error
    assert all(np.isfinite([row["log_likelihood"], row["novelty"]]).all() for row in scores(events))
    assert all(map(encode_alert, alerts(events)))
    assert IncrementalGMM._of(model).explain(flights[1].vector[None])[0]
    decode_model(encode_model(fleet.model))


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:X does not have valid feature names")
@pytest.mark.parametrize(
    "case", [cut_by_a_spec, wide_with_a_new_pattern, with_context_and_an_expression]
)
def test_a_model_with_one_field_changed_is_refused_or_scores_explains_and_learns(case):
    model, flights = case()
    data, rng = encode_model(model), np.random.default_rng(0)
    assert_works(decode_model(data), flights)
    refusals, loaded = [], 0
    for path, value in places(body_of(data), rng):
        if model.context and not USED_WITH_CONTEXT.intersection(path[:2]):
            continue
        for how, other in changed_values(value, rng):
            try:
                changed = decode_model(with_value(data, path, other))
            except InputError as error:
                refusals.append(str(error).split(". Get a whole copy")[0])
                continue
            try:
                assert_works(changed, flights)
            except Exception as error:
                error.add_note(f"The model was loaded with {path} changed: {how}")
                raise
            loaded += 1
    assert [refusal for refusal in refusals if not NAMES_A_FIELD.search(refusal)] == []
    assert min(len(refusals), loaded) > 100


def from_a_file(model, change):
    decode_model(resealed(encode_model(model), change))


def from_a_snapshot(model, change):
    decode_model(resealed(encode_snapshot(model), change))


def from_an_install(model, change):
    command = encode_command(Install(FLEET, model))
    decode_command(resealed(command, lambda body: change(body["install"]["model"])))


def from_a_rollback(model, change):
    command = encode_command(Rollback(FLEET, model))
    decode_command(resealed(command, lambda body: change(body["rollback"]["model"])))


def from_the_state(model, change):
    records = FleetRecords(FLEET).save(fleet_with(model).checkpoint())
    FleetRecords.restore(records | {"model": resealed(records["model"], change)})


@pytest.mark.parametrize(
    "load", [from_a_file, from_a_snapshot, from_an_install, from_a_rollback, from_the_state]
)
def test_a_model_is_validated_wherever_it_comes_from(load):
    def empty_the_residual_sizes(body):
        body["state"]["projection"]["residual_sizes"].update(shape=[0], data=b"")

    load(point_model(), lambda body: None)
    complaint = "its `state.projection.residual_sizes` must have the shape [3], not [0]"
    with pytest.raises(InputError, match=re.escape(complaint)):
        load(point_model(), empty_the_residual_sizes)


HISTORIES = {
    "the fewest flights": lambda rows: rows[:10],
    "identical flights": lambda rows: rows[:1].repeat(60, axis=0),
    "all zeros": np.zeros_like,
    "two values only": lambda rows: 1.0 * (rows > 0),
    "a constant parameter": lambda rows: np.where(np.arange(40) < 10, 7.0, rows),
    "a parameter that is always missing": lambda rows: np.where(np.arange(40) < 1, np.nan, rows),
    "copies of one value": lambda rows: rows[:, :1] * np.arange(40),
    "heavy tails": lambda rows: rows**9,
    "tiny values": lambda rows: rows * 1e-300,
    "small values": lambda rows: rows * 1e-150,
    "large values": lambda rows: rows * 1e100,
    "a vast constant": lambda rows: np.where(np.arange(40) < 10, 1e200, rows),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("samples", "pca_variance"), [(1, None), (1, 0.99), (10, 0.99)])
@pytest.mark.parametrize("history", HISTORIES)
def test_whatever_is_learned_from_odd_flights_can_be_loaded(history, samples, pca_variance):
    rng = np.random.default_rng(0)
    odd = HISTORIES[history](rng.standard_normal((60, 40)))
    estimator = IncrementalGMM(pca_variance=pca_variance, samples=samples).fit(odd)
    for batch in (odd, odd[:1].repeat(60, axis=0), 1e5 * rng.standard_normal((60, 40)), odd + 50):
        data = encode_model(estimator.model_)
        assert encode_model(decode_model(data)) == data
        estimator.partial_fit(batch)
    decode_model(encode_snapshot(estimator.model_))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("history", HISTORIES)
def test_whatever_is_fitted_on_odd_flights_and_conditions_can_be_loaded_and_scores(history):
    rng = np.random.default_rng(0)
    odd = HISTORIES[history](rng.standard_normal((60, 40)))
    rows = np.arange(len(odd))
    context = {
        "same": 7,
        "vast": rows * 1e300,
        "copy": odd[:, -1],
        "pairs": (rows // 2).astype(str).astype(object) + "x",
        "one": "x",
    }
    estimator = IncrementalGMM(samples=10).fit(odd, context=context)
    decode_model(encode_model(estimator.model_))
    for given in (context, None):
        assert np.isfinite(estimator.score_samples(odd, context=given)).all()


def test_limits_that_release_1_1_0_kept_in_the_spec_are_the_layouts():
    model, _ = with_context_and_an_expression()
    data = encode_model(model)
    limits = body_of(data)["layout"]["limits"]
    old = with_value(
        with_value(data, ("layout", "limits"), ...), ("layout", "spec", "limits"), limits
    )
    assert [limit.name for limit in decode_model(old).layout.limits] == ["fast"]
    assert encode_model(decode_model(old)) == data
