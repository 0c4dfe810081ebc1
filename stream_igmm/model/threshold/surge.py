"""Page's cumulative sum (CUSUM), which tells a lasting excess of outliers from chance."""

from math import log

from scipy.special import betaincinv

from stream_igmm.model import tuning


def weigh(evidence: float, outliers: int, flights: int, alpha: float, known: int) -> float:
    """Add a batch's log-likelihood ratio for an outlier rate twice as high as r could explain.

    r was placed by `known` flights. The fewer they were, the further from alpha its rate may be.
    """
    below = max(alpha * (known + 1), 1.0)
    usual = min(float(betaincinv(below, known + 1 - below, tuning.RATE_CONFIDENCE)), 0.6)
    raised = min(2 * usual, (1 + usual) / 2)
    gain = outliers * log(raised / usual) + (flights - outliers) * log((1 - raised) / (1 - usual))
    # One bad batch may yet turn out to be a pattern, so a surge takes three, or a long one.
    gain = min(gain, tuning.SURGE_EVIDENCE * max(1 / 3, flights / tuning.RECENT_FLIGHTS))
    # The cap lets a long surge end as soon as a short one.
    return min(max(evidence + gain, 0.0), 1.5 * tuning.SURGE_EVIDENCE)
