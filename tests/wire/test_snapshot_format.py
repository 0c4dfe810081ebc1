"""docs/reference/snapshots.md is enough to score a snapshot, as its example script shows."""

import base64
import json
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import msgpack
import msgspec
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from stream_igmm.engine import Flight, Freeze, Review, Scored, fit_model
from stream_igmm.flights.layout import Axis, Layout, Parameter
from stream_igmm.flights.reading import read_flights, read_history
from stream_igmm.flights.simulator import LAYOUT
from stream_igmm.model import Settings, Status, rename
from stream_igmm.wire.models import decode_model, encode_snapshot
from stream_igmm.wire.outputs import encode_scores
from tests.engine.fleets import (
    AWAY,
    FAR,
    FLEET,
    feed,
    fleet_with,
    flights,
    only,
    pattern_model,
    takeoff_model,
    takeoffs,
)
from tests.engine.weather import fitted, weather_model, weathered

ROOT = Path(__file__).parents[2]
# Running it with the product made unimportable shows that it doesn't lean on it.
RUN_ALONE = (
    "import runpy, sys; sys.modules['stream_igmm'] = None; "
    f"runpy.run_path({str(ROOT / 'examples' / 'score_snapshot.py')!r}, run_name='__main__')"
)

_FILE = json.loads((ROOT / "docs" / "snapshot-vectors.json").read_text())
SNAPSHOT, VECTORS = base64.b64decode(_FILE["snapshot"]), _FILE["flights"]

ODD_CONTEXTS = [
    None,
    {"oat": None},
    {"oat": "12.5", "airport": "08"},
    {"oat": "warm", "wind_dir": None},
    {"oat": -999},
    {"airport": None},
    {"airport": "never seen"},
    {"oat": 70, "airport": 8.0},
]


def with_every_dimension():
    absurd = Flight("absurd", FLEET, np.array([1e30, 20, 5]))
    probes = [*flights("A", 5), *flights("B", 5, AWAY), *flights("C", 5, FAR), absurd]
    return fleet_with(pattern_model()[0]), probes


def with_no_cluster_accepted():
    fleet, probes = with_every_dimension()
    fleet.obey(Review(FLEET, (0,), Status.FLAGGED), 0.0)
    return fleet, probes


def with_a_residual():
    history = np.array([flight.vector[::10] for flight in takeoffs(300)])
    model = fit_model(FLEET, Layout.unnamed(81), history, Settings(0.01, 2, 0.9), 0.0)
    probes = takeoffs(20, seed=2, fault_rate=0.5)
    return fleet_with(model), [Flight(f.flight_id, FLEET, f.vector[::10]) for f in probes]


def with_windows_after_an_update():
    fleet = fleet_with(takeoff_model())
    feed(fleet, takeoffs(100, mix={"standard": 1, "noise_abatement": 1}))
    mix = {"standard": 1, "heavy": 1, "noise_abatement": 1}
    probes = takeoffs(20, first=100, mix=mix, fault_rate=0.5)
    probes[0].vector[90:180] *= 3
    return fleet, probes


def odd_contexts(probes):
    for flight, context in zip(probes[::2], ODD_CONTEXTS, strict=False):
        flight.context = context and flight.context | context
    return probes


def with_context_and_every_dimension():
    probes = weathered("P", 30, oat=(20, 15))
    probes[1].vector += 30
    return fleet_with(weather_model()), odd_contexts(probes)


def with_context_and_windows():
    def flown(count, seed, oat, **options):
        rng = np.random.default_rng(seed)
        oat, high = rng.normal(*oat, count), rng.random(count) < 0.3
        arriving = takeoffs(count, seed=seed, temperature=oat, **options)
        for flight, own, is_high in zip(arriving, oat.tolist(), high.tolist(), strict=True):
            flight.vector[:90] += 800 * is_high
            flight.context = {
                "oat": own,
                "airport": "8" if is_high else "KSEA",
                "wind_dir": 40 * own,
            }
        return arriving

    model = fitted(LAYOUT, flown(300, 0, (2, 5)), n_components=2)
    assert len(model.context.groups) == 2
    return fleet_with(model), odd_contexts(flown(30, 1, (10, 12), fault_rate=0.3))


