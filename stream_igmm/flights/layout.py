"""What each value of a flight's vector means, and how the vector is cut from a recording."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from enum import StrEnum
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from stream_igmm.severity import Severity

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
States = tuple[tuple[str, float], ...]
"""Words that a file may hold in place of numbers, each with the number that it stands for."""


class Kind(StrEnum):
    CONTINUOUS = "continuous"
    ANGLE = "angle"
    DISCRETE = "discrete"
    RELATIVE = "relative"


class Axis(StrEnum):
    """What the samples of one parameter are spread over."""

    NONE = "none"
    TIME = "time"
    TRACK = "track"
    DISTANCE = "distance"


@dataclass(frozen=True)
class Parameter:
    name: str
    unit: str = ""
    kind: Kind = Kind.CONTINUOUS
    columns: tuple[str, ...] = ()
    """What files may call it, if not by its name. The first that a file has is read."""
    valid: tuple[float, float] | None = None
    no_data: tuple[float, ...] = ()
    peaks: bool = False
    """Brief peaks are real, as in a load factor, and must survive resampling."""
    centre: float = 0.0
    """An angle is given within half a circle of this, so that it wraps far from the flights."""
    longest_step: float | None = None
    """The seconds between two readings beyond which there is a gap. With None, each
    recording's own usual step decides."""
    states: States = ()
    """The words of a discrete parameter, other than well-known ones such as UP and DOWN."""
    expression: str = ""
    """If not empty, it is computed by this formula, and has no column of its own."""
    circle: float = 360.0
    """Where an angle wraps: at 2π if it is in radians."""

    def is_code(self, values: Floats) -> Mask:
        """Which of the values are no-data codes."""
        # Exports round a code, or pass it through float32.
        near = np.isclose(values[..., None], self.no_data, rtol=1e-6, atol=0)
        return np.asarray(near.any(axis=-1))

    @property
    def is_angle(self) -> bool:
        turns = self.unit in ("deg", "°") or self.circle != 360
        return self.kind is Kind.ANGLE or (self.kind is Kind.RELATIVE and turns)

    @property
    def as_recorded(self) -> bool:
        """Whether a vector holds the recorder's own numbers, which `valid` and `no_data` are in."""
        return self.kind in (Kind.CONTINUOUS, Kind.DISCRETE)


class ContextKind(StrEnum):
    NUMBER = "number"
    ANGLE = "angle"
    CATEGORY = "category"


@dataclass(frozen=True)
class ContextField:
    """A part of the context: something that a flight is judged against, and is not judged on."""

    source: Parameter
    """Its name, its unit, and where files hold it."""
    kind: ContextKind = ContextKind.NUMBER
    at: float | None = None
    """The second at which a log's column is read. With None, the whole window counts."""

    @property
    def name(self) -> str:
        return self.source.name


@dataclass(frozen=True)
class Condition:
    """`column` compared with `value`. "on ground" and "airborne" count as columns of 0 and 1."""

    column: str
    operator: str
    value: float = 0.0


@dataclass(frozen=True)
class Anchor:
    """An event: the change from a lasting state `before` to a lasting state `after`."""

    before: tuple[Condition, ...]
    after: tuple[Condition, ...]
    back_to: tuple[Condition, ...] = ()
    hold: float = 3.0
    wheels: tuple[str, ...] = ()
    """Names of the weight-on-wheels column."""


@dataclass(frozen=True)
class Limit:
    """Conditions that always alert. `start`, `end` and `hold` are in the window's unit."""

    name: str
    when: str
    """A `Predicate` on the parameters."""
    start: float | None = None
    end: float | None = None
    hold: float = 0.0
    severity: Severity = Severity.HIGH
    unless: str = ""
    """If not empty, a `Predicate` that drops any spell in which it holds."""

    def covers(self, times: Floats) -> Mask:
        start = -np.inf if self.start is None else self.start
        return (times >= start) & (times <= (np.inf if self.end is None else self.end))


class Take(StrEnum):
    FIRST = "first"
    LAST = "last"
    MIN = "min"
    MAX = "max"
    MEAN = "mean"
    DURATION = "duration"


@dataclass(frozen=True)
class Measurement:
    """One number from each flight: a `Formula` over the rows in which a `Predicate` holds."""

    name: str
    take: Take
    of: str = ""
    when: str = ""


@dataclass(frozen=True)
class Spec:
    """How to cut flights from logs. `start`, `end` and `step` are in seconds or nautical miles.

    A spec with no window has no axis, and its vectors have one value for each parameter.
    """

    parameters: tuple[Parameter, ...]
    start: float
    end: float
    step: float
    axis: Axis = Axis.TIME
    anchor: Anchor | None = None
    speed: tuple[str, ...] = ()
    """Names of a column in knots, which gives distance and tells the ground from the air."""
    clock: tuple[str, ...] = ()
    row_rate: float | None = None
    time_unit: str = ""
    date_order: str = ""
    zone: str = ""
    """These three settle what the files' clocks leave open."""
    context: tuple[ContextField, ...] = ()
    limits: tuple[Limit, ...] = ()
    measurements: tuple[Measurement, ...] = ()
    """These three are as the file states them. In a layout, they have moved to the layout."""

    @property
    def whole_log(self) -> bool:
        return self.axis is Axis.NONE


