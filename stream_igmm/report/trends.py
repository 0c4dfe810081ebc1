"""The alert rate and the patterns' sizes over time. A model alone counts time in flights."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from matplotlib.dates import date2num

from stream_igmm.flights.layout import Floats
from stream_igmm.model import State
from stream_igmm.report.assessment import Assessment
from stream_igmm.report.canvas import COLOURS, GREY, OUTLIER, image, new_axes
from stream_igmm.report.labels import number_clusters

_HALF_WIDTH, _FULL_WIDTH = (3.9, 2.0), (7.8, 1.6)
_MOST_BARS = 40
_MOST_DATES = 4
_FLIGHTS_PER_BAR = 100


def trends(state: State, assessment: Assessment | None) -> dict[str, str]:
    """Images by name: of the model's updates if it has had any, or else of the flights given."""
    fit, *updates = state.trail
    if updates:
        counts = [(step.flights, step.outliers) for step in updates]
        rate = _outlier_rate(counts, fit.seen, state.settings.alpha, _HALF_WIDTH)
        return {"rate": rate, "sizes": _pattern_sizes(state)}
    if assessment and (bars := len(assessment.ids) // _FLIGHTS_PER_BAR) > 2:
        counts = [(len(part), int(part.sum())) for part in np.array_split(assessment.unusual, bars)]
        return {"examined": _outlier_rate(counts, 0, state.settings.alpha, _FULL_WIDTH)}
    return {}


def rate_by_date(starts: Sequence[datetime], rates: Floats, budget: float | None) -> str:
    """`rates` has a row for each start: the interval's low end, the rate, and the high end."""
    days, (low, rate, high) = date2num(starts), rates.T  # type: ignore[no-untyped-call]
    axes = new_axes(*_HALF_WIDTH)
    axes.vlines(days, low, high, color=OUTLIER, alpha=0.3, linewidth=1.2)
    axes.plot(days, rate, "o", color=OUTLIER, markersize=2.5)
    if budget is not None:
        axes.axhline(budget, color="black", linewidth=0.8, linestyle=(0, (4, 3)))
    ticked = slice(None, None, -(-len(starts) // _MOST_DATES))
    axes.set_xticks(days[ticked], [f"{start:%Y-%m-%d}" for start in starts[ticked]])
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(lambda rate, _: f"{100 * rate:.4g}%")
    return image(axes)


def _outlier_rate(
    stretches: Sequence[tuple[int, int]], first: int, alpha: float, size: tuple[float, float]
) -> str:
    """Bars of the outlier rate, from successive (flights, outliers) after flight `first`."""
    starts = np.arange(0, len(stretches), -(-len(stretches) // _MOST_BARS))
    sizes, counts = np.add.reduceat(stretches, starts).T
    rates = counts / np.maximum(sizes, 1)
    axes = new_axes(*size, ticks=6)
    axes.bar(first + np.cumsum(sizes) - sizes / 2, rates, 0.85 * sizes, color=OUTLIER, alpha=0.75)
    axes.axhline(alpha, color="black", linewidth=0.8, linestyle=(0, (4, 3)))
    axes.set(xlim=(first, first + sizes.sum()), ylim=(0, 1.08 * max(rates.max(), 2 * alpha)))
    axes.yaxis.set_major_formatter(lambda rate, _: f"{100 * rate:.4g}%")
    return image(axes)


def _pattern_sizes(state: State) -> str:
    """A line for each pattern. A cluster that has since merged or retired is grey, and ends."""
    mixture = state.mixture
    largest = {id_: mixture.clusters_of(id_)[0] for id_ in mixture.patterns}
    line_of = {cluster.id: largest[cluster.pattern.id].id for cluster in mixture.clusters}
    lines: dict[int, dict[int, float]] = {}
    for before, step in zip((None, *state.trail), state.trail, strict=False):
        for id_, count in zip(step.ids, step.counts, strict=True):
            line = lines.setdefault(line_of.get(id_, id_), {before.seen: 0} if before else {})
            line[step.seen] = line.get(step.seen, 0) + count
    axes = new_axes(*_HALF_WIDTH, ticks=6)
    for id_, line in lines.items():
        colour, width = (
            (COLOURS[mixture.cluster(id_).status], 1.3) if id_ in line_of else (GREY, 0.5)
        )
        axes.plot(list(line), list(line.values()), color=colour, linewidth=width)
    axes.set_xlim(state.trail[0].seen, state.trail[-1].seen)
    axes.set_ylim(bottom=0)
    # A flagged cluster that a rollback kept is in no step until the next update.
    ends = {c: max(lines[c.id].items()) for c in largest.values() if c.id in lines}
    number_clusters(axes, ends)
    return image(axes)