@pytest.mark.parametrize(
    "case",
    [
        with_every_dimension,
        with_no_cluster_accepted,
        with_a_residual,
        with_windows_after_an_update,
        with_context_and_every_dimension,
        with_context_and_windows,
    ],
)
def test_the_example_scores_a_snapshot_as_the_engine_does(case, tmp_path):
    fleet, probes = case()
    damaged = [damage(each, fleet.model.layout, seed) for seed, each in enumerate(probes)]
    expected = assert_scored_alike(fleet, [*probes, *damaged], tmp_path)
    assert {row["outlier"] for row in expected} == {True, False}


def damage(flight, layout, seed):
    """A copy with gaps and jumps, of every length from one sample to half of the flight."""
    rng, series = np.random.default_rng(seed), flight.vector.reshape(-1, layout.samples).copy()
    for change in rng.choice([np.nan, np.nan, 1e2, 1e4, 1e13], rng.integers(1, 4)):
        start, length = rng.integers(layout.samples), rng.choice([1, 2, 5, 6, 45])
        series[rng.integers(len(series)), start : start + length] += change
    return replace(flight, flight_id=f"damaged {flight.flight_id}", vector=series.ravel())


def example_scores(snapshot, messages, folder):
    (folder / "snapshot").write_bytes(snapshot)
    lines = b"\n".join(map(msgspec.json.encode, messages))
    command = [sys.executable, "-c", RUN_ALONE, folder / "snapshot"]
    return list(map(json.loads, subprocess.check_output(command, input=lines).splitlines()))


def assert_scored_alike(fleet, probes, folder, messages=None):
    """Returns the engine's scores."""
    fleet.obey(Freeze(FLEET, True), 0.0)
    messages = messages or [
        {"flight_id": f.flight_id, "vector": f.vector.tolist(), "context": f.context}
        for f in probes
    ]
    printed = example_scores(encode_snapshot(fleet.model), messages, folder)
    expected = [json.loads(s) for e in only(Scored, feed(fleet, probes)) for s in encode_scores(e)]
    for found, row in zip(printed, expected, strict=True):
        assert found.pop("uncertain_context", None) == row.pop("uncertain_context", None)
        assert found == pytest.approx({key: row[key] for key in row.keys() - {"fleet", "lineage"}})
    return expected


def as_message(flight_id, rows):
    track = {name: rows[name].tolist() for name in rows if name != "flight_id"}
    return {"flight_id": flight_id, "track": track}


