"""Learning a kind of flight from a few answers of yes and no."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from stream_igmm.model import tuning
from stream_igmm.model.numerics.arrays import Floats, Ints, Mask, Singles
from stream_igmm.model.teaching.rules import VOTES, Rules, Scale, Trait

_TREES, _FOLDS, _ASSUMED, _WEIGHT, _CUT = 40, 5, 200, 0.1, 0.2


@dataclass(frozen=True)
class Reliability:
    learned: bool
    """Whether answers that were left out are foretold better than chance would."""
    precision: float
    """The share of its alerts that are expected to be right."""
    precision_range: tuple[float, float]
    recall: float
    """The share that it is expected to find, of flights like those that were answered yes."""


@dataclass(frozen=True, eq=False)
class Lesson:
    """What `teach` made of some answers. Only `rules` and `traits` are free of single flights."""

    rules: Rules
    examples: Singles
    answers: Mask
    background: Singles
    held_out: Floats
    """For each answered flight, its chance by the rules that were made without it."""

    def priority(self, features: Singles) -> Floats:
        """(n,): it is best to ask next about the unanswered flight with the highest."""
        return self.rules.chance(features)

    def resembles(self, features: Singles, most: int = 3) -> list[Ints]:
        """For each flight, the rows of `examples` that are nearest to it, nearest first."""
        rows = np.vstack([self.examples, self.background])
        spread = np.nan_to_num(rows).std(axis=0) + 1e-30
        gaps = (np.nan_to_num((self.examples - each) / spread) for each in features)
        return [np.argsort(np.abs(each).sum(axis=1), stable=True)[:most] for each in gaps]

    @cached_property
    def traits(self) -> tuple[Trait, ...]:
        """The strongest first. Empty if there is no rule."""
        return tuple(self.rules.traits()[:3])

    @cached_property
    def reliability(self) -> Reliability:
        yes, no = self.held_out[self.answers], self.held_out[~self.answers]
        lead = np.sign(yes[:, None] - no).sum()
        spread = np.sqrt(len(yes) * len(no) * (len(self.answers) + 1) / 3) or 1.0
        right, wrong = (int((each >= _CUT).sum()) for each in (yes, no))
        precision = (right + 0.5) / (right + wrong + 1)
        error = 2 * float(np.sqrt(precision * (1 - precision) / (right + wrong + 1)))
        span = max(precision - error, 0.0), min(precision + error, 1.0)
        return Reliability(
            bool(ndtr(-lead / spread) < 0.02), precision, span, right / max(len(yes), 1)
        )


def teach(examples: Singles, answers: Mask, background: Singles) -> Lesson:
    """Learn from answered flights (n, F), in the order of their answers (n,).

    `background` (m, F) is a fair sample of the flights with no answer. 2,000 are enough.
    """
    from sklearn.tree import ExtraTreeRegressor

    rng, answers = np.random.default_rng(0), np.asarray(answers, dtype=bool)
    assumed = background[rng.permutation(len(background))[:_ASSUMED]]
    scale = Scale.of(np.vstack([examples, background]))
    rows = scale.standardised(np.vstack([examples, assumed])) * tuning.LEVELS_PER_SPREAD
    targets = np.r_[answers, np.zeros(len(assumed))]
    weights = np.r_[np.ones(len(answers)), np.full(len(assumed), _WEIGHT)]
    folds, held_out, found = np.arange(len(rows)) % _FOLDS, np.zeros(len(answers)), []
    for index in range(_TREES if answers.any() and len(rows) > _FOLDS else 0):
        kept = folds != index % _FOLDS
        tree = ExtraTreeRegressor(max_features="sqrt", random_state=index)
        tree.fit(rows[kept], targets[kept], weights[kept])
        held_out += ~kept[: len(answers)] * tree.predict(rows[: len(answers)]) * _FOLDS / _TREES
        found += _leaves(tree.tree_, 0, [])
    conditions = np.array([each for path, _ in found for each in path]).reshape(-1, 3)
    used, reads = np.unique(conditions[:, 0].astype(np.int64), return_inverse=True)
    rules = Rules(
        used,
        scale[used],
        reads,
        conditions[:, 1].astype(bool),
        conditions[:, 2].round().astype(np.int64),
        np.array([len(path) for path, _ in found], dtype=np.int64),
        np.array([value * VOTES / _TREES for _, value in found], dtype=np.int64),
        int(_CUT * VOTES),
    )
    return Lesson(rules, examples, answers, background, held_out)


def _leaves(tree: Any, node: int, path: list[Any]) -> list[Any]:
    if tree.children_left[node] < 0:
        value = tree.value[node, 0, 0]
        return [(path, value)] if value > 0 and path else []
    sides = enumerate((tree.children_left[node], tree.children_right[node]))
    return [
        leaf
        for above, child in sides
        for leaf in _leaves(tree, child, [*path, (tree.feature[node], above, tree.threshold[node])])
    ]
