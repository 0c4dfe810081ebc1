"""Two sets of flights against one fixed model.

A model that learns hides the very change that is asked about, so both sides are scored again.
What the model knows the flights' context to add is taken out first.
Limits and measurements need no model, and are compared as they were stored, over all flights.
Each family of tests is adjusted for its size, and allows for flights of one day being alike.
"""

from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from stream_igmm.app.queries.measures import Measure
from stream_igmm.engine import FleetModel
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Mask
from stream_igmm.formatting import counted, label_of_pattern, percent
from stream_igmm.statistics.changes import (
    LEAST_DAYS,
    LEAST_VALUES,
    RATES_LEVEL,
    SPEC_LEVEL,
    ExaminedFlights,
    FlyingChange,
    MeanPanel,
    MeasurementChange,
    RateChange,
    flying_changes,
    mean_panels,
    measurement_change,
    rate_changes,
)
from stream_igmm.store.database import Store
from stream_igmm.store.queries.examined import MOST_VALUES, examine
from stream_igmm.store.queries.features import lots
from stream_igmm.store.queries.population import Meta, Population, population_of
from stream_igmm.store.queries.versions import kept_model
from stream_igmm.timestamps import ALWAYS, Period, moment

MOST_EXAMINED = 3000
"""Of a side. A larger one is sampled."""
LEAST_EXAMINED = 10
_MOST_NAMED = 3


@dataclass(frozen=True)
class Side:
    period: Period = ALWAYS
    meta: Meta = ()


@dataclass(frozen=True)
class SideSummary:
    flights: int
    examined: int
    """By the model. Fewer if the side was sampled, or if vectors are no longer kept."""
    first: datetime
    last: datetime
    left_out: int
    """Further flights that were chosen, but are on the other side too."""


@dataclass(frozen=True, kw_only=True)
class Comparison:
    model_version: int | None = None
    """None if no model judged the sides. There are then only limits and measurements."""
    a: SideSummary
    b: SideSummary
    rates: list[RateChange]
    """Of outliers and sensor faults, of each limit, and of the watch that was asked for."""
    patterns: list[RateChange] = field(default_factory=list)
    flying: list[FlyingChange] = field(default_factory=list)
    """Each parameter's clearest difference, the clearest first."""
    times: list[float] = field(default_factory=list)
    time_unit: str = ""
    panels: list[MeanPanel] = field(default_factory=list)
    """In the order of `flying`."""
    changed: bool = False
    conclusion: str = ""
    measurements: list[MeasurementChange]


class _TooFew(InputError):
    """A side has too few flights that a model can judge."""


def compare(
    store: Store,
    fleet: str,
    a: Side,
    b: Side,
    *,
    version: int | None = None,
    watch: str | None = None,
    most_examined: int = MOST_EXAMINED,
) -> Comparison:
    """Differences are b − a. `version` is by default the current one.

    If one side lies within the other, as one aircraft does within its fleet, it is compared with
    the rest of the other. Otherwise a flight that is on both sides is left out of both.
    """
    with population_of(store, fleet) as population:
        has_spec = bool(population.limits or population.measurement_units)
        wants_model = population.current or version or not has_spec
        model = kept_model(population, version) if wants_model else None
        sides, summaries = _sides(population, a, b, LEAST_VALUES if has_spec else LEAST_EXAMINED)
        found, caveat = _as_stored(population, sides, summaries, watch), ""
        try:
            if model:
                found = _with_model(found, population, model, sides, most_examined)
            else:
                caveat = f" The fleet has no model. {population.why_no_model}"
        except _TooFew as reason:
            if not has_spec:
                raise
            caveat = f" Only limits and measurements are compared, since {reason}"
    tables = (found.patterns, found.rates, found.measurements, found.flying)
    changed = any(row.changed for table in tables for row in table)
    conclusion = _conclusion(found) + _overlap_in_words(found.a, found.b) + caveat
    return replace(found, changed=changed, conclusion=conclusion)


