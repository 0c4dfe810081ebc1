"""Patterns are numbered where their lines end, since a legend fails with thirty of them."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from stream_igmm.model import Cluster
from stream_igmm.report.canvas import COLOURS

_LABEL_SIZE = (13, 9)  # Width and height, in points.
_OFFSETS = ((0, 0), (0, 9), (0, -9), (-14, 0))


def number_clusters(axes: Axes, ends: Mapping[Cluster, Sequence[float]]) -> None:
    """Put each cluster's pattern at its end point, largest first, unless labels would overlap.

    This freezes the axis limits, since overlaps are computed in screen coordinates.
    """
    axes.autoscale_view()
    axes.apply_aspect()
    axes.set(aspect="auto", xlim=axes.get_xlim(), ylim=axes.get_ylim())
    points = 72 / axes.figure.dpi
    taken, floor = np.empty((0, 2)), axes.bbox.y0 * points
    for cluster in sorted(ends, key=lambda cluster: -cluster.count):
        x, y = ends[cluster]
        place = axes.transData.transform((x, y)) * points
        for offset in _OFFSETS:
            crowded = (np.abs(taken - place - offset) < _LABEL_SIZE).all(axis=1).any()
            if not crowded and place[1] + offset[1] >= floor:
                taken = np.vstack([taken, place + offset])
                _draw_label(axes, cluster, (x, y), offset)
                break


def _draw_label(
    axes: Axes, cluster: Cluster, end: tuple[float, float], offset: tuple[float, float]
) -> None:
    axes.annotate(
        str(cluster.pattern.id),
        end,
        offset,
        textcoords="offset points",
        ha="center",
        va="center",
        color=COLOURS[cluster.status],
        weight="bold",
        bbox={"boxstyle": "round,pad=0.1", "facecolor": "white", "linewidth": 0},
        zorder=4,
    )
