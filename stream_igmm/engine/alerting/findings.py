"""From the model's indices to an analyst's words: names, times and real units."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import inf, isfinite

import numpy as np

from stream_igmm.engine.alerting import leading
from stream_igmm.engine.events import Finding
from stream_igmm.engine.fleet_model import FleetModel
from stream_igmm.flights.layout import Floats, Layout
from stream_igmm.flights.limits import Spell
from stream_igmm.flights.position import displacement, find_position
from stream_igmm.flights.quality import Fault, Trouble
from stream_igmm.formatting import label_of_pattern
from stream_igmm.model import Deviation, Pattern, Shape, contrast, profile
from stream_igmm.model.explanation import Comparison, Shift, most_telling
from stream_igmm.model.stretches import Stretch

MOST_FINDINGS = 10
IMPLIED = "what the rest of the flight implies"

Account = tuple[str, tuple[Finding, ...]]
"""An alert's summary and explanation."""


def findings(layout: Layout, deviations: Sequence[Deviation]) -> tuple[Finding, ...]:
    return tuple(_finding(layout, deviation) for deviation in deviations[:MOST_FINDINGS])


def fault_findings(
    layout: Layout, faults: Sequence[Fault], comparison: Comparison
) -> tuple[Finding, ...]:
    """Each fault over its whole stretch. Shares go by length."""
    total = sum(fault.end - fault.start + 1 for fault in faults)
    result = []
    for fault in faults[:MOST_FINDINGS]:
        samples = slice(fault.start, fault.end + 1)
        if fault.trouble is Trouble.STUCK:
            whole = Stretch(Shape.OFFSET, samples, samples)
            deviation = comparison.deviation(fault.parameter, whole)
        else:
            deviation = comparison.furthest_reading(fault.parameter, samples)
        share = (samples.stop - samples.start) / total
        result.append(_finding(layout, replace(deviation, share=share), str(fault.trouble)))
    return tuple(result)


def how_it_departs(layout: Layout, ranked: Sequence[Deviation], norm: str = "normal") -> Account:
    """Of an outlier, from all that `explain` found."""
    named = leading.of_a_flight(layout, ranked)
    return _clauses(layout, named, norm), findings(layout, most_telling(ranked, named))


def in_words(layout: Layout, deviation: Deviation, norm: str = "normal") -> str:
    """Such as "airspeed 31 kt below normal from 42 s to 67 s"."""
    name, when = layout.names[deviation.parameter], layout.when(deviation.start, deviation.end)
    if apart := _track_in_words(layout, deviation, norm):
        return one_line(["track", apart, when])
    unit = layout.parameters[deviation.parameter].unit
    gap = gap_in_words(deviation.observed, deviation.expected, unit, _norm(deviation, norm))
    though = _against_the_usual(deviation, unit, norm)
    if deviation.shape is Shape.OFFSET:
        return one_line([name, gap, when]) + though
    verb = "is"
    if deviation.turns:
        verb = "dips to" if deviation.observed < deviation.expected else "peaks at"
    if deviation.shape is Shape.OSCILLATION:
        verb = f"oscillates {when}, and {verb}"
    return one_line([f"{reading_in_words(layout, deviation, verb)},", gap]) + though


def gap_in_words(observed: float, expected: float, unit: str, norm: str) -> str:
    """With no unit the number comes last, where it can't be read as a part of a name like EGT1."""
    gap = _finite(float(observed) - float(expected))
    size, side = amount(abs(gap)), "below" if gap < 0 else "above"
    return f"{size} {unit} {side} {norm}" if unit else f"{side} {norm} by {size}"


def reading_in_words(layout: Layout, deviation: Deviation, verb: str = "is") -> str:
    """A single reading, such as "load_factor peaks at 1.77 g at 0.25 s"."""
    parameter, observed = layout.parameters[deviation.parameter], deviation.observed
    at = deviation.start if deviation.at is None else deviation.at
    reading = _rounded(observed, deviation.expected)
    return one_line([parameter.name, verb, f"{reading:,.12g}", parameter.unit, layout.when(at, at)])


def spell_in_words(layout: Layout, limit: str, spell: Spell) -> str:
    """Such as 'passed the limit "bank" from 2470 s to 2475 s: roll is -52.1 deg at 2472 s'."""
    unit = "s" if layout.whole_log else layout.time_unit
    start, end, worst = (f"{time:.7g} {unit}" for time in (spell.start, spell.end, spell.worst))
    span = f"from {start} to {end}" if start != end else f"at {start}"
    passed = f'passed the limit "{limit}" {span}'
    if not spell.readings:
        return one_line([passed])
    index, value, bound = spell.readings[0]
    parameter, when = layout.parameters[index], f"at {worst}" if start != end else ""
    # A recorded value keeps its whole digits, so that it can be found in the log.
    value = _rounded(value, inf if bound is None else bound, max(3, len(f"{abs(value):.0f}")))
    reading = f"{parameter.name} is {value:,.6g} {parameter.unit} {when}"
    return one_line([f"{passed}:", reading, "" if bound is None else f"(limit {bound:,.6g})"])


