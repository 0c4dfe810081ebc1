"""Flights that all but equal a recent one, such as a recorder's bench pattern.

They are no new evidence of how the fleet flies. Learning them would shrink their cluster to a
point, and raise r until every ordinary flight alerted.
"""

from functools import cache

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Floats, Ints, Mask
from stream_igmm.model.numerics.gaussian import reach, squared_norms, whitener

_BLOCK = 128
_LEADING = 16
_ROUNDING = 1e-9


def find_repeats(components: Floats, owners: Ints, mixture: Mixture) -> Mask:
    """Which flights (n, d) lie very near an earlier one of the cluster with the index `owners`."""
    d = mixture.dimensions
    # In few dimensions, ordinary flights would often come within a fixed radius by chance.
    by_chance = max(2 * reach(d, 1 - tuning.REPEAT_CHANCE), _ROUNDING)
    squared_radius = min(d * tuning.REPEAT_SIGMAS**2, by_chance)
    whitening = cache(lambda m: whitener(mixture.pooled[:m, :m]))
    repeats = np.zeros(len(components), dtype=bool)
    for k in np.unique(owners[owners >= 0]):
        sample, rows = mixture.clusters[k].recent, np.flatnonzero(owners == k)
        known = sample.coordinates[:, :d]
        for start in range(0, len(rows), _BLOCK):
            block = rows[start : start + _BLOCK]
            flights = np.concatenate([known, components[block]])
            # A Mahalanobis distance in the leading dimensions is a lower bound. Hardly any flight
            # comes near even in those, which spares it the full test.
            suspects = np.arange(len(known), len(flights))
            for m in sorted({min(_LEADING, d), d}):
                if len(suspects):
                    places = (flights[:, :m] - mixture.means[k, :m]) @ whitening(m)
                    suspects = suspects[_near_an_earlier(places, suspects, squared_radius)]
            repeats[block[suspects - len(known)]] = True
            kept = np.delete(flights, suspects, axis=0) if len(suspects) else flights
            known = kept[-sample.capacity :]
    return repeats


def _near_an_earlier(places: Floats, rows: Ints, squared_radius: float) -> Mask:
    """For each of these rows. ‖a − b‖² < r² holds if a·b − ‖b‖²/2 > (‖a‖² − r²)/2."""
    halves = squared_norms(places) / 2
    closeness = places[rows] @ places.T
    closeness -= halves
    closeness[:, rows[0] :][rows[:, None] <= np.arange(rows[0], len(places))] = -np.inf
    near: Mask = closeness.max(axis=1) > halves[rows] - squared_radius / 2
    return near
