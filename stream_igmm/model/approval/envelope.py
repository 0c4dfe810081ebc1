"""How high and how low each parameter goes in approved flights.

A peak such as a hard landing's is brief, and its time varies, so principal components blur it. A
flight's extremes don't depend on when they came. There are 2P of them: each parameter's highest
value, and then each parameter's lowest, negated so that further out is always larger.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from stream_igmm.model import tuning
from stream_igmm.model.numerics.arrays import Floats, Mask, Singles


@dataclass(frozen=True, eq=False)
class UpperTail:
    """The upper tail of each extreme's standard score (2P,), from the k largest of N flights."""

    flights: int
    mean: Floats
    """m, the mean of those k."""
    scale: Floats
    """b, by which that mean falls when k grows by a factor of e."""

    @classmethod
    def of(cls, scores: Floats) -> "UpperTail":
        ordered, k = np.sort(scores, axis=0), _largest(len(scores))
        mean = ordered[-k:].mean(axis=0)
        return cls(len(scores), mean, (mean - ordered[-2 * k :].mean(axis=0)) / np.log(2))

    def bound(self, chance: float, *, heavy: bool) -> Floats:
        """The score that a new flight passes with this chance.

        That is Student's bound, unless the tail reaches further. With x = ln(k / (N·chance)) − 1,
        an exponential tail reaches m + b·x, and a `heavy` one, Pareto's, m·exp(b·x / m). Few
        flights say little about a tail, so it counts for N / (N + TAIL_PRIOR_FLIGHTS).
        """
        n, mean = self.flights, np.maximum(self.mean, 1.0)
        student = -stdtrit(n - 1, chance)
        growth = np.clip(self.scale / mean, 0, 1) * (np.log(_largest(n) / n / chance) - 1)
        tail = mean * (np.exp(growth) if heavy else 1 + growth)
        bound: Floats = np.maximum(tail - student, 0) * n / (n + tuning.TAIL_PRIOR_FLIGHTS)
        return bound + float(student)


@dataclass(frozen=True, eq=False)
class Envelope:
    """The extremes (2P,) of one approved component's flights, in scaled units.

    It holds only means, of GROUP_SIZE flights or more, so a snapshot may carry it.
    """

    flights: int
    mean: Floats
    spread: Floats
    tail: UpperTail
    """Pooled over all the components that were approved together."""
    tail_with_outliers: UpperTail
    """A fit leaves out the very flights that show how far a noisy sensor can go."""

    def reach(self, chance: float, cautious: Mask) -> Floats:
        """How far beyond the mean each extreme of a new ordinary flight lies with this chance."""
        far = tuning.PEAK_MARGIN * self.tail_with_outliers.bound(chance, heavy=True)
        # A sensor that glitches one way will glitch the other way too.
        far = np.maximum(far, np.sqrt(far * np.roll(far, len(far) // 2)))
        scores = np.where(cautious, far, self.tail.bound(chance, heavy=False))
        reach: Floats = scores * self.spread * np.sqrt(1 + 1 / self.flights)
        return reach


def envelopes(samples: Sequence[Singles], outliers: Singles | None = None) -> list[Envelope | None]:
    """From each component's extremes (n, 2P). One that has too few known gets no envelope.

    No spread is below the pooled one, since a cluster's flights were chosen for being alike.
    """
    known = (sample[~np.isnan(sample).any(axis=1)].astype(np.float64) for sample in samples)
    parts = {
        k: part for k, part in enumerate(known) if part.size and len(part) >= tuning.GROUP_SIZE
    }
    n = sum(map(len, parts.values()))
    if n < 2 * tuning.GROUP_SIZE:
        return [None] * len(samples)
    pooled = sum(len(part) * part.var(axis=0) for part in parts.values()) / (n - len(parts))
    least = np.maximum(pooled, tuning.LEAST_EXTREME_SPREAD**2)
    means = {k: part.mean(axis=0) for k, part in parts.items()}
    spreads = {k: np.sqrt(np.maximum(part.var(axis=0, ddof=1), least)) for k, part in parts.items()}

    scores = np.vstack([(parts[k] - means[k]) / spreads[k] for k in parts])
    tail = wider = UpperTail.of(scores)
    if outliers is not None:
        nearest = np.min([(outliers - means[k]) / spreads[k] for k in parts], axis=0)
        wider = UpperTail.of(np.vstack([scores, nearest]))
    return [
        Envelope(len(parts[k]), means[k], spreads[k], tail, wider) if k in parts else None
        for k in range(len(samples))
    ]


def _largest(flights: int) -> int:
    return max(round(tuning.TAIL_SHARE * flights), tuning.GROUP_SIZE)