@dataclass(frozen=True)
class Layout:
    """A vector holds every sample of the first parameter, then of the second, and so on.

    `times` places the samples. Tracks of differing length are stretched to one length, and their
    `times` are then those of the history's median flight.
    """

    parameters: tuple[Parameter, ...]
    times: tuple[float, ...] = (0.0,)
    axis: Axis = Axis.NONE
    spec: Spec | None = None
    named: bool = True
    """False if the model was fitted on bare vectors, so that files are read by position."""
    context: tuple[ContextField, ...] = ()
    limits: tuple[Limit, ...] = ()
    """All that are stated, even on a parameter that the layout leaves out."""
    measurements: tuple[Measurement, ...] = ()
    limits_unknown: bool = False
    """Release 1.0.0 stored no spec's limits, which is not the same as stating none."""

    @classmethod
    def wide(cls, names: Iterable[str]) -> Self:
        return cls(tuple(Parameter(name) for name in names))

    @classmethod
    def unnamed(cls, parameters: int, samples: int = 1) -> Self:
        return cls(
            tuple(Parameter(f"x{index}") for index in range(parameters)),
            tuple(map(float, range(samples))),
            Axis.TIME if samples > 1 else Axis.NONE,
            named=False,
        )

    @classmethod
    def of_spec(cls, spec: Spec) -> Self:
        steps = np.arange(int((spec.end - spec.start) / spec.step + 1e-6) + 1)
        times = np.round(spec.start + spec.step * steps, 9)
        cut = replace(spec, limits=(), measurements=())
        layout = cls(spec.parameters, tuple(times.tolist()), spec.axis, cut)
        return layout.with_limits(spec.limits, spec.measurements)

    def __getstate__(self) -> dict[str, object]:
        """Without the cached properties, so that using a model leaves no trace in its pickle."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def whole_log(self) -> bool:
        return self.spec is not None and self.spec.whole_log

    def with_limits(self, limits: Iterable[Limit], measurements: Iterable[Measurement]) -> Self:
        return replace(
            self, limits=tuple(limits), measurements=tuple(measurements), limits_unknown=False
        )

    @property
    def step(self) -> float:
        """From one sample to the next."""
        if self.spec:
            return self.spec.step
        return (self.times[-1] - self.times[0]) / max(self.samples - 1, 1)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @property
    def samples(self) -> int:
        return len(self.times)

    @property
    def size(self) -> int:
        return len(self.parameters) * self.samples

    @property
    def time_unit(self) -> str:
        """Of what `shown` gives."""
        return {Axis.NONE: "", Axis.DISTANCE: "nm", Axis.TRACK: "%"}.get(self.axis, "s")

    @property
    def typical_duration(self) -> float | None:
        """The seconds to which every track is stretched, or None if flights keep their own time."""
        return self.times[-1] if self.axis is Axis.TRACK else None

    def shown(self, time: float) -> float:
        """One of `times` for a reader. Only a track's progress is the same for every track."""
        return round(100 * time / self.typical_duration, 2) if self.typical_duration else time

    @cached_property
    def angles(self) -> tuple[int, ...]:
        return tuple(i for i, parameter in enumerate(self.parameters) if parameter.is_angle)

    @cached_property
    def coded(self) -> tuple[int, ...]:
        """The parameters in which a vector may hold a no-data code."""
        return tuple(i for i, p in enumerate(self.parameters) if p.no_data and p.as_recorded)

    def blank_codes(self, values: Floats) -> None:
        """Put NaN in place of each no-data code in `values` (..., parameters, samples)."""
        for index in self.coded:
            readings = values[..., index, :]
            readings[self.parameters[index].is_code(readings)] = np.nan

    @cached_property
    def hash(self) -> str:
        """Equal for layouts whose vectors are interchangeable, as after a refit on like files."""
        times = self.samples if self.axis is Axis.TRACK else [float(t) + 0.0 for t in self.times]
        facts: list[object] = [[name.casefold() for name in self.names], str(self.axis), times]
        if self.spec:
            facts.append([(p.unit, str(p.kind)) for p in self.spec.parameters])
        if self.spec and (anchor := self.spec.anchor):
            states = (anchor.before, anchor.after, anchor.back_to)
            facts.append([[(c.column, c.operator, float(c.value)) for c in s] for s in states])
        if any(parameter.states for parameter in self.parameters):
            facts.append([[(w.casefold(), float(n)) for w, n in p.states] for p in self.parameters])
        if formulas := [p.expression for p in self.parameters if p.expression]:
            facts.append(["".join(formula.split()) for formula in formulas])
        return hashlib.sha256(ascii(facts).encode()).hexdigest()[:16]

    def when(self, start: int, end: int) -> str:
        """Samples `start` to `end` in words, such as "from 42 s to 67 s". Empty for a wide row."""
        if self.axis is Axis.NONE:
            return ""
        if self.axis is Axis.TRACK:
            first, last = (f"{self.shown(self.times[i]):.0f}%" for i in (start, end))
            return f"{_span(first, last)} of the track"
        return _span(*(f"{self.times[i]:g} {self.time_unit}" for i in (start, end)))


def _span(first: str, last: str) -> str:
    return f"at {first}" if first == last else f"from {first} to {last}"
