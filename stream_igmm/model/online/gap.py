"""Is a group of outliers a cluster of its own, or only a cluster's tail or part of a scatter?

On the way out from a cluster, tails thin out and scattered flights stay level at most. Only a
cluster makes flights grow denser again, and only a cluster ends on all sides. So count the flights
along a tube from the cluster to the group, and then outwards from the group's centre, and test in
each whether there is a stretch with far fewer flights than the group's own.
"""

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.numerics.arrays import Floats, Ints, Mask, quantile
from stream_igmm.model.numerics.gaussian import squared_norms
from stream_igmm.model.numerics.valley import valley_evidence

_LEAST_WIDTH = 0.25


def gap_evidence(
    outliers: Floats, group: Ints, members: Floats, weights: Floats, ordinary: float
) -> tuple[float, Mask]:
    """The log-likelihood ratio for the weaker gap, and the outliers that lie with the group.

    `outliers` (n, p) and the cluster's own `members` (m, d) are whitened and measured from the
    cluster's mean; the members' further p − d coordinates are taken as zero. Each member stands
    for its weight (m,) in flights. `ordinary` is a member's usual squared length in all p.
    """
    inside = np.zeros(len(outliers), dtype=bool)
    inside[group] = True
    lengths = squared_norms(outliers)
    for _ in range(2):
        # A flight helps to point the axis at itself, which in many dimensions would open a gap
        # behind any group. So each of the group is placed on the axis of the others.
        total = inside @ outliers
        products, square = outliers @ total, float(total @ total)
        others = np.maximum(square - inside * (2 * products - lengths), 1e-300)
        along = (products - inside * lengths) / np.sqrt(others)
        across = np.maximum(lengths - along**2, 0)
        centre, width = _middle(along[inside])
        radius = 1.2 * quantile(across[inside], 0.9) + 1
        inside = (across <= radius) & (np.abs(along - centre) <= 3 * width)
        if centre < 2 * width or inside.sum() < 2:
            return 0.0, inside

    own = members @ total[: members.shape[1]] / np.sqrt(square)
    weights = weights * (squared_norms(members) - own**2 <= radius)
    tube = along[across <= radius]
    places, counts = np.concatenate([tube, own]), np.concatenate([np.ones(len(tube)), weights])
    behind = valley_evidence(
        places, counts, _core(centre, width), (0, centre - width), tuning.GAP_DEPTH
    )

    distances = np.sqrt((along - centre) ** 2 + across)
    middle, width = _middle(distances[inside])
    beside = distances[(along > centre / 2) | (lengths > 2 * ordinary + 20)]
    edge = middle + 2 * width
    around = valley_evidence(
        beside,
        np.ones(len(beside)),
        _core(middle, width),
        (edge, edge + centre),
        tuning.GAP_DEPTH,
        anchored=True,
    )
    return min(behind, around), inside


def _core(centre: float, width: float) -> tuple[float, float]:
    return centre - 1.5 * width, centre + 1.5 * width


def _middle(values: Floats) -> tuple[float, float]:
    """A robust mean and standard deviation."""
    median = quantile(values, 0.5)
    return median, max(1.5 * quantile(np.abs(values - median), 0.5), _LEAST_WIDTH)
