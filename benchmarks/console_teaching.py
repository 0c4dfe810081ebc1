"""Teaching through the console: how fast it is on a large store, and what the inbox gains.

python -m benchmarks.console_teaching [--flights 100000] [--postgres] [--seeds 10]
"""

import argparse
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.kafka_rig import cpu_seconds, megabytes
from harness.console import command
from harness.postgres import Postgres
from harness.trials.inbox import TASKS, confirmed_down_the_inbox
from stream_igmm.app.store import Recorder
from stream_igmm.engine import Checkpoint, Fleet, Flight, Policy, fit_model, run_inline
from stream_igmm.flights.simulator import LAYOUT, simulate
from stream_igmm.model import Settings
from stream_igmm.store.database import open_store
from stream_igmm.wire.models import save_model

FLEET, BATCH, ALERTS, ANSWERS = "b777", 5000, 20_000, 30
WATCH = {"fleet": FLEET, "watch": "fast climb"}


def fill(location, model_file, count):
    """Simulated take-offs, about `ALERTS` of which alert. Gives the 1% that climb fastest."""
    settings = Settings(alpha=min(ALERTS / count, 0.2))
    model = fit_model(FLEET, LAYOUT, simulate(3000, seed=1).vectors, settings, time.time())
    fleet, fastest, storing = Fleet(Checkpoint(FLEET, model), Policy(batch_size=BATCH)), set(), 0
    with open_store(location) as store:
        Recorder(store).record_model(model)
        for first in range(0, count, BATCH):
            flown = simulate(min(BATCH, count - first), first=first)
            vectors = flown.vectors.astype(np.float32)
            series = vectors.reshape(len(vectors), -1, LAYOUT.samples)
            speeds = series[:, LAYOUT.names.index("airspeed"), 60:80].mean(axis=1)
            fastest |= set(np.array(flown.ids)[speeds > np.quantile(speeds, 0.99)].tolist())
            flights = [Flight(id_, FLEET, vectors[n]) for n, id_ in enumerate(flown.ids)]
            events = list(run_inline(fleet, flights, time.time()))
            started = time.process_time()
            Recorder(store).record(flights, events)
            storing += time.process_time() - started
    save_model(fleet.model, model_file)
    print(f"Stored {count / storing:,.0f} flights of {LAYOUT.size} values a second of CPU")
    return fastest


class Stopwatch:
    def __init__(self, client):
        self._process, self._client, self.rows = client.process, client, []

    def get(self, what, path, **query):
        started, cpu = time.perf_counter(), cpu_seconds(self._process)
        response = self._client.get(path, params=query).raise_for_status()
        seconds = time.perf_counter() - started, cpu_seconds(self._process) - cpu
        self.rows.append((what, *(1000 * each for each in seconds)))
        return response

    def table(self):
        times = pd.DataFrame(self.rows, columns=["", "ms", "ms of CPU"]).groupby("", sort=False)
        return times.agg(["first", "median", "max"]).round().astype(int)


def teach_and_judge(client, watch, fastest):
    for flight_id in sorted(fastest)[-2:]:
        client.write("watches/answers", **WATCH, flight_id=flight_id, answer=True)
    for _ in range(ANSWERS):
        asked = watch.get("The next question", "/api/v1/watches/questions", **WATCH, limit=1)
        flight_id = asked.json()["items"][0]["flight_id"]
        client.write("watches/answers", **WATCH, flight_id=flight_id, answer=flight_id in fastest)
        watch.get("The watch's page", "/watch", **WATCH)
        watch.get("What it has understood", "/watch/understanding", **WATCH)
    inbox = {"fleet": FLEET, "verdict": "open"}
    for _ in range(ANSWERS):
        page = watch.get("Likely, after a verdict", "/api/v1/alerts", **inbox, order="likely")
        top = page.json()["items"][0]
        for order in ("likely", "worst"):
            watch.get(f"The inbox's page, {order}", "/alerts", **inbox, order=order)
        verdict = "confirmed" if top["flight_id"] in fastest else "false_alarm"
        client.write("verdicts", alert_ids=[top["alert_id"]], verdict=verdict)
    print(f"{client.read('alert-counts')['total']:,} alerts", watch.table(), sep="\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=100_000, help="0 leaves out the timings")
    parser.add_argument("--postgres", action="store_true", help="in place of SQLite")
    parser.add_argument("--seeds", type=int, default=10, help="0 leaves out the real flights")
    options = parser.parse_args()
    if options.flights:
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            location, model_file = folder / "store.db", folder / "model.igmm"
            if options.postgres:
                location = stack.enter_context(Postgres()).new_database()
            fastest = fill(location, model_file, options.flights)
            client = stack.enter_context(command("console", model_file, "--store", location))
            teach_and_judge(client, Stopwatch(client), fastest)
            print(f"The console's peak memory: {megabytes(client.process, 'VmHWM'):.0f} MB")
    for task in TASKS if options.seeds else ():
        runs = pd.DataFrame(confirmed_down_the_inbox(task, seed) for seed in range(options.seeds))
        means = runs.mean().round(1).to_dict()
        print(f"{task}: {means}, likely / worst {runs.likely.sum() / runs.worst.sum():.2f}")


if __name__ == "__main__":
    main()
