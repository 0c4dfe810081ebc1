"""How flights depart from accepted flying, and which of them depart alike.

Where timing varies, a way of flying is curved and takes many clusters. Flights that do one step
late then lie all along that curve, far from each other. They are alike only in how each differs
from its own cluster, and even that difference comes earlier in some and later in others.
"""

import numpy as np
from scipy.special import betaincinv

from stream_igmm.model import tuning
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Floats
from stream_igmm.model.numerics.gaussian import squared_norms
from stream_igmm.model.projection import Projection


def departures(
    components: Floats, residuals: Floats, mixture: Mixture, projection: Projection
) -> Floats:
    """(n, D): what the nearest accepted cluster leaves unexplained of each flight, blurred in time.

    Of the components x, that is v(Σ + vI)⁻¹(x − μ), where v is the mean variance within clusters.
    It drops what lies along the curve, where Σ is wide, and keeps what lies across it.
    """
    accepted, d = np.flatnonzero(mixture.accepted), mixture.dimensions
    means = mixture.means[accepted]
    # By plain distance, since a strange flight is likeliest in whichever cluster is widest.
    homes = accepted[(squared_norms(means) - 2 * components @ means.T).argmin(axis=1)]
    across, floor = components - mixture.means[homes], mixture.pooled.trace() / d
    for k in np.unique(homes):
        widened = mixture.covariances[k] / floor + np.eye(d)
        across[homes == k] = np.linalg.solve(widened, across[homes == k].T).T
    whole = across @ projection.basis.T + residuals - mixture.offsets.values[homes]
    times = np.arange(projection.samples) / projection.samples / tuning.DEPARTURE_BLUR
    blur = np.exp(-((times - times[:, None]) ** 2) / 2)
    blurred: Floats = whole.reshape(-1, projection.samples) @ (blur / blur.sum(axis=0))
    return blurred.reshape(whole.shape)


def unlikeness(first: Floats, second: Floats, projection: Projection) -> Floats:
    """(n, m), of departures (n, D) and (m, D). Up to 1, two are alike in direction and in size.

    ‖a − b‖² / 2‖a‖‖b‖ is 1 − cos θ if a and b are equally long, and more if they are not.
    """
    a, b = squared_norms(first)[:, None], squared_norms(second)
    # Between random directions in p dimensions, sin² θ has the distribution Beta((p − 1)/2, 1/2).
    sine = betaincinv(max(projection.freedom - 1, 1) / 2, 0.5, tuning.ALIKE_CHANCE)
    cosine = max(tuning.ALIKE_COSINE, np.sqrt(1 - sine))
    ratios: Floats = (a + b - 2 * first @ second.T) / (2 * np.sqrt(a * b) + 1e-100)
    return ratios / float(1 - cosine)
