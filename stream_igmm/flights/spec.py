"""Read a spec from its TOML file."""

import re
from collections.abc import Container
from dataclasses import replace
from math import isfinite
from os import PathLike
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, model_validator

from stream_igmm.flights.angles import with_circle
from stream_igmm.flights.cut.anchors import ABOVE_RUNWAY, AIRBORNE, COMPARISONS, ON_GROUND
from stream_igmm.flights.details.context import kind_by_name
from stream_igmm.flights.expressions import Formula, Predicate
from stream_igmm.flights.layout import (
    Anchor,
    Axis,
    Condition,
    ContextField,
    ContextKind,
    Kind,
    Layout,
    Limit,
    Measurement,
    Parameter,
    Spec,
    Take,
)
from stream_igmm.flights.limits import check_limits
from stream_igmm.flights.measurements import named_in
from stream_igmm.flights.read.cells import state_number
from stream_igmm.flights.read.zones import utc_offsets
from stream_igmm.flights.toml_files import SPECS, STRICT, listed
from stream_igmm.severity import Severity

_MOST_SAMPLES = 100_000
_LONGEST_CONDITION = 1000
_MOST_LIMITS = 100
_LONGEST_LIMIT_NAME = 100
_FURTHEST_WINDOW = 1e12
_SLOWEST_RATE, _FASTEST_RATE = 1e-9, 1e6
_STATE_TEST = re.compile(r"(.*?\S)\s*==\s*['\"]?([^\W\d][\w -]*)['\"]?")
_COMPARISON = re.compile(rf"(.+?)\s*({'|'.join(COMPARISONS)})\s*([-+]?(?:\d+\.?\d*|\.\d+))")


def shipped_specs() -> list[str]:
    return SPECS.shipped()


def load_spec(source: str | PathLike[str]) -> Spec:
    """Read the file at `source`, or else the shipped spec of that name."""
    return parse_spec(SPECS.read(SPECS.find(source)), str(source))


def parse_spec(text: str, name: str) -> Spec:
    """The spec in this TOML text. `name` is what messages call it."""
    return SPECS.parse(text, name, _File).spec()


def _condition(text: object) -> Condition:
    if text in (ON_GROUND, AIRBORNE):
        return Condition(str(text), "==", 1.0)
    tidy = text.strip() if isinstance(text, str) and len(text) <= _LONGEST_CONDITION else ""
    if (match := _STATE_TEST.fullmatch(tidy)) and (number := state_number(match[2])) is not None:
        return Condition(match[1], "==", number)
    if (match := _COMPARISON.fullmatch(tidy)) and isfinite(value := float(match[3])):
        return Condition(match[1], match[2], value)
    raise ValueError(
        f'write {text!r} like "height > 50", "gear == DOWN", "{ON_GROUND}" or "{AIRBORNE}"'
    )


def _zone(text: str) -> str:
    if np.isnan(utc_offsets(text, np.zeros(1))):
        raise ValueError(f'write {text!r} like "UTC+2" or "Europe/Vienna"')
    return text


_Names = Annotated[list[Annotated[str, Field(min_length=1)]], BeforeValidator(listed)]
Title = Annotated[str, Field(max_length=_LONGEST_LIMIT_NAME, pattern=r"\S")]
_State = Annotated[list[Annotated[Condition, BeforeValidator(_condition)]], BeforeValidator(listed)]


class _Section(BaseModel):
    model_config = STRICT


class _Log(_Section):
    time: _Names = []
    """The time column. Without it, one is looked for."""
    rate: float | None = Field(default=None, ge=_SLOWEST_RATE, le=_FASTEST_RATE)
    """Rows per second, for logs with no time column."""
    time_unit: Literal["", "ns", "us", "ms", "s", "min", "h"] = ""
    """The unit of a clock that names none."""
    date_order: Literal["", "dmy", "mdy"] = ""
    """Whether the day or the month comes first in a date such as 04/03/2024."""
    zone: Annotated[str, AfterValidator(_zone)] = ""
    """Such as `"UTC+2"` or `"Europe/Vienna"`, for times whose zone is unstated or unclear."""
    speed: _Names = []
    """The speed that gives distances, and tells ground from air. With no unit, it is in knots."""
    wheels: _Names = []
    """The weight-on-wheels switch. Ground is its position while the aircraft is slower."""