def _sides(
    population: Population, a: Side, b: Side, least: int
) -> tuple[list[Mask], list[SideSummary]]:
    if not population.checked.any():
        raise InputError(f"no flight of fleet {population.fleet.name} has been scored yet.")
    asked = [population.select(side.period, side.meta) & population.checked for side in (a, b)]
    own = [asked[0] & ~asked[1], asked[1] & ~asked[0]]
    if asked[0].any() and not (own[0].any() or own[1].any()):
        raise InputError("both sides have the same flights. Change a period or a group.")
    sides = [only if only.any() else whole for only, whole in zip(own, asked, strict=True)]
    summaries = []
    for name, chosen, whole in zip("AB", sides, asked, strict=True):
        times, left_out = population.times[chosen], int(np.count_nonzero(whole & ~chosen))
        if len(times) < least:
            raise InputError(_too_few(name, counted(len(times), "flight"), least, left_out))
        first, last = moment(times.min()), moment(times.max())
        summaries.append(SideSummary(len(times), 0, first, last, left_out))
    return sides, summaries


def _too_few(side: str, flights: str, least: int, left_out: int) -> str:
    words = f"side {side} has {flights}, and a comparison needs {least}. Widen its period or group."
    both = f" Another {left_out:,} are left out for being on both sides."
    return words + both if left_out else words


def _as_stored(
    population: Population, sides: list[Mask], summaries: list[SideSummary], watch: str | None
) -> Comparison:
    """The comparison of limits, a watch and measurements."""
    limits = [Measure(limit=name) for name in population.limits]
    rates = _measure_changes(population, sides, limits, SPEC_LEVEL) if limits else []
    if watch is not None:
        rates += _measure_changes(population, sides, [Measure(watch=watch)], RATES_LEVEL)
    (a, b), times, units = sides, population.times, population.measurement_units
    measurements = [
        measurement_change(name, unit, times[a], values[a], times[b], values[b], len(units))
        for name, unit in units.items()
        for values in [population.measured(name)]
    ]
    return Comparison(a=summaries[0], b=summaries[1], rates=rates, measurements=measurements)


def _measure_changes(
    population: Population, sides: list[Mask], measures: list[Measure], level: float
) -> list[RateChange]:
    """Of measures that count among the same flights."""
    counts = [measure.count(population) for measure in measures]
    hits, times = np.array([each.hits for each in counts]), population.times
    a, b = (side & counts[0].among for side in sides)
    labels = {measure.key: measure.label(population) for measure in measures}
    if min(a.sum(), b.sum()) < LEAST_VALUES:
        raise InputError(
            f"a side has too few flights whose values are still kept to count the "
            f"{measures[0].label(population)}. Widen its period or group."
        )
    return rate_changes(labels, times[a], hits[:, a], times[b], hits[:, b], level)


