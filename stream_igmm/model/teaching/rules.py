"""What the learner makes: rules that vote, as plain numbers that hold nothing of any one flight."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.numerics.arrays import Caching, Floats, Ints, Mask, Singles

VOTES = 100_000
"""The most that a flight can get. Votes are whole numbers, so that their sum doesn't depend on
which flights were judged together."""
HIGHEST_LEVEL = 4_000
_BLOCK_VALUES = 250_000


@dataclass(frozen=True, eq=False)
class Scale:
    """Gives each feature a ladder of levels, on which alone a rule's bounds may lie.

    Level k is at usual + spread · sinh(k / `tuning.LEVELS_PER_SPREAD`), so the rungs are closest
    where the flights are, and say little of a flight that is far out alone.
    """

    usual: Floats
    spread: Floats

    @classmethod
    def of(cls, features: Singles) -> Self:
        """From flights (n, F). The figures are rounded, since a median is one flight's value."""
        features = np.vstack([features, np.full(features.shape[1], np.nan, dtype=np.float32)])
        ordered = np.sort(np.where(np.isfinite(features), features, np.nan).T, axis=1).astype(float)
        last = np.maximum(np.isfinite(ordered).sum(axis=1, keepdims=True) - 1, 0)
        places = (last * np.array([0, 0.16, 0.5, 0.84, 1])).round().astype(int)
        lowest, low, usual, high, highest = np.nan_to_num(np.take_along_axis(ordered, places, 1)).T
        # Most flights may share one value, as they do a gear's position.
        spread = np.where(high > low, (high - low) / 2, (highest - lowest) / 8)
        spread = np.where(spread > 0, spread, 1.0)
        step = 10 ** np.floor(np.log10(spread / 3))
        return cls((usual / step).round() * step + 0.0, (spread / step).round() * step)

    def __getitem__(self, columns: Ints) -> "Scale":
        return Scale(self.usual[columns], self.spread[columns])

    def standardised(self, features: Singles) -> Floats:
        """In spreads near the usual, and logarithmic far from it. An unknown value is usual."""
        values: Floats = np.arcsinh((features - self.usual) / self.spread)
        np.copyto(values, 0.0, where=~np.isfinite(values))
        return values

    def levels(self, features: Singles) -> Singles:
        """The lowest level that each value doesn't exceed, in the layout that trees need."""
        levels = np.ceil(self.standardised(features) * tuning.LEVELS_PER_SPREAD)
        return np.ascontiguousarray(levels.clip(-HIGHEST_LEVEL, HIGHEST_LEVEL), dtype=np.float32)

    def bounds(self, levels: Ints | Floats) -> Floats:
        return self.usual + self.spread * np.sinh(levels / tuning.LEVELS_PER_SPREAD)


class Trait(NamedTuple):
    """One way in which the flights of a kind differ from the others, in real units."""

    feature: int
    above: bool
    bound: float
    """About where the kind begins."""
    usual: float
    spread: float
    share: float


