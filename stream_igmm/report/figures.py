"""The report's figures: those of the whole fleet, and the panels of patterns and unusual flights.

A model alone counts time in flights. Patterns are numbered where their lines end, since a legend
fails with thirty of them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stream_igmm.charts.flying import map_pen, map_plot
from stream_igmm.charts.panels import Chart, chart_of, percentile_bands
from stream_igmm.charts.plot import Label, Pen, Plot, Scale, Shape, floats
from stream_igmm.engine import FleetModel
from stream_igmm.engine.review.summaries import PatternSummary
from stream_igmm.flights.layout import Floats, Parameter
from stream_igmm.flights.position import find_position
from stream_igmm.model import Cluster, State, profile
from stream_igmm.model.explanation import implied_profile
from stream_igmm.model.scoring import project
from stream_igmm.report.examined import Examined, Outlier

_MOST_BARS = 40
_FLIGHTS_PER_BAR = 100
_MOST_TRACKS = 600
_MOST_POINTS = 12_000
_MOST_OUTLIERS = 30
_MAP_ASPECT = 16 / 9
"""As the style sheet sets it."""

MOST_CLUSTER_PANELS = 240
"""For all clusters together. It bounds the page's size and the time to draw it."""
_PANELS_PER_ROW = 3

Findings = Sequence[Mapping[str, Any]]


