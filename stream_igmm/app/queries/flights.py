"""Any flight, alerted or not: in a list, drawn against its model, or beside those most like it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from stream_igmm.app.queries.limits import Message, draw_by_limits
from stream_igmm.app.queries.measures import Measure
from stream_igmm.charts.flying import Zoom
from stream_igmm.charts.panels import Chart, chart_of, percentile_bands
from stream_igmm.engine import AlertKind, FleetModel
from stream_igmm.engine.alerting.findings import IMPLIED
from stream_igmm.flights.angles import unwrap_angles
from stream_igmm.flights.details.context import Context
from stream_igmm.flights.layout import Floats, Layout
from stream_igmm.formatting import label_of_pattern
from stream_igmm.model import Status
from stream_igmm.model.explanation import implied_profile, nearest_profile, resembled_profile
from stream_igmm.model.scoring import project
from stream_igmm.store.columns import SKETCH, SKETCH_SIZE
from stream_igmm.store.database import AnyRow, Store
from stream_igmm.store.descriptions import as_described
from stream_igmm.store.models import (
    ClusterEntry,
    Version,
    clusters_of,
    model_of_lineage,
    read_profile,
)
from stream_igmm.store.queries import check_limit
from stream_igmm.store.queries.alerts import StoredAlert
from stream_igmm.store.queries.flights import (
    FlightPage,
    FlightRow,
    find_flight,
    flight_page,
    flight_rows,
    judged_size,
    judging_version,
    latest_scores,
    with_prefix,
)
from stream_igmm.store.queries.logs import find_log
from stream_igmm.store.queries.population import Meta, Population, population_of
from stream_igmm.store.vectors import read_vectors
from stream_igmm.timestamps import ALWAYS, Period


@dataclass(frozen=True)
class Drawing:
    chart: Chart
    pattern: int | None = None
    bands: str | None = None
    """What the bands are of, in words. With no model there are none, and no pattern."""


class _Norm(NamedTuple):
    """What an explanation's `expected` comes from."""

    cluster: int
    implied: bool = False


class JudgedFlight:
    """Draws a flight over the bands that each of its findings was measured against."""

    def __init__(
        self,
        model: FleetModel,
        clusters: Mapping[int, ClusterEntry],
        profiles: Mapping[int, Floats],
        vector: Floats,
        context: Context | None,
        score: Message,
    ) -> None:
        """`clusters` and `profiles` are of the version that judged it, and `model` of its fit."""
        self._model, self._clusters, self._profiles = model, clusters, profiles
        self._adjusted = model.assess(vector[None], [context]).adjusted
        self._values = _as_the_model_reads(model.layout, vector)
        means, spreads = np.stack(list(profiles.values()), axis=1)
        resembled = resembled_profile(means, spreads, self._adjusted.vectors[0])
        self._resembled: int = list(profiles)[resembled]
        self._likeliest: int = self._known(score.get("cluster"), self._resembled)
        self._own = self._resembled if score.get("outlier", True) else self._likeliest

    def drawings(self, alerts: Sequence[Message]) -> list[Drawing]:
        """The first has every parameter, and any others only those with a finding."""
        findings: dict[_Norm, list[Message]] = {}
        leading = (AlertKind.OUTLIER, AlertKind.FLAGGED_PATTERN)
        for alert in sorted(alerts, key=lambda each: [each["kind"] != kind for kind in leading]):
            findings.setdefault(self._norm(alert), []).extend(alert.get("explanation", ()))
        findings = findings or {_Norm(self._own): []}
        first, *others = map(self._draw, findings, findings.values())
        return [first, *(_findings_only(each) for each in others if each.chart.panels[0].marked)]

    def _norm(self, alert: Message) -> _Norm:
        match alert["kind"]:
            case AlertKind.OUTLIER:
                return _Norm(self._resembled, IMPLIED in alert.get("summary", ""))
            case AlertKind.FLAGGED_PATTERN:
                return _Norm(self._nearest_accepted())
            case AlertKind.DATA_QUALITY:
                return _Norm(self._likeliest)
        fallback = self._resembled if alert.get("limit") else self._own
        return _Norm(self._known(alert.get("nearest_cluster"), fallback))

    def _known(self, cluster: int | None, otherwise: int) -> int:
        return cluster if cluster is not None and cluster in self._clusters else otherwise

    def _nearest_accepted(self) -> int:
        accepted = {
            id_: (mean, spread)
            for id_, (mean, spread) in self._profiles.items()
            if self._clusters[id_].status == Status.ACCEPTED
        }
        own, _ = self._profiles[self._likeliest]
        return nearest_profile(own, accepted) if accepted else self._own

    def _draw(self, norm: _Norm, findings: Sequence[Message]) -> Drawing:
        state, cluster = self._model.state, self._clusters[norm.cluster]
        mean, spread = self._profiles[norm.cluster]
        if norm.implied:
            [components] = project(state, self._adjusted.vectors).components
            mean, spread = implied_profile(state.projection, components, mean)
        bands = percentile_bands(self._model, mean + self._adjusted.shifts[0], spread)
        chart = chart_of(self._model.layout, self._values, bands, findings)
        words = IMPLIED if norm.implied else label_of_pattern(cluster.pattern, cluster.name)
        return Drawing(chart, cluster.pattern, words[0].upper() + words[1:])


