"""Routine measurements: one number from each flight, such as its speed at 50 ft."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from math import isfinite

import numpy as np

from stream_igmm.errors import InputError
from stream_igmm.flights.expressions import Formula, Predicate
from stream_igmm.flights.layout import Floats, Layout, Measurement, Parameter, Take
from stream_igmm.flights.rows import Names, Rows
from stream_igmm.flights.series import runs

Taken = dict[str, float | None]
"""A flight's measurements by name, with None for one that can't be taken."""


def named_in(measurement: Measurement, parameters: Sequence[Parameter]) -> Names:
    """Raises `InputError` if it names anything but parameters and their states."""
    user = f"the measurement {measurement.name!r}"
    of = Formula(measurement.of).names if measurement.of else ()
    when = Predicate(measurement.when).names if measurement.when else ()
    names = Names.among([*of, *when], parameters, user)
    if (measurement.of or measurement.take is not Take.DURATION) and not names.indices.keys() & of:
        raise InputError(f"{user} needs `of`: a parameter, or an expression that uses one")
    if measurement.when and not names.indices.keys() & when:
        raise InputError(f"{user} must test a parameter in `when`")
    return names


def unit_of_measurement(measurement: Measurement, layout: Layout) -> str:
    """Empty where it is not evident, as for a product of parameters."""
    if measurement.take is Take.DURATION:
        return "s" if layout.whole_log else layout.time_unit
    formula = Formula(measurement.of)
    units = {each.unit for each in layout.parameters if each.name in formula.names}
    return units.pop() if len(units) == 1 and formula.keeps_unit else ""


class Measurements:
    """A layout's measurements, ready to be taken of many flights at once."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.stated = layout.measurements
        self._names: dict[str, Names] = {}
        for each in self.stated:
            with suppress(InputError):  # A model may leave out a parameter of its spec.
                self._names[each.name] = named_in(each, layout.parameters)

    def of_vectors(self, vectors: Floats) -> Sequence[Taken | None]:
        """For each row of (flights, layout.size). None if the spec states no measurement."""
        if not self.stated:
            return [None] * len(vectors)
        return self.of_rows(Rows.of_vectors(self._layout, vectors))

    def of_rows(self, rows: Rows) -> list[Taken]:
        """For each flight."""
        shape = (1 if rows.values.ndim == 2 else len(rows.values), len(rows.times))
        taken: list[Taken] = [{} for _ in range(shape[0])]
        for measurement in self.stated:
            values = self._take(measurement, rows, shape).tolist()
            for flight, value in zip(taken, values, strict=True):
                flight[measurement.name] = value if isfinite(value) else None
        return taken

    def _take(self, measurement: Measurement, rows: Rows, shape: tuple[int, int]) -> Floats:
        if (names := self._names.get(measurement.name)) is None:
            return np.full(shape[0], np.nan)
        columns, when = names.columns(rows), measurement.when
        holds = np.broadcast_to(Predicate(when)(columns) if when else True, shape)
        if measurement.take is not Take.DURATION:
            values = np.where(holds, Formula(measurement.of)(columns), np.nan)
            with np.errstate(all="ignore"):
                return _WAYS[measurement.take](values)
        # With a dead sensor, a duration of 0 would be a guess.
        known = np.broadcast_to(Predicate(when).is_known(columns) if when else True, shape)
        durations = [rows.durations(*runs(flight)).sum() for flight in holds]
        return np.where(known.any(axis=1), np.round(durations, 6), np.nan)


def _first(values: Floats) -> Floats:
    return np.take_along_axis(values, np.isfinite(values).argmax(axis=1, keepdims=True), 1)[:, 0]


# Each takes (flights, rows), with NaN in the rows that don't count.
_WAYS: dict[Take, Callable[[Floats], Floats]] = {
    Take.FIRST: _first,
    Take.LAST: lambda values: _first(values[:, ::-1]),
    Take.MIN: lambda values: np.fmin.reduce(values, axis=1),
    Take.MAX: lambda values: np.fmax.reduce(values, axis=1),
    Take.MEAN: lambda values: np.nansum(values, axis=1) / np.isfinite(values).sum(axis=1),
}
