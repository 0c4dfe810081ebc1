"""What sets a flight or a pattern apart, in the parameters' own units."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.cluster import Status
from stream_igmm.model.numerics.arrays import Floats, Mask
from stream_igmm.model.numerics.gaussian import squared_norms
from stream_igmm.model.projection import Offsets, Projection
from stream_igmm.model.scoring import project
from stream_igmm.model.state import State
from stream_igmm.model.stretches import Shape, Stretch, is_peak, strongest_stretch

LARGEST = 1e100
"""Sigmas are clipped here, so that their squares are finite."""

Shift = Floats | float
"""(D,): what a flight's context adds to it. It was taken off before the flight was scored."""


@dataclass(frozen=True)
class Deviation:
    parameter: int
    start: int
    end: int
    """The last sample of the stretch."""
    observed: float
    expected: float
    sigma: float
    """The difference, in standard deviations of a single reading."""
    share: float
    shape: Shape = Shape.OFFSET
    at: int | None = None
    """The sample that is `observed`, unless that is a mean."""
    turns: bool = False
    """Whether that sample is the parameter's highest or lowest point, between its two ends."""
    usual: float | None = None
    """Its cluster's mean, where `expected` is instead what the rest of the flight implies."""
    alongside: tuple[Floats, Floats] | None = field(default=None, compare=False, repr=False)
    """Every parameter's observed and expected value (P,) at the same samples."""
    independent_readings: float = 1.0
    """How many of those `observed` is as steady as."""

    @property
    def quoted(self) -> slice:
        """The samples that its figures are of."""
        return slice(self.start, self.end + 1) if self.at is None else slice(self.at, self.at + 1)

    @property
    def implied(self) -> bool:
        return self.usual is not None

    @property
    def evidence(self) -> float:
        """The difference, in standard deviations of `observed` itself."""
        return float(abs(self.sigma) * np.sqrt(self.independent_readings))


@dataclass(frozen=True, eq=False)
class Comparison:
    """A flight beside what was expected of it. Arrays are (parameters, samples), in raw units."""

    observed: Floats
    expected: Floats
    spread: Floats
    projection: Projection
    covariance: Floats
    """(d, d): how the principal components vary around what is expected."""

    @classmethod
    def of(cls, state: State, cluster_id: int, vector: Floats, shift: Shift = 0.0) -> "Comparison":
        """With a cluster's mean flight."""
        k, samples = state.mixture.index(cluster_id), state.projection.samples
        means, spreads = state.profiles
        arrays = (vector + shift, means[k] + shift, spreads[k])
        observed, expected, spread = (array.reshape(-1, samples) for array in arrays)
        return cls(observed, expected, spread, state.projection, state.mixture.covariances[k])

    @cached_property
    def sigmas(self) -> Floats:
        """Each reading's, or 0 where it is missing."""
        return _in_sigmas(self.observed - self.expected, self._floored_spread)

    def deviations(self, among: Mask | bool = True) -> tuple[Deviation, ...]:
        """Each parameter's most unusual stretch `among` its samples, strongest first."""
        observed = np.where(among, self.observed, np.nan)
        sigmas = np.where(among, self.sigmas, 0.0)
        examined = np.argsort(-np.abs(sigmas).max(axis=1), stable=True)[
            : tuning.EXAMINED_PARAMETERS
        ]
        return with_shares(
            [
                self.deviation(p, strongest_stretch(observed[p], self.expected[p], sigmas[p]))
                for p in examined.tolist()
                if p == examined[0] or sigmas[p].any()
            ]
        )

    def deviations_within(self, stretches: Sequence[Deviation]) -> tuple[Deviation, ...]:
        """This flight's own figures, where another one or a pattern deviates."""
        among = np.zeros(self.observed.shape, dtype=bool)
        for each in stretches:
            among[each.parameter, each.start : each.end + 1] = True
        return self.deviations(among)

    def furthest_reading(self, parameter: int, samples: slice) -> Deviation:
        """Of a given stretch, against the mean that was expected over it."""
        mean = self.deviation(parameter, Stretch(Shape.OFFSET, samples, samples))
        readings = self.observed[parameter, samples]
        if np.isnan(readings).all():
            return mean
        at = samples.start + int(np.nanargmax(np.abs(readings - mean.expected)))
        observed = self.observed[parameter, at]
        sigma = _in_sigmas(observed - mean.expected, self._floored_spread[parameter, at])
        return replace(
            mean,
            observed=float(observed),
            sigma=float(sigma),
            shape=Shape.PEAK,
            at=at,
            turns=is_peak(self.observed[parameter], at, mean.expected),
            alongside=None,
            independent_readings=1.0,
        )

    @np.errstate(over="ignore", invalid="ignore")
    def deviation(self, parameter: int, stretch: Stretch) -> Deviation:
        """The figures of a stretch, as if it were the only one."""
        quoted = stretch.quoted
        observed, expected = (a[:, quoted].mean(axis=1) for a in (self.observed, self.expected))
        difference = observed[parameter] - expected[parameter]
        at = None if stretch.shape is Shape.OFFSET else quoted.start
        return Deviation(
            parameter,
            stretch.samples.start,
            stretch.samples.stop - 1,
            float(observed[parameter]),
            float(expected[parameter]),
            float(_in_sigmas(difference, self._floored_spread[parameter, quoted].mean())),
            share=1.0,
            shape=stretch.shape,
            at=at,
            turns=at is not None and is_peak(self.observed[parameter], at, expected[parameter]),
            alongside=(observed, expected),
            independent_readings=self._independent_readings(parameter, quoted),
        )

    @cached_property
    def _floored_spread(self) -> Floats:
        """Where a parameter hardly varies, as pitch on a runway, a trifle would be many sigmas."""
        usual = np.sqrt(np.mean(self.spread**2, axis=1, keepdims=True))
        floored: Floats = np.maximum(self.spread, tuning.LEAST_SAMPLE_SPREAD * usual)
        return floored

    def _independent_readings(self, parameter: int, samples: slice) -> float:
        """The variance of a parameter's readings over L samples, divided by that of their mean.

        A mean smooths noise away, but not what varies slowly. Its variance is bᵀΣb + g²/L, where b
        is the mean of the basis over the samples, and g the residual's size along one direction.
        The second term is kept between what independent and what identical residuals would give.
        """
        projection, first = self.projection, parameter * self.projection.samples
        rows = slice(first + samples.start, first + samples.stop)
        basis, length = projection.basis[rows], samples.stop - samples.start
        residual = squared_norms(projection.residual_sizes[rows]) / length
        scaled_spread = self.spread[parameter, samples] / projection.scale[rows]
        of_readings = squared_norms(scaled_spread) / length
        loadings = basis.mean(axis=0)
        of_mean = loadings @ self.covariance @ loadings
        of_mean += min(max(projection.residual_grain**2, residual) / length, residual)
        return float(of_readings / of_mean)


