"""A flight's highest and lowest values that lie far beyond those of approved flights like it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.explanation import LARGEST, Deviation, Shift, resembled_profile, with_shares
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Floats, Ints, Mask
from stream_igmm.model.projection import Projection, signed_extremes
from stream_igmm.model.state import State, profiles_of
from stream_igmm.model.stretches import Shape, around, is_peak, peak_at


@dataclass(frozen=True, eq=False)
class PeakBounds:
    """Arrays are (components of the record, 2P), in raw units, as `signed_extremes` has them."""

    projection: Projection
    record: Mixture
    usual: Floats
    spreads: Floats
    bounds: Floats
    """Infinite where an extreme is not tested."""

    @classmethod
    def of(cls, state: State, tested: Mask, peaky: Mask) -> Self:
        """For the `tested` parameters (P,), whose extremes share half of alpha equally.

        The mixture sees what lasts, so most bounds can be cautious. The highest value of a
        `peaky` parameter, such as a load factor, is the exception: nothing else sees it.
        """
        projection, components = state.projection, state.record.clusters
        chance = state.settings.alpha / 2 / max(2 * int(tested.sum()), 1)
        cautious = np.concatenate([~peaky, np.ones_like(peaky)])
        usual, spreads, reaches = np.zeros((3, len(components), 2 * len(tested)))
        for k, component in enumerate(components):
            if envelope := component.envelope:
                usual[k], spreads[k] = envelope.mean, envelope.spread
                reaches[k] = envelope.reach(chance, cautious)
        usual, scales = projection.raw_extremes(usual), projection.scale[:: projection.samples]
        scales = np.tile(scales, 2)
        bounds = usual + reaches * scales
        bounds[(spreads == 0) | ~np.tile(tested, 2)] = np.inf
        return cls(projection, state.record, usual, spreads * scales, bounds)

    def passed(self, vectors: Floats, components: Ints) -> Mask:
        """Which of the vectors (n, D) pass a bound of the components (n,) given for them."""
        if np.isinf(self.bounds).all():
            return np.zeros(len(vectors), dtype=bool)
        extremes = signed_extremes(vectors, self.projection.samples)
        return np.asarray((extremes > self.bounds[components]).any(axis=1))

    def peaks(self, vector: Floats, shift: Shift, skipped: set[int]) -> tuple[Deviation, ...]:
        """A flight's extremes that pass their bounds, except in the `skipped` parameters."""
        if np.isinf(self.bounds).all():
            return ()
        samples, vector = self.projection.samples, np.clip(vector, -LARGEST, LARGEST)
        means, spreads = self.profiles
        k = resembled_profile(means, spreads, vector)
        unlike = np.abs(vector - means[k]) > tuning.LIKE_SIGMAS * spreads[k]
        if 1 - unlike.mean() < tuning.LIKE_SHARE:
            return ()
        passed = np.flatnonzero(signed_extremes(vector[None], samples)[0] > self.bounds[k])
        parameters = len(vector) // samples
        return with_shares(
            [
                self._peak(k, extreme, vector, shift)
                for extreme in passed.tolist()
                if extreme % parameters not in skipped
            ]
        )

    @cached_property
    def profiles(self) -> tuple[Floats, Floats]:
        """Each component's mean flight (k, D) and standard deviations (k, D), in raw units."""
        return profiles_of(self.record, self.projection)

    def _peak(self, k: int, extreme: int, vector: Floats, shift: Shift) -> Deviation:
        """It is compared with the usual extreme, over the readings that lie beyond the bound."""
        samples = self.projection.samples
        is_low, parameter = divmod(extreme, len(vector) // samples)
        side, own = -1 if is_low else 1, slice(parameter * samples, (parameter + 1) * samples)
        outward, shifts = side * vector[own], np.broadcast_to(shift, vector.shape)[own]
        at = int(np.nanargmax(outward))
        observed, expected = vector[own] + shifts, side * self.usual[k, extreme] + shifts[at]
        beyond = around(at, outward > self.bounds[k, extreme], slice(0, samples))
        stretch = peak_at(at, observed, expected, beyond).samples
        with np.errstate(over="ignore"):
            sigma = (observed[at] - expected) / self.spreads[k, extreme]
        return Deviation(
            parameter,
            stretch.start,
            stretch.stop - 1,
            float(observed[at]),
            float(expected),
            float(np.clip(sigma, -LARGEST, LARGEST)),
            share=1.0,
            shape=Shape.PEAK,
            at=at,
            turns=is_peak(observed, at, expected),
        )
