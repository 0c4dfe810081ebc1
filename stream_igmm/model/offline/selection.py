"""The clusters of the history: how many there are, and which flights belong to each."""

import warnings
from itertools import combinations

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.numerics.arrays import Floats, Mask
from stream_igmm.model.numerics.division import divide
from stream_igmm.model.numerics.gaussian import (
    log_weighted_density,
    posterior,
    reach,
    squared_norms,
    whitener,
)
from stream_igmm.model.numerics.robust import converge, robust_fit, weighted_moments
from stream_igmm.model.numerics.shrinkage import Pooled, shrunk_covariances
from stream_igmm.model.settings import Settings

_GOLDEN_RATIO = (1 + 5**0.5) / 2


def find_clusters(points: Floats, settings: Settings, rng: np.random.Generator) -> Floats:
    """Responsibilities (k, n), which are all zero for the outliers O⁰."""
    count = settings.n_components
    first = _by_bic(points, rng) if count is None else _given(points, count, rng)
    shares, outliers = robust_fit(points, first, settings.alpha)
    shares[:, outliers] = 0
    counts = shares.sum(axis=1)
    least = 1 if count else min(tuning.MIN_POINTS - 0.5, counts.max())
    order = np.argsort(-counts, kind="stable")
    largest_first: Floats = shares[order[counts[order] >= least]]
    return largest_first


