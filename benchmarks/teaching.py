"""How well do thirty answers teach a watch, does it know that, and what do watches cost?

Run as `python -m benchmarks.teaching [SEEDS [TASK...]]`; with 0 seeds, only the cost is measured.
docs/evidence.md gives the method and the figures.
"""

import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from harness.trials.teaching import TASKS, peers, questioned, taught
from stream_igmm.cli.terminal import table
from stream_igmm.engine import Alert, Checkpoint, Fleet, Flight, Policy, fit_model, run_inline
from stream_igmm.engine.watches import Watch, flight_features
from stream_igmm.flights.simulator import LAYOUT, simulate
from stream_igmm.model import Settings
from stream_igmm.severity import Severity
from stream_igmm.wire.models import encode_snapshot


def _trial(name, seed):
    lesson, figures = taught(name, seed)
    said, (low, high) = lesson.reliability, lesson.reliability.precision_range
    precision = figures["right"] / figures["alerts"] if figures["alerts"] else np.nan
    return {
        "F1": figures["F1"],
        **peers(name, seed),
        "two wrong": taught(name, seed, wrong=2)[1]["F1"],
        "learned": said.learned,
        "by a coin": taught(name, seed, coin=0.5)[0].reliability.learned,
        "precision": precision,
        "said": said.precision,
        "in range": low <= precision <= high,
        "recall": figures["right"] / max(figures["matter"], 1),
        "as said": said.recall,
    }


def _mean_of_trials(name, seeds):
    mean = pd.DataFrame([_trial(name, seed) for seed in range(seeds)]).mean()
    print(f"{name}: F1 {mean['F1']:.3f}", file=sys.stderr)
    return mean


def _print_quality(seeds, tasks):
    means = pd.DataFrame([_mean_of_trials(name, seeds) for name in tasks], index=tasks)
    means.loc["mean"] = means.mean()
    table(("task", *means), [(name, *(f"{x:.2f}" for x in row)) for name, row in means.iterrows()])


def _ten_watches(share):
    """Each for that share of take-offs: those in which a parameter is highest over a stretch."""
    vectors = simulate(2_000, seed=2).vectors
    features, cube = flight_features(LAYOUT, vectors, []), vectors.reshape(2_000, -1, 90)
    for number, parameter in enumerate((0, 1, 2, 5, 7) * 2):
        means = cube[:, parameter, 30 + 3 * number :][:, :20].mean(axis=1)
        lesson = questioned(features, means > np.quantile(means, 1 - share))
        yield Watch.of(f"watch {number}", Severity.LOW, lesson)


def _run(model, flights):
    fleet, start = Fleet(Checkpoint(model.fleet, model), Policy()), time.process_time()
    events = list(run_inline(fleet, flights, 0.0))
    seconds = time.process_time() - start
    return seconds, sum(isinstance(each, Alert) and each.kind == "watch" for each in events)


def _print_cost():
    plain = fit_model("fleet", LAYOUT, simulate(2_000).vectors, Settings(), 0.0)
    flown = simulate(10_000, seed=1)
    flights = list(map(Flight, flown.ids, ["fleet"] * 10_000, flown.vectors.astype(np.float32)))
    rows = []
    for share in (0.002, 0.02):
        watching = replace(plain, watches=tuple(_ten_watches(share)))
        size = len(encode_snapshot(watching)) - len(encode_snapshot(plain))
        for frozen in (False, True):
            models = [replace(each, frozen=frozen) for each in (plain, watching)]
            runs = np.array([[_run(model, flights) for model in models] for _ in range(5)])
            (without, _), (seconds, alerts) = runs.min(axis=0)
            figures = f"{alerts / 1e4:.1%}", f"{without * 100:.1f}", f"{seconds * 100:.1f}"
            slower = f"{seconds / without - 1:.0%}"
            rows.append(("frozen" if frozen else "learning", *figures, slower, f"{size:,}"))
    table(("ten watches", "alerts a flight", "µs without", "µs with", "slower", "bytes"), rows)


def main(seeds="10", *tasks):
    with threadpool_limits(1):
        if int(seeds):
            _print_quality(int(seeds), tasks or TASKS)
        if not tasks:
            _print_cost()


if __name__ == "__main__":
    main(*sys.argv[1:])
