"""Are these points one group or two? The fit, merges and splits all ask here.

Two Gaussians must beat one Student's t by BIC. Against one Gaussian, any heavy-tailed group would
count as two. The comparison is made in the few directions where two groups would most likely
differ, because in a hundred dimensions BIC's penalty would hide everything.

A few dozen points can't pay for two covariances. So where no direction is left out, a wide group is
first tried as two Gaussians with the shape that clusters usually have, which costs no parameters.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsygvx
from scipy.special import gammaln, xlogy

from stream_igmm.model import tuning
from stream_igmm.model.numerics.arrays import Floats, quantile
from stream_igmm.model.numerics.gaussian import (
    LOG_2PI,
    Moments,
    log_peak,
    log_weighted_density,
    posterior,
    squared_norms,
    whitener,
)
from stream_igmm.model.numerics.shrinkage import towards_diagonal

_FIRST, _LAST = np.triu_indices(tuning.VALLEY_CUTS, 1)


@dataclass(frozen=True, eq=False)
class Division:
    evidence: float
    """The gain in log-likelihood from a second group, as a multiple of BIC's penalty.
    Two groups of the usual shape cost no penalty, so theirs is infinite."""
    shares: Floats
    """(2, n): each flight's responsibilities."""
    directions: Floats
    """(d, q): where the flights were compared."""
    apart: bool
    """Whether the means differ by a standard deviation. A core and its own tails do not."""
    points: Floats
    """(n, q): the flights along the directions."""

    @cached_property
    def distinct(self) -> bool:
        """Whether each group has the usual shape, or the points thin out between them."""
        return self.evidence == np.inf or _has_valley(self.points, self.shares)

    @property
    def one_group(self) -> bool:
        return self.evidence < tuning.MERGE_EVIDENCE and not self.distinct

    @property
    def two_groups(self) -> bool:
        return self.evidence >= tuning.SPLIT_EVIDENCE and self.apart

    @property
    def plainly_two(self) -> bool:
        """Evidence alone is not enough: two Gaussians fit any skewed or flat group better."""
        return self.two_groups and self.distinct


def divide(
    points: Floats,
    usual: Floats,
    other: Floats,
    hint: Floats,
    guess: Floats | None = None,
    enough: float = np.inf,
) -> Division | None:
    """The best division of points (n, d), or None where they are plainly one group.

    The directions are `hint` (d,), and those in which the points are widest compared with the
    `usual` covariance of a cluster and with one `other`. `guess` (n,) is a division to try.
    The search ends early at one whose evidence is `enough`.
    """
    if len(points) < 2 * tuning.LEAST_PART:
        return None
    moments = Moments.of(points)
    directions = _directions(moments.covariance, [other, usual], hint)
    reduced = (points - moments.mean) @ directions
    if not reduced.size:
        return None
    shape = directions.T @ usual @ directions
    wide = (
        len(usual) <= tuning.DIRECTIONS and np.linalg.eigvalsh(shape)[0] < 1 / tuning.WIDE_VARIANCE
    )
    if guess is None and not wide and _looks_gaussian(reduced):
        return None
    starts = _starts(reduced) if guess is None else np.vstack([guess, _starts(reduced)])
    starts = starts[np.minimum(starts.sum(axis=1), (1 - starts).sum(axis=1)) >= 2]
    if not len(starts):
        return None
    (n, q), one = reduced.shape, _one_t(reduced)
    if wide:
        likelihood, shares = _of_usual_shape(reduced, starts, shape)
        # By BIC, two of the usual shape must beat one of any shape, and one of the usual shape.
        one_usual = log_weighted_density(reduced, 1.0, np.zeros(q), whitener(shape)).sum()
        rivals = (one - q * (q - 1) / 4 * np.log(n), one_usual + (q + 1) / 2 * np.log(n))
        if likelihood - max(rivals) > tuning.USUAL_EVIDENCE and _well_apart(reduced, shares, shape):
            return Division(np.inf, shares, directions, apart=True, points=reduced)
    penalty = (q + 1) * (q + 2) / 4 * np.log(n)
    two = _of_any_shape(reduced, starts, one + enough * penalty)
    if two is None:
        return None
    likelihood, shares = two
    means = shares @ reduced / shares.sum(axis=1, keepdims=True)
    apart = bool(squared_norms(means[0] - means[1]) > 1)
    evidence = (likelihood - one) / penalty
    return Division(evidence, shares, directions, apart, reduced)


def _directions(covariance: Floats, references: Sequence[Floats], hint: Floats) -> Floats:
    """(d, q), scaled so that the points have unit covariance along them."""
    if len(covariance) <= tuning.DIRECTIONS:
        chosen = np.eye(len(covariance))
    else:
        chosen = np.column_stack([*(_widest(covariance, each) for each in references), hint])
        chosen /= np.maximum(np.linalg.norm(chosen, axis=0), 1e-300)
    variances, axes = np.linalg.eigh(chosen.T @ covariance @ chosen)
    real = variances > max(variances[-1] * 1e-9, 1e-10)
    directions: Floats = chosen @ (axes[:, real] / np.sqrt(variances[real]))
    return directions


