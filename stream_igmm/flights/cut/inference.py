"""What the history's files decide: a whole layout, or what a spec leaves open.

Each guess is cautious, and is reported.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stream_igmm.errors import InputError
from stream_igmm.flights.angles import LARGEST_READING, with_circle
from stream_igmm.flights.cut.resampling import STEP_TOLERANCE
from stream_igmm.flights.expressions import Formula, Predicate
from stream_igmm.flights.layout import Axis, Floats, Indices, Kind, Layout, Parameter, Spec
from stream_igmm.flights.read.cells import Contents, readings
from stream_igmm.flights.read.columns import locate
from stream_igmm.flights.read.names import ColumnNames, loose_name, words_of
from stream_igmm.flights.read.recordings import Recordings
from stream_igmm.flights.read.table import Table
from stream_igmm.flights.read.units import is_unit, split_brackets, unit_of
from stream_igmm.formatting import listing

_MOST_FLIGHTS = 0.8
_MOST_LEVELS = 8
_COMPASS_NAME = re.compile(
    r"(true|mag|magnetic|selected|ground|gps)?(heading|hdgs?|track|trk|course|crss?|bearing|yaw)"
    r"(true|mag|magnetic|angle)?(deg|lsp)?|th|mh|wd|wnddr|winddir(ection)?(deg)?|gcrs|hding,\w+"
)
_COMPASS_WORDS = {"heading", "hdg", "bearing", "azimuth", "yaw"}
_COMPASS_WORDS_WITH_A_UNIT = {"track", "trk", "course", "crs", "cog", "direction", *_COMPASS_WORDS}
_NO_DIRECTION = re.compile(r"\b(rc|stick|rate|speed|error|err|dev|deviation|cross|gyro|trim)\b")
_LOAD_FACTOR_NAME = re.compile(
    r"vrtg|latg|n[xyz]|g|.*(accel|loadfactor|gload).*|(norm|lat|vert)acc?"
)

_QUANTITY = re.compile(r"\W*\d")


def wide_layout(tables: Sequence[Table], names: Sequence[str]) -> Layout:
    parameters = []
    for parameter in _named(tables, names):
        if parameter.kind is Kind.CONTINUOUS and _is_compass(parameter):
            columns = [readings(t, locate(t, [parameter])[0], parameter).values for t in tables]
            parameter = _as_angle(parameter, np.concatenate(columns), np.empty(0)) or parameter
        parameters.append(parameter)
    return Layout(tuple(parameters))


def long_layout(history: Sequence[Recordings], names: Sequence[str]) -> Layout:
    parameters = _named([recordings.table for recordings in history], names)
    located = [locate(recordings.table, parameters) for recordings in history]
    times = np.concatenate([recordings.times for recordings in history])
    spans = np.concatenate([recordings.spans for recordings in history])
    sizes = np.concatenate([np.diff(recordings.bounds) for recordings in history])
    owners = np.repeat(np.arange(len(spans)), sizes)
    ends = (spans + np.concatenate([recordings.steps for recordings in history]))[owners]
    for index, parameter in enumerate(parameters):
        pairs = zip(history, located, strict=True)
        values = np.concatenate([r.column(found[index], parameter) for r, found in pairs])
        present = ~np.isnan(values)
        longest = _longest_step(times[present], owners[present], ends[present])
        if parameter.kind is Kind.CONTINUOUS:
            parameter = guess_kind(parameter, values[present], owners[present])
        parameters[index] = replace(parameter, longest_step=longest)
    return Layout(tuple(parameters), *_time_axis(history, spans))


def _named(tables: Sequence[Table], names: Sequence[str]) -> list[Parameter]:
    """A parameter for each column. A column of words becomes a discrete one."""
    parameters = []
    for name in names:
        units = (table.units.get(table.names.find(name) or "") for table in tables)
        parameter = Parameter(name, next(filter(None, units), ""))
        contents = Contents.of((table, locate(table, [parameter])[0]) for table in tables)
        if contents.is_text:
            parameter = replace(parameter, kind=Kind.DISCRETE, states=contents.states())
        parameters.append(parameter)
    return parameters


def _time_axis(history: Sequence[Recordings], spans: Floats) -> tuple[tuple[float, ...], Axis]:
    """The flights' own times if they are of one length, else points along the median flight."""
    clocks = [r.times[r.part(i)] for r in history for i in range(len(r))]
    rows = int(np.median([len(clock) for clock in clocks]))
    span = float(np.quantile(spans, 0.5, method="lower"))
    step = float(np.median(np.concatenate([recordings.steps for recordings in history])))
    if np.mean(np.abs(spans - span) <= step / 2) < _MOST_FLIGHTS:
        return tuple(np.linspace(0, span, rows).round(_decimals(span / rows)).tolist()), Axis.TRACK

    commonest, count = Counter(clock.tobytes() for clock in clocks).most_common(1)[0]
    times = np.frombuffer(commonest)
    if count <= len(clocks) / 2:
        times = np.linspace(0, span, min(round(span / step) + 1, 2 * rows))
    starts = np.concatenate([np.zeros(len(r)) if r.clock.dated else r.starts for r in history])
    start = float(np.quantile(starts, 0.5, method="lower"))
    if np.mean(np.abs(starts - start) <= step / 2) < _MOST_FLIGHTS:
        start = 0.0
    return tuple(np.round(start + times, 6).tolist()), Axis.TIME


