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
from stream_igmm.model.numerics.arrays import Floats, Singles


@dataclass(frozen=True, eq=False)
class Envelope:
    """The extremes of one approved component's flights. Arrays are (2P,), in scaled units.

    It holds only means, of GROUP_SIZE flights or more, so a snapshot may carry it.
    """

    flights: int
    mean: Floats
    spread: Floats
    pooled_flights: int
    """Of all the components that were measured together. Their tails are pooled."""
    tail_mean: Floats
    """The mean of the k largest standard scores among the pooled flights."""
    tail_scale: Floats
    """How far that mean falls when k grows by a factor of e."""

    def reach(self, chance: float) -> Floats:
        """How far beyond the mean each extreme of a new ordinary flight lies with this chance.

        That is Student's prediction bound, unless the N pooled flights show a heavier tail. Theirs
        is extrapolated as an exponential one, to tail_mean + tail_scale·(ln(k / (N·chance)) − 1).
        Few flights say little about a tail, so it counts for N / (N + TAIL_PRIOR_FLIGHTS).
        """
        n = self.pooled_flights
        student = -stdtrit(n - 1, chance)
        tail = self.tail_mean + self.tail_scale * (np.log(_tail_flights(n) / (n * chance)) - 1)
        scores = student + np.maximum(tail - student, 0) * n / (n + tuning.TAIL_PRIOR_FLIGHTS)
        reach: Floats = scores * self.spread * np.sqrt(1 + 1 / self.flights)
        return reach


def envelopes(samples: Sequence[Singles]) -> list[Envelope | None]:
    """From each component's extremes (n, 2P). One that has too few known gets no envelope.

    No spread is below the pooled one, since a cluster's flights were chosen for being alike.
    """
    known = {k: sample[~np.isnan(sample).any(axis=1)] for k, sample in enumerate(samples)}
    parts = {
        k: part.astype(np.float64)
        for k, part in known.items()
        if part.size and len(part) >= tuning.GROUP_SIZE
    }
    n = sum(map(len, parts.values()))
    if n < 2 * tuning.GROUP_SIZE:
        return [None] * len(samples)
    pooled = sum(len(part) * part.var(axis=0) for part in parts.values()) / (n - len(parts))
    least = np.maximum(pooled, tuning.LEAST_EXTREME_SPREAD**2)
    means = {k: part.mean(axis=0) for k, part in parts.items()}
    spreads = {k: np.sqrt(np.maximum(part.var(axis=0, ddof=1), least)) for k, part in parts.items()}

    scores = np.sort(np.vstack([(parts[k] - means[k]) / spreads[k] for k in parts]), axis=0)
    largest = _tail_flights(n)
    tail_mean = scores[-largest:].mean(axis=0)
    tail_scale = (tail_mean - scores[-2 * largest :].mean(axis=0)) / np.log(2)
    return [
        Envelope(len(parts[k]), means[k], spreads[k], n, tail_mean, tail_scale)
        if k in parts
        else None
        for k in range(len(samples))
    ]


def _tail_flights(flights: int) -> int:
    return max(round(tuning.TAIL_SHARE * flights), tuning.GROUP_SIZE)