def with_shares(deviations: list[Deviation]) -> tuple[Deviation, ...]:
    """Strongest first, each with its share of the sum of the squared evidence."""
    total = max(sum(each.evidence**2 for each in deviations), np.finfo(float).tiny)
    ranked = sorted(deviations, key=lambda each: -each.evidence)
    return tuple(replace(each, share=float(each.evidence**2 / total)) for each in ranked)


def most_telling(
    ranked: Sequence[Deviation], named: Collection[Deviation] = ()
) -> tuple[Deviation, ...]:
    """Those that an explanation lists: the strongest few, and any that its summary names."""
    return tuple(
        each
        for rank, each in enumerate(ranked)
        if rank == 0
        or (rank < tuning.MOST_DEVIATIONS and each.share >= tuning.LEAST_DEVIATION_SHARE)
        or each in named
    )


def explain(state: State, vector: Floats, shift: Shift = 0.0) -> tuple[Deviation, ...]:
    """Where a flight departs most from the cluster that it resembles, largest share first."""
    projection, mixture = state.projection, state.mixture
    cluster_id = resembles(state, vector)
    comparison, k = Comparison.of(state, cluster_id, vector, shift), mixture.index(cluster_id)
    found = comparison.deviations()
    if found[0].evidence > tuning.PLAIN_SIGMAS:
        return found

    points = project(state, vector[None])
    distances = mixture.distances(points.components, projection.summarise(points, mixture.offsets))
    within = squared_norms((points.components[0] - mixture.means[k]) @ mixture.whitening[k])
    if distances[k, 0] - within < within - mixture.dimensions:
        return found
    # Each value is usual for the cluster, but the residual is not: the flight is odd only given
    # how the rest of it was flown, so that is what to compare it with.
    implied = implied_profile(projection, points.components[0], state.profiles[0][k])
    shape = comparison.observed.shape
    given_the_rest = replace(
        comparison,
        expected=(implied[0] + shift).reshape(shape),
        spread=implied[1].reshape(shape),
        covariance=np.zeros_like(comparison.covariance),
    )
    others = given_the_rest.deviations()
    if others[0].evidence <= tuning.PLAIN_SIGMAS:
        return found
    return tuple(
        replace(each, usual=float(comparison.expected[each.parameter, each.quoted].mean()))
        for each in others
    )