def how_it_differs(
    model: FleetModel, cluster: int, flight: tuple[Floats, Shift] | None = None
) -> tuple[int | None, Account]:
    """A cluster against the nearest accepted one: that one's id, and an account of the gap.

    With a `flight` of the cluster and its shift, the figures are that flight's own.
    """
    state, layout = model.state, model.layout
    nearest, ranked = contrast(state, cluster)
    if nearest is None:
        return None, ("there is no accepted pattern to compare it with", ())
    mean, _ = profile(state, cluster)
    named = leading.of_a_pattern(layout, ranked, mean)
    if flight:
        comparison = Comparison.of(state, nearest, *flight)
        ranked = comparison.deviations_within(most_telling(ranked, named))
        named = leading.of_a_pattern(layout, ranked, mean)
    summary = _clauses(layout, named, pattern_label(state.mixture.cluster(nearest).pattern))
    return nearest, (summary, findings(layout, most_telling(ranked, named)))


def movement(old: FleetModel, new: FleetModel, cluster: int) -> str:
    """Where a cluster's mean moved most between two versions; empty if it stayed."""
    (before, spread), (after, _) = profile(old.state, cluster), profile(new.state, cluster)
    with np.errstate(all="ignore"):
        sigmas = np.nan_to_num((after - before) / spread)
    most = int(np.abs(sigmas).argmax())
    if before[most] == after[most]:
        return ""
    parameter, sample = divmod(most, old.layout.samples)
    alongside = after[sample :: old.layout.samples], before[sample :: old.layout.samples]
    figures = after[most], before[most], sigmas[most]
    deviation = Deviation(parameter, sample, sample, *figures, share=1.0, alongside=alongside)
    return in_words(old.layout, deviation, f"version {old.version}")


def pattern_label(pattern: Pattern) -> str:
    return one_line([label_of_pattern(pattern.id, pattern.name)])


def amount(value: float) -> str:
    """To two or three figures, as one would say it: 0.042, 3.1, 31, 1,250, 1e+12."""
    return f"{value:,.0f}" if 10 <= abs(value) < 1e7 else f"{value:.2g}"


def one_line(words: Iterable[str]) -> str:
    """Names come from users' files, and may hold line breaks."""
    return " ".join(" ".join(words).split())


def _rounded(reading: float, other: float, fewest: int = 3) -> float:
    """To the `fewest` figures, or as many more as it takes to tell the reading from the other."""
    candidates = (float(f"{reading:.{figures}g}") for figures in range(fewest, 18))
    error = abs(reading - other) / 20
    return next((each for each in candidates if abs(each - reading) <= error), reading)


def _clauses(layout: Layout, named: Sequence[Deviation], norm: str) -> str:
    """A latitude and a longitude make one clause, on the track."""
    tracks = [each for each in named if _track_in_words(layout, each, norm)]
    return "; ".join(in_words(layout, each, norm) for each in named if each not in tracks[1:])


def _against_the_usual(deviation: Deviation, unit: str, norm: str) -> str:
    """A reading can lie below what the rest implies, and yet above its pattern's band."""
    observed, usual = deviation.observed, deviation.usual
    if usual is None or (observed < usual) == (observed < deviation.expected):
        return ""
    return f", though {one_line([gap_in_words(observed, usual, unit, norm)])}"


def _track_in_words(layout: Layout, deviation: Deviation, norm: str) -> str | None:
    """Such as "3.2 nm north-east of normal", if the deviation is in latitude or longitude."""
    position = find_position(layout)
    if not (position and position.geographic and deviation.alongside):
        return None
    pair = position.parameters
    if deviation.parameter not in pair or not all(layout.parameters[p].as_recorded for p in pair):
        return None
    observed, expected = (values[pair].tolist() for values in deviation.alongside)
    if (apart := displacement(expected, observed)) is None:
        return None
    miles, direction = apart
    most = "" if deviation.shape is Shape.OFFSET else "up to "
    return f"{most}{amount(miles)} nm {direction} of {_norm(deviation, norm)}"


def _norm(deviation: Deviation, norm: str) -> str:
    return IMPLIED if deviation.implied else norm


def _finding(layout: Layout, deviation: Deviation, fault: str | None = None) -> Finding:
    parameter = layout.parameters[deviation.parameter]
    return Finding(
        parameter=parameter.name,
        unit=parameter.unit,
        start=float(layout.times[deviation.start]),
        end=float(layout.times[deviation.end]),
        observed=None if np.isnan(deviation.observed) else _finite(deviation.observed),
        expected=_finite(deviation.expected),
        sigma=_finite(deviation.sigma),
        share=_finite(deviation.share),
        fault=fault,
        shape=deviation.shape,
    )


def _finite(value: float) -> float:
    """JSON has no infinity, and an absurd reading must still make a valid alert."""
    return float(value) if isfinite(value) else float(np.nan_to_num(value))
