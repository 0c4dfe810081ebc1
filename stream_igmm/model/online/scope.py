"""What the steps of one update share."""

from dataclasses import dataclass

import numpy as np

from stream_igmm.model.state import State


@dataclass
class UpdateScope:
    before: State
    seen: int
    """Flights learned from, this batch included."""
    next_id: int
    """The lowest id that no cluster or pattern has ever had."""
    rng: np.random.Generator

    @classmethod
    def of(cls, state: State, flights: int) -> "UpdateScope":
        """Random draws depend on the state alone, so a replay gives the same model."""
        seen = state.seen + flights
        rng = np.random.default_rng([state.settings.random_state, seen])
        return cls(state, seen, state.next_id, rng)

    def take_id(self) -> int:
        self.next_id += 1
        return self.next_id - 1
