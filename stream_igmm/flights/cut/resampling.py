"""Each parameter's value at chosen moments, whether it is recorded or computed."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stream_igmm.flights.angles import turn
from stream_igmm.flights.details.context import kind_by_name
from stream_igmm.flights.expressions import Formula
from stream_igmm.flights.layout import ContextKind, Floats, Indices, Kind, Mask, Parameter, Spec
from stream_igmm.flights.read.recordings import Recordings
from stream_igmm.flights.rows import SAME_MOMENT

STEP_TOLERANCE = 1.5
"""Readings further apart than this many of their usual steps have a gap between them."""


@dataclass(frozen=True, eq=False)
class SampleTimes:
    recordings: Recordings
    owners: Indices
    """(flights,): the recording that each flight is cut from."""
    at: Floats
    """(flights, samples): seconds since the first row of that recording."""
    longest_skip: float = 0.0
    """The share of a recording that its clock may skip without that being a gap."""

    def of(self, flights: slice) -> tuple["SampleTimes", slice]:
        """Some successive flights, and the part of a column that their recordings have."""
        owners, bounds = self.owners[flights], self.recordings.bounds
        first, stop = owners[0], owners[-1] + 1
        own = self.recordings.between(first, stop)
        part = SampleTimes(own, owners - first, self.at[flights], self.longest_skip)
        return part, slice(bounds[first], bounds[stop])

    def sample(self, parameter: Parameter, column: Floats) -> Floats:
        """(flights, samples) from a column of the recordings, with NaN where there is a gap."""
        present = ~np.isnan(column)
        values = without_invalid(column, parameter)
        if self._on_rows and present.all():
            samples = values[self._rows]
        else:
            samples = self._between_rows(parameter, values, present)
        return self._with_peaks(samples, values) if parameter.peaks else samples

    @cached_property
    def _rows(self) -> Indices:
        """The last row at or before each moment. It is outside the recording if there is none."""
        rows = np.empty(self.at.shape, dtype=np.intp)
        for flight, owner in enumerate(self.owners):
            part = self.recordings.part(owner)
            later = np.searchsorted(self.recordings.times[part], self.at[flight] + SAME_MOMENT)
            rows[flight] = part.start + later - 1
        return rows

    @cached_property
    def _on_rows(self) -> bool:
        """Whether every moment is that of a row, so that nothing needs interpolating."""
        inside = self._rows >= self.recordings.bounds[self.owners, None]
        exact = np.abs(self.recordings.times[self._rows] - self.at) <= SAME_MOMENT
        return bool((inside & exact).all())

    def _between_rows(self, parameter: Parameter, values: Floats, present: Mask) -> Floats:
        readings = np.flatnonzero(present)
        if not readings.size:
            return np.full(self.at.shape, np.nan)
        following = np.cumsum(np.append(0, present))[self._rows + 1]
        before, since = self._neighbour(readings, following - 1)
        after, until = self._neighbour(readings, following)
        first, second = values[before], values[after]
        longest = self._longest_steps(parameter, present)[self.owners, None]
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            change = turn(first, second, parameter.circle) if parameter.is_angle else second - first
            line = first + change * (since / (since + until))
        skip = self.longest_skip * self.recordings.spans[self.owners, None] * (after == before + 1)
        bridged = since + until <= np.maximum(longest, skip)
        # A slow parameter's first and last readings stand for the moments beyond them.
        reach = longest / STEP_TOLERANCE - SAME_MOMENT
        return np.select(
            [
                since <= SAME_MOMENT,
                bridged,
                np.isinf(until) & (since < reach),
                np.isinf(since) & (until < reach),
            ],
            [first, first if parameter.kind is Kind.DISCRETE else line, first, second],
            np.nan,
        )

    def _neighbour(self, readings: Indices, positions: Indices) -> tuple[Indices, Floats]:
        """These readings' rows, and their distance in time: infinite if in another recording."""
        rows = readings[np.clip(positions, 0, len(readings) - 1)]
        exists = (positions >= 0) & (positions < len(readings))
        exists &= self.recordings.owners[rows] == self.owners[:, None]
        return rows, np.where(exists, np.abs(self.recordings.times[rows] - self.at), np.inf)

    def _longest_steps(self, parameter: Parameter, present: Mask) -> Floats:
        """Per recording, the longest time between readings that is not a gap."""
        recordings = self.recordings
        longest = STEP_TOLERANCE * recordings.steps
        if parameter.longest_step is not None:
            return np.maximum(longest, parameter.longest_step)
        for index in np.unique(self.owners):
            part = recordings.part(index)
            if (times := recordings.times[part][present[part]]).size:
                end = recordings.spans[index] + recordings.steps[index]
                steps = np.sort(np.diff(times, prepend=0, append=end))
                # A switch may be logged only when it changes, so no silence of its is a gap.
                usual = steps[-1 if parameter.kind is Kind.DISCRETE else int(0.9 * len(steps))]
                longest[index] = max(longest[index], STEP_TOLERANCE * usual)
        return longest

    def _with_peaks(self, samples: Floats, values: Floats) -> Floats:
        """Where several readings share a sample, the most extreme one stands for them."""
        for flight, (owner, at) in enumerate(zip(self.owners, self.at, strict=True)):
            part, known = self.recordings.part(owner), np.flatnonzero(np.isfinite(at))
            times, readings = self.recordings.times[part], values[part]
            if len(known) < 2:
                continue
            at = at[known]
            inside = ~np.isnan(readings) & (times >= at[0]) & (times <= at[-1])
            times, readings = times[inside], readings[inside]
            if len(readings) <= len(at) and {*times.tolist()} <= {*at.round(6).tolist()}:
                continue
            nearest = known[np.searchsorted((at[1:] + at[:-1]) / 2, times)]
            order = np.argsort(-np.abs(readings - np.median(readings)), kind="stable")
            taken, firsts = np.unique(nearest[order], return_index=True)
            samples[flight, taken] = readings[order[firsts]]
        return samples


