"""Working down the inbox on real flights, in the order `likely` and in the order `worst`."""

import tempfile
from pathlib import Path

import numpy as np

from harness.trials import teaching
from stream_igmm.app.queries.inbox import list_alerts
from stream_igmm.app.store import Recorder
from stream_igmm.engine import Checkpoint, Fleet, Flight, NewModel, Policy, fit_model, run_inline
from stream_igmm.model import Settings
from stream_igmm.store.database import open_store
from stream_igmm.store.queries.alerts import AlertFilter, Order
from stream_igmm.store.queries.verdicts import Verdict, add_verdict

FLEET, VERDICTS = "fleet", 30
OPEN = AlertFilter(FLEET, kinds=("outlier", "exceedance"), verdicts=(Verdict.OPEN,))

TASKS = teaching.TASKS[:3]


def confirmed_down_the_inbox(task, seed, alpha=0.1):
    """How many of thirty verdicts confirm, each on the alert that is then on top."""
    layout, vectors, wanted, _ = teaching.task(task)
    fitted, *rest = teaching.task(task).split(seed)
    stored, matters = np.concatenate(rest), set(map(str, np.flatnonzero(wanted)))
    model = fit_model(FLEET, layout, vectors[fitted], Settings(alpha=alpha), 0.0)
    flights = [Flight(str(n), FLEET, vectors[n]) for n in stored]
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