def _decimals(step: float) -> int:
    """How many decimals keep points this far apart distinct."""
    return max(0, int(np.ceil(-np.log10(step / 2))))


def _longest_step(times: Floats, owners: Indices, ends: Floats) -> float:
    """The longest usual time between readings, beyond which there is a gap.

    The times before a flight's first reading and after its last count too, because some
    parameters are recorded only once per flight.
    """
    if not times.size:
        return 0.0
    within = np.diff(owners) == 0
    firsts, lasts = np.append(True, ~within), np.append(~within, True)
    steps = np.append(np.diff(times)[within], np.maximum(times[firsts], (ends - times)[lasts]))
    return STEP_TOLERANCE * float(np.quantile(steps, 0.99, method="lower"))


def guess_kind(parameter: Parameter, values: Floats, owners: Indices) -> Parameter:
    """The parameter with the kind and no-data codes that its values show, flight by flight."""
    levels = np.unique(values)
    changes = np.abs(np.diff(values))[np.diff(owners) == 0]
    name = loose_name(parameter.name)
    # A "direction" with a few levels is more likely a code, such as inbound or outbound.
    is_compass = _is_compass(parameter) or (name == "direction" and len(levels) > 30)
    angle = _as_angle(parameter, values, changes if is_compass else np.empty(0))
    if angle and (is_compass or _wraps(changes, angle.circle)):
        return angle
    rarely_changes = np.count_nonzero(changes) <= len(changes) / 4
    if 1 < len(levels) <= _MOST_LEVELS and (rarely_changes or set(levels) == {0, 1}):
        return replace(parameter, kind=Kind.DISCRETE)
    peaks = parameter.unit.casefold() == "g" or bool(_LOAD_FACTOR_NAME.fullmatch(name))
    return replace(parameter, peaks=peaks, no_data=_no_data_codes(levels, values, owners))


def _is_compass(parameter: Parameter) -> bool:
    """Whether it is named like a direction. In a longer name, the unit or the last word tells."""
    words = words_of(split_brackets(parameter.name)[0])
    words = [word for word in words if word not in ("deg", "degrees", "rad", "angle")]
    named = _COMPASS_WORDS.intersection(words[-1:]) or (
        is_unit(parameter.unit, "deg") | is_unit(parameter.unit, "rad")
        and _COMPASS_WORDS_WITH_A_UNIT.intersection(words)
    )
    is_longer = named and not _NO_DIRECTION.search(" ".join(words))
    return bool(is_longer or _COMPASS_NAME.fullmatch(loose_name(parameter.name)))


def _as_angle(parameter: Parameter, values: Floats, changes: Floats) -> Parameter | None:
    """The parameter as an angle, if its unit and values allow. `changes` may show radians."""
    if not (unit := unit_of(parameter.unit)):
        is_small = np.fmax.reduce(np.abs(values), initial=0) < 2 * np.pi + 0.01
        if "rad" in words_of(parameter.name) or (is_small and _wraps(changes, 2 * np.pi)):
            parameter = replace(parameter, unit="rad")
    elif unit.quantity is not None and unit.name not in ("deg", "rad"):
        return None
    angle = with_circle(replace(parameter, kind=Kind.ANGLE))
    beyond = np.count_nonzero(np.abs(values) > LARGEST_READING * (angle.circle / 360))
    return angle if beyond < 0.05 * len(values) else None


