"""The exceedances of a flight that no mixture judges: a whole log, or one that awaits a fit."""

import numpy as np

from stream_igmm.engine.alerting.alerts import alert_id
from stream_igmm.engine.alerting.findings import MOST_FINDINGS, spell_in_words
from stream_igmm.engine.alerting.incidents import alone
from stream_igmm.engine.context import shown_in_alerts
from stream_igmm.engine.events import Alert, AlertKind, Event, Finding, Measured, Repeated
from stream_igmm.engine.flight import Description, Flight, Timestamp
from stream_igmm.engine.seen_flights import Fingerprint, Known, SeenFlights, fingerprints
from stream_igmm.flights.layout import Layout
from stream_igmm.flights.limits import Reading, Spell, worst_of_each_limit
from stream_igmm.model import Shape
from stream_igmm.timestamps import moment, seconds_of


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
        spells = tuple(worst_of_each_limit(spells).values())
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
        summary=spell_in_words(layout, limit.name, spell),
        explanation=tuple(_finding(layout, spell, reading) for reading in readings),
        timestamp=_time_of(flight, spell),
        meta=flight.meta,
        context=shown_in_alerts(layout, flight),
        limit=limit.name,
        log_id=flight.log_id,
    )


def _time_of(flight: Flight, spell: Spell) -> Timestamp | None:
    """A whole log lasts for hours, so each of its events has the time at which it began."""
    started = seconds_of(flight.timestamp) if flight.log else None
    return flight.timestamp if started is None else moment(started + spell.start).isoformat()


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
