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

_DOUBTFUL, _LIKELY, _ODD = range(3)
_TURNS = (_DOUBTFUL, _LIKELY, _DOUBTFUL, _DOUBTFUL, _ODD)


@dataclass(frozen=True)
class Reliability:
    learned: bool
    """Whether earlier answers foretold later ones better than chance would."""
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
        """(n, 3), for `questions`: how doubtful each flight is, how likely, and how odd for a no.

        While no flight is likely, the most doubtful is the likeliest.
        """
        chance = self.quick_rules.chance(features)
        columns = np.random.default_rng(0).permutation(features.shape[1])[: tuning.ODD_FEATURES]
        odd = squared_norms(self.scale[columns].standardised(features[:, columns]))
        odd[chance > tuning.UNLIKELY] = 0
        return np.column_stack([-np.abs(chance - tuning.DOUBT), chance, odd])

    def questions(self, priority: Floats, most: int) -> list[int]:
        """The rows of unanswered flights to ask about, in order. Of equals, the first is taken.

        Doubtful flights teach most, but their answers look like a coin's, whoever gives them. So
        some questions are checks: a likely yes, or a likely no. The latter is an odd flight, which
        may also show a form of the kind that no example had.
        """
        left, rows = priority.T.copy(), []
        for number in range(len(self.answers), len(self.answers) + min(most, len(priority))):
            turn = _TURNS[number % len(_TURNS)] if number >= tuning.FIRST_CHECK else _DOUBTFUL
            rows.append(int(left[turn].argmax()))
            left[:, rows[-1]] = -np.inf
        return rows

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
        evidence = tuning.ANSWER_WORTH * (foretold.sum() + 1)
        low, high = betaincinv(precision * evidence, (1 - precision) * evidence, [0.05, 0.95])
        # So few answers bear out nothing finer than twentieths.
        span = floor(20 * min(low, precision)) / 20, ceil(20 * max(high, precision)) / 20
        recall = float(right / max(self.answers.sum() + chances.sum(), 1))
        return Reliability(self._foretells(), precision, span, recall)

    def _foretells(self) -> bool:
        """A permutation test that yeses were given a higher chance than noes, before the answer.

        Answers that are merely left out won't do. Later questions were chosen by them, so that even
        a coin's answers close in on a bound, and the later ones then give the earlier away.
        """
        total, yeses = len(self.answers), np.flatnonzero(self.answers)
        if len(yeses) <= tuning.LEAST_LEAF or len(yeses) == total:
            return False
        first = yeses[tuning.LEAST_LEAF - 1] + 1  # No rule can be made sooner.
        chances = np.zeros(total)
        for known in range(first, total, max(ceil((total - first) / tuning.FORECASTS), 2)):
            latest = self._grown(tuning.QUICK_TREES, slice(known)).chance(self.examples[known:])
            # A question was doubtful to the latest rules, so earlier ones count too.
            chances[known:] = latest if known == first else (chances[known:] + latest) / 2
        chances, answers = chances[first:], self.answers[first:]
        shuffled = np.random.default_rng(0).permuted(np.tile(answers, (tuning.SHUFFLES, 1)), axis=1)
        as_good = shuffled @ chances >= answers @ chances - 1e-9
        return bool(as_good.mean() < tuning.LEARNED_LEVEL)

    def _grown(self, trees: int, used: Mask | slice = slice(None)) -> Rules:
        answered, others = self._levels
        return grow(self.scale, answered[used], self.answers[used], others, trees)

    @cached_property
    def _levels(self) -> tuple[Singles, Singles]:
        return self.scale.levels(self.examples), self.scale.levels(_some(self.background))


def teach(examples: Singles, answers: Mask, background: Singles) -> Lesson:
    """Learn from answered flights (n, F), and their answers (n,), oldest first.

    `background` (m, F) is a fair sample of the flights with no answer. 2,000 are enough.
    """
    pool = np.vstack([examples, background])
    return Lesson(examples, np.asarray(answers, dtype=bool), background, Scale.of(_some(pool)))


def _some(flights: Singles) -> Singles:
    return flights[np.random.default_rng(0).permutation(len(flights))[: tuning.BACKGROUND_FLIGHTS]]
