"""Which panels a pattern, an unusual flight and a cluster each get."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stream_igmm.flights.layout import Floats
from stream_igmm.model import Deviation
from stream_igmm.report.assessment import Outlier
from stream_igmm.report.bands import Bands, Overlay
from stream_igmm.report.canvas import COLOURS
from stream_igmm.report.patterns import PatternComparison
from stream_igmm.report.tracks import TrackMap

MOST_CLUSTER_PANELS = 240
"""For all clusters together. It bounds the page's size and the time to draw it."""
_PANELS_PER_ROW = 3


@dataclass(frozen=True)
class PanelImage:
    name: str
    unit: str
    image: str
    deviations: tuple[Deviation, ...] = ()


@dataclass(frozen=True, eq=False)
class Gallery:
    bands: Bands
    track_map: TrackMap | None

    @property
    def parameters_per_cluster(self) -> int:
        """How many parameters each cluster may show."""
        return (
            max(MOST_CLUSTER_PANELS // len(self.bands.percentiles) // _PANELS_PER_ROW, 1)
            * _PANELS_PER_ROW
        )

    def pattern(self, pattern: PatternComparison) -> list[PanelImage]:
        if pattern.nearest is None:
            return []
        mean = self.bands.median(pattern.clusters[0].id)
        return self._row(
            pattern.nearest.id, Overlay(mean, pattern.deviations, COLOURS[pattern.status])
        )

    def outlier(self, outlier: Outlier) -> list[PanelImage]:
        return self._row(outlier.cluster, _overlay(outlier))

    def cluster(self, cluster: int, outlier: Outlier | None) -> list[PanelImage]:
        """A cluster's parameters. All clusters share the same axes, so they can be compared."""
        overlay = _overlay(outlier) if outlier else None
        chosen = sorted(_ranked(overlay, self._separation)[: self.parameters_per_cluster])
        all_clusters = list(self.bands.percentiles)
        panels = [self._panel(cluster, parameter, overlay, all_clusters) for parameter in chosen]
        return panels + self._map(cluster, overlay)

    def _row(self, cluster: int, overlay: Overlay) -> list[PanelImage]:
        """The parameters in which the overlay stands out most, each on an axis of its own."""
        low, _, median, _, high = np.moveaxis(self.bands.percentiles[cluster], 1, 0)
        gaps = _relative(np.abs(overlay.values - median), high - low)
        maps = self._map(cluster, overlay)
        chosen = _ranked(overlay, gaps)[: _PANELS_PER_ROW - len(maps)]
        return [self._panel(cluster, parameter, overlay, [cluster]) for parameter in chosen] + maps

    def _panel(
        self, cluster: int, index: int, overlay: Overlay | None, scale: list[int]
    ) -> PanelImage:
        parameter = self.bands.model.layout.parameters[index]
        image = self.bands.draw(cluster, index, overlay, scale)
        return PanelImage(
            parameter.name, parameter.unit, image, overlay.within(index) if overlay else ()
        )

    def _map(self, cluster: int, overlay: Overlay | None) -> list[PanelImage]:
        if self.track_map is None or self.bands.model.layout.samples == 1:
            return []
        return [
            PanelImage("track", "other clusters in grey", self.track_map.close_up(cluster, overlay))
        ]

    @cached_property
    def _separation(self) -> Floats:
        """How well each parameter tells the clusters apart."""
        low, _, median, _, high = np.stack(list(self.bands.percentiles.values())).transpose(
            2, 0, 1, 3
        )
        return _relative(np.ptp(median, axis=0), np.median(high - low, axis=0))


def _overlay(outlier: Outlier) -> Overlay:
    return Overlay(outlier.values, outlier.deviations)


def _relative(gaps: Floats, widths: Floats) -> Floats:
    """Each parameter's total gap as a multiple of its total band width, ignoring missing values."""
    return np.asarray(np.nansum(gaps, axis=1) / np.maximum(widths.sum(axis=1), 1e-200))


def _ranked(overlay: Overlay | None, priority: Floats) -> list[int]:
    """The parameters that explain the overlay, and then the rest by falling `priority`."""
    explaining = [deviation.parameter for deviation in overlay.deviations] if overlay else []
    return list(dict.fromkeys([*explaining, *np.argsort(-priority, stable=True).tolist()]))