def test_the_example_scores_a_real_recorders_dropouts(data, tmp_path):
    recorded = loadmat(data / "dashlink" / "raw" / "666200402020631.mat", simplify_cells=True)
    series = np.array([recorded[name]["data"] for name in ("VRTG", "PTCH", "ROLL", "RALT")])
    stretches = series[:, : series.shape[1] // 40 * 40].reshape(4, -1, 40)
    vectors = stretches.transpose(1, 0, 2).reshape(-1, 160)[:400].astype(float)
    parameters = (Parameter("VRTG", valid=(-1, 3)), *map(Parameter, ("PTCH", "ROLL", "RALT")))
    layout = Layout(parameters, tuple(np.arange(40) / 8), Axis.TIME)
    model = fit_model(FLEET, layout, vectors, Settings(n_components=2), 0.0)
    probes = [Flight(f"F{n}", FLEET, vector) for n, vector in enumerate(vectors)]
    expected = assert_scored_alike(fleet_with(model), probes, tmp_path)
    assert sum("filled" in row for row in expected) > 20


def test_the_example_stretches_real_tracks_that_have_lost_reports(data, tmp_path):
    layout, history, _ = read_history([data / "atlanta" / "history.csv.gz"])
    model = fit_model(FLEET, layout, history.vectors, Settings(n_components=2), 0.0)
    rows = pd.read_csv(data / "atlanta" / "stream.csv.gz", nrows=4000).sample(
        frac=0.9, random_state=0
    )
    rows.loc[rows.index[:40], "latitude"] = np.nan
    rows.sort_index().to_csv(tmp_path / "tracks.csv", index=False)
    cut = read_flights([tmp_path / "tracks.csv"], layout)
    tracks = dict(list(rows.sort_index().groupby("flight_id")))
    probes = [Flight(id_, FLEET, v) for id_, v in zip(cut.ids, cut.vectors, strict=True)]
    messages = [as_message(id_, tracks[id_]) for id_ in cut.ids]
    expected = assert_scored_alike(fleet_with(model), probes, tmp_path, messages)
    assert {"filled" in row for row in expected} == {True, False}


def test_the_example_passes_the_test_vectors(tmp_path):
    sent = [{k: v for k, v in f.items() if k != "vector" or "track" not in f} for f in VECTORS]
    for found, flight in zip(example_scores(SNAPSHOT, sent, tmp_path), VECTORS, strict=True):
        score = {"filled": False} | found
        assert {key: score[key] for key in flight["score"]} == pytest.approx(flight["score"])


@pytest.mark.parametrize("flight", VECTORS, ids=lambda flight: flight["flight_id"])
def test_the_engine_passes_the_test_vectors(flight, tmp_path):
    model, vector = decode_model(SNAPSHOT), np.array(flight["vector"], dtype=float)
    if "track" in flight:
        pd.DataFrame(flight["track"]).assign(flight_id="F").to_csv(tmp_path / "t.csv", index=False)
        [stretched] = read_flights([tmp_path / "t.csv"], model.layout).vectors
        np.testing.assert_allclose(stretched, vector)
    assessed, mended = model.assess(vector[None]), vector.copy()
    mended[list(map(int, flight["mended"]))] = np.array([*flight["mended"].values()], dtype=float)
    np.testing.assert_allclose(assessed.adjusted.vectors[0], mended)
    score = {name: column[0].item() for name, column in vars(assessed.scores).items()}
    score["filled"] = bool(assessed.filled[0])
    assert {key: score[key] for key in flight["score"]} == pytest.approx(flight["score"])


def with_a_named_pattern():
    model = takeoff_model()
    return replace(model, state=rename(model.state, 0, "standard"))


def with_every_field_of_version_2():
    layout, model = weather_model().layout, weather_model()
    parameters = tuple(replace(each, expression="a - b") for each in layout.parameters)
    context = tuple(replace(c, source=replace(c.source, valid=(-60, 60))) for c in layout.context)
    return replace(model, layout=replace(layout, parameters=parameters, context=context))


def values_at(tree, steps):
    if not steps:
        return [tree]
    found = tree.get(steps[0].removesuffix("[]"), [] if steps[0].endswith("[]") else None)
    items = found if steps[0].endswith("[]") else [] if found is None else [found]
    return [value for item in items for value in values_at(item, steps[1:])]


@pytest.mark.parametrize(
    ("heading", "model", "least"),
    [
        ("The body", with_a_named_pattern, 25),
        ("Before scoring", lambda: decode_model(SNAPSHOT), 9),
        ("Format version 2", with_every_field_of_version_2, 14),
    ],
)
def test_every_field_on_the_page_is_in_a_snapshot(heading, model, least):
    body = msgpack.unpackb(msgpack.unpackb(encode_snapshot(model()))["body"])
    section = (ROOT / "docs/reference/snapshots.md").read_text().split(f"## {heading}")[1]
    table = section.split("| Field |")[1].split("\n\n")[0]
    fields = re.findall(r"^\| `(.+?)` \| (\w+)", table, re.MULTILINE)
    assert len(fields) > least
    types = {"text": str, "integer": int, "number": (int, float), "boolean": bool, "list": list}
    for path, kind in fields:
        values = values_at(body, path.split("."))
        assert values, path
        assert all(isinstance(value, types.get(kind, dict)) for value in values), path