class _Anchor(_Section):
    before: _State = Field(min_length=1)
    """The state before the event."""
    after: _State = Field(min_length=1)
    """The state after the event."""
    back_to: _State = []
    """Moves the anchor back to when this state last held."""
    hold: float = Field(3.0, ge=0)
    """Seconds that a state must last. A flickering switch gives one event, at its first flick."""


class _Window(_Section):
    start: float = Field(ge=-_FURTHEST_WINDOW)
    """The first sample, counted from the anchor."""
    end: float = Field(le=_FURTHEST_WINDOW)
    """The last sample."""
    rate: float = Field(1.0, ge=_SLOWEST_RATE, le=_FASTEST_RATE)
    """Samples per unit."""
    unit: Literal["s", "nm"] = "s"
    """Seconds or nautical miles."""

    @model_validator(mode="after")
    def _has_samples(self) -> Self:
        if not 1 <= (self.end - self.start) * self.rate < _MOST_SAMPLES:
            raise ValueError(f"start, end and rate must give from 2 to {_MOST_SAMPLES:,} samples")
        return self


class _Source(_Section):
    """Where a file holds a parameter or a field of the context."""

    column: _Names = []
    """The column that holds it, if that has another name."""
    expression: str | None = None
    """A formula that computes it, in place of a column."""
    unit: str = ""
    """The unit that files are converted to, and that alerts show. Without it, that of the files."""
    valid: list[float] | None = Field(None, min_length=2, max_length=2)
    """`[lowest, highest]`. A reading outside this range is a gap."""
    no_data: Annotated[list[float], BeforeValidator(listed)] = []
    """A code, or a list of codes, that stands for a gap."""

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        if self.valid and self.valid[0] >= self.valid[1]:
            raise ValueError("valid must be [lowest, highest]")
        if self.expression is not None and self.column:
            raise ValueError("give either a column or an expression")
        if self.expression is not None and not Formula(self.expression).names:
            raise ValueError("the expression must use a column")
        return self

    def source(self, name: str) -> Parameter:
        return Parameter(
            name,
            self.unit,
            columns=tuple(self.column),
            valid=(self.valid[0], self.valid[1]) if self.valid else None,
            no_data=tuple(self.no_data),
            expression=self.expression or "",
        )


class _ContextField(_Source):
    kind: ContextKind | None = Field(None, strict=False)
    """Without it, the condition's name and values decide."""
    at: float | None = None
    """Takes the reading nearest to so many seconds from the anchor, in place of the median."""

    def named(self, name: str) -> ContextField:
        return ContextField(self.source(name), self.kind or kind_by_name(name), self.at)


def _context_field(value: object) -> object:
    return {"column": value} if isinstance(value, str | list) else value


class _Parameter(_Source):
    kind: Kind = Field(Kind.CONTINUOUS, strict=False)
    """How it is resampled and compared."""
    peaks: bool = False
    """Keeps the most extreme of the readings that share a sample."""
    states: dict[str, float] = {}
    """The number for each word, as in `{ CLEAN = 0, FULL = 35 }`. It makes the kind `discrete`."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.states and "kind" in self.model_fields_set and self.kind is not Kind.DISCRETE:
            raise ValueError('only a parameter of kind "discrete" has states')
        return self

    def named(self, name: str) -> Parameter:
        kind, states = Kind.DISCRETE if self.states else self.kind, tuple(self.states.items())
        return with_circle(replace(self.source(name), kind=kind, peaks=self.peaks, states=states))


class LimitEntry(_Section):
    name: Title
    """The `limit` of its alerts. It is unique in the spec."""
    when: _Names = Field(min_length=1)
    """A test on the spec's parameters, or a list of tests that must all hold at once."""
    start: float | None = None
    """Where the test starts, in the window's unit. Without it, at the first sample."""
    end: float | None = None
    """Where the test ends. Without it, at the last sample."""
    hold: float = Field(0.0, ge=0)
    """How long `when` must last, in the window's unit. Each sample counts for one step."""
    severity: Severity = Field(Severity.HIGH, strict=False)
    """The severity of its alerts."""
    unless: _Names = []
    """Tests that drop a spell, if they all hold at once at any time in it."""

    def limit(self) -> Limit:
        when, unless = _all_of(self.when), _all_of(self.unless)
        return Limit(self.name, when, self.start, self.end, self.hold, self.severity, unless)