def on_every_row(recordings: Recordings, parameter: Parameter, column: Floats) -> Floats:
    """A column in which a reading stands until the next one is due. Nothing is interpolated.

    So an empty cell stays missing if its parameter is recorded in every row.
    """
    present, values = ~np.isnan(column), without_invalid(column, parameter)
    for index in np.unique(recordings.owners[~present]):
        part, step = recordings.part(index), recordings.steps[index]
        times, has_reading = recordings.times[part], present[part]
        usual = np.median(np.diff(times[has_reading])) if has_reading.sum() > 1 else step
        reach = STEP_TOLERANCE * usual if usual > STEP_TOLERANCE * step else SAME_MOMENT
        if parameter.kind is Kind.DISCRETE:  # A switch may be logged only when it changes.
            reach = np.inf
        last = np.maximum.accumulate(np.where(has_reading, np.arange(len(times)), 0))
        values[part] = np.where(times - times[last] < reach, values[part][last], np.nan)
    return values


def without_invalid(values: Floats, parameter: Parameter) -> Floats:
    """NaN for infinity, no-data codes and readings outside the valid range."""
    values = np.where(np.isinf(values), np.nan, values)
    if parameter.no_data:
        values = np.where(parameter.is_code(values), np.nan, values)
    if parameter.valid:
        low, high = parameter.valid
        values = np.where((values < low) | (values > high), np.nan, values)
    return values


def inputs(parameter: Parameter, spec: Spec | None) -> list[Parameter]:
    """What must be read for a parameter: itself, or whatever its expression names.

    A name means the spec's parameter of that name, unless that is computed too. Otherwise it
    means a column.
    """
    if not parameter.expression:
        return [parameter]
    known = {p.name: p for p in (spec.parameters if spec else ()) if not p.expression}
    return [known.get(n) or _column(n, parameter) for n in Formula(parameter.expression).names]


def _column(name: str, computed: Parameter) -> Parameter:
    """A column that the spec doesn't describe is resampled like what is computed from it."""
    is_angle = computed.is_angle or kind_by_name(name) is ContextKind.ANGLE
    kind = Kind.ANGLE if is_angle else computed.kind
    return Parameter(name, kind=kind, peaks=computed.peaks, circle=computed.circle)


def all_inputs(parameters: Iterable[Parameter], spec: Spec | None) -> list[Parameter]:
    return [source for parameter in parameters for source in inputs(parameter, spec)]


def evaluate(
    parameter: Parameter, spec: Spec | None, read: Callable[[Parameter], Floats]
) -> Floats:
    """A parameter's values, given a way to read those that are not computed.

    Columns may be recorded at different rates, so `read` must put them all on the same times.
    """
    if not parameter.expression:
        return read(parameter)
    columns = {source.name: read(source) for source in inputs(parameter, spec)}
    return Formula(parameter.expression)(columns)
