"""Which panels a pattern, an unusual flight and a cluster each get."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stream_igmm.flights.layout import Floats
from stream_igmm.model import Deviation
from stream_igmm.report.assessment import Outlier
from stream_igmm.report.bands import Bands, Overlay
from stream_igmm.report.canvas import COLOURS
from stream_igmm.report.patterns import ClusterSummary
from stream_igmm.report.tracks import Plane

MOST_SURVEY_PANELS = 240
"""Shared out among the clusters. It bounds the page's size, and the time that it takes."""
_ROW = 3


@dataclass(frozen=True)
class Panel:
    name: str
    unit: str
    image: str
    deviations: tuple[Deviation, ...] = ()


@dataclass(frozen=True, eq=False)
class Gallery:
    bands: Bands
    plane: Plane | None

    @property
    def surveyed(self) -> int:
        """How many parameters each cluster may show."""
        return max(MOST_SURVEY_PANELS // len(self.bands.percentiles) // _ROW, 1) * _ROW

    def pattern(self, pattern: ClusterSummary) -> list[Panel]:
        if pattern.nearest is None:
            return []
        mean = self.bands.median(pattern.cluster)
        return self._row(
            pattern.nearest, Overlay(mean, pattern.deviations, COLOURS[pattern.status])
        )

    def outlier(self, outlier: Outlier) -> list[Panel]:
        return self._row(outlier.cluster, _overlay(outlier))

    def survey(self, cluster: int, outlier: Outlier | None) -> list[Panel]:
        """A cluster's parameters, to scales that hold every cluster so that they compare."""
        overlay = _overlay(outlier) if outlier else None
        chosen = sorted(_ranked(overlay, self._apartness)[: self.surveyed])
        everyone = list(self.bands.percentiles)
        panels = [self._panel(cluster, parameter, overlay, everyone) for parameter in chosen]
        return panels + self._map(cluster, overlay)

    def _row(self, cluster: int, overlay: Overlay) -> list[Panel]:
        """Where the overlay stands out most, each parameter to its own scale."""
        low, _, median, _, high = np.moveaxis(self.bands.percentiles[cluster], 1, 0)
        gaps = _relative(np.abs(overlay.values - median), high - low)
        maps = self._map(cluster, overlay)
        chosen = _ranked(overlay, gaps)[: _ROW - len(maps)]
        return [self._panel(cluster, parameter, overlay, [cluster]) for parameter in chosen] + maps

    def _panel(self, cluster: int, index: int, overlay: Overlay | None, scale: list[int]) -> Panel:
        parameter = self.bands.model.layout.parameters[index]
        image = self.bands.draw(cluster, index, overlay, scale)
        return Panel(
            parameter.name, parameter.unit, image, overlay.within(index) if overlay else ()
        )

    def _map(self, cluster: int, overlay: Overlay | None) -> list[Panel]:
        if self.plane is None or self.bands.model.layout.samples == 1:
            return []
        return [Panel("track", "other clusters in grey", self.plane.close_up(cluster, overlay))]

    @cached_property
    def _apartness(self) -> Floats:
        """How well each parameter tells the clusters apart."""
        low, _, median, _, high = np.stack(list(self.bands.percentiles.values())).transpose(
            2, 0, 1, 3
        )
        return _relative(np.ptp(median, axis=0), np.median(high - low, axis=0))


def _overlay(outlier: Outlier) -> Overlay:
    return Overlay(outlier.values, outlier.deviations)


def _relative(gaps: Floats, widths: Floats) -> Floats:
    """(parameters,) from (parameters, samples). A missing value makes no gap."""
    return np.asarray(np.nansum(gaps, axis=1) / np.maximum(widths.sum(axis=1), 1e-200))


def _ranked(overlay: Overlay | None, interest: Floats) -> list[int]:
    """The parameters that explain the overlay, and then the rest by their interest."""
    explaining = [deviation.parameter for deviation in overlay.deviations] if overlay else []
    return list(dict.fromkeys([*explaining, *np.argsort(-interest, stable=True).tolist()]))
