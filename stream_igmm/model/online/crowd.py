"""Are outliers too many in one place to be any cluster's tail?

Where clusters are packed close, a new one has no empty space around it. But all tails together
hold only the share alpha of flights, so a place of one cluster's size that gathers several times
that share is a cluster, whatever lies beside it.
"""

from collections.abc import Iterator

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.numerics.arrays import Floats, Ints, Mask, quantile
from stream_igmm.model.numerics.gaussian import reach, squared_norms

_CENTRING_STEPS = 3


def crowds(
    places: Floats, distances: Floats, ages: Ints, ordinary: float, alpha: float
) -> Iterator[Mask]:
    """Each crowd among whitened outliers (n, p), fullest first.

    `distances` (n, n) are squared, and `ages` (n,) count the flights since each outlier arrived.
    `ordinary` is the usual squared distance of a flight from its cluster's mean.
    """
    squared_radius = reach(ordinary, tuning.CROWD_TAIL)
    near, free = distances < squared_radius + ordinary / 2, np.ones(len(places), dtype=bool)
    while free.sum() >= tuning.LEAST_PART:
        crowd = free & near[np.argmax(free * (near & free).sum(axis=1))]
        for _ in range(_CENTRING_STEPS):
            centre = places[crowd].mean(axis=0)
            crowd = free & (squared_norms(places - centre) < squared_radius)
            if crowd.sum() < tuning.LEAST_PART:
                return
        count, expected = crowd.sum(), tuning.NEWS_RATIO * alpha * span(ages[crowd])
        poisson_evidence = count * np.log(count / expected) - count + expected
        if count < expected or poisson_evidence < tuning.BIRTH_EVIDENCE:
            return
        free &= ~crowd
        yield crowd


def span(ages: Ints) -> float:
    """Over how many flights a group has gathered, if it came at a steady rate."""
    return 2 * quantile(ages.astype(float), 0.5)