@dataclass(frozen=True, eq=False)
class Rules(Caching):
    """A flight gets the votes of each rule whose conditions it meets. NaN meets none."""

    features: Ints
    """(U,): those that the rules read."""
    scale: Scale
    """Of those."""
    reads: Ints
    """(C,): each condition's place in `features`. The first rule's conditions come first."""
    above: Mask
    """(C,): whether the value must be above the level, or else at most that."""
    level: Ints
    """(C,)"""
    sizes: Ints
    """(R,): how many conditions each rule has."""
    votes: Ints
    """(R,)"""
    cut: int
    """The votes from which a flight matches."""

    @cached_property
    def bounds(self) -> Floats:
        return self.scale[self.reads].bounds(self.level)

    def chance(self, features: Singles) -> Floats:
        """(n,): from 0 to 1, how much each flight (n, F) is like those that were answered yes."""
        return self._alone.votes(features).ravel() / VOTES

    def matches(self, features: Singles) -> Mask:
        return self._alone.matches(features).ravel()

    def traits(self, flight: Singles | None = None) -> list[Trait]:
        """What the votes rest on, strongest first: all of them, or those that a flight (F,) got.

        A rule's votes go to those of its conditions that the usual flight fails, if there are any.
        """
        votes = self.votes
        if flight is not None:
            votes = votes * self._alone.met(flight[None])[:, 0]
        rule = np.repeat(np.arange(len(votes)), self.sizes)
        telling = np.maximum(np.where(self.above, self.level, -self.level), 0) + 1e-3
        weights = votes[rule] * telling / np.bincount(rule, telling)[rule]
        keys = 2 * self.reads + self.above
        totals, levels = np.bincount(keys, weights), np.bincount(keys, weights * self.level)
        keys = np.argsort(-totals, stable=True)[: min(np.count_nonzero(totals), tuning.MOST_TRAITS)]
        scale = self.scale[keys // 2]
        figures = scale.bounds(levels[keys] / totals[keys]), scale.usual, scale.spread
        columns = self.features[keys // 2], keys % 2 == 1, *figures, totals[keys] / totals.sum()
        return list(map(Trait, *(column.tolist() for column in columns)))

    @cached_property
    def _alone(self) -> "Panel":
        return Panel([self])


class Panel:
    """Tests flights against several sets of rules at once."""

    @np.errstate(over="ignore")
    def __init__(self, sets: Sequence[Rules]) -> None:
        conditions = [(rules.features[rules.reads], rules.above, rules.bounds) for rules in sets]
        # The leaves of a tree share conditions, and each is tested once.
        tests, self._test = np.unique(np.hstack(conditions), axis=1, return_inverse=True)
        self._features, feature = np.unique(tests[0].astype(np.int64), return_inverse=True)
        above, bounds = tests[1] == 1, tests[2].astype(np.float32)
        # Every condition becomes ±value ≥ least, so that one comparison tests them all.
        self._signed = np.where(above, feature, feature + len(self._features))
        self._least = np.where(above, np.nextafter(bounds, np.float32(np.inf)), -bounds)[:, None]
        sizes = np.concatenate([rules.sizes for rules in sets])
        self._starts = np.cumsum(sizes) - sizes
        owner = np.repeat(np.arange(len(sets)), [len(rules.sizes) for rules in sets])
        self._votes = np.zeros((len(sets), len(sizes)), dtype=np.float32)
        self._votes[owner, np.arange(len(sizes))] = np.concatenate([rules.votes for rules in sets])
        self._cuts = np.array([[rules.cut] for rules in sets])

    def met(self, features: Singles) -> Mask:
        """(R, n): the rules that each flight meets."""
        values, flights = features.T[self._features], len(features)
        # A flight is one bit, so that a rule's conditions are joined for 64 flights at a time.
        holds = np.zeros((len(self._least), -(-flights // 64) * 64), dtype=bool)
        signed = np.concatenate([values, -values]).take(self._signed, axis=0)
        np.greater_equal(signed, self._least, out=holds[:, :flights])
        bits = np.packbits(holds).view(np.uint64).reshape(len(holds), holds.shape[1] // 64)
        met = np.bitwise_and.reduceat(bits.take(self._test, axis=0), self._starts, axis=0)
        return np.unpackbits(met.view(np.uint8), axis=1, count=flights).view(np.bool_)

    def votes(self, features: Singles) -> Floats:
        """(sets, n)"""
        rows = max(_BLOCK_VALUES // max(len(self._least), 1) // 64, 2) * 64
        blocks = (features[start : start + rows] for start in range(0, len(features) or 1, rows))
        return np.hstack([self._votes @ self.met(block) for block in blocks], dtype=np.float64)

    def matches(self, features: Singles) -> Mask:
        """(sets, n)"""
        return self.votes(features) >= self._cuts
