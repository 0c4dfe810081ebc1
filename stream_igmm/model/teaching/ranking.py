"""Putting first the alerts that are most like those which people confirmed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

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
        """(n,): the highest comes first, and equals go by `worst`."""
        return self.lesson.rules.chance(alerts.features)

    @property
    def beats_worst(self) -> bool:
        """Whether the verdicts have shown that `likely` is the better order.

        This is DeLong's test of two areas under the ROC curve, with each alert ranked by what was
        learned without its verdict.
        """
        lesson = self.lesson
        gain = _wins(lesson.held_out, lesson.answers) - _wins(self.judged.worst, lesson.answers)
        if min(gain.shape) < 3:
            return False
        variance = sum(gain.mean(axis).var(ddof=1) / gain.shape[1 - axis] for axis in (0, 1))
        return bool(lesson.reliability.learned and gain.mean() > 1.645 * np.sqrt(variance))


def rank(judged: Alerts, confirmed: Mask, others: Alerts) -> Ranking:
    """Learn from verdicts, oldest first. `others` is a fair sample of the open alerts."""
    return Ranking(teach(judged.features, confirmed, others.features), judged)


def _wins(scores: Floats, confirmed: Mask) -> Floats:
    """For each pair of a confirmed alert and a false alarm, 1 if the former comes first."""
    wins: Floats = (np.sign(scores[confirmed, None] - scores[~confirmed]) + 1) / 2
    return wins