def _widest(covariance: Floats, reference: Floats) -> Floats:
    """The last generalised eigenvector. SciPy's `eigh` would add half as much time in checks."""
    d = len(covariance)
    _, vectors, _, _, failed = dsygvx(covariance, reference, range="I", il=d, iu=d)
    if failed:
        raise np.linalg.LinAlgError("a covariance has no widest direction")
    widest: Floats = vectors[:, 0]
    return widest


def _looks_gaussian(points: Floats) -> bool:
    """Mardia's skewness and its fourth-order kin, on whitened points: a cheap way out."""
    n, q = points.shape
    squares = _outer_squares(points)
    third = squares.T @ points / n
    eye = np.eye(q)
    gaussian = np.einsum("ij,kl->ijkl", eye, eye)
    gaussian = gaussian + gaussian.transpose(0, 2, 1, 3) + gaussian.transpose(0, 2, 3, 1)
    fourth = squares.T @ squares / n - gaussian.reshape(q * q, q * q)
    freedom = q * (q + 1) * (q + 2) / 6 * (1 + (q + 3) / 4)
    statistic = n * (np.vdot(third, third) / 6 + np.vdot(fourth, fourth) / 24)
    return bool(statistic < freedom + 2 * np.sqrt(2 * freedom))


def _starts(points: Floats) -> Floats:
    """First guesses (s, n): cuts across each axis and diagonal, and the core against the rest."""
    q = points.shape[1]
    pairs = [(i, j) for i in range(q) for j in range(i)]
    diagonals = [(points[:, i] + s * points[:, j]) / np.sqrt(2) for i, j in pairs for s in (1, -1)]
    lines = np.vstack([points.T, *diagonals])
    tails = lines * np.sign(np.vecdot(lines * lines, lines)[:, None])
    radii = squared_norms(points)
    return np.vstack([lines[:q] > 0, tails > 1, radii > quantile(radii, 0.5)]).astype(float)


class _Pairs(NamedTuple):
    """Several fits of two Gaussians to the same n points."""

    likelihoods: Floats
    """(s,): their log-likelihoods."""
    objectives: Floats
    """(s,): those with the log-density of the covariances' prior, which every step of EM raises."""
    shares: Floats
    """(2, s, n)"""

    def beyond(self, enough: float) -> tuple[float, Floats] | None:
        """A fit whose log-likelihood is `enough`, and whose groups are large enough to stay so."""
        for i in np.flatnonzero(self.likelihoods > enough).tolist():
            if self.shares[:, i].sum(axis=1).min() >= 2 * tuning.LEAST_PART:
                return float(self.likelihoods[i]), self.shares[:, i]
        return None


def _two_gaussians(points: Floats, starts: Floats, shape: Floats | None = None) -> Iterator[_Pairs]:
    """EM without end, from all starts (s, n) at once.

    Both steps are linear in each point's [1, x, xxᵀ], so each is one product for all the starts.
    The groups have the covariance `shape`, or else their own, with their first pooled one as prior.
    """
    n, q = points.shape
    features = np.hstack([np.ones((n, 1)), points, _outer_squares(points)])
    shares, prior = np.array([starts, 1 - starts]), shape
    while True:
        sums = (shares @ features)[..., None]
        counts = sums[:, :, :1] + 1e-12
        means = sums[:, :, 1 : 1 + q] / counts
        scatters = sums[:, :, 1 + q :].reshape(2, -1, q, q) - counts * means * means.mT
        if prior is None:
            prior = towards_diagonal(scatters.sum(axis=0), n - 2)[0]
        covariances = (scatters + q * prior) / (counts + q)
        if shape is not None:
            covariances[:] = shape

        precisions = np.linalg.inv(covariances)
        pulls, peaks = precisions @ means, (q * LOG_2PI + np.log(np.linalg.det(covariances))) / -2
        heights = np.log(counts / n) + peaks[..., None, None] - means.mT @ pulls / 2
        terms = np.concatenate([heights, pulls, precisions.reshape(2, -1, q * q, 1) / -2], axis=2)
        each, shares = posterior(terms[..., 0] @ features.T)
        likelihoods = each.sum(axis=1)
        beliefs = q * (peaks.sum(axis=0) - (prior * precisions).sum(axis=(0, 2, 3)) / 2)
        yield _Pairs(likelihoods, likelihoods + beliefs, shares)