def _wraps(changes: Floats, circle: float) -> bool:
    """Whether it only ever moves a little, or by nearly a full circle."""
    laps = np.count_nonzero(np.abs(changes - circle) < circle / 18)
    return bool(laps >= 2 and laps == np.count_nonzero(changes > circle / 4))


def _no_data_codes(levels: Floats, values: Floats, owners: Indices) -> tuple[float, ...]:
    """A value that several flights share, far outside all other readings, means "no data"."""
    if len(levels) < 30:
        return ()
    candidates = ((0, levels[1], levels[-2]), (-1, levels[-2], levels[1]))
    return tuple(
        float(levels[end])
        for end, nearest, furthest in candidates
        if levels[end] != 0
        and 2 * max(abs(furthest - nearest), abs(nearest)) < abs(levels[end] - nearest)
        and abs(levels[end]) < 1e6 * max(abs(nearest), abs(furthest))
        and np.mean(values == levels[end]) < 0.2
        and len(np.unique(owners[values == levels[end]])) > 1
    )


class Survey:
    """A tally of what the columns of a spec's parameters hold, over all the tables that pass."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._contents: dict[str, Contents] = defaultdict(Contents)
        self._parts: dict[str, tuple[str, ...]] = {}
        self._in_radians: set[str] = set()

    def watch(self, tables: Iterable[Table]) -> Iterator[Table]:
        for table in tables:
            self.add(table)
            yield table

    def add(self, table: Table) -> None:
        for parameter in self._spec.parameters:
            names = *parameter.columns, parameter.name
            column = table.names.find(*names) or ColumnNames(table.parts).find(*names)
            if column in table.parts:
                self._parts[parameter.name] = table.parts[column]
            elif column:
                if not parameter.unit and is_unit(table.units.get(column, ""), "rad"):
                    self._in_radians.add(parameter.name)
                with suppress(InputError):  # Cutting the table reports it.
                    self._contents[parameter.name].add(table, column)

    def completed_spec(self) -> Spec:
        """The spec, with a parameter for each part of a column, and a discrete one for words."""
        parameters = [done for given in self._spec.parameters for done in self._completed(given)]
        return replace(self._spec, parameters=tuple({p.name: p for p in parameters}.values()))

    def no_readings(self, parameter: Parameter) -> InputError:
        return InputError(
            f"{parameter.name} has no readings in any flight: {self._why_no_readings(parameter)}. "
            f"To fit without it, add --ignore {parameter.name}."
        )

    def _why_no_readings(self, parameter: Parameter) -> str:
        contents = self._contents[parameter.name]
        if parameter.expression:
            return "its expression never gives a valid number"
        if contents.is_text:
            words = listing([repr(word[:20]) for word in contents.words], 4)
            return (
                f"its cells hold words ({words}). If those are its states, give it "
                'kind = "discrete", or number them with `states`'
            )
        if contents.numbers:
            return "within the window, its cells are empty, no-data codes or outside `valid`"
        return "its cells are empty"

    def _completed(self, parameter: Parameter) -> list[Parameter]:
        limits, measurements = self._spec.limits, self._spec.measurements
        tests = [text for each in limits for text in (each.when, each.unless)]
        tests += [each.when for each in measurements]
        formulas = (Formula(each.of) for each in measurements if each.of)
        used = [*map(Predicate, filter(None, tests)), *formulas]
        is_tested = any(parameter.name in each.names for each in used)
        if not is_tested and (parts := self._parts.get(parameter.name)):
            return [replace(parameter, name=part, columns=()) for part in parts]
        if parameter.name in self._in_radians and parameter.kind is Kind.ANGLE:
            return [with_circle(replace(parameter, unit="rad"))]
        contents = self._contents[parameter.name]
        # Cells such as "12 kt" are readings with a unit, and must not be taken for states.
        are_states = contents.could_be_states and not any(map(_QUANTITY.match, contents.words))
        if not parameter.states and (parameter.kind is Kind.DISCRETE or are_states):
            return [replace(parameter, kind=Kind.DISCRETE, states=contents.states())]
        return [parameter]
