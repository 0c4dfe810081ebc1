"""Tracks on a plane, for a fleet whose parameters include a position."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes

from stream_igmm.flights.layout import Floats, Parameter
from stream_igmm.flights.position import find_position
from stream_igmm.report.assessment import Assessment
from stream_igmm.report.axes import drawable
from stream_igmm.report.bands import PANEL_INCHES, Bands, Overlay
from stream_igmm.report.canvas import COLOURS, GREY, OUTLIER, image, new_axes
from stream_igmm.report.labels import number_clusters

_MOST_TRACKS = 600
_MOST_POINTS = 12_000
_MOST_OUTLIERS = 30


@dataclass(frozen=True, eq=False)
class TrackMap:
    bands: Bands
    position: list[int]
    """The indices of the parameters on the x and y axes."""
    geographic: bool

    @classmethod
    def of(cls, bands: Bands) -> Self | None:
        position = find_position(bands.model.layout)
        return cls(bands, *position) if position else None

    @property
    def parameters(self) -> list[Parameter]:
        return [self.bands.model.layout.parameters[index] for index in self.position]

    def overview(self, assessment: Assessment | None) -> str:
        """Each cluster's mean, over a sample of the flights and the most unusual of them."""
        axes = new_axes(7.8, 4.4, ticks=7)
        axes.grid(visible=True)
        clusters = self.bands.model.state.mixture.clusters
        largest = max(cluster.count for cluster in clusters)
        means = {cluster: self.bands.median(cluster.id) for cluster in clusters}
        for cluster, mean in means.items():
            width = 0.8 + 1.4 * cluster.count / largest
            self._draw(axes, [mean], color=COLOURS[cluster.status], linewidth=width, zorder=3)
        if assessment:
            usual = assessment.values[assessment.fault_free & ~assessment.unusual]
            most = min(_MOST_TRACKS, 1 + _MOST_POINTS // usual.shape[2])
            sample = list(usual[:: 1 + len(usual) // most])
            self._draw(axes, sample, color=GREY, alpha=0.2, linewidth=0.4)
        self._equalise_axes(axes)
        number_clusters(axes, {c: tuple(mean[self.position, -1]) for c, mean in means.items()})
        if assessment:
            # These come after the view is set, or one wild position would shrink the rest to a dot.
            unusual = [outlier.values for outlier in assessment.outliers[:_MOST_OUTLIERS]]
            self._draw(axes, unusual, color=OUTLIER, linewidth=0.6, scalex=False, scaley=False)
        return image(axes)

    def close_up(self, cluster: int, overlay: Overlay | None) -> str:
        axes = new_axes(*PANEL_INCHES)
        axes.set(xticks=[], yticks=[], position=(0, 0, 1, 1), frame_on=False)
        all_clusters = [self.bands.median(id_) for id_ in self.bands.percentiles]
        self._draw(axes, all_clusters, color="#ccd2d8", linewidth=0.6)
        self._draw(axes, [self.bands.median(cluster)], color=self.bands.colour(cluster))
        if overlay:
            self._draw(axes, [overlay.values], color=overlay.colour, linewidth=1.1)
        self._equalise_axes(axes)
        return image(axes)

    def _draw(self, axes: Axes, flights: Sequence[Floats], **style: Any) -> None:
        """Draw all flights as one line with breaks, which makes far less SVG than a line each."""
        if flights:
            tracks = drawable(np.array(flights)[:, self.position])
            broken = np.pad(tracks, ((0, 0), (0, 0), (0, 1)), constant_values=np.nan)
            axes.plot(*np.hstack(list(broken)), "." if tracks.shape[2] == 1 else "-", **style)

    def _equalise_axes(self, axes: Axes) -> None:
        """Give both axes the same scale in distance, allowing for the latitude."""
        latitude = np.clip(axes.dataLim.intervaly.mean(), -80, 80) if self.geographic else 0
        axes.margins(0.08)
        axes.set_aspect(1 / np.cos(np.radians(latitude)), adjustable="datalim")
