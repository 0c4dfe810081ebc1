"""What does a person hear of a stream? These cases run a whole fleet, as the service does."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score, f1_score

from harness.trials.streams import DATA, batches
from stream_igmm.engine import (
    Alert,
    Checkpoint,
    Fleet,
    Flight,
    Install,
    Policy,
    Review,
    Scored,
    fit_model,
    run_inline,
)
from stream_igmm.flights.reading import read_history
from stream_igmm.flights.simulator import LAYOUT, simulate
from stream_igmm.model import Settings, Status

FLEET = "fleet"


@dataclass(frozen=True)
class Heard:
    """For each flight of a stream what was said of it, and the patterns that asked for review."""

    outlier: np.ndarray
    named: np.ndarray
    """In an alert of any kind, or in a digest."""
    log_likelihood: np.ndarray
    novelty: np.ndarray
    reviews: dict[int, list[int]]
    """The rows that each pattern's digests named."""
    first_digests: dict[int, int]
    """How many flights had been scored when each pattern was first told of."""


def replay(model, stream, faulty=None):
    """With `faulty` (n,), each new pattern is flagged or accepted as most of its flights are."""
    fleet = Fleet(Checkpoint(FLEET), Policy())
    fleet.obey(Install(FLEET, model), 0.0)
    flights = [Flight(str(row), FLEET, vector) for row, vector in enumerate(stream)]
    scores, named, reviews = [], np.zeros(len(stream), dtype=bool), {}
    first_digests = {}

    def hear(events):
        for event in events:
            if isinstance(event, Scored):
                scores.append(event)
            elif isinstance(event, Alert):
                rows = [int(id_) for id_ in (event.flight_id, *event.flights) if id_]
                named[rows] = True
                if event.kind == "new_pattern":
                    reviews.setdefault(event.pattern, []).extend(rows)
                    scored = sum(len(run.flight_ids) for run in scores)
                    first_digests.setdefault(event.pattern, scored)

    for some in batches(flights, 100):
        hear(run_inline(fleet, some, 0.0))
        for cluster in _waiting(fleet) if faulty is not None else ():
            bad = faulty[reviews[cluster.pattern.id]].mean() > 0.5
            status = Status.FLAGGED if bad else Status.ACCEPTED
            hear(fleet.obey(Review(FLEET, (cluster.id,), status), 0.0))
    # The last, unfinished batch gets its digest at the batch timeout.
    hear([*fleet.tick(fleet.policy.batch_timeout), *run_inline(fleet, [], 0.0)])
    outlier, log_likelihood, novelty = (
        np.concatenate([getattr(run, column) for run in scores])
        for column in ("outlier", "log_likelihood", "novelty")
    )
    return Heard(outlier, named, log_likelihood, novelty, reviews, first_digests)


def _waiting(fleet):
    """One cluster of each pattern that awaits review."""
    clusters = fleet.model.state.mixture.clusters
    return {c.pattern.id: c for c in clusters if c.status is Status.PROVISIONAL}.values()


@cache
def recordings(name):
    """A data set's layout, its vectors in order of time, and its labels if it has any."""
    files = ("history.csv.gz", "stream.csv.gz") if name == "atlanta" else ("flights.csv.gz",)
    layout, flights, _ = read_history([DATA / name / file for file in files])
    path = DATA / name / "labels.csv"
    labels = pd.read_csv(path, index_col=0, dtype={"flight_id": str}) if path.exists() else None
    return layout, flights.vectors, None if labels is None else labels.loc[list(flights.ids)]


def fitted(layout, history, seed):
    return fit_model(FLEET, layout, history, Settings(random_state=seed), 0.0)


def shuffled(seed, name, history):
    """Nothing changes in a shuffled stream, so every review is needless."""
    layout, vectors, labels = recordings(name)
    if name == "screws":
        vectors = vectors[labels["label"].to_numpy() == 0]
    vectors = np.random.default_rng(seed).permutation(vectors)
    heard = replay(fitted(layout, vectors[:history], seed), vectors[history:])
    return {"reviews": len(heard.reviews), "named": heard.named.mean()}


def unchanged_takeoffs(seed, flights=100_000, history=1_000, batch_size=None, parameters=9):
    """Simulated take-offs, whose clusters are bent and skewed. Every review is needless."""
    fleet = Fleet(Checkpoint(FLEET), Policy(batch_size=batch_size))
    layout = replace(LAYOUT, parameters=LAYOUT.parameters[:parameters])
    past = simulate(history, seed=seed).vectors[:, : layout.size]
    fleet.obey(Install(FLEET, fitted(layout, past, 0)), 0.0)
    reviews, named = set(), set()
    for first in range(history, history + flights, 1_000):
        flown = simulate(1_000, seed=seed, first=first)
        vectors = flown.vectors[:, : layout.size]
        arriving = [Flight(id_, FLEET, v) for id_, v in zip(flown.ids, vectors, strict=True)]
        for alert in (e for e in run_inline(fleet, arriving, 0.0) if isinstance(e, Alert)):
            named.update(filter(None, (alert.flight_id, *alert.flights)))
            if alert.kind == "new_pattern":
                reviews.add(alert.pattern)
    clusters = len(fleet.model.state.mixture.clusters)
    return {"reviews": len(reviews), "named": len(named) / flights, "clusters": clusters}


def screws(seed, decide=False):
    """In order of time. The history is the ordinary runs among the first 1,000."""
    layout, vectors, labels = recordings("screws")
    faulty = labels["label"].to_numpy() == 1
    model, faulty = fitted(layout, vectors[:1000][~faulty[:1000]], seed), faulty[1000:]
    heard = replay(model, vectors[1000:], faulty if decide else None)
    return {
        "reviews": len(heard.reviews),
        "first digest": min(heard.first_digests.values(), default=np.nan),
        "faults named": heard.named[faulty].mean(),
        "others named": heard.named[~faulty].mean(),
        "F1": f1_score(faulty, heard.named),
        "faults outliers": heard.outlier[faulty].mean(),
        "precision, novelty": average_precision_score(faulty, heard.novelty),
        "precision, likelihood": average_precision_score(faulty, -heard.log_likelihood),
    }


def atlanta_in_order(seed):
    """The first day is the history. The flow reverses on the next, and back two days later."""
    layout, vectors, labels = recordings("atlanta")
    history = (labels["date"] == labels["date"].iloc[0]).to_numpy()
    heard, labels = (
        replay(fitted(layout, vectors[history], seed), vectors[~history]),
        labels[~history],
    )
    days = pd.Series(heard.outlier).groupby(labels["date"].to_numpy())
    eastward = (labels["flow"] != labels["flow"].iloc[-1]).to_numpy()
    return {
        "reviews": len(heard.reviews),
        "reversal day's outliers": days.sum().iloc[0],
        "worst later day": days.mean().iloc[1:].max(),
        "mean later day": days.mean().iloc[1:].mean(),
        "eastward named": heard.named[eastward].mean(),
        "westward named": heard.named[~eastward].mean(),
    }
