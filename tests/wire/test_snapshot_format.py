"""docs/snapshots.md is enough to score a snapshot, as its example script shows."""

import json
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import msgpack
import numpy as np
import pytest

from stream_igmm.engine import Flight, Freeze, Review, Scored, fit_model
from stream_igmm.flights.layout import Layout
from stream_igmm.flights.simulator import LAYOUT
from stream_igmm.model import Settings, Status, rename
from stream_igmm.wire.models import encode_snapshot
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
    fleet.obey(Freeze(FLEET, True), 0.0)
    (tmp_path / "snapshot").write_bytes(encode_snapshot(fleet.model))
    lines = [
        json.dumps({"flight_id": f.flight_id, "vector": f.vector.tolist(), "context": f.context})
        for f in probes
    ]
    printed = subprocess.check_output(
        [sys.executable, "-c", RUN_ALONE, tmp_path / "snapshot"], input="\n".join(lines), text=True
    )
    [scored] = only(Scored, feed(fleet, probes))
    expected = list(map(json.loads, encode_scores(scored)))
    for row in expected:
        del row["fleet"], row["lineage"]
        row.pop("filled", None)
    assert {row["outlier"] for row in expected} == {True, False}
    for line, row in zip(printed.splitlines(), expected, strict=True):
        found = json.loads(line)
        assert found.pop("uncertain_context", None) == row.pop("uncertain_context", None)
        assert found == pytest.approx(row)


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
        ("Format version 2", with_every_field_of_version_2, 15),
    ],
)
def test_every_field_on_the_page_is_in_a_snapshot(heading, model, least):
    body = msgpack.unpackb(msgpack.unpackb(encode_snapshot(model()))["body"])
    section = (ROOT / "docs" / "snapshots.md").read_text().split(f"## {heading}")[1]
    table = section.split("| Field |")[1].split("\n\n")[0]
    fields = re.findall(r"^\| `(.+?)` \| (\w+)", table, re.MULTILINE)
    assert len(fields) > least
    types = {"text": str, "integer": int, "number": (int, float), "boolean": bool, "list": list}
    for path, kind in fields:
        values = values_at(body, path.split("."))
        assert values, path
        assert all(isinstance(value, types.get(kind, dict)) for value in values), path
