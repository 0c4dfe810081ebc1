"""DBSCAN on distances that are already known.

scikit-learn's gives the same groups, but its input checks take as long as a small update.
"""

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.numerics.arrays import Floats, Ints


def core_distances(distances: Floats) -> Floats:
    """The least ε (n,) at which each point is a core point, from distances (n, n)."""
    return np.partition(distances, tuning.MIN_POINTS - 1, axis=1)[:, tuning.MIN_POINTS - 1]


def dbscan(distances: Floats, epsilon: float) -> list[Ints]:
    """The rows of each group. A border point goes with its nearest core point."""
    near = distances <= epsilon
    cores = np.flatnonzero(near.sum(axis=1) >= tuning.MIN_POINTS)
    if not len(cores):
        return []
    linked, labels = near[cores][:, cores], np.full(len(cores), -1)
    while labels.min() < 0:
        reached, label = linked[labels.argmin()], labels.max() + 1
        while reached.any():
            labels[reached] = label
            reached = linked[reached].any(axis=0) & (labels < 0)
    closest = distances[cores].argmin(axis=0)
    groups = np.where(near[cores].any(axis=0), labels[closest], -1)
    return [np.flatnonzero(groups == label) for label in range(labels.max() + 1)]
