"""Are hard landings caught, are ordinary flights left alone, and are explanations true?"""

import json
from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from harness.trials.explanations import disagreement
from harness.trials.streams import DATA
from stream_igmm.engine import Alert, Checkpoint, Fleet, Flight, Policy, fit_model, run_inline
from stream_igmm.engine.alerting.findings import how_it_departs
from stream_igmm.flights.reading import read_history
from stream_igmm.flights.simulator import LAYOUT, simulate
from stream_igmm.flights.spec import load_spec
from stream_igmm.model import Settings, explain, score
from stream_igmm.wire.outputs import encode_alert

FLEET = "fleet"
LONGEST_STREAM = 2_000
NGAFID_FLYING = ("AltAGL", "IAS", "VSpd", "Pitch", "Roll", "E1_RPM", "NormAc")

# Each data set, with the size of its history and its alpha.
CASES = (
    ("A320", 20, 0.05),
    ("NGAFID take-offs", 100, 0.01),
    ("NGAFID approaches", 100, 0.01),
    ("NGAFID approaches", 40, 0.05),
    ("trajair", 300, 0.01),
    ("trajair", 100, 0.01),
    ("Atlanta", 600, 0.01),
    ("screws", 800, 0.01),
    ("simulated", 500, 0.01),
)


@cache
def a320_landings():
    """The layout, the ordinary landings and the hard ones, cut by the spec less its limits."""
    path, spec = DATA / "a320" / "landings.csv.gz", replace(load_spec("a320-landing"), limits=())
    layout, flights, _ = read_history([path], spec=spec)
    labels = pd.read_csv(path, usecols=["flight_id", "label"]).groupby("flight_id")["label"].first()
    hard = labels[list(flights.ids)].to_numpy() == 1
    return layout, flights.vectors[~hard], flights.vectors[hard]


@cache
def _read(name):
    files, columns = {
        "NGAFID take-offs": (["ngafid/takeoffs"], None),
        "NGAFID approaches": (["ngafid/approaches"], NGAFID_FLYING),
        "trajair": (["trajair/flights"], None),
        "Atlanta": (["atlanta/history", "atlanta/stream"], None),
        "screws": (["screws/flights"], None),
    }[name]
    return read_history([DATA / f"{file}.csv.gz" for file in files], columns=columns)[:2]


@cache
def ordinary_flights(name):
    """The layout and vectors of a data set, less any flights that are labelled as faults."""
    if name == "A320":
        return a320_landings()[:2]
    if name == "simulated":
        return LAYOUT, simulate(2_500).vectors
    layout, flights = _read(name)
    if name != "screws":
        return layout, flights.vectors
    labels = pd.read_csv(DATA / "screws" / "labels.csv", dtype={"flight_id": str}, index_col=0)
    return layout, flights.vectors[labels["label"][list(flights.ids)].to_numpy() == 0]


def split(name, history, alpha, seed):
    """A model of some of the shuffled flights, and the others."""
    layout, vectors = ordinary_flights(name)
    vectors = np.random.default_rng(seed).permutation(vectors)
    model = fit_model(FLEET, layout, vectors[:history], Settings(alpha, random_state=seed), 0.0)
    return model, vectors[history : history + LONGEST_STREAM]


def after_a_short_history(name, history, seed):
    """The shares of outliers among flights of other logs: as flown, and with a planted step.

    The step is of 6 standard deviations, in one parameter, for a quarter of the flight.
    """
    (layout, vectors), rng = ordinary_flights(name), np.random.default_rng(seed)
    logs = np.arange(len(vectors))
    if name.startswith("NGAFID"):
        logs = np.unique([i.rpartition("_")[0] for i in _read(name)[1].ids], return_inverse=True)[1]
    past, later = np.split(np.argsort(rng.permutation(len(logs))[logs], stable=True), [history])
    log_ids, settings = list(map(str, logs[past])), Settings(random_state=seed)
    model = fit_model(FLEET, layout, vectors[past], settings, 0.0, log_ids=log_ids)
    flown = model.assess(vectors[later[logs[later] != logs[past[-1]]][:300]])
    stepped = flown.mended.reshape(len(flown.mended), -1, layout.samples).copy()
    spreads = np.sqrt(np.nanvar(vectors, axis=0).reshape(-1, layout.samples).mean(axis=1))
    for flight in stepped:
        parameter, start = rng.integers(len(flight)), rng.integers(layout.samples * 3 // 4)
        flight[parameter, start : start + layout.samples // 4] += 6 * spreads[parameter]
    found = score(model.state, stepped.reshape(flown.mended.shape))
    return flown.scores.outlier.mean(), found.outlier.mean()


def raised(model, vectors):
    """The messages that a fleet sends for these flights. A flight's id is its row."""
    flights = [Flight(str(row), FLEET, vector) for row, vector in enumerate(vectors)]
    events = run_inline(Fleet(Checkpoint(FLEET, model), Policy()), flights, 0.0)
    return [json.loads(encode_alert(event)) for event in events if isinstance(event, Alert)]


def hard_landings(seed):
    """Each landing is judged alone, since 18 hard ones together would become a pattern."""
    model, held_out = split("A320", 20, 0.05, seed)
    hard = a320_landings()[2]
    alerts = [raised(model, [landing]) for landing in hard]
    named = [
        any(_names_the_peak(alert, model.layout, landing) for alert in own)
        for own, landing in zip(alerts, hard, strict=True)
    ]
    return {
        "hard: alert": sum(map(bool, alerts)),
        "hard: peak named first": sum(named),
        "ordinary: alert": np.mean([bool(raised(model, [landing])) for landing in held_out]),
    }


def ordinary_alerts(name, history, alpha, seed):
    """Counts for a shuffled stream, in which nothing changes and so every alert is false."""
    model, stream = split(name, history, alpha, seed)
    alerts = raised(model, stream)
    named = {id_ for alert in alerts for id_ in (alert["flight_id"], *alert.get("flights", ()))}
    counts = Counter(flights=len(stream), named=len(named - {None}))
    counts.update(alert["kind"] for alert in alerts)
    counts.update(alerts=len(alerts), high=sum(alert["severity"] == "high" for alert in alerts))
    return counts


def explanation_entries(name, history, alpha, seed):
    """The disagreement, or None, of each entry: in the alerts, and for every held-out flight."""
    model, stream = split(name, history, alpha, seed)
    if name == "A320":
        stream = np.vstack([stream, a320_landings()[2]])
    layout = model.layout
    explained = [
        (stream[int(alert["flight_id"])], alert["explanation"])
        for alert in raised(model, stream)
        if alert["flight_id"] is not None
    ]
    in_alerts = [
        disagreement(entry, layout.names, layout.times, vector)
        for vector, entries in explained
        for entry in entries
    ]
    in_all = [
        disagreement(finding.as_dict(), layout.names, layout.times, vector)
        for vector in stream[:100]
        for finding in how_it_departs(layout, explain(model.state, vector))[1]
    ]
    return in_alerts, in_all


def _names_the_peak(alert, layout, landing):
    first = alert["explanation"][0]
    loads = landing.reshape(-1, layout.samples)[layout.names.index("load_factor")]
    time = layout.times[np.nanargmax(loads)]
    return first["parameter"] == "load_factor" and first["start"] <= time <= first["end"]