def _with_model(
    found: Comparison, population: Population, model: FleetModel, sides: list[Mask], most: int
) -> Comparison:
    layout = model.layout
    most = min(most, max(MOST_VALUES // layout.size, LEAST_EXAMINED))
    a, b = (
        _examine(population, model, side, most, name, summary.left_out)
        for name, side, summary in zip("AB", sides, (found.a, found.b), strict=True)
    )
    rates, patterns = _rates_and_shares(model, a, b)
    flying = flying_changes(layout, a, b)
    panels = {panel.parameter: panel for panel in mean_panels(layout, a, b)}
    return replace(
        found,
        model_version=model.version,
        a=replace(found.a, examined=len(a.times)),
        b=replace(found.b, examined=len(b.times)),
        rates=rates + found.rates,
        patterns=patterns,
        flying=flying,
        times=list(map(layout.shown, layout.times)),
        time_unit=layout.time_unit,
        panels=[panels[each.parameter] for each in flying],
    )


def _examine(
    population: Population, model: FleetModel, chosen: Mask, most: int, name: str, left_out: int
) -> ExaminedFlights:
    positions = np.flatnonzero(chosen & population.scored)
    # Sides that overlap draw mostly the same flights, which need not be scored again.
    drawn = np.sort(positions[np.argsort(lots(positions))[:most]])
    flights = examine(population, model, drawn)
    if len(sound := [flight for flight in flights if flight.sound]) < LEAST_EXAMINED:
        kept = f"{counted(len(sound), 'flight')} with sound values that are still kept"
        raise _TooFew(_too_few(name, kept, LEAST_EXAMINED, left_out))
    return ExaminedFlights(
        times=population.times[[flight.position for flight in flights]],
        sound=np.array([flight.sound for flight in flights]),
        values=np.array([flight.values for flight in sound]),
        outlier=np.array([flight.outlier for flight in sound]),
        pattern=np.array([flight.pattern for flight in sound]),
    )


def _rates_and_shares(
    model: FleetModel, a: ExaminedFlights, b: ExaminedFlights
) -> tuple[list[RateChange], list[RateChange]]:
    """An outlier is far from every pattern, so it counts towards none."""
    patterns = model.state.mixture.patterns
    labels = {"outlier": "outliers", "data_quality": "flights with a sensor fault"}
    labels |= {f"pattern.{p.id}": label_of_pattern(p.id, p.name) for p in patterns.values()}
    hits = []
    for side in (a, b):
        table = np.zeros((len(labels), len(side.sound)), bool)
        table[0, side.sound], table[1] = side.outlier, ~side.sound
        inside = side.pattern == np.array(list(patterns))[:, None]
        table[2:, side.sound] = inside & ~side.outlier
        hits.append(table)
    changes = rate_changes(labels, a.times, hits[0], b.times, hits[1])
    return changes[:2], changes[2:]


def _conclusion(found: Comparison) -> str:
    a, b = found.a, found.b
    rates = [each for each in (*found.patterns, *found.rates) if each.changed]
    flying = [_measurement_in_words(each) for each in found.measurements if each.changed]
    flying += [each.summary for each in found.flying if each.changed]
    if not rates and not flying:
        return (
            f"No difference beyond chance was found between {a.examined or a.flights:,} flights "
            f"of A and {b.examined or b.flights:,} of B. The intervals show how much could have "
            "been missed."
        )
    # The largest relative changes come first: when a habit halves, the common patterns only make
    # up the difference.
    ordered = sorted(rates, key=lambda each: -abs(each.difference) / (each.a.high + each.b.high))
    sentences = ["B differs from A beyond chance.", *map(_rate_in_words, ordered[:_MOST_NAMED])]
    if flying:
        sentences.append(f"In B, {'; '.join(flying[:_MOST_NAMED])}.")
    if more := len(rates[_MOST_NAMED:]) + len(flying[_MOST_NAMED:]):
        sentences.append(f"The tables have {counted(more, 'more difference')}.")
    if any((side.last.date() - side.first.date()).days + 1 < LEAST_DAYS for side in (a, b)):
        sentences.append("A side spans too few days to tell a lasting change from the weather.")
    return " ".join(sentences)


def _overlap_in_words(a: SideSummary, b: SideSummary) -> str:
    if a.left_out and b.left_out:
        return f" Left out of both, for being on both sides: {counted(a.left_out, 'flight')}."
    if a.left_out or b.left_out:
        inner, outer = "BA" if a.left_out else "AB"
        return (
            f" {inner} lies within {outer}, so it is compared with the rest of {outer}, leaving "
            f"out the {counted(a.left_out + b.left_out, 'flight')} on both sides."
        )
    return ""


def _measurement_in_words(change: MeasurementChange) -> str:
    gap = change.difference or 0.0
    size = f"{abs(gap):.3g} {change.unit}".rstrip()
    return f"{change.name} is {size} {'higher' if gap > 0 else 'lower'} on average"


def _rate_in_words(change: RateChange) -> str:
    return (
        f"The share of {change.label} is {'higher' if change.difference > 0 else 'lower'}: "
        f"{percent(change.b.rate or 0)} against {percent(change.a.rate or 0)} (a difference of "
        f"{100 * change.low:+.1f} to {100 * change.high:+.1f} percentage points)."
    )