def _findings_only(drawing: Drawing) -> Drawing:
    panels = [panel for panel in drawing.chart.panels if panel.marked]
    return replace(drawing, chart=replace(drawing.chart, panels=panels, track=None))


def _as_the_model_reads(layout: Layout, vector: Floats) -> Floats:
    """No-data codes become gaps, and angles are unwrapped. Faults stay, to be seen."""
    cube = vector.reshape(1, -1, layout.samples).copy()
    layout.blank_codes(cube)
    unwrap_angles(layout, cube)
    return cube.ravel()


@dataclass(frozen=True)
class FlightDetail:
    flight: FlightRow
    context: dict[str, Any]
    score: dict[str, Any] | None
    """With the keys of a score message."""
    model_version: int | None
    chart: Chart | None
    chart_note: str | None
    """Why there is no chart, or how it differs from what the model saw."""
    drawn_against: int | None
    """The pattern whose bands the chart has."""
    corrected: bool
    """Whether it was judged again, with another vector."""
    bands: str | None
    """What the chart's bands are of, in words."""
    further: list[Drawing]
    """For the findings that were measured against other bands than those."""
    measurements: dict[str, float | None]
    """One that couldn't be taken is null."""
    units: dict[str, str]
    """Of the measurements."""
    limits_passed: list[str]
    """Those that were stated or tried again after it was judged. They need have no alert."""
    whole_log: bool
    events: dict[str, Chart]
    """For a whole log's worst alerts, by id: the limit's parameters at the spell."""
    has_log: bool
    """Whether the store has a record of the log that `flight.log_id` names."""


@dataclass(frozen=True)
class SimilarFlight:
    flight: FlightRow
    distance: float
    """1 is the usual distance between two flights of one accepted cluster."""


def list_flights(
    store: Store,
    fleet: str,
    *,
    pattern: int | None = None,
    period: Period = ALWAYS,
    meta: Meta = (),
    alerted: Measure | None = None,
    id_prefix: str = "",
    limit: int = 50,
    cursor: str | None = None,
) -> FlightPage:
    """Newest first. `alerted` selects the flights that a trend of that measure counts."""
    with population_of(store, fleet) as population:
        chosen = population.select(period, meta)
        if pattern is not None:
            chosen &= population.patterns == pattern
        if alerted:
            chosen &= alerted.count(population).hits
        if id_prefix := id_prefix.strip():
            chosen &= with_prefix(population, id_prefix)
        return flight_page(population, chosen, limit, cursor)


