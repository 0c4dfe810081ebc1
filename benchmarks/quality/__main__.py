"""Every case over several seeds, each figure beside its target.

    python -m benchmarks.quality [SEEDS] [WORD]

WORD keeps the cases whose name has it. The exit status is 1 if a target is missed.
"""

import sys
from functools import partial
from math import inf

import pandas as pd
from threadpoolctl import threadpool_limits

from harness.trials import calibration, clustering, news, ranking, real

SIZES = (2, 10, 32, 98, 810)
EACH, MEAN = "each", "mean"
"""Whether a target must hold for each seed, or for their mean."""


def cases():
    """The name, the function of a seed, whether it needs ten seeds, and {figure: target}."""
    for size in SIZES:
        rates = {"lowest rate": (EACH, 0.6, inf), "highest rate": (EACH, 0, 1.5)}
        run = partial(calibration.unchanged, size=size)
        yield f"unchanged, {size}-D", run, False, rates | {"false clusters": (EACH, 0, 0)}
    for size in SIZES:
        for share in (0.03, 0.08):
            run = partial(calibration.contaminated, size=size, share=share)
            targets = {
                "anomalies alert": (EACH, 0.9, 1),
                "ordinary alert": (EACH, 0, 0.02),
                "surges": (EACH, 1, 1),
                "false clusters": (EACH, 0, 0),
            }
            yield f"{share:.0%} anomalies, {size}-D", run, False, targets
    targets = {"reviews": (EACH, 0, 0), "named": (EACH, 0, 0.015)}
    yield "unchanged take-offs", news.unchanged_takeoffs, True, targets
    run = partial(news.unchanged_takeoffs, flights=500_000, history=2_000, parameters=3)
    yield "a long life", run, False, targets
    ratios = dict.fromkeys(("size ratio", "time ratio"), (MEAN, 0, 1.5))
    yield "ten times as long", calibration.ten_times_longer, False, ratios
    for name in ("I", "II"):
        targets = {"hidden found": (EACH, 1, 1), "true K": (MEAN, 0.9, 1), "ARI": (MEAN, 0.99, 1)}
        yield f"simulation {name}", partial(clustering.simulation, name=name), True, targets
    run = partial(clustering.simulation, name="III")
    yield "simulation III", run, True, {"behind refit": (MEAN, -inf, 0.03)}
    yield "15 to 30 clusters", clustering.many_clusters, True, {"behind refit": (MEAN, -inf, 0.05)}
    for count, each in ((15, 40), (23, 70), (31, 100)):
        run = partial(clustering.packed_clusters, count=count, each=each)
        yield f"{count} packed clusters", run, True, {"behind refit": (MEAN, -inf, 0.05)}
    for size in (2, 10):
        run = partial(clustering.growing_inside, size=size)
        yield f"growing inside, {size}-D", run, False, {"correlation": (EACH, 0.99, 1)}
    for size in (2, 10, 40):
        run = partial(clustering.heavy_tailed, size=size)
        yield f"heavy tails, {size}-D", run, False, {"clusters": (EACH, 1, 1)}
    targets = {"next 500": (EACH, 0, 0.03), "then": (EACH, 0.5, 2)}
    for count in (1_000, 30_000):
        for where in ("usual", "strange"):
            run = partial(calibration.after_identical, count=count, where=where)
            yield f"{count} identical, {where}", run, False, targets
    yield "creep", calibration.creep, False, {"news at σ": (EACH, 0, 5)}
    yield "oscillation", calibration.oscillation, False, {"caught": (MEAN, 0.99, 1)}
    yield from real_cases()


def real_cases():
    targets = {"reviews": (MEAN, 0, 1), "named": (MEAN, 0, 0.03)}
    for name, history in (("screws", 800), ("atlanta", 600), ("trajair", 200)):
        yield f"shuffled {name}", partial(news.shuffled, name=name, history=history), True, targets
    few = {"reviews": (EACH, 0, 5)}
    targets = {"faults named": (MEAN, 0.9, 1), "others named": (MEAN, 0, 0.05)}
    yield "screws in order", news.screws, False, few | targets
    run = partial(news.screws, decide=True)
    yield "screws with decisions", run, False, few | {"F1": (MEAN, 0.9, 1)}
    targets = {"reversal day's outliers": (MEAN, 5, 60)}
    yield "Atlanta in order", news.atlanta_in_order, False, few | targets
    targets = {
        "reversal day": (EACH, 0, 0.35),
        "worst later day": (EACH, 0, 0.03),
        "mean later day": (EACH, 0.003, 0.02),
        "homogeneity": (EACH, 0.97, inf),
    }
    yield "Atlanta in batches", real.atlanta, True, targets
    leads = dict.fromkeys(("over 5 neighbours", "over Isolation Forest"), (MEAN, 0, inf))
    yield "ODDS, clean history", partial(ranking.novelty, learning_peer=True), False, leads
    yield "ODDS, anomalies in history", partial(ranking.novelty, clean_history=False), False, {}
    yield "ODDS, alerts", ranking.alerts, False, {}
    targets = {"alert and named": (MEAN, 0.9, 1), "clean alert": (MEAN, 0, 0.15)}
    for name, columns in (("NGAFID, 6", real.MAIN_PARAMETERS), ("NGAFID, 26", None)):
        yield f"{name} parameters", partial(real.planted_in_ngafid, columns=columns), True, targets
    for name, columns in (("A320, 6", real.LANDING_PARAMETERS), ("A320, 29", None)):
        yield f"{name} parameters", partial(real.hard_landings, columns=columns), False, {}


def main(seeds="3", word=""):
    missed = 0
    print(f"{'':26}{'mean':>9}{'least':>9}{'most':>9}")
    for name, run, ten, targets in cases():
        if word not in name:
            continue
        results = pd.DataFrame(map(run, range(max(int(seeds), 10 * ten)))).astype(float)
        print(f"{name}, {len(results)} seeds")
        for figure, values in results.items():
            verdict = ""
            if figure in targets:
                how, low, high = targets[figure]
                met = (values if how == EACH else pd.Series(values.mean())).between(low, high).all()
                verdict = f"  {'met' if met else 'MISSED'}: {how} from {low} to {high}"
                missed += not met
            figures = "".join(f"{value:9.3f}" for value in values.agg(["mean", "min", "max"]))
            print(f"  {figure:24}{figures}{verdict}", flush=True)
    return bool(missed)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main(*sys.argv[1:]))
