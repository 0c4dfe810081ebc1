"""The first record of what is approved: the history, less its gross outliers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.approval.record import is_smooth, reference_of, with_envelopes
from stream_igmm.model.cluster import Cluster
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Floats, Ints
from stream_igmm.model.numerics.moments import Moments
from stream_igmm.model.offline.selection import k_means
from stream_igmm.model.projection import Projection
from stream_igmm.model.sample import Sample


def first_reference(
    clusters: Sequence[Cluster],
    history: Sample,
    coordinates: Floats,
    owners: Ints,
    nearest: Ints,
    projection: Projection,
    rng: np.random.Generator,
) -> Mixture:
    """From the history, its coordinates (n, d + s) in full precision, and each flight's cluster.

    An outlier has no owner, but a `nearest` cluster unless it is gross. It still shapes the
    component that it falls in, since it shows in which directions real tails are long.

    k-means cuts each cluster into smaller components, which follow lumps and bends that one
    Gaussian would paper over. Smooth flights have too many dimensions to gain from that.
    """
    d = projection.dimensions
    wanted = min(tuning.REFERENCE_COMPONENTS, tuning.REFERENCE_VALUES / d**2)
    components = []
    for k, cluster in enumerate(clusters):
        rows = np.flatnonzero(owners == k)
        count = min(round(wanted * len(rows) / len(owners)), len(rows) // tuning.LEAST_PART)
        if count < 2 or is_smooth(projection):
            components.append(replace(cluster, recent=history[rows]))
            continue
        rows = np.flatnonzero(nearest == k)
        for part in k_means(coordinates[rows, :d], count, 1, rng):
            own = rows[part > 0]
            members = own[owners[own] == k]
            if len(members) >= len(own) / 2:
                moments = Moments.of(coordinates[own])
                components.append(replace(cluster, moments=moments, recent=history[members]))
    outliers = history.extremes[owners == len(clusters)]
    return reference_of(with_envelopes(components, outliers), projection)