class MeasurementEntry(_Section):
    of: str = ""
    """A parameter or an expression. A `duration` needs none."""
    when: _Names = []
    """Counts only the samples that pass these tests, which are written as in a limit."""
    take: Take = Field(strict=False)
    """How those samples become one number. A duration is in the window's unit."""

    def named(self, name: str, parameters: Container[str]) -> Measurement:
        """A parameter's bare name needs no backticks, whatever is in it."""
        is_bare = self.of in parameters and not self.of.isidentifier()
        of = f"`{self.of}`" if is_bare else self.of.strip()
        return Measurement(name, self.take, of, _all_of(self.when))


def _all_of(conditions: list[str]) -> str:
    texts = [Predicate(text).text.strip() for text in conditions]
    return " and ".join(f"({text})" for text in texts) if texts[1:] else "".join(texts)


class _File(_Section):
    log: _Log = _Log()
    anchor: _Anchor | None = None
    window: _Window | None = None
    parameters: dict[Annotated[str, Field(min_length=1)], _Parameter] = Field(min_length=1)
    context: dict[
        Annotated[str, Field(min_length=1)],
        Annotated[_ContextField, BeforeValidator(_context_field)],
    ] = {}
    limits: list[LimitEntry] = Field([], max_length=_MOST_LIMITS)
    measurements: dict[Title, MeasurementEntry] = Field({}, max_length=_MOST_LIMITS)

    @model_validator(mode="after")
    def _computes_from_columns(self) -> Self:
        computed = {name for name, entry in self.parameters.items() if entry.expression}
        for name, entry in (*self.parameters.items(), *self.context.items()):
            used = Formula(entry.expression).names if entry.expression else ()
            for other in sorted(computed.intersection(used) - {name}):
                raise ValueError(f"{name} uses {other}, which is computed too. Write it out")
        return self

    @model_validator(mode="after")
    def _has_what_it_uses(self) -> Self:
        if self.anchor and not self.window:
            raise ValueError("[anchor] needs a [window]. To cover the whole log, give neither")
        if self.window and self.window.unit == "nm" and not self.log.speed:
            raise ValueError("a window in nm needs `speed` under [log]")
        tests = self.anchor.before + self.anchor.after + self.anchor.back_to if self.anchor else []
        uses_wheels = any(test.column in (ON_GROUND, AIRBORNE) for test in tests)
        for test in tests:
            altitude = test.column.removesuffix(ABOVE_RUNWAY)
            if altitude != test.column and altitude in self.parameters and not self.log.speed:
                raise ValueError(f'"{test.column}" needs `speed` under [log]')
        if (uses_wheels or self.log.wheels) and not (self.log.wheels and self.log.speed):
            raise ValueError(
                f'"{ON_GROUND}" and "{AIRBORNE}" need `wheels` and `speed` under [log]'
            )
        return self

    @model_validator(mode="after")
    def _has_usable_limits_and_measurements(self) -> Self:
        spec = self.spec()
        check_limits(Layout.of_spec(spec))
        for measurement in spec.measurements:
            named_in(measurement, spec.parameters)
        return self

    def spec(self) -> Spec:
        anchor = None
        if given := self.anchor:
            before, after, back_to = map(tuple, (given.before, given.after, given.back_to))
            anchor = Anchor(before, after, back_to, given.hold, tuple(self.log.wheels))
        start, end, step, axis = 0.0, 0.0, 1.0, Axis.NONE
        if window := self.window:
            start, end, step = window.start, window.end, 1 / window.rate
            axis = Axis.TIME if window.unit == "s" else Axis.DISTANCE
        return Spec(
            parameters=tuple(entry.named(name) for name, entry in self.parameters.items()),
            start=start,
            end=end,
            step=step,
            axis=axis,
            anchor=anchor,
            speed=tuple(self.log.speed),
            clock=tuple(self.log.time),
            row_rate=self.log.rate,
            time_unit=self.log.time_unit,
            date_order=self.log.date_order,
            zone=self.log.zone,
            context=tuple(entry.named(name) for name, entry in self.context.items()),
            limits=tuple(entry.limit() for entry in self.limits),
            measurements=tuple(
                entry.named(name, self.parameters) for name, entry in self.measurements.items()
            ),
        )
