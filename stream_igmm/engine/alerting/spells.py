"""The exceedances of a flight that no mixture judges: a whole log, or one that awaits a fit."""

import numpy as np

from stream_igmm.engine.alerting.alerts import alert_id
from stream_igmm.engine.alerting.findings import MOST_FINDINGS, one_line
from stream_igmm.engine.alerting.incidents import alone
from stream_igmm.engine.context import shown_in_alerts
from stream_igmm.engine.events import Alert, AlertKind, Event, Finding, Measured, Repeated
from stream_igmm.engine.flight import Description, Flight
from stream_igmm.engine.seen_flights import Fingerprint, Known, SeenFlights, fingerprints
from stream_igmm.flights.layout import Layout
from stream_igmm.flights.limits import Reading, Spell
from stream_igmm.model import Shape


def judge_log(seen: SeenFlights, flight: Flight) -> list[Event]:
    """A log may come again with more rows, after a copy that stalled. Only its new spells alert."""
    # A log's first window has the log's id too, and must not be taken for it.
    [mark] = fingerprints([f"whole log {flight.flight_id}"], flight.vector[None])
    if seen.admit(mark, correctable=True) is Known.FLIGHT:
        return [Repeated(flight.fleet, flight.flight_id)]
    alerts = spell_alerts(flight)
    fresh = [each for each in alerts if not seen.admit(_mark_of(each), correctable=False)]
    return [Measured(flight), *fresh]


def spell_alerts(flight: Flight) -> list[Alert]:
    """One for each spell of a whole log. A window has one for each limit, as if it were scored."""
    if (description := flight.description) is None:
        return []
    spells = flight.spells()
    if not flight.log:
        longest = {each.limit: each for each in sorted(spells, key=lambda s: s.end - s.start)}
        spells = tuple(longest[index] for index in sorted(longest))
    return [alone(_alert(flight, description, spell)) for spell in spells]


def _alert(flight: Flight, description: Description, spell: Spell) -> Alert:
    layout, limit = description.layout, description.limits.in_force[spell.limit]
    subject = flight.flight_id, limit.name, *([spell.start] if flight.log else [])
    readings = spell.readings[:MOST_FINDINGS]
    return Alert(
        alert_id=alert_id(flight.fleet, AlertKind.EXCEEDANCE, *subject),
        kind=AlertKind.EXCEEDANCE,
        severity=limit.severity,
        fleet=flight.fleet,
        flight_id=flight.flight_id,
        modelled=False,
        threshold=0.0,
        model_version=0,
        summary=one_line([f'passed the limit "{limit.name}"', _in_words(layout, spell)]),
        explanation=tuple(_finding(layout, spell, reading) for reading in readings),
        timestamp=flight.timestamp,
        meta=flight.meta,
        context=shown_in_alerts(layout, flight),
        limit=limit.name,
        log_id=flight.log_id,
    )


def _in_words(layout: Layout, spell: Spell) -> str:
    """Such as "from 2470 s to 2475 s: roll is -52.1 deg at 2472 s"."""
    unit = "s" if layout.whole_log else layout.time_unit
    start, end, worst = (f"{time:.7g} {unit}" for time in (spell.start, spell.end, spell.worst))
    span = f"from {start} to {end}" if start != end else f"at {start}"
    if not spell.readings:
        return span
    parameter, value = layout.parameters[spell.readings[0].parameter], spell.readings[0].value
    when = f"at {worst}" if start != end else ""
    return f"{span}: {parameter.name} is {value:,.6g} {parameter.unit} {when}"


def _finding(layout: Layout, spell: Spell, reading: Reading) -> Finding:
    parameter = layout.parameters[reading.parameter]
    return Finding(
        parameter=parameter.name,
        unit=parameter.unit,
        start=spell.start,
        end=spell.end,
        observed=reading.value,
        expected=reading.value if reading.bound is None else reading.bound,
        sigma=0.0,
        share=float(reading is spell.readings[0]),
        shape=Shape.PEAK,
    )


def _mark_of(alert: Alert) -> Fingerprint:
    return fingerprints([alert.alert_id], np.zeros((1, 1)))[0]