def implied_profile(projection: Projection, components: Floats, mean: Floats) -> Floats:
    """(2, D): the flight that these components imply, and each value's spread around it.

    It takes from a cluster's mean flight what the components cannot express.
    """
    gap = components - projection.scaled(mean[None])[0] @ projection.basis
    implied = mean + projection.scale * (projection.basis @ gap)
    return np.array([implied, projection.scale * projection.residual_sizes])


def resembles(state: State, vector: Floats) -> int:
    """The id of the cluster that most of a flight's values fit.

    A grossly faulty flight is most likely in the widest cluster, whatever procedure it flew. Heavy
    tails let the sound values decide.
    """
    return int(state.mixture.ids[resembled_profile(*state.profiles, vector)])


def resembled_profile(means: Floats, spreads: Floats, vector: Floats) -> int:
    """The same among any (k, D) mean flights and spreads, as an index."""
    sigmas = (np.clip(vector, -LARGEST, LARGEST) - means) / spreads
    misfits = np.nansum(np.log1p(sigmas**2) + np.log(spreads), axis=1)
    return int(misfits.argmin())


def contrast(state: State, cluster_id: int) -> tuple[int | None, tuple[Deviation, ...]]:
    """The nearest cluster of another accepted pattern, and how this one's mean flight differs."""
    mean, _ = profile(state, cluster_id)
    pattern = state.mixture.cluster(cluster_id).pattern
    others = {
        other.id: profile(state, other.id)
        for other in state.mixture.clusters
        if other.status is Status.ACCEPTED and other.pattern != pattern
    }
    if not others:
        return None, ()
    nearest = nearest_profile(mean, others)
    return nearest, Comparison.of(state, nearest, mean).deviations()


def nearest_profile(mean: Floats, others: Mapping[int, tuple[Floats, Floats]]) -> int:
    """The key of the mean flight and spread from which `mean` lies fewest standard deviations."""
    return min(others, key=lambda k: float(squared_norms((mean - others[k][0]) / others[k][1])))


def profile(state: State, cluster_id: int) -> tuple[Floats, Floats]:
    """A cluster's mean flight (D,) and each value's standard deviation (D,), in raw units."""
    means, spreads = state.profiles
    k = state.mixture.index(cluster_id)
    return means[k].copy(), spreads[k].copy()


def sensitivity(state: State) -> Floats:
    """(parameters, 2): the least fault that takes half of the commonest cluster's flights below r.

    The fault is a step over a ninth of the flight. Its size is given for the ninth in which it is
    easiest to see, and for the hardest.
    """
    projection, mixture = state.projection, state.mixture
    k, samples = int(mixture.weights.argmax()), projection.samples
    width = max(samples // 9, 1)
    starts = np.unique(np.linspace(0, samples - width, 9).astype(int))
    room = max(2 * (mixture.peaks[k] - state.threshold.r) - mixture.dimensions, 1.0)
    usual = mixture.clusters[k].mean[mixture.dimensions :]
    sizes = np.geomspace(1e-3, 1e3, 240)[:, None]

    least = []
    for first in range(0, state.n_values, samples):
        faults = np.zeros((len(starts), state.n_values))
        for fault, start in zip(faults, first + starts, strict=True):
            fault[start : start + width] = 1
        points = projection.points(faults)
        added = sizes**2 * squared_norms(points.components @ mixture.whitening[k])
        unit = projection.summarise(points, Offsets(np.zeros((1, state.n_values))))[0]
        for j, variance in enumerate(mixture.summary_variances[k]):
            # The norm grows in quadrature; a window counts once it passes the usual largest.
            grown = (np.hypot if j == 0 else np.maximum)(usual[j], sizes * unit[:, j])
            added += (grown - usual[j]) ** 2 / variance
        enough = np.minimum((added < room).sum(axis=0), len(sizes) - 1)
        least.append(np.sort(sizes[enough, 0] * projection.scale[first + starts])[[0, -1]])
    return np.array(least)


@np.errstate(over="ignore")
def _in_sigmas(differences: Floats, spreads: Floats | float) -> Floats:
    sigmas = differences / spreads
    return np.where(np.isnan(sigmas), 0.0, np.minimum(np.maximum(sigmas, -LARGEST), LARGEST))
