"""What the learner makes: rules that vote, as plain numbers."""

from dataclasses import dataclass

import numpy as np

from stream_igmm.model.numerics.arrays import Floats, Ints, Mask, Singles

VOTES = 100_000
"""Votes are whole numbers, so their sum doesn't depend on how flights were grouped."""


@dataclass(frozen=True, eq=False)
class Rules:
    """A flight gets the votes of each rule whose conditions it meets. NaN meets none."""

    feature: Ints
    """(C,): the conditions of the first rule, then of the second, and so on."""
    above: Mask
    """(C,): whether the feature must be above its bound, or else at most that."""
    bound: Singles
    """(C,)"""
    sizes: Ints
    """(R,): how many conditions each rule has."""
    votes: Ints
    """(R,)"""
    cut: int
    """The votes from which a flight matches."""

    def met(self, features: Singles) -> Mask:
        """(R, n): the rules that each flight meets."""
        values, bound = features.T[self.feature], self.bound[:, None]
        holds = np.where(self.above[:, None], values > bound, values <= bound)
        starts = np.cumsum(self.sizes) - self.sizes
        packed = np.bitwise_and.reduceat(np.packbits(holds, axis=1), starts, axis=0)
        return np.unpackbits(packed, axis=1, count=len(features)).view(np.bool_)

    def chance(self, features: Singles) -> Floats:
        """(n,): from 0 to 1, how much each flight is like those that were answered yes."""
        votes = self.votes.astype(np.float32) @ self.met(features)
        return np.asarray(votes, dtype=np.float64) / VOTES

    def matches(self, features: Singles) -> Mask:
        return self.chance(features) >= self.cut / VOTES
