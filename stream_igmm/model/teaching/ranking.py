"""Putting first the alerts that are most like those which people confirmed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.numerics.arrays import Floats, Mask, Singles
from stream_igmm.model.teaching.learner import Lesson, teach


class Alerts(NamedTuple):
    features: Singles
    """(n, F): those of each alert's flight."""
    worst: Floats
    """(n,): its rank with no verdicts, where the highest comes first."""


@dataclass(frozen=True, eq=False)
class Ranking:
    lesson: Lesson
    judged: Alerts

    def likely(self, alerts: Alerts) -> Floats:
        """(n,): the highest comes first. With no verdicts, that is the order of `worst`."""
        chance = self.lesson.quick_rules.chance(alerts.features)
        return self._combined(chance, self.lesson.distances(alerts.features), alerts.worst)

    @property
    def beats_worst(self) -> bool:
        """Whether the verdicts have shown that `likely` is the better order.

        This is DeLong's test of two areas under the ROC curve, with each alert ranked by what was
        learned without its verdict.
        """
        lesson, confirmed = self.lesson, self.lesson.answers
        if min(confirmed.sum(), (~confirmed).sum()) < tuning.FEWEST_OF_EACH_VERDICT:
            return False
        distances = lesson.distances(lesson.examples)
        # A flight's other alerts would give its verdict away.
        distances[np.isclose(distances, 0)] = np.inf
        own = _wins(self._combined(lesson.held_out, distances, self.judged.worst), confirmed)
        gain = own - _wins(self.judged.worst, confirmed)
        variance = sum(gain.mean(axis).var(ddof=1) / gain.shape[1 - axis] for axis in (0, 1))
        return bool(own.mean() > 0.5 and gain.mean() > tuning.BETTER_SIGMAS * np.sqrt(variance))

    def _combined(self, chance: Floats, distances: Floats, worst: Floats) -> Floats:
        """Rules say nothing of what was never confirmed, so near verdicts count too, either way."""
        nearness = np.exp(-distances / tuning.NEAR_DISTANCE)
        lean = nearness @ np.where(self.lesson.answers, 1, -1) / (nearness.sum(axis=1) + 1)
        return np.asarray(chance + tuning.NEARNESS_WEIGHT * lean + tuning.WORST_WEIGHT * worst)


def rank(judged: Alerts, confirmed: Mask, others: Alerts) -> Ranking:
    """Learn from verdicts, oldest first. `others` is a fair sample of the open alerts."""
    return Ranking(teach(judged.features, confirmed, others.features), judged)


def _wins(scores: Floats, confirmed: Mask) -> Floats:
    """For each pair of a confirmed alert and a false alarm, 1 if the former comes first."""
    wins: Floats = (np.sign(scores[confirmed, None] - scores[~confirmed]) + 1) / 2
    return wins
