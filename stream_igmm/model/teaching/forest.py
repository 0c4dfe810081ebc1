"""Growing small trees on a few answers, and turning them into rules.

Thirty answers fit many explanations. Each tree is one, and the simplest that fit have the most say:
a tree's weight is exp(−sharpness · (squared error + leaf cost · leaves)). So where one figure
decides, a few trees of one split prevail, and where none does, many trees share the vote.

Most flights are not of the kind, so unanswered ones count as noes of little weight.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.numerics.arrays import Floats, Ints, Mask, Singles
from stream_igmm.model.teaching.rules import VOTES, Rules, Scale

_Condition = tuple[int, bool, int]
"""A feature, whether it is above, and the level."""
_Leaf = tuple[list[_Condition], float]


def grow(scale: Scale, answered: Singles, answers: Mask, others: Singles, trees: int) -> Rules:
    """Flights are given as their levels (n, F) on the scale."""
    if not answers.any():
        return _rules(scale, [])
    levels, targets = np.vstack([answered, others]), np.r_[answers, np.zeros(len(others))]
    random = np.random.RandomState(0)
    assumed = tuning.ASSUMED_ANSWERS * min(len(others) / tuning.ASSUMED_FLIGHTS, 1)

    def weights_of(rows: Ints) -> Floats:
        unanswered = rows >= len(answers)
        return np.where(unanswered, assumed / max(unanswered.sum(), 1), 1.0)

    grown, costs, weights = [], [], weights_of(np.arange(len(levels)))
    for index in range(trees):
        asked = random.permutation(len(answers))[: tuning.TREE_ANSWERS]
        unasked = random.permutation(len(others))[: tuning.ASSUMED_FLIGHTS]
        rows = np.r_[asked, len(answers) + unasked]
        best = index % tuning.BEST_SPLITS_EVERY == 0
        tree = _tree(levels[rows], targets[rows], weights_of(rows), random, best=best)
        errors = (tree.predict(levels)[:, 0] - targets) ** 2
        grown.append(tree)
        costs.append(weights @ errors + tuning.LEAF_COST * tree.n_leaves)

    # Costs spread further with more answers, which would leave all the say to one tree.
    sharpness = tuning.TREE_SHARPNESS * min(np.sqrt(tuning.FEW_ANSWERS / len(answers)), 1)
    say = np.exp(-sharpness * (np.array(costs) - min(costs)))
    say[say < tuning.LEAST_TREE_WEIGHT] = 0
    shares = zip(grown, (say / say.sum()).tolist(), strict=True)
    return _rules(scale, [leaf for tree, share in shares if share for leaf in _leaves(tree, share)])


def _tree(
    levels: Singles, targets: Floats, weights: Floats, random: np.random.RandomState, *, best: bool
) -> Any:
    """With the `best` bound of some features, or a random bound of each. They err differently."""
    from sklearn import config_context
    from sklearn.tree import DecisionTreeRegressor

    tree = DecisionTreeRegressor(
        splitter="best" if best else "random",
        max_features=tuning.SEARCHED_FEATURES if best else None,
        max_leaf_nodes=tuning.MOST_LEAVES,
        min_samples_leaf=tuning.LEAST_LEAF,
        min_impurity_decrease=tuning.LEAST_GAIN / weights.sum(),
        random_state=random,
    )
    with config_context(skip_parameter_validation=True, assume_finite=True):
        return tree.fit(levels, targets, weights, check_input=False).tree_


def _leaves(tree: Any, share: float) -> Iterator[_Leaf]:
    """Each leaf's conditions, and its part of a flight's chance."""
    left, right = tree.children_left.tolist(), tree.children_right.tolist()
    paths: list[tuple[int, list[_Condition]]] = [(0, [])]
    while paths:
        node, path = paths.pop()
        if left[node] < 0:
            # A leaf of mostly noes would give some votes to nearly every flight, and explain none.
            if tree.value[node, 0, 0] < tuning.LEAST_LEAF_CHANCE:
                continue
            yield path, share * tree.value[node, 0, 0]
            continue
        feature, level = int(tree.feature[node]), int(tree.threshold[node] // 1)
        paths.append((left[node], [*path, (feature, False, level)]))
        paths.append((right[node], [*path, (feature, True, level)]))


def _rules(scale: Scale, leaves: list[_Leaf]) -> Rules:
    kept = [(path, int(part * VOTES)) for path, part in leaves if path and part * VOTES >= 1]
    conditions = np.array([each for path, _ in kept for each in path], np.int64).reshape(-1, 3)
    features, reads = np.unique(conditions[:, 0], return_inverse=True)
    return Rules(
        features=features,
        scale=scale[features],
        reads=reads,
        above=conditions[:, 1] == 1,
        level=conditions[:, 2],
        sizes=np.array([len(path) for path, _ in kept], dtype=np.int64),
        votes=np.array([votes for _, votes in kept], dtype=np.int64),
        cut=round(tuning.CUT * VOTES),
    )
