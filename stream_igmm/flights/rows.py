"""What limits and measurements look at: a window's samples, or all the rows of a log."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Floats, Indices, Layout, Parameter
from stream_igmm.flights.read.cells import state_number

SAME_MOMENT = 2e-6
"""Times are rounded to microseconds."""

Columns = Mapping[str, Floats | float]


@dataclass(frozen=True, eq=False)
class Rows:
    times: Floats
    values: Floats
    """(parameters, rows), with NaN where there is no reading. Several flights add a first axis."""
    step: float
    """The usual time from row to row."""
    exact: bool = True
    """False if a long log was thinned to the lowest and highest reading of each short stretch."""

    @classmethod
    def of_vectors(cls, layout: Layout, vectors: Floats) -> Self:
        """A no-data code is no reading. Anything else counts, however unlikely it is."""
        values = vectors.reshape(*vectors.shape[:-1], len(layout.parameters), layout.samples)
        if layout.coded:
            layout.blank_codes(values := values.copy())
        return cls(np.array(layout.times), values, layout.step)

    def durations(self, starts: Indices, stops: Indices) -> Floats:
        """How long these runs of rows last. The last row of each stands for one step."""
        return self.times[stops - 1] - self.times[starts] + self.step


class Names(NamedTuple):
    """What the names in a spec's expressions stand for."""

    indices: dict[str, int]
    """Of parameters."""
    states: dict[str, float]
    """The number of each word, such as DOWN."""

    @classmethod
    def among(cls, names: Sequence[str], parameters: Sequence[Parameter], user: str) -> Self:
        """Raises `InputError` if a name is neither. `user` is the limit or the measurement."""
        places = {parameter.name: index for index, parameter in enumerate(parameters)}
        indices = {name: places[name] for name in names if name in places}
        words = tuple(state for index in indices.values() for state in parameters[index].states)
        states = {}
        for name in (name for name in names if name not in indices):
            if (number := state_number(name, words)) is None:
                raise InputError(
                    f"{user} tests {name}, which is not one of the parameters {', '.join(places)}"
                )
            states[name] = number
        return cls(indices, states)

    def columns(self, rows: Rows) -> Columns:
        return {name: rows.values[..., i, :] for name, i in self.indices.items()} | self.states
