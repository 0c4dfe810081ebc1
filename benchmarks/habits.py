"""A bad habit in 300 of 6,000 take-offs: is every flight named, and does a review take hold?

Then a late step in one flight in ten, where timing varies: how soon is it a pattern?

Run as `python -m benchmarks.habits [SEEDS]`.
"""

import sys

import pandas as pd

from harness.trials.habits import HABITS, fitted, follow
from harness.trials.timing import LATE_STEPS, late_step
from stream_igmm.cli.terminal import table


def _row(story):
    spell = story.unreviewed
    row = [len(spell.unnamed()), len(spell.alerts), spell.count("new_pattern"), len(story.homes)]
    if not story.homes:
        return [*row, "-", "-", "-"]
    return [
        *row,
        f"{story.flagged.alerted('flagged_pattern', 'outlier'):.0%}",
        story.accepted.count("new_pattern", "flagged_pattern"),
        f"{story.accepted.alerted('outlier'):.1%}",
    ]


def main(seeds):
    rows = []
    for seed in range(seeds):
        model = fitted(seed)
        rows += [[name, seed, *_row(follow(model, habit, seed))] for name, habit in HABITS.items()]
    before = "habit", "seed", "unnamed", "alerts", "digests", "clusters"
    after = "flagged: alert", "accepted: pattern alerts", "accepted: outliers"
    table((*before, *after), sorted(rows))


def late_steps(seeds=10):
    """The target is one to three patterns within 100 late flights, in nine seeds of ten."""
    rows = []
    for name in LATE_STEPS:
        runs = pd.DataFrame([late_step(name, seed) for seed in range(seeds)])
        waits = runs["late flights by then"]
        met = runs["patterns"].between(1, 3) & (waits <= 100)
        shares = (f"{runs[each].mean():.1%}" for each in ("late named", "others named"))
        needless = runs[["false reviews", "calm reviews"]].sum()
        found = f"{met.sum()} of {seeds}", f"{waits.min():.0f} to {waits.max():.0f}"
        rows.append([name, *found, runs["patterns"].max(), *shares, *needless])
    found = "habit", "met", "late flights by then", "most patterns", "named", "others named"
    table((*found, "false reviews", "calm reviews"), rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
    late_steps()
