"""Are hard landings caught, are ordinary flights left alone, are explanations true, and does
one cause make one notification?

Run as `python -m benchmarks.alerts [SEEDS]`. docs/evidence.md gives the method and figures.
"""

import sys
from collections import Counter

import numpy as np
import pandas as pd

from harness.trials.alerts import (
    CASES,
    after_a_short_history,
    explanation_entries,
    hard_landings,
    ordinary_alerts,
)
from harness.trials.incidents import STORIES, figures, planted_faults_notified
from stream_igmm.cli.terminal import table


def _print_hard_landings(seeds):
    results = pd.DataFrame([hard_landings(seed) for seed in range(seeds)])
    rows = [[name, *(f"{f(c):.3g}" for f in (np.mean, min, max))] for name, c in results.items()]
    table(("A320", "mean", "least", "most"), rows)


def _print_ordinary_alerts(seeds):
    rows = []
    for case in CASES:
        counts = sum((ordinary_alerts(*case, seed) for seed in range(seeds)), Counter())
        shares = (counts[key] / counts["flights"] for key in ("exceedance", "outlier", "named"))
        high = f"{counts['high']} of {counts['alerts']}"
        rows.append([*case, counts["flights"], *(f"{share:.2%}" for share in shares), high])
    columns = "history", "alpha", "flights", "exceedance", "outlier", "named", "high alerts"
    table(("ordinary", *columns), rows)


def _print_short_histories(seeds):
    rows, histories = [], (10, 20, 40, 100)
    for name in ("NGAFID take-offs", "NGAFID approaches", "trajair", "Atlanta"):
        runs = [[after_a_short_history(name, n, s) for s in range(3 * seeds)] for n in histories]
        rows.append([name, *(f"{a:.1%}, {b:.0%}" for a, b in np.mean(runs, axis=1))])
    table(("outliers, steps found", *(f"history {n}" for n in histories)), rows)


def _print_explanations(seeds):
    rows = []
    for case in (CASES[0], *CASES[1:3], CASES[4]):
        results = [explanation_entries(*case, seed) for seed in range(seeds)]
        row = [case[0]]
        for runs in zip(*results, strict=True):
            verdicts = [verdict for run in runs for verdict in run]
            row.append(f"{verdicts.count(None):,} of {len(verdicts):,}")
        rows.append(row)
    table(("entries that agree", "in alerts", "for any flight"), rows)


def _print_incidents(seeds):
    columns = []
    for story in (each() for each in STORIES.values()):
        told, planted = np.sum([planted_faults_notified(story, s) for s in range(seeds)], axis=0)
        columns.append(figures(story) | {"planted faults sent": f"{told} of {planted}"})
    rows = [[name, *(str(column[name]) for column in columns)] for name in columns[0]]
    table(("first two days", *STORIES), rows)


def main(seeds):
    _print_hard_landings(seeds)
    _print_ordinary_alerts(seeds)
    _print_short_histories(seeds)
    _print_explanations(seeds)
    _print_incidents(seeds)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
