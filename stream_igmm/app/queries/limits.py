"""Charts of flights that only limits have judged: whole logs, and those that await a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import ceil
from typing import Any

from stream_igmm.charts.flying import Zoom
from stream_igmm.charts.panels import Chart, chart_of, chart_of_rows
from stream_igmm.engine import Description
from stream_igmm.flights.limits import named_in
from stream_igmm.flights.rows import Rows
from stream_igmm.flights.whole_log import thinned
from stream_igmm.store.descriptions import Described

Message = Mapping[str, Any]

_MOST_ROWS = 600
_MOST_EVENTS = 40
_AROUND_SPELL = 45.0
"""Seconds, before and after."""


def draw_by_limits(
    flight: Described, alerts: Sequence[Message], zoom: Zoom
) -> tuple[Chart, dict[str, Chart], str | None]:
    """Its chart, those of a whole log's events by alert id, and a note on what they lack."""
    description, vector, rows = flight
    if rows is None:
        values = Rows.of_vectors(description.layout, vector).values.ravel()
        chart = chart_of(description.layout, values, None, _findings(alerts))
        return _with_bounds(chart, alerts), {}, "The fleet has no model yet, so there are no bands."
    events = {
        alert["alert_id"]: event
        for alert in alerts[:_MOST_EVENTS]
        if (event := _event_chart(description, rows, alert))
    }
    note = None if rows.exact else "Of so long a log, only each few rows' extremes are kept."
    return log_chart(description, rows, alerts, zoom), events, note


def log_chart(description: Description, rows: Rows, alerts: Sequence[Message], zoom: Zoom) -> Chart:
    """Every parameter. A long stretch has only the extremes of each of its parts."""
    shown = zoom.of(rows.times)
    rows = replace(rows, times=rows.times[shown], values=rows.values[:, shown])
    if len(rows.times) > _MOST_ROWS:
        rows = thinned(rows, 2 * ceil(len(rows.times) / _MOST_ROWS))
    return chart_of_rows(description.layout, rows, _findings(alerts))


def _event_chart(description: Description, rows: Rows, alert: Message) -> Chart | None:
    """The parameters that the alert's limit names, around its spell."""
    limits = {each.name: each for each in description.limits.in_force}
    if alert.get("limit") not in limits or not (findings := _findings([alert])):
        return None
    named = named_in(limits[alert["limit"]], description.layout.parameters).indices
    start, end = findings[0]["start"], findings[0]["end"]
    chart = log_chart(description, rows, [alert], Zoom(start - _AROUND_SPELL, end + _AROUND_SPELL))
    spell = chart.panels[0].marked
    panels = [replace(each, marked=spell) for each in chart.panels if each.parameter in named]
    return _with_bounds(replace(chart, panels=panels, track=None), [alert])


def _findings(alerts: Sequence[Message]) -> list[Message]:
    return [finding for alert in alerts for finding in alert.get("explanation", ())]


def _with_bounds(chart: Chart, alerts: Sequence[Message]) -> Chart:
    """A finding expects its limit's bound, or just what it observed if there is no plain one."""
    bounds = {
        (each["parameter"], each["expected"])
        for each in _findings(alerts)
        if each["expected"] != each["observed"]
    }
    panels = [
        replace(panel, bounds=sorted(at for name, at in bounds if name == panel.parameter))
        for panel in chart.panels
    ]
    return replace(chart, panels=panels)
