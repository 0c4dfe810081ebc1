"""Teaching a watch on real data: two examples, 28 answers, and then flights that it never saw."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.ensemble import ExtraTreesClassifier

from harness.trials.streams import DATA
from stream_igmm.engine import fit_model
from stream_igmm.engine.watches import flight_features
from stream_igmm.flights.layout import Layout
from stream_igmm.flights.reading import read_history
from stream_igmm.model import Settings
from stream_igmm.model.teaching.learner import teach

EXAMPLES, ANSWERS, AT_ONCE = 2, 30, 2


class Task(NamedTuple):
    layout: Layout
    vectors: np.ndarray
    matters: np.ndarray
    history: int

    def split(self, seed):
        """Rows of the history, of the stored flights, and of the unseen ones."""
        rows = np.random.default_rng(seed).permutation(len(self.matters))
        history, rest = np.split(rows, [self.history])
        return history, *np.split(rest, [len(rest) // 2])


@cache
def recorded(*files):
    layout, flights, _ = read_history([DATA / f"{file}.csv.gz" for file in files])
    return layout, list(flights.ids), flights.vectors


def _labels(file, ids):
    return pd.read_csv(DATA / file, dtype={"flight_id": str}, index_col="flight_id").loc[ids]


def _top(values, share=0.06):
    return values > np.quantile(values, 1 - share)


def _by_rule(rule, file="trajair/flights", history=200):
    """The rule gets a function that gives a parameter's readings between two times."""
    layout, _, vectors = recorded(file)
    cube, times = vectors.reshape(len(vectors), -1, layout.samples), np.array(layout.times)

    def readings(name, start, end):
        return cube[:, layout.names.index(name), (times >= start) & (times <= end)]

    return Task(layout, vectors, rule(readings), history)


def _fast_and_high(readings):
    fast = _top(readings("speed_ms", -50, -35).mean(1), 0.3)
    return fast & _top(readings("height_m", -60, -40).mean(1), 0.3)


def _slow_or_low(readings):
    slow = _top(-readings("speed_ms", -20, 0).min(1), 0.04)
    return slow | _top(-readings("height_m", -50, -30).mean(1), 0.04)


def _screws(rare):
    layout, ids, vectors = recorded("screws/flights")
    labels = _labels("screws/labels.csv", ids[:3500])
    matters = labels["label"] == 1
    if rare:
        matters &= labels["stop_reason"] != labels["stop_reason"][matters].mode()[0]
    return Task(layout, vectors[:3500], matters.to_numpy(), 1000)


def _runway():
    layout, ids, vectors = recorded("atlanta/history", "atlanta/stream")
    labels = _labels("atlanta/labels.csv", ids)
    matters = (labels["flow"] == "east") & (labels["runway"] == "09L/27R")
    return Task(layout, vectors, matters.to_numpy(), 600)


def _touch_and_go():
    layout, ids, vectors = recorded("ngafid/takeoffs")
    kinds = _labels("ngafid/events.csv", ids)["kind"].to_numpy()
    return Task(layout, vectors, kinds == "touch_and_go", 30)


def _table(name):
    table = pd.read_csv(DATA / "odds" / f"{name}.csv.gz").sample(frac=1, random_state=0)[:4000]
    matters = table.pop("anomaly").to_numpy() == 1
    return Task(Layout.wide(table.columns), table.to_numpy(float), matters, 500)


_NGAFID = {"file": "ngafid/approaches", "history": 30}
_TASKS = {
    "fast final": lambda: _by_rule(lambda of: _top(of("speed_ms", -29, -10).mean(1))),
    "high final": lambda: _by_rule(lambda of: _top(of("height_m", -24, -15).mean(1))),
    "rare faults": lambda: _screws(rare=True),
    "steep descent": lambda: _by_rule(lambda of: _top(-of("climb_ms", -45, -12).mean(1))),
    "wide circuit": lambda: _by_rule(lambda of: _top(abs(of("y_m", -70, -30)).max(1), 0.08)),
    "fast and high": lambda: _by_rule(_fast_and_high),
    "slow or low": lambda: _by_rule(_slow_or_low),
    "one runway": _runway,
    "steep bank": lambda: _by_rule(lambda of: _top(abs(of("Roll", -89, 0)).max(1), 0.2), **_NGAFID),
    "fast flare": lambda: _by_rule(lambda of: _top(of("IAS", -20, -5).mean(1), 0.2), **_NGAFID),
    "touch-and-go": _touch_and_go,
    "all faults": lambda: _screws(rare=False),
}
_TABLES = ("cardio", "letter", "mnist", "optdigits", "satimage-2", "shuttle")
TASKS = (*_TASKS, *_TABLES)


@cache
def task(name):
    return _table(name) if name in _TABLES else _TASKS[name]()


@cache
def _features(name):
    return np.ascontiguousarray(flight_features(task(name).layout, task(name).vectors, []))


def f1(alerts, matters):
    return 2 * (alerts & matters).sum() / max(alerts.sum() + matters.sum(), 1)


def questioned(features, truth, answer=lambda _, right: right):
    """The lesson after 30 answers. `answer` gets the answer's number, and the right one."""
    asked = np.flatnonzero(truth)[:EXAMPLES].tolist()
    answers = [True] * EXAMPLES
    while True:
        unasked = np.setdiff1d(np.arange(len(truth)), asked)
        lesson = teach(features[asked], np.array(answers), features[unasked])
        if len(asked) >= ANSWERS:
            return lesson
        for row in unasked[lesson.questions(lesson.priority(features[unasked]), AT_ONCE)]:
            answers.append(answer(len(asked), truth[row]))
            asked.append(row)


def taught(name, seed, wrong=0, coin=None):
    """The lesson, and its figures on unseen flights. A `coin` says yes with that chance."""
    (_, stored, unseen), matters = task(name).split(seed), task(name).matters
    random, features = np.random.default_rng([seed, TASKS.index(name)]), _features(name)
    slips = random.choice(range(EXAMPLES, ANSWERS), wrong, replace=False)

    def answer(number, right):
        return random.random() < coin if coin else right != (number in slips)

    lesson = questioned(features[stored], matters[stored], answer)
    alerts, matters = lesson.rules.matches(features[unseen]), matters[unseen]
    counts = {"alerts": alerts.sum(), "right": (alerts & matters).sum(), "matter": matters.sum()}
    return lesson, {"F1": f1(alerts, matters), **counts}


def peers(name, seed):
    """The F1 of the outlier alerts, and of a forest that has every stored flight's label."""
    layout, vectors, matters, _ = task(name)
    history, stored, unseen = task(name).split(seed)
    model = fit_model("fleet", layout, vectors[history], Settings(), 0.0)
    forest = ExtraTreesClassifier(max_features=0.3, random_state=seed)
    forest.fit(_features(name)[stored], matters[stored])
    return {
        "outliers": f1(model.assess(vectors[unseen]).scores.outlier, matters[unseen]),
        "every label": f1(forest.predict(_features(name)[unseen]), matters[unseen]),
    }
