"""Working down the inbox on real flights, in the order `likely` and in the order `worst`."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from harness.trials.streams import DATA
from stream_igmm.app.queries.inbox import list_alerts
from stream_igmm.app.store import Recorder
from stream_igmm.engine import Checkpoint, Fleet, Flight, NewModel, Policy, fit_model, run_inline
from stream_igmm.flights.reading import read_history
from stream_igmm.model import Settings
from stream_igmm.store.database import open_store
from stream_igmm.store.queries.alerts import AlertFilter, Order
from stream_igmm.store.queries.verdicts import Verdict, add_verdict

FLEET, VERDICTS = "fleet", 30
OPEN = AlertFilter(FLEET, kinds=("outlier", "exceedance"), verdicts=(Verdict.OPEN,))


@cache
def recorded(folder):
    layout, flights, _ = read_history([DATA / folder / "flights.csv.gz"])
    return layout, np.array(flights.ids), flights.vectors


def highest_on_final(parameter, start, end):
    """The 6% of the TrajAir landings with the highest mean over some seconds."""
    layout, ids, vectors = recorded("trajair")
    series = vectors.reshape(len(ids), -1, layout.samples)[:, layout.names.index(parameter)]
    times = np.array(layout.times)
    means = series[:, (times >= start) & (times <= end)].mean(axis=1)
    return "trajair", len(ids), 200, set(ids[means > np.quantile(means, 0.94)])


def rare_faults():
    """The screws that failed for any but the commonest reason."""
    labels = pd.read_csv(DATA / "screws" / "labels.csv", dtype={"flight_id": str})[:3500]
    faults = labels[labels["label"] == 1]
    rare = faults[faults["stop_reason"] != faults["stop_reason"].mode()[0]]
    return "screws", 3500, 1000, set(rare["flight_id"])


TASKS = {
    "fast final": lambda: highest_on_final("speed_ms", -29, -10),
    "high final": lambda: highest_on_final("height_m", -24, -15),
    "rare faults": rare_faults,
}


def confirmed_down_the_inbox(task, seed, alpha=0.1):
    """How many of thirty verdicts confirm, each on the alert that is then on top."""
    folder, count, history, matters = TASKS[task]()
    layout, ids, vectors = recorded(folder)
    fitted, stored = np.split(np.random.default_rng(seed).permutation(count), [history])
    model = fit_model(FLEET, layout, vectors[fitted], Settings(alpha=alpha), 0.0)
    flights = [Flight(str(ids[n]), FLEET, vectors[n]) for n in stored]
    events = run_inline(Fleet(Checkpoint(FLEET, model), Policy()), flights, 0.0)
    with tempfile.TemporaryDirectory() as place, open_store(Path(place, "store.db")) as store:
        Recorder(store).record(flights, [NewModel(model), *events])
        by_worst = list_alerts(store, OPEN, order=Order.WORST, limit=10_000).items
        worth_it = [alert.flight_id in matters for alert in by_worst]
        likely = 0
        for _ in range(min(VERDICTS, len(by_worst))):
            [top] = list_alerts(store, OPEN, order=Order.LIKELY, limit=1).items
            verdict = Verdict.CONFIRMED if top.flight_id in matters else Verdict.FALSE_ALARM
            add_verdict(store, [top.alert_id], verdict, "", "trial")
            likely += verdict is Verdict.CONFIRMED
        [top] = list_alerts(store, AlertFilter(FLEET), order=None, limit=1).items
    return {
        "alerts": len(worth_it),
        "that matter": sum(worth_it),
        "worst": sum(worth_it[:VERDICTS]),
        "likely": likely,
        "default": hasattr(top, "why"),
    }