def get_flight(
    store: Store, fleet: str, flight_id: str, zoom: Zoom | None = None, *, findings: bool = True
) -> FlightDetail:
    """Without `findings` it is drawn over its own pattern, with its parameters in their order."""
    with population_of(store, fleet) as population:
        stored = find_flight(population, flight_id)
        [row] = flight_rows(population, [stored.key])
        score = latest_scores(population, [stored.key]).get(stored.key)
        # An alert repeats its flight's score, which may have expired from Kafka unread.
        own = [alert.message for alert in row.alerts if alert.flight_id]
        judged = score or next((each for each in own if each.get("modelled", True)), None)
        described = None if judged else as_described(population.connection, stored)
        if described and (described.rows or not population.modelled):
            chart, events, note = draw_by_limits(described, own, zoom or Zoom())
            drawings = [Drawing(chart)]
        else:
            shown = row.alerts if findings else []
            (drawings, note), events = _draw(population, stored, shown, judged), {}
        measurements, units = stored.measurements or {}, population.measurement_units
        limits_passed = population.passed_later(stored.key)
        description = described.description if described else population.description
        has_log = bool(row.log_id and find_log(population.connection, row.log_id))
    first = drawings[0] if drawings else None
    return FlightDetail(
        flight=row,
        context=stored.context or {},
        score=score and {"fleet": fleet, "flight_id": flight_id, **score},
        model_version=judged.get("model_version") if judged else None,
        chart=first.chart if first else None,
        chart_note=note,
        drawn_against=first.pattern if first else None,
        corrected=len(stored.score_hashes) > 1 and bool(stored.judged_vector),
        bands=first.bands if first else None,
        further=drawings[1:],
        measurements=measurements,
        units={name: units.get(name, "") for name in measurements},
        limits_passed=limits_passed,
        whole_log=bool(description and description.layout.whole_log and not judged),
        events=events,
        has_log=has_log,
    )


def similar_flights(
    store: Store, fleet: str, flight_id: str, *, count: int = 8
) -> list[SimilarFlight]:
    """Nearest first, by an exact search of every flight's sketch. Empty if this one has none."""
    check_limit(count)
    with population_of(store, fleet) as population:
        connection, fleet_key = population.connection, population.fleet.key
        [own] = population.positions([find_flight(population, flight_id).key]).tolist()
        target = SKETCH.cell(connection, fleet_key, own).astype(np.float32)
        if population.current is None or np.isnan(target).any():
            return []
        squares = np.full(population.fleet.size, np.nan, np.float32)
        for start, block in SKETCH.scan(connection, fleet_key):
            gaps = block[: len(squares) - start] - target
            squares[start : start + len(gaps)] = np.einsum("ij,ij->i", gaps, gaps)
        squares[own] = np.nan
        nearest = np.argpartition(squares, min(count, len(squares) - 1))[:count]
        nearest = nearest[np.argsort(squares[nearest])]
        nearest = nearest[~np.isnan(squares[nearest])]
        rows = flight_rows(population, population.keys(nearest))
        within = model_of_lineage(connection, population.current).state.mixture.pooled
    usual_square = 2 * within.diagonal()[:SKETCH_SIZE].sum()
    return list(map(SimilarFlight, rows, np.sqrt(squares[nearest] / usual_square).tolist()))


def _draw(
    population: Population,
    stored: AnyRow,
    alerts: list[StoredAlert],
    judged: dict[str, Any] | None,
) -> tuple[list[Drawing], str | None]:
    """The flight's charts, and why there are none or how they differ from what the model saw."""
    connection = population.connection
    if stored.judged_vector is None:
        return [], "The flight's values have not arrived, or Kafka no longer had them."
    if (size := judged_size(population, stored)) is None:
        return [], "The flight's values are no longer kept."
    version = judging_version(population, judged)
    if version is None:
        return [], "The fleet has no model yet, which would say what the values mean."
    model = model_of_lineage(connection, version)
    if size != model.layout.size:
        return [], f"The flight has {size:,} values, but the model has {model.layout.size:,}."

    _, values, contexts = read_vectors(connection, [stored.key], size)
    clusters = {each.id: each for each in clusters_of(version)}
    for each in clusters.values():
        each.name = population.name_today(stored.key, each.pattern, each.name) or ""
    profiles = {id_: read_profile(connection, each.profile) for id_, each in clusters.items()}
    flight = JudgedFlight(model, clusters, profiles, values[0], contexts[0], judged or {})
    own = [alert for alert in alerts if alert.flight_id is not None] or alerts
    return flight.drawings([alert.message for alert in own]), _note_on_bands(version, judged)


def _note_on_bands(version: Version, judged: dict[str, Any] | None) -> str | None:
    if not judged:
        return f"The flight has no score. The bands are those of version {version.version}."
    if judged.get("model_version") != version.version:
        return (
            f"Version {judged.get('model_version')} judged the flight, but the store doesn't have "
            f"it. The bands are those of version {version.version}."
        )
    return None