def _of_usual_shape(points: Floats, starts: Floats, shape: Floats) -> tuple[float, Floats]:
    """The log-likelihood and responsibilities (2, n) of the best two with a given covariance."""
    *_, last = islice(_two_gaussians(points, starts, shape), tuning.USUAL_STEPS)
    return float(last.likelihoods.max()), last.shares[:, last.likelihoods.argmax()]


def _of_any_shape(points: Floats, starts: Floats, enough: float) -> tuple[float, Floats] | None:
    """The same from the two starts that begin best, if EM ends with enough points in each group."""
    for begun in islice(_two_gaussians(points, starts), 2):
        if found := begun.beyond(enough):
            return found
    best = begun.shares[0, np.argsort(-begun.objectives, stable=True)[:2]]
    ends: dict[int, tuple[float, Floats]] = {}
    moving, before = set(range(len(best))), np.full(len(best), -np.inf)
    for step in islice(_two_gaussians(points, best), tuning.DIVISION_STEPS):
        ends |= {i: (float(step.likelihoods[i]), step.shares[:, i]) for i in moving}
        if found := step.beyond(enough):
            return found
        gains, before = step.objectives - before, step.objectives
        if not (moving := {i for i in moving if gains[i] >= tuning.EM_TOLERANCE * len(points)}):
            break
    large = (end for end in ends.values() if end[1].sum(axis=1).min() >= tuning.LEAST_PART)
    return max(large, key=itemgetter(0), default=None)


def _well_apart(points: Floats, shares: Floats, shape: Floats) -> bool:
    """Whether two groups of a given covariance are clusters, and not the halves of a long one."""
    counts = shares.sum(axis=1)
    if counts.min() < tuning.MIN_POINTS:
        return False
    first, second = shares @ points / counts[:, None]
    return bool(squared_norms((second - first) @ whitener(shape)) > tuning.USUAL_SIGMAS**2)


def _one_t(points: Floats) -> float:
    """The log-likelihood of the best Student's t."""
    (n, q), freedoms = points.shape, np.array(tuning.T_FREEDOMS)
    weights, best = np.ones(n), -np.inf
    constants = gammaln((freedoms + q) / 2) - gammaln(freedoms / 2)
    constants -= q / 2 * np.log(freedoms / 2)
    for _ in range(tuning.DIVISION_STEPS):
        moments = Moments.of(points, weights)
        whitening = whitener(moments.covariance + 1e-6 * np.eye(q))
        distances = squared_norms((points - moments.mean) @ whitening)
        tails = np.log1p(distances / freedoms[:, None]).sum(axis=1)
        totals = n * (constants + log_peak(whitening)) - (freedoms + q) / 2 * tails
        if totals.max() < best + tuning.T_TOLERANCE:
            break
        best, freedom = totals.max(), freedoms[totals.argmax()]
        weights = (freedom + q) / (freedom + distances)
    return float(best)


def _has_valley(points: Floats, shares: Floats) -> bool:
    """Whether the points thin out between the two groups, along Fisher's discriminant."""
    first, second = (Moments.of(points, share) for share in shares)
    within = first.covariance + second.covariance + 1e-4 * np.eye(points.shape[1])
    axis = np.linalg.solve(within, second.mean - first.mean)
    places, between = points @ axis, (float(first.mean @ axis), float(second.mean @ axis))
    margin = (between[1] - between[0]) / 6
    return margin > 0 and all(
        valley_evidence(
            places, np.ones(len(places)), (end - margin, end + margin), between, tuning.VALLEY_DEPTH
        )
        > tuning.VALLEY_EVIDENCE
        for end in between
    )


def _outer_squares(points: Floats) -> Floats:
    """(n, q × q): each point's outer product with itself."""
    return (points[:, :, None] * points[:, None, :]).reshape(len(points), -1)


def valley_evidence(
    places: Floats,
    weights: Floats,
    peak: tuple[float, float],
    within: tuple[float, float],
    depth: float,
    *,
    anchored: bool = False,
) -> float:
    """The Poisson log-likelihood ratio that some stretch is emptier than the stretch `peak`.

    Each of the `places` (n,) counts by its weight (n,). The stretch lies `within` two bounds, and
    begins at the first if it is `anchored`. It counts only if its density is below `depth` times
    the peak's, however many points make a slighter difference certain.
    """
    cuts = np.linspace(*within, tuning.VALLEY_CUTS)
    first, last = (ends[: tuning.VALLEY_CUTS - 1] if anchored else ends for ends in (_FIRST, _LAST))
    below = (places < cuts[:, None]) @ weights
    valley, length = np.maximum(below[last] - below[first], 0), cuts[last] - cuts[first]
    top, span = ((places >= peak[0]) & (places <= peak[1])) @ weights, peak[1] - peak[0]
    level = (top + valley) / (span + length) + 1e-300
    ratios = xlogy(top, top / span / level) + xlogy(valley, valley / length / level)
    return float(np.max(ratios, where=valley / length < depth * top / span, initial=0.0))