def trends(state: State, examined: Examined | None) -> dict[str, Plot]:
    """By name: of the model's updates if it has had any, or else of the flights given."""
    (fit, *updates), alpha = state.trail, state.settings.alpha
    if updates:
        counts = [(step.flights, step.outliers) for step in updates]
        return {"rate": _outlier_rate(counts, fit.seen, alpha), "sizes": _pattern_sizes(state)}
    if examined and (bars := len(examined.ids) // _FLIGHTS_PER_BAR) > 2:
        counts = [(len(part), int(part.sum())) for part in np.array_split(examined.unusual, bars)]
        return {"examined": _outlier_rate(counts, 0, alpha)}
    return {}


def tracks(
    model: FleetModel, examined: Examined | None
) -> tuple[Parameter, Parameter, Plot] | None:
    """The parameters across and up, and each cluster's mean over a sample of the flights."""
    layout, clusters = model.layout, model.state.mixture.clusters
    if (position := find_position(layout)) is None:
        return None
    axes, geographic = position
    means = model.state.profiles[0].reshape(len(clusters), -1, layout.samples)[:, axes]
    usual, unusual = [], []
    if examined:
        ordinary = examined.values[examined.fault_free & ~examined.unusual][:, axes]
        most = min(_MOST_TRACKS, 1 + _MOST_POINTS // layout.samples)
        usual = list(ordinary[:: 1 + len(ordinary) // most])
        unusual = [outlier.values[axes] for outlier in examined.outliers[:_MOST_OUTLIERS]]
    # The view leaves the unusual flights out, or one wild position would shrink the rest to a dot.
    pen = map_pen([*means, *usual], geographic, _MAP_ASPECT)

    def draw(style: str, flights: Sequence[Floats]) -> Shape:
        """All in one path, which makes far less SVG than a path each."""
        broken = [np.column_stack([flight, (np.nan, np.nan)]) for flight in flights]
        x, y = np.hstack([np.empty((2, 0)), *broken])
        return (pen.line if layout.samples > 1 else pen.dots)(style, x, y)

    large = max(cluster.count for cluster in clusters) / 2
    shapes = [draw("crowd", usual), draw("toned thin outlier", unusual)]
    for cluster, mean in zip(clusters, means, strict=True):
        shapes.append(draw(f"toned {cluster.status}{' heavy' * (cluster.count > large)}", [mean]))
    ends = {cluster: mean[:, -1].tolist() for cluster, mean in zip(clusters, means, strict=True)}
    plot = replace(map_plot(pen, shapes, geographic), labels=_numbers(pen, ends, 2.5, 3))
    return layout.parameters[axes[0]], layout.parameters[axes[1]], plot


def _outlier_rate(stretches: Sequence[tuple[int, int]], first: int, alpha: float) -> Plot:
    """Bars of the outlier rate, from successive (flights, outliers) after flight `first`."""
    # Bars hold about as many flights each, or one short burst would flatten all the others.
    flights = np.array([size for size, _ in stretches])
    bar = (np.cumsum(flights) - flights) * _MOST_BARS // max(flights.sum(), 1)
    _, starts = np.unique(bar, return_index=True)
    sizes, counts = np.add.reduceat(stretches, starts).T
    rates, ends = 100 * counts / np.maximum(sizes, 1), first + np.cumsum(sizes)
    top = 1.08 * max(rates.max(), 200 * alpha)
    pen = Pen(Scale(first, max(ends[-1], first + 1)), Scale(0, top))
    bars = pen.bars("toned outlier", ends - 0.92 * sizes, ends - 0.08 * sizes, rates)
    shapes = [bars, pen.level("reference", 100 * alpha)]
    return Plot(x=pen.x, x_ticks=pen.x.ticks(6), y_ticks=pen.y.ticks(5, "%"), shapes=shapes)


def _pattern_sizes(state: State) -> Plot:
    """A line for each pattern. A cluster that has since merged or retired is grey, and ends."""
    mixture = state.mixture
    largest = {id_: mixture.clusters_of(id_)[0] for id_ in mixture.patterns}
    line_of = {cluster.id: largest[cluster.pattern.id].id for cluster in mixture.clusters}
    lines: dict[int, dict[int, float]] = {}
    for before, step in zip((None, *state.trail), state.trail, strict=False):
        for id_, count in zip(step.ids, step.counts, strict=True):
            line = lines.setdefault(line_of.get(id_, id_), {before.seen: 0} if before else {})
            line[step.seen] = line.get(step.seen, 0) + count
    first, top = state.trail[0].seen, max(max(line.values()) for line in lines.values())
    pen = Pen(Scale(first, max(state.trail[-1].seen, first + 1)), Scale(0, 1.08 * top))
    shapes = [
        pen.line(
            f"toned {mixture.cluster(id_).status}" if id_ in line_of else "crowd",
            *floats(list(line.items())).T,
        )
        for id_, line in lines.items()
    ]
    # A flagged cluster that a rollback kept is in no step until the next update.
    ends = {c: max(lines[c.id].items()) for c in largest.values() if c.id in lines}
    labels = _numbers(pen, ends, 6, 10)
    return Plot(
        x=pen.x, x_ticks=pen.x.ticks(6), y_ticks=pen.y.ticks(), shapes=shapes, labels=labels
    )


def _numbers(
    pen: Pen, ends: Mapping[Cluster, Sequence[float]], width: float, height: float
) -> list[Label]:
    """Each cluster's pattern at its end point, the largest first while there is room."""
    ordered = sorted(ends.items(), key=lambda each: -each[0].count)
    wanted = [(x, y, str(c.pattern.id), str(c.status)) for c, (x, y) in ordered]
    return pen.labels(wanted, width, height)


class Gallery:
    """Which panels a pattern, an unusual flight and a cluster each get."""

    def __init__(self, model: FleetModel) -> None:
        self._model, state = model, model.state
        self._bands = {
            cluster.id: percentile_bands(model, *profile(state, cluster.id))
            for cluster in state.mixture.clusters
        }
        stacked = np.stack(list(self._bands.values()))
        self.all_bands = dict(zip(model.layout.names, stacked.swapaxes(0, 1), strict=True))
        """By parameter. Clusters share the axes that these span, so that they can be compared."""
        rows = max(MOST_CLUSTER_PANELS // len(stacked) // _PANELS_PER_ROW, 1)
        self.parameters_per_cluster = rows * _PANELS_PER_ROW
        low, _, median, _, high = stacked.transpose(2, 0, 1, 3)
        self._separation = self._relative(np.ptp(median, axis=0), np.median(high - low, axis=0))

    def pattern(self, pattern: PatternSummary) -> Chart:
        """Its mean flight over the nearest accepted cluster."""
        assert pattern.nearest_cluster is not None
        mean, _ = profile(self._model.state, pattern.clusters[0])
        return self._row(self._bands[pattern.nearest_cluster], mean, pattern)

    def outlier(self, outlier: Outlier) -> Chart:
        state, bands = self._model.state, self._bands[outlier.cluster]
        if outlier.implied:
            [components] = project(state, outlier.values.reshape(1, -1)).components
            mean, _ = profile(state, outlier.cluster)
            implied = implied_profile(state.projection, components, mean)
            bands = percentile_bands(self._model, *implied)
        return self._row(bands, outlier.values, outlier)

    def cluster(self, cluster: int, outlier: Outlier | None) -> Chart:
        """The parameters that explain its outlier, and those that best tell the clusters apart."""
        values, findings = (outlier.values, outlier.explanation) if outlier else (None, [])
        chart = self._chart(self._bands[cluster], values, findings, self._separation)
        names, shown = self._model.layout.names, chart.panels[: self.parameters_per_cluster]
        return replace(chart, panels=sorted(shown, key=lambda each: names.index(each.parameter)))

    def _row(self, bands: Floats, values: Floats, told: PatternSummary | Outlier) -> Chart:
        """The parameters that its summary names, then those in which the values stand out most."""
        findings = sorted(told.explanation, key=lambda e: f"{e['parameter']} " not in told.summary)
        low, _, median, _, high = bands.swapaxes(0, 1)
        gaps = self._relative(np.abs(values.reshape(median.shape) - median), high - low)
        return first_panels(self._chart(bands, values, findings, gaps))

    @np.errstate(over="ignore")
    def _relative(self, gaps: Floats, widths: Floats) -> Floats:
        """Each parameter's total gap as a multiple of its total band width, ignoring NaN.

        The fleet's spread stands in where there is no band, or the least gap would come first.
        """
        widths = np.where(
            widths > 0, widths, self._model.state.projection.scale.reshape(gaps.shape)
        )
        return np.asarray(np.nansum(gaps, axis=1) / widths.sum(axis=1))

    def _chart(
        self, bands: Floats, values: Floats | None, findings: Findings, priority: Floats
    ) -> Chart:
        """Panels with a finding come first, and then the rest by falling `priority`."""
        names = self._model.layout.names
        chart = chart_of(self._model.layout, values, bands, findings)
        rank = dict(zip(names, priority.tolist(), strict=True))
        panels = sorted(chart.panels, key=lambda p: -np.inf if p.marked else -rank[p.parameter])
        if track := chart.track:
            x, y = (self.all_bands[name][:, 2].tolist() for name in (track.x_name, track.y_name))
            track = replace(track, others=list(zip(x, y, strict=True)))
        return replace(chart, panels=panels, track=track)


def first_panels(chart: Chart) -> Chart:
    """As many as fill one row, beside the track if there is one."""
    return replace(chart, panels=chart.panels[: _PANELS_PER_ROW - bool(chart.track)])
