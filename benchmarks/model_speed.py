"""The model's speed beside scikit-learn's scaler, PCA and mixture, at the paper's shape.

    python -m benchmarks.model_speed [updates]

Both sides run in turn in one process with one BLAS thread. An update's time is the mean of at least
twenty in a row, and every other figure is the best of several. `updates` gives only their rows.
"""

import copy
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from harness.trials.news import recordings
from harness.trials.streams import DATA, Population, batches
from stream_igmm import IncrementalGMM
from stream_igmm.flights.reading import read_history
from stream_igmm.flights.simulator import long_table, simulate

HISTORY, BATCH, BATCHES = 7_748, 584, 5
UPDATES = 20
RECORDINGS = {"screws": 1_000, "atlanta": 600, "trajair": 200}
"""With the flights of each one's history."""


def peer(clusters=3):
    return make_pipeline(StandardScaler(), PCA(0.99), GaussianMixture(clusters, random_state=0))


def race(*works, rounds=5, repeat=1, clock=time.process_time):
    """The least time of one call of each. They take turns, so a busy moment hits them alike."""
    best = [np.inf] * len(works)
    for _ in range(rounds):
        for i, work in enumerate(works):
            started = clock()
            for _ in range(repeat):
                work()
            best[i] = min(best[i], (clock() - started) / repeat)
    return best


def peak_memory(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def show(name, ours, theirs, unit, target):
    size = {"µs": 1e-6, "ms": 1e-3, "MB": 1e6}[unit]
    figures = f"{ours / size:9.1f} {unit}  {theirs / size:9.1f} {unit}  {theirs / ours:7.2f}"
    print(f"{name:34}{figures}  {target}", flush=True)


def update_and_refit(model, stream, everything, rounds):
    """An update's mean time, and the median time of a refit with the clusters that it ends with.

    A stream of under twenty batches is learned again from its start until there are that many.
    """
    updates, refits = [], []
    for _ in range(rounds):
        for _ in range(-(-UPDATES // len(stream))):
            learning = copy.copy(model)
            updates += [race(partial(learning.partial_fit, b), rounds=1)[0] for b in stream]
        refits += race(partial(peer(learning.n_components_).fit, everything), rounds=1)
    return np.mean(updates), np.median(refits)


def updates():
    print(f"{'one update, beside a refit':34}{'ours':>12}  {'peer':>12}  {'ratio':>7}  target")
    flights = Population(np.random.default_rng(0), 810).draw(HISTORY + UPDATES * BATCH)
    model = IncrementalGMM(0.001, n_components=3).fit(flights[:HISTORY])
    stream, papers = np.split(flights[HISTORY:], UPDATES), flights[: HISTORY + BATCHES * BATCH]
    # Memory comes first, while the model has cached nothing for its updates.
    learning = copy.copy(model)
    worst = max(peak_memory(partial(learning.partial_fit, batch)) for batch in stream)
    show("the paper's shape", *update_and_refit(model, stream, papers, rounds=5), "ms", "85")
    show("  its peak memory", worst, peak_memory(partial(peer().fit, papers)), "MB", "30")
    takeoffs = simulate(HISTORY + UPDATES * BATCH).vectors
    model = IncrementalGMM(0.001, n_components=3, samples=90).fit(takeoffs[:HISTORY])
    stream, papers = np.split(takeoffs[HISTORY:], UPDATES), takeoffs[: len(papers)]
    show("  as time series of take-offs", *update_and_refit(model, stream, papers, 1), "ms", "")
    ratios = []
    for name, history in RECORDINGS.items() if DATA.exists() else ():
        layout, flights, _ = recordings(name)
        flights = np.where(np.isnan(flights), np.nanmean(flights, axis=0), flights)
        model = IncrementalGMM(samples=layout.samples).fit(flights[:history])
        stream = list(batches(flights[history:], 100))
        ours, theirs = update_and_refit(model, stream, flights, 1 if name == "screws" else 3)
        show(f"{name}, in batches of 100", ours, theirs, "ms", "5")
        ratios.append(theirs / ours)
    if ratios:
        print(f"{'  their geometric mean':62}{geometric_mean(ratios):7.2f}  20")


def against_the_peer():
    flights = Population(np.random.default_rng(0), 810).draw(HISTORY + BATCHES * BATCH)
    history = flights[:HISTORY]
    ours, theirs = IncrementalGMM(0.001, n_components=3).fit(history), peer().fit(history)
    print(f"\n810 values; dimensions: ours {ours.means_.shape[1]}, peer {theirs[1].n_components_}")
    print(f"{'':34}{'ours':>12}  {'peer':>12}  {'ratio':>7}  target")

    one = flights[-1:]
    times = race(lambda: ours.score_samples(one), lambda: theirs.score_samples(one), repeat=300)
    show("score one flight", *times, "µs", "12")
    basis = np.ascontiguousarray(theirs[1].components_.T)
    works = (ours.score_samples, theirs.score_samples, lambda points: points @ basis)
    mine, peers, bare = race(*(lambda work=work: work(flights) for work in works))
    show("score in bulk, per flight", mine / len(flights), peers / len(flights), "µs", "2")
    show("  the bare matrix product", bare / len(flights), peers / len(flights), "µs", "")

    times = race(lambda: copy.copy(ours).fit(history), lambda: peer().fit(history), rounds=2)
    show("offline fit, K given", *times, "ms", "0.2")

    commands = (
        [Path(sys.executable).parent / "stream-igmm", "--help"],
        [sys.executable, "-c", "import sklearn"],
    )
    times = race(
        *(lambda c=c: subprocess.run(c, check=True, capture_output=True) for c in commands),
        clock=time.perf_counter,
    )
    show("--help, beside importing sklearn", *times, "ms", "3")


def growth(folder):
    """Time and memory when one thing is ten times as large."""
    rng = np.random.default_rng(0)
    few, many = Population(rng, 810), Population(rng, 810, (1 / 30,) * 30)
    model = IncrementalGMM(n_components=3).fit(few.draw(HISTORY))
    crowded = IncrementalGMM(n_components=30).fit(many.draw(HISTORY))
    long, crowd = few.draw(15_000), many.draw(BATCH)
    files = {count: folder / f"{count}.csv" for count in (200, 2_000)}
    for count, path in files.items():
        path.write_bytes(b"".join(long_table(simulate(count))))
    cases = {
        "file, 200 flights (read)": [lambda p=p: read_history([p]) for p in files.values()],
        "history, 1,500 flights (fit)": [
            lambda n=n: IncrementalGMM(n_components=3).fit(long[:n]) for n in (1_500, 15_000)
        ],
        "batch, 584 flights (update)": [
            lambda n=n: copy.copy(model).partial_fit(long[:n]) for n in (BATCH, 10 * BATCH)
        ],
        "clusters, 3 (update)": [
            lambda: copy.copy(model).partial_fit(long[:BATCH]),
            lambda: copy.copy(crowded).partial_fit(crowd),
        ],
    }
    print(f"\n{'ten times the':34}{'time':>8}{'memory':>8}")
    for name, works in cases.items():
        times, peaks = race(*works, rounds=2), [peak_memory(work) for work in works]
        print(f"{name:34}{times[1] / times[0]:8.1f}{peaks[1] / peaks[0]:8.1f}", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        updates()
        if sys.argv[1:] != ["updates"]:
            against_the_peer()
            growth(Path(folder))
