"""What each mechanism of the update buys: a case that needs it, run with it and without.

python -m benchmarks.quality.ablation [SEEDS] [WORD]
"""

import sys
from functools import cache, partial
from math import inf
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from harness.trials import calibration, clustering, news

CASES = {
    "packed": partial(clustering.packed_clusters, count=15, each=40),
    "simulation I": partial(clustering.simulation, name="I"),
    "simulation III": partial(clustering.simulation, name="III"),
    "growing inside": partial(clustering.growing_inside, size=2),
    "beside": clustering.beside_a_large_cluster,
    "rare pattern": clustering.rare_pattern,
    "3% anomalies": partial(calibration.contaminated, size=32, share=0.03, flights=15_000),
    "creeping excess": calibration.creeping_excess,
    "identical": partial(calibration.after_identical, count=3_000),
    "creep": partial(calibration.creep, flights_per_sigma=2_000),
    "take-offs": partial(news.unchanged_takeoffs, flights=40_000, batch_size=100),
    "Atlanta": news.atlanta_in_order,
    "shuffled screws": partial(news.shuffled, name="screws", history=800),
}


def unchanged(first, *_):
    return first


def never(*_):
    return False


def nothing(*_):
    return ()


# The mechanism, what is replaced under `stream_igmm.model` and by what, the case and its figure.
MECHANISMS = [
    ("birth behind a gap", "online.birth._groups", nothing, "rare pattern", "found"),
    ("birth of a crowd", "online.birth.crowds", nothing, "packed", "behind refit"),
    ("today's weights", "online.classify._as_of_today", unchanged, "growing inside", "correlation"),
    (
        "repeats",
        "online.classify.find_repeats",
        lambda _, rows, __: rows < -1,
        "identical",
        "next 500",
    ),
    ("split", "online.update.split", unchanged, "growing inside", "correlation"),
    (
        "memory in a split",
        "numerics.gaussian.Moments.matched_to",
        lambda _, part, __: part,
        "beside",
        "rate",
    ),
    ("the usual shape", "tuning.WIDE_VARIANCE", inf, "packed", "behind refit"),
    ("refine", "online.update.refine", unchanged, "simulation III", "behind refit"),
    ("news by growth", "online.news._has_grown", never, "growing inside", "reviews"),
    ("confirming growth", "tuning.SPELL_LEVEL", inf, "take-offs", "reviews"),
    ("news by drift", "online.news._has_drifted", never, "creep", "news at σ"),
    ("no drift by a slide", "online.news._slid_onto_approved", never, "shuffled screws", "named"),
    ("early updates", "tuning.BURST_OUTLIERS", 10**6, "Atlanta", "reversal day's outliers"),
    ("holding r in doubt", "tuning.DOUBT_EVIDENCE", inf, "3% anomalies", "ordinary alert"),
    ("the ceiling on r", "tuning.CEILING_ROOM", 1e6, "creeping excess", "anomalies alert"),
]


def main(seeds="3", word=""):
    def results(case):
        return [CASES[case](seed) for seed in range(int(seeds))]

    complete = cache(results)
    print(f"{'':22}{'':44}{'with':>9}{'without':>9}")
    for name, target, replacement, case, figure in MECHANISMS:
        if word in name:
            with patch(f"stream_igmm.model.{target}", replacement):
                without = results(case)
            means = (np.mean([run[figure] for run in runs]) for runs in (complete(case), without))
            print(
                f"{name:22}{f'{case}: {figure}':44}{next(means):9.3f}{next(means):9.3f}", flush=True
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