def _given(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Responsibilities for `count` components.

    Outliers would take a component or stretch one. So spare components get the chance to
    gather them, and they are left out if the others then fit the ordinary flight much better.
    """
    outliers: Mask = np.zeros(len(points), dtype=bool)
    best, highest = _without(points, outliers, count, rng)
    for spare in (each for each in tuning.SPARE_COMPONENTS if 2 * (count + each) <= len(points)):
        groups = k_means(points, count + spare, 1, rng)
        outliers = groups[np.argsort(groups.sum(axis=1))[:-count]].sum(axis=0) > 0
        if outliers.mean() > tuning.MOST_SCATTERED:
            break
        shares, median = _without(points, outliers, count, rng)
        if median > highest + tuning.SPARE_GAIN:
            best, highest = shares, median
    return best


def _without(
    points: Floats, outliers: Mask, count: int, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Responsibilities that leave out the `outliers`, and the median log-likelihood of all."""
    estimate = converge(
        points[~outliers], k_means(points[~outliers], count, 3, rng), np.inf, most=5
    )
    shares = np.zeros((len(estimate.shares), len(points)))
    shares[:, ~outliers] = estimate.shares
    scores = np.concatenate([estimate.log_likelihood, np.full(outliers.sum(), -np.inf)])
    return shares, float(np.median(scores))


def _by_bic(points: Floats, rng: np.random.Generator) -> Floats:
    """Responsibilities for the number of components with the lowest BIC, less scattered ones."""
    rows = rng.permutation(len(points))[: max(tuning.BIC_VALUES // points.shape[1], 2_000)][:10_000]
    some = points[rows]
    best, lowest = np.ones((1, len(some))), np.inf
    k, most = 1, min(tuning.MOST_CLUSTERS * 3 // 4, len(some) // (2 * tuning.MIN_POINTS))
    # BIC does not fall steadily, so the search goes on well past the best K so far.
    while k <= min(most, len(best) * 1.3 + tuning.BIC_PATIENCE):
        shares = converge(some, k_means(some, k, 3, rng), np.inf, most=20).shares
        if (bic := _bic(some, shares)) < lowest:
            best, lowest = shares, bic
        k += 1 + k // 10
    everyone = np.zeros((len(best), len(points)))
    everyone[:, rows] = best
    shares = _consolidated(points, converge(points, everyone, np.inf).shares)
    scattered = _scattered(points, shares)
    patterns: Floats = shares[~scattered] * ~scattered[shares.argmax(axis=0)]
    return patterns if patterns.sum() >= len(points) / 2 else shares


def k_means(points: Floats, count: int, tries: int, rng: np.random.Generator) -> Floats:
    # Imported here, as a service that only scores and updates starts faster without it.
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    seed = int(rng.integers(2**31))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        labels = KMeans(count, n_init=tries, max_iter=30, random_state=seed).fit_predict(points)
    shares: Floats = (labels == np.unique(labels)[:, None]).astype(float)
    return shares


def _bic(points: Floats, shares: Floats) -> float:
    """The lower BIC of a covariance for each component, and of one for all.

    With about as many flights as dimensions, the first cannot afford clusters that plainly exist.
    """
    n, d = points.shape
    parts = [weighted_moments(points, share) for share in shares if share.sum() > 1e-3]
    pooled = Pooled.of(parts).covariance
    own = [(part.scatter + d * pooled) / (part.count + d) for part in parts]
    criteria = []
    for covariances, distinct in (([pooled] * len(parts), 1), (own, len(parts))):
        log_joint = [
            log_weighted_density(points, part.count / n, part.mean, w)
            for part, w in zip(parts, map(whitener, covariances), strict=True)
        ]
        parameters = len(parts) * (d + 1) + distinct * d * (d + 1) / 2
        criteria.append(parameters * np.log(n) - 2 * posterior(np.array(log_joint))[0].sum())
    return float(min(criteria))


def _scattered(points: Floats, shares: Floats) -> Mask:
    """Which components (k,) are no pattern, but only gather outliers.

    They are tiny, or minor and far wider than the rest, or minor, wider and around another.
    """
    d, counts = points.shape[1], shares.sum(axis=1)
    parts = [weighted_moments(points, share) for share in shares]
    whitening = [whitener(covariance) for covariance in shrunk_covariances(parts)]
    widths = np.sqrt([part.covariance.trace() + 1e-12 for part in parts])
    ratios = widths / np.median(widths[shares.argmax(axis=0)])
    means = np.array([part.mean for part in parts])
    covers = np.array(
        [squared_norms((means - m) @ w) for m, w in zip(means, whitening, strict=True)]
    )
    tighter = (counts > counts[:, None]) & (widths < widths[:, None] / 2)
    surrounds = ((covers < reach(d, 0.2)) & tighter).any(axis=1)
    minor = counts < tuning.MOST_SCATTERED * counts.sum()
    scattered: Mask = (counts < tuning.MIN_POINTS - 0.5) | (
        minor & ((ratios > tuning.SCATTERED_WIDTH) | surrounds)
    )
    return scattered


def _consolidated(points: Floats, shares: Floats) -> Floats:
    """Responsibilities (k, n) in which each component is one group, by the update's own test.

    Merging and splitting so mends the mistakes of BIC and k-means.
    """
    for _ in range(2 * tuning.MOST_CLUSTERS):
        changed = _merged(points, shares)
        if changed is None:
            break
        shares = converge(points, changed, np.inf, most=5).shares
    for _ in range(4):
        changed = _split(points, shares)
        if len(changed) == len(shares) or len(changed) > tuning.MOST_CLUSTERS:
            break
        shares = converge(points, changed, np.inf).shares
    return shares


def _members(shares: Floats, group: list[int]) -> Mask:
    """A fair sample of some components: flights drawn by their responsibilities, evenly spaced."""
    draws = (np.arange(1, shares.shape[1] + 1) * _GOLDEN_RATIO) % 1
    drawn: Mask = draws < shares[group].sum(axis=0)
    return drawn & (np.cumsum(drawn) <= 2_000)


def _merged(points: Floats, shares: Floats) -> Floats | None:
    parts = [weighted_moments(points, share) for share in shares]
    covariances, pooled = shrunk_covariances(parts), Pooled.of(parts).covariance
    near = []
    for i, j in combinations(range(len(parts)), 2):
        gap = parts[i].mean - parts[j].mean
        hint = np.linalg.solve((covariances[i] + covariances[j]) / 2, gap)
        noise = len(gap) * (1 / parts[i].count + 1 / parts[j].count)
        if gap @ hint - noise < tuning.NEIGHBOUR_SIGMAS**2:
            near.append((gap @ hint - noise, i, j, hint))
    for _, i, j, hint in sorted(near, key=lambda pair: pair[0]):
        rows = _members(shares, [i, j])
        guess = shares[i, rows] / (shares[i, rows] + shares[j, rows])
        division = divide(points[rows], pooled, np.eye(len(pooled)), hint, guess)
        if division is None or division.one_group:
            return np.vstack([np.delete(shares, [i, j], axis=0), shares[i] + shares[j]])
    return None


def _split(points: Floats, shares: Floats) -> Floats:
    pooled = Pooled.of([weighted_moments(points, s) for s in shares]).covariance
    result = []
    for k, share in enumerate(shares):
        rows = _members(shares, [k])
        centred = points[rows] - share @ points / max(share.sum(), 1e-300)
        pulls = centred @ np.linalg.inv(pooled)
        skew = np.vecdot(pulls, centred) @ pulls
        division = divide(points[rows], pooled, np.eye(len(pooled)), skew)
        if division is None or not division.plainly_two:
            result.append(share)
            continue
        for part in division.shares:
            result.append(np.zeros_like(share))
            result[-1][rows] = part * share.sum() / rows.sum()
    return np.array(result)
