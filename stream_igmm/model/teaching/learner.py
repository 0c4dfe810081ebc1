"""Learning a kind of flight from a few answers of yes and no, and knowing how well that went."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor

import numpy as np
from scipy.special import betaincinv

from stream_igmm.model import tuning
from stream_igmm.model.numerics.arrays import Floats, Ints, Mask, Singles
from stream_igmm.model.numerics.gaussian import squared_norms
from stream_igmm.model.teaching.forest import grow
from stream_igmm.model.teaching.rules import Rules, Scale, Trait


@dataclass(frozen=True)
class Reliability:
    learned: bool
    """Whether answers that were left out are foretold better than chance would."""
    precision: float
    """The share of its alerts that are expected to be right."""
    precision_range: tuple[float, float]
    recall: float
    """The share that it is expected to find, of flights like those that were answered yes."""


@dataclass(frozen=True, eq=False)
class Lesson:
    """What some answers teach. Each part is worked out when it is first needed.

    Only `rules` and `traits` hold nothing of single flights.
    """

    examples: Singles
    answers: Mask
    background: Singles
    scale: Scale

    @cached_property
    def rules(self) -> Rules:
        return self._grown(tuning.TREES)

    @property
    def traits(self) -> list[Trait]:
        """The strongest first. Empty if there is no rule."""
        return self.rules.traits()

    @cached_property
    def quick_rules(self) -> Rules:
        """From fewer trees, for a person who is waiting."""
        return self._grown(tuning.QUICK_TREES)

    def priority(self, features: Singles) -> Floats:
        """(n,): it is best to ask next about the unanswered flight with the highest.

        That is the most doubtful. While no flight is likely, it is the likeliest.
        """
        return -np.abs(self.quick_rules.chance(features) - tuning.DOUBT)

    def distances(self, features: Singles) -> Floats:
        """(n, answers): the mean square of the standardised features' differences."""
        flights, examples = map(self.scale.standardised, (features, self.examples))
        squares = (
            squared_norms(flights)[:, None] + squared_norms(examples) - 2 * flights @ examples.T
        )
        return np.maximum(squares, 0) / len(self.scale.usual)

    def resembles(self, features: Singles, most: int = 3) -> list[Ints]:
        """For each flight, the rows of `examples` that are nearest to it, nearest first."""
        return list(np.argsort(self.distances(features), axis=1, stable=True)[:, :most])

    @cached_property
    def held_out(self) -> Floats:
        """For each answered flight, its chance by rules that were made without its answer."""
        folds = np.empty(len(self.answers), dtype=np.int64)
        folds[np.argsort(self.answers, stable=True)] = np.arange(len(folds)) % tuning.ANSWER_FOLDS
        chances = np.zeros(len(folds))
        for fold in np.unique(folds):
            rules = self._grown(tuning.QUICK_TREES, folds != fold)
            chances[folds == fold] = rules.chance(self.examples[folds == fold])
        return chances

    @cached_property
    def reliability(self) -> Reliability:
        """The questions were the hardest flights, so the answers alone would say too little.

        Every flight therefore counts: an answered one by its answer and by whether it was foretold,
        and any other by its chance.
        """
        foretold, chances = self.held_out >= tuning.CUT, self.rules.chance(self.background)
        matching = chances[chances >= tuning.CUT]
        right = (foretold & self.answers).sum() + matching.sum()
        precision = float((right + 0.5) / (foretold.sum() + len(matching) + 1))
        # Only answers are evidence, however many other flights match.
        evidence = foretold.sum() + 1
        low, high = betaincinv(precision * evidence, (1 - precision) * evidence, [0.05, 0.95])
        # So few answers bear out nothing finer than twentieths.
        span = floor(20 * min(low, precision)) / 20, ceil(20 * max(high, precision)) / 20
        recall = float(right / max(self.answers.sum() + chances.sum(), 1))
        return Reliability(self._foretells(), precision, span, recall)

    def _foretells(self) -> bool:
        """Mann and Whitney's test that yeses which are left out get a higher chance than noes."""
        yes, no = self.held_out[self.answers], self.held_out[~self.answers]
        spread = np.sqrt(len(yes) * len(no) * (len(self.answers) + 1) / 3)
        return bool(np.sign(yes[:, None] - no).sum() > tuning.LEARNED_SIGMAS * spread)

    def _grown(self, trees: int, used: Mask | slice = slice(None)) -> Rules:
        answered, others = self._levels
        return grow(self.scale, answered[used], self.answers[used], others, trees)

    @cached_property
    def _levels(self) -> tuple[Singles, Singles]:
        return self.scale.levels(self.examples), self.scale.levels(_some(self.background))


def teach(examples: Singles, answers: Mask, background: Singles) -> Lesson:
    """Learn from answered flights (n, F), and their answers (n,).

    `background` (m, F) is a fair sample of the flights with no answer. 2,000 are enough.
    """
    pool = np.vstack([examples, background])
    return Lesson(examples, np.asarray(answers, dtype=bool), background, Scale.of(_some(pool)))


def _some(flights: Singles) -> Singles:
    return flights[np.random.default_rng(0).permutation(len(flights))[: tuning.BACKGROUND_FLIGHTS]]
