"""Charts of the flying itself: a parameter over its bands, two groups' means, and a track."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stream_igmm.charts.panels import Chart, Panel, Stretch, Track
from stream_igmm.charts.plot import (
    Pen,
    Plot,
    Reading,
    Scale,
    Shape,
    Strip,
    floats,
    strip,
    tick_label,
)
from stream_igmm.flights.layout import Floats, Mask
from stream_igmm.statistics.changes import FlyingChange, MeanPanel

_TRACK_ASPECT = 4 / 3
"""Of the plot of a track, as the style sheet sets it."""


@dataclass(frozen=True)
class Zoom:
    """The part of a flight that the charts show, in the unit of its time axis."""

    start: float | None = None
    end: float | None = None

    def of(self, times: Floats) -> Mask:
        """The samples that are shown: all, if fewer than two lie in this part."""
        start = -np.inf if self.start is None else self.start
        end = np.inf if self.end is None else self.end
        inside = (times >= start) & (times <= end)
        return inside if inside.sum() > 1 else np.ones_like(inside)


def parameter_plot(
    chart: Chart, panel: Panel, zoom: Zoom | None = None, spanning: Sequence[Floats] = ()
) -> Plot:
    """Its axis also has room for `spanning`. With no zoom it is for paper, and has no readings."""
    shown = (zoom or Zoom()).of(floats(chart.times))
    times = floats(chart.times)[shown]
    values = None if panel.values is None else floats(panel.values)[shown]
    bands = None if panel.bands is None else floats(panel.bands)[:, shown]
    others = [floats(other)[shown] for other in panel.others]
    drawn = (values, bands, floats(panel.bounds), *others, *spanning)
    pen = _pen(times, [each for each in drawn if each is not None])
    shapes = [_marked(pen, times, stretch.start, stretch.end) for stretch in panel.marked]
    rows = []
    if zoom and values is not None:
        rows.append([pen.y.reading(value, panel.unit) for value in values.tolist()])
    if bands is not None:
        shapes += [
            pen.band("outer", times, bands[0], bands[4]),
            pen.band("inner", times, bands[1], bands[3]),
            pen.line("median", times, bands[2]),
        ]
    if zoom and bands is not None:
        usual = zip(map(pen.y.reading, bands[0]), map(pen.y.reading, bands[4]), strict=True)
        rows.append([f"usual {low}" + f" to {high}" * (high != low) for low, high in usual])
    shapes += [pen.line("other", times, other) for other in others]
    shapes += [pen.level("reference", bound) for bound in panel.bounds]
    if values is not None:
        shapes.append(pen.line("subject", times, values))
    return _over_time(pen, times, chart.time_unit, shapes, rows)


def log_plots(chart: Chart, windows: Sequence[Stretch], zoom: Zoom) -> list[Plot]:
    """Each parameter, over the log's windows."""
    plots = [parameter_plot(chart, panel, zoom) for panel in chart.panels]
    pen = Pen(plots[0].x, Scale(0, 1))
    shaded = [pen.stretch("window", window.start, window.end) for window in windows]
    return [replace(plot, shapes=[*shaded, *plot.shapes]) for plot in plots]


def parameter_strip(panel: Panel, spanning: Sequence[Floats] = ()) -> Strip:
    """For a table of flights, in which a parameter has one value."""
    value = panel.values[0] if panel.values else None
    bands = [row[0] for row in panel.bands or ()]
    scale = Scale.around(floats([value, *bands]), *spanning)
    if not bands:
        return strip(scale, value)
    return strip(scale, value, (bands[0], bands[4]), (bands[1], bands[3]), reference=bands[2])


def difference_plot(
    all_times: Sequence[float],
    unit: str,
    changes: Sequence[FlyingChange],
    panel: MeanPanel,
    zoom: Zoom,
) -> Plot:
    """B's mean less A's, with its interval. The means themselves would often look like one line."""
    shown = zoom.of(floats(all_times))
    times, a, b, low, high = floats([all_times, panel.a, panel.b, panel.low, panel.high])[:, shown]
    pen = _pen(times, [low, high, floats([0])])
    own = [change for change in changes if change.changed and change.parameter == panel.parameter]
    shapes = [
        *(_marked(pen, times, change.start, change.end) for change in own),
        pen.band("inner", times, low, high),
        pen.level("reference", 0),
        pen.line("subject", times, b - a),
    ]
    rows = [
        [f"{label} {pen.y.reading(value, panel.unit)}" for value in values.tolist()]
        for label, values in (("A", a), ("B", b), ("B − A", b - a))
    ]
    return _over_time(pen, times, unit, shapes, rows)


def track_plot(track: Track) -> Plot:
    x, y, usual_x, usual_y = map(floats, (track.x, track.y, track.usual_x, track.usual_y))
    others = [floats(other) for other in track.others]
    pen = map_pen([floats([x, y]), floats([usual_x, usual_y]), *others], track.geographic)
    shapes = [
        pen.line("usual", usual_x, usual_y),
        *(pen.line("other", *other) for other in others),
        pen.line("subject", x, y),
        pen.dots("subject start", x[:1], y[:1]),
    ]
    return map_plot(pen, shapes, track.geographic)


def map_pen(tracks: Sequence[Floats], geographic: bool, aspect: float = _TRACK_ASPECT) -> Pen:
    """For (2, n) tracks. Both axes have the same scale in distance, allowing for the latitude."""
    across, up = (Scale.around(*(track[axis] for track in tracks)) for axis in (0, 1))
    latitude = np.clip((up.low + up.high) / 2, -80, 80) if geographic else 0
    aspect /= float(np.cos(np.radians(latitude)))
    height = max(up.high - up.low, (across.high - across.low) / aspect)
    return Pen(_widened(across, height * aspect), _widened(up, height))


def map_plot(pen: Pen, shapes: Sequence[Shape], geographic: bool) -> Plot:
    unit = "°" if geographic else ""
    return Plot(x=pen.x, x_ticks=pen.x.ticks(4, unit), y_ticks=pen.y.ticks(5, unit), shapes=shapes)


def _widened(scale: Scale, span: float) -> Scale:
    middle = (scale.low + scale.high) / 2
    return Scale(middle - span / 2, middle + span / 2)


def _pen(times: Floats, values: Sequence[Floats]) -> Pen:
    return Pen(Scale(float(times[0]), float(times[-1])), Scale.around(*values))


def _marked(pen: Pen, times: Floats, start: float, end: float) -> Shape:
    """Reaches half a step beyond its samples, so that a stretch of one sample can be seen."""
    half_step = float(times[1] - times[0]) / 2
    return pen.stretch("marked", start - half_step, end + half_step)


def _over_time(
    pen: Pen, times: Floats, unit: str, shapes: Sequence[Shape], rows: Sequence[Sequence[str]]
) -> Plot:
    """`rows` are the lines of the readings, each with an entry for every sample."""
    suffix = unit if unit == "%" else f" {unit}"
    places = zip(pen.x.positions(times).round(2).tolist(), times.tolist(), *rows, strict=True)
    readings = [
        Reading(position, "\n".join([f"{tick_label(time)}{suffix}", *lines]))
        for position, time, *lines in places
        if lines
    ]
    x_ticks = pen.x.ticks(6, suffix)
    return Plot(x=pen.x, x_ticks=x_ticks, y_ticks=pen.y.ticks(), shapes=shapes, readings=readings)
