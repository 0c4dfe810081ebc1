"""The numbers behind a chart of a flight or a pattern over a pattern's bands."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import isfinite
from statistics import NormalDist
from typing import Any

import numpy as np

from stream_igmm.charts.plot import tick_label
from stream_igmm.engine import FleetModel
from stream_igmm.flights.layout import Floats, Kind, Layout
from stream_igmm.flights.position import find_position
from stream_igmm.flights.rows import Rows
from stream_igmm.model.projection import MOVED

PERCENTILES = (5, 25, 50, 75, 95)
_OFF_STATE = 0.05
"""With a mean this near a state, the flights in another lie outside the outer band."""
_SIGMAS = np.array([NormalDist().inv_cdf(percentile / 100) for percentile in PERCENTILES])


@dataclass(frozen=True)
class Stretch:
    start: float
    end: float


@dataclass(frozen=True)
class Panel:
    parameter: str
    unit: str
    values: list[float | None] | None
    """The flight, or a pattern's mean flight. None in it is a missing value."""
    bands: list[list[float]] | None
    """The 5th, 25th, 50th, 75th and 95th percentiles."""
    marked: list[Stretch]
    """Where there is a finding."""
    others: list[list[float]] = field(default_factory=list)
    """For a pattern, `values` is of its largest cluster, and these are its other clusters."""
    bounds: list[float] = field(default_factory=list)
    """Of the limits that it passed, where it has no bands."""


@dataclass(frozen=True)
class Track:
    x_name: str
    y_name: str
    geographic: bool
    x: list[float | None]
    y: list[float | None]
    usual_x: list[float]
    usual_y: list[float]
    others: list[tuple[list[float], list[float]]] = field(default_factory=list)
    """The x and y of a pattern's other clusters."""


@dataclass(frozen=True)
class Chart:
    times: list[float]
    time_unit: str
    """Empty for a wide table, whose parameters have one sample each, and % for stretched tracks."""
    panels: list[Panel]
    """Those with a finding come first."""
    track: Track | None
    typical_duration: float | None = None
    """For stretched tracks: the `start` or `end` of a finding that stands for 100%."""

    def when(self, finding: Mapping[str, Any]) -> str:
        """An explanation's entry on this axis, such as "42 to 67 s". Empty for a wide table."""
        start, end = finding["start"], finding["end"]
        if self.typical_duration:
            start, end = (round(100 * each / self.typical_duration) for each in (start, end))
        unit = "% of the track" if self.typical_duration else f" {self.time_unit}"
        span = " to ".join(dict.fromkeys(map(tick_label, (start, end))))
        return span + unit if self.time_unit else ""


def percentile_bands(model: FleetModel, mean: Floats, spread: Floats) -> Floats:
    """(parameters, percentiles, samples) of a Gaussian with this mean flight and spread.

    The model gives every value some spread. Where the flights have none, neither have the bands:
    in a constant, and in a discrete parameter that they all hold in one state.
    """
    layout, projection = model.layout, model.state.projection
    discrete = np.repeat([each.kind is Kind.DISCRETE for each in layout.parameters], layout.samples)
    # A mixture of states can have a whole mean too, but spreads about as widely as the fleet.
    held = discrete & (np.abs(mean - mean.round()) < _OFF_STATE) & (spread < projection.scale / 2)
    mean = np.where(held, mean.round() + 0.0, mean)
    spread = np.where(held | (projection.limit == MOVED), 0.0, spread)
    shape = (-1, 1, layout.samples)
    return np.asarray(mean.reshape(shape) + _SIGMAS[:, None] * spread.reshape(shape))


def chart_of(
    layout: Layout,
    vector: Floats | None,
    bands: Floats | None,
    findings: Iterable[Mapping[str, Any]] = (),
    others: Sequence[Floats] = (),
) -> Chart:
    """`bands` are from `percentile_bands`, and `findings` from explanations."""
    values = None if vector is None else vector.reshape(-1, layout.samples)
    panels, track = _panels(layout, values, bands, findings, others)
    times = list(map(layout.shown, layout.times))
    track = track if layout.samples > 1 else None
    return Chart(times, layout.time_unit, panels, track, layout.typical_duration)


def chart_of_rows(layout: Layout, rows: Rows, findings: Iterable[Mapping[str, Any]]) -> Chart:
    """Of a whole log, in seconds from its first row."""
    return Chart(rows.times.tolist(), "s", *_panels(layout, rows.values, None, findings, ()))


def _panels(
    layout: Layout,
    values: Floats | None,
    bands: Floats | None,
    findings: Iterable[Mapping[str, Any]],
    others: Sequence[Floats],
) -> tuple[list[Panel], Track | None]:
    marked: dict[str, list[Stretch]] = {}
    for finding in findings:
        stretches = marked.setdefault(finding.get("parameter", ""), [])
        start, end = (layout.shown(finding.get(key, 0)) for key in ("start", "end"))
        if (stretch := Stretch(start, end)) not in stretches:
            stretches.append(stretch)
    panels = [
        Panel(
            parameter.name,
            parameter.unit,
            None if values is None else [x if isfinite(x) else None for x in values[i].tolist()],
            None if bands is None else bands[i].tolist(),
            marked.get(parameter.name, []),
            [other.reshape(-1, layout.samples)[i].tolist() for other in others],
        )
        for i, parameter in enumerate(layout.parameters)
    ]
    places = {name: place for place, name in enumerate(marked)}
    ordered = sorted(panels, key=lambda panel: places.get(panel.parameter, len(places)))
    return ordered, _track(layout, panels)


def _track(layout: Layout, panels: list[Panel]) -> Track | None:
    position = find_position(layout)
    if position is None:
        return None
    x, y = (panels[index] for index in position.parameters)
    usual_x, usual_y = (panel.bands[2] if panel.bands else [] for panel in (x, y))
    return Track(
        x_name=x.parameter,
        y_name=y.parameter,
        geographic=position.geographic,
        x=x.values or [],
        y=y.values or [],
        usual_x=usual_x,
        usual_y=usual_y,
        others=list(zip(x.others, y.others, strict=True)),
    )
