"""Renewal: three simulated years unattended, real streams midway, and a million stored flights.

    python -m benchmarks.renewal [years] [real] [large] [--seeds 3] [--flights 1000000]

At full size, `large` needs 3 GB of disk, which is freed afterwards.
"""

import argparse
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.usage import usage_of
from harness.broker.service import STREAM_IGMM
from harness.trials.renewal import FLEET, MONTH, midway, years
from stream_igmm.app.store import Recorder
from stream_igmm.engine import Checkpoint, Fleet, Flight, Policy, fit_model, run_inline
from stream_igmm.flights.simulator import LAYOUT, simulate
from stream_igmm.model import Settings
from stream_igmm.store.database import open_store
from stream_igmm.wire.models import save_model

BATCH = 10_000


def compare(cases, seeds):
    """Each case's mean over the seeds."""
    means = {
        name: pd.DataFrame([case(seed) for seed in range(seeds)]).mean()
        for name, case in cases.items()
    }
    print(pd.DataFrame(means).round(3).to_string(), end="\n\n", flush=True)


def fill(folder, count):
    """Three years of take-offs with three parameters, as a backtest would store them."""
    layout = replace(LAYOUT, parameters=LAYOUT.parameters[:3])
    model = fit_model(
        FLEET, layout, simulate(2000, seed=1).vectors[:, : layout.size], Settings(), 0
    )
    fleet = Fleet(Checkpoint(FLEET, model), Policy(batch_size=BATCH))
    with open_store(folder / "store.db") as store:
        Recorder(store).record_model(model)
        for first in range(0, count, BATCH):
            flown = simulate(min(BATCH, count - first), first=first, fault_rate=0.002)
            vectors = flown.vectors[:, : layout.size].astype(np.float32)
            times = 1.6e9 + (first + np.arange(len(vectors))) * 36 * MONTH / count
            rows = zip(flown.ids, vectors, times.tolist(), strict=True)
            flights = [Flight(id_, FLEET, vector, when) for id_, vector, when in rows]
            Recorder(store).record(flights, list(run_inline(fleet, flights, 0.0)))
    save_model(fleet.model, folder / "model.igmm")


def measure(folder, count):
    command = STREAM_IGMM, "model", "renew", "model.igmm", "--store", "store.db"
    used = usage_of(*command, folder=folder)
    print(
        f"{used.printed}{count:,} stored flights: {used.seconds:.0f} s, "
        f"{used.processor:.0f} s of processor, {used.megabytes:.0f} MB"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["years", "real", "large"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--flights", type=int, default=1_000_000)
    options = parser.parse_args()
    if "years" in options.parts:
        cases = {
            "never renewed": lambda seed: years(seed, renew=False),
            "unattended": years,
            "unattended, with context": lambda seed: years(seed, context=True),
        }
        compare(cases, options.seeds)
    if "real" in options.parts:
        cases = {
            name + ("" if review else ", unreviewed"): partial(midway, name=name, review=review)
            for name in ("screws", "atlanta")
            for review in (True, False)
        }
        compare(cases, options.seeds)
    for count in (options.flights // 10, options.flights) if "large" in options.parts else ():
        with tempfile.TemporaryDirectory() as folder:
            fill(Path(folder), count)
            measure(folder, count)


if __name__ == "__main__":
    main()
