"""Flights that all but equal a recent one, such as a recorder's bench pattern.

They are no new evidence of how the fleet flies. Learning them would shrink their cluster to a
point, and raise r until every ordinary flight alerted.
"""

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Floats, Ints, Mask
from stream_igmm.model.numerics.gaussian import reach, squared_norms, whitener

_BLOCK = 256
_ROUNDING = 1e-9


def find_repeats(components: Floats, owners: Ints, mixture: Mixture) -> Mask:
    """Which flights (n, d) lie very near an earlier one of the cluster with the index `owners`."""
    d = mixture.dimensions
    # In few dimensions, ordinary flights would often come within a fixed radius by chance.
    by_chance = max(2 * reach(d, 1 - tuning.REPEAT_CHANCE), _ROUNDING)
    squared_radius = min(d * tuning.REPEAT_SIGMAS**2, by_chance)
    whitening = whitener(mixture.pooled)
    repeats = np.zeros(len(components), dtype=bool)
    for k in np.unique(owners[owners >= 0]):
        sample, rows = mixture.clusters[k].recent, np.flatnonzero(owners == k)
        known = (sample.points[:, :d] - mixture.means[k]) @ whitening
        for block in np.split(rows, range(_BLOCK, len(rows), _BLOCK)):
            new = (components[block] - mixture.means[k]) @ whitening
            both = np.vstack([known, new])
            near = (
                squared_norms(both) - 2 * new @ both.T
                < (squared_radius - squared_norms(new))[:, None]
            )
            repeats[block] = np.tril(near, len(known) - 1).any(axis=1)
            known = np.vstack([known, new[~repeats[block]]])[-sample.capacity :]
    return repeats
