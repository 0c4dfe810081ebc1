"""A log from start to end, with its windows and events, and the search for any id."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from stream_igmm.app.queries.limits import log_chart
from stream_igmm.charts.flying import Zoom
from stream_igmm.charts.panels import Chart, Panel, Stretch
from stream_igmm.store.database import Store
from stream_igmm.store.descriptions import as_described
from stream_igmm.store.queries import NotFound
from stream_igmm.store.queries.alerts import StoredAlert
from stream_igmm.store.queries.flights import FlightRow, find_flight, flight_rows, flights_starting
from stream_igmm.store.queries.logs import LogPage, LogRow, list_logs, log_named
from stream_igmm.store.queries.population import population_of
from stream_igmm.wire.logs import Cut, LogRecord


@dataclass(frozen=True)
class Window:
    """Like an event, it starts and ends in seconds from the log's first row."""

    phase: str
    start: float
    end: float
    whole: bool
    """Whether it covers the whole log."""
    fleet: str
    flight_id: str
    flight: FlightRow | None
    """None until the flight is stored."""


@dataclass(frozen=True)
class LogEvent:
    limit: str
    start: float
    end: float
    alert: StoredAlert


@dataclass(frozen=True)
class LogDetail:
    log: LogRow
    chart: Chart | None
    """Its height and speed, with its events marked. None if it has neither."""
    windows: list[Window]
    events: list[LogEvent]


@dataclass(frozen=True)
class Found:
    logs: LogPage
    """Those with the text anywhere in their id or their file's path."""
    flights: list[FlightRow]
    """Those whose id starts with it. Any that it names in full come first."""
    more_flights: bool


def get_log(store: Store, log_id: str, zoom: Zoom) -> LogDetail:
    record = log_named(store, log_id)
    windows = sorted((_window(store, cut) for cut in record.flights), key=lambda each: each.start)
    events = sorted((e for each in windows for e in _events(each)), key=lambda each: each.start)
    flights = [each.flight for each in windows if each.flight]
    alerts = sum(alert.flight_id is not None for flight in flights for alert in flight.alerts)
    if chart := _from_rows(store, record, zoom) or _from_traces(record):
        marked = [Stretch(event.start, event.end) for event in events]
        chart = replace(chart, panels=[replace(panel, marked=marked) for panel in chart.panels])
    return LogDetail(LogRow.of(record, alerts), chart, windows, events)


def search_ids(store: Store, text: str, limit: int = 50) -> Found:
    """Among the logs and the flights of every fleet, in any case."""
    if not (text := text.strip()):
        return Found(LogPage([], 0, None), [], False)
    flights = flights_starting(store, text, limit + 1)
    return Found(list_logs(store, search=text, limit=limit), flights[:limit], len(flights) > limit)


def _window(store: Store, cut: Cut) -> Window:
    try:
        with population_of(store, cut.fleet) as population:
            [flight] = flight_rows(population, [find_flight(population, cut.flight_id).key])
    except NotFound:
        flight = None
    return Window(cut.phase, cut.start, cut.end, cut.whole, cut.fleet, cut.flight_id, flight)


def _events(window: Window) -> Iterator[LogEvent]:
    """Only in a whole log are an alert's times the log's. A window's alerts stay with it."""
    for alert in window.flight.alerts if window.flight and window.whole else ():
        if (limit := alert.message.get("limit")) and (spell := alert.message.get("explanation")):
            yield LogEvent(limit, spell[0]["start"], spell[0]["end"], alert)


def _from_rows(store: Store, record: LogRecord, zoom: Zoom) -> Chart | None:
    """A whole log's rows have every dip and peak, which its record's few values may miss."""
    names = [trace.name for trace in record.traces]
    for cut in (cut for cut in record.flights if cut.whole):
        with suppress(NotFound), population_of(store, cut.fleet) as population:
            sent = as_described(population.connection, find_flight(population, cut.flight_id))
            if sent and sent.rows and names and set(names) <= set(sent.description.layout.names):
                chart = log_chart(sent.description, sent.rows, [], zoom)
                panels = {panel.parameter: panel for panel in chart.panels}
                return replace(chart, panels=[panels[name] for name in names], track=None)
    return None


def _from_traces(record: LogRecord) -> Chart | None:
    samples = max((len(trace.values) for trace in record.traces), default=0)
    if samples < 2 or not record.duration:
        return None
    panels = [
        Panel(trace.name, trace.unit, list(trace.values), None, [])
        for trace in record.traces
        if len(trace.values) == samples
    ]
    times = np.linspace(0, record.duration, samples).round(1).tolist()
    return Chart(times, "s", panels, None)
