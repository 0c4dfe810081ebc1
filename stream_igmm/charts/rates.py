"""Charts of rates, each with its 95% interval, and of the distributions of measurements."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from statistics import median

import numpy as np

from stream_igmm.charts.plot import (
    Pen,
    Plot,
    Reading,
    Scale,
    Shape,
    Strip,
    date_ticks,
    floats,
    strip,
)
from stream_igmm.flights.layout import Floats
from stream_igmm.formatting import counted, percent
from stream_igmm.statistics.changes import RateChange
from stream_igmm.statistics.distributions import Distribution
from stream_igmm.statistics.rates import Bucket, Rate, Step

_HEADROOM = 1.08
_WIDEST_INTERVAL = 3.0
"""As a multiple of the highest rate. A day with two flights would otherwise flatten the rest."""
_HEADINGS = {Step.DAY: "%-d %b %Y", Step.WEEK: "Week of %-d %b %Y", Step.MONTH: "%B %Y"}
_DAYS = {Step.DAY: 1, Step.WEEK: 7, Step.MONTH: 31}
_MOST_WHISKERS = 16
_MOST_DOTS = 60
_NO_FLIGHTS = Distribution(0, 0)


def rate_scale(rates: Iterable[Rate], budget: float | None = None) -> Scale:
    """From zero, in percent. Charts that stand side by side share one."""
    known = [rate for rate in rates if rate.rate is not None]
    highest = max([rate.rate or 0 for rate in known] + [budget or 0])
    reach = max((rate.high for rate in known), default=0)
    top = max(highest, min(reach, _WIDEST_INTERVAL * highest)) or _usual_reach(known)
    return Scale(0, 100 * top * _HEADROOM)


def rate_plot(
    buckets: Sequence[Bucket],
    step: Step,
    y: Scale | None = None,
    budget: float | None = None,
    dates: Sequence[datetime] = (),
    most_dates: int = 4,
) -> Plot:
    """Charts that stand side by side share `y` and `dates`. A time with no flights is a gap."""
    known = {bucket.start: bucket.rate for bucket in buckets}
    starts = _every_step(min([*known, *dates]), max([*known, *dates]), step)
    rates = [known.get(start) for start in starts]
    times = floats([start.timestamp() for start in starts])
    pen = Pen(_time_scale(times, step), y or rate_scale(known.values()))
    share, low, high = _percentages(rates, pen.y)
    shapes = [
        *_ranges(pen, times, low, high),
        *([] if budget is None else [pen.level("reference", 100 * budget)]),
        *_course(pen, times, share),
    ]
    readings = [_reading(pen, start, step, _in_words(rate)) for start, rate in known.items()]
    x_ticks = date_ticks(pen.x, starts, most_dates, months=step is Step.MONTH)
    y_ticks = pen.y.ticks(5, "%")
    return Plot(x=pen.x, x_ticks=x_ticks, y_ticks=y_ticks, shapes=shapes, readings=readings)


def distribution_scale(distributions: Iterable[Distribution]) -> Scale:
    """Spans the middle 90% of each, so that one absurd reading doesn't flatten the rest."""
    return Scale.around(floats([(each.p5, each.p95) for each in distributions]))


def distribution_plot(
    dates: Sequence[datetime], distributions: Sequence[Distribution], by: str, y: Scale, unit: str
) -> Plot:
    """`by` is the `Step` of which the dates are the starts."""
    step, known = Step(by), dict(zip(dates, distributions, strict=True))
    starts = _every_step(min(known), max(known), step)
    times = floats([start.timestamp() for start in starts])
    pen, spreads = Pen(_time_scale(times, step), y), [known.get(s, _NO_FLIGHTS) for s in starts]
    p5, p25, middle, p75, p95 = floats([(d.p5, d.p25, d.median, d.p75, d.p95) for d in spreads]).T
    ranges = [*_ranges(pen, times, p5, p95), *_ranges(pen, times, p25, p75)]
    return Plot(
        x=pen.x,
        x_ticks=date_ticks(pen.x, starts, 4, months=step is Step.MONTH),
        y_ticks=y.ticks(),
        shapes=[*ranges, *_course(pen, times, middle)],
        readings=[_reading(pen, s, step, _spread_in_words(d, y, unit)) for s, d in known.items()],
    )


def distribution_strip(found: Distribution, scale: Scale, reference: float | None) -> Strip:
    ranges = floats([(found.p5, found.p95), (found.p25, found.p75)]) if found.count else ()
    return strip(scale, found.median, *ranges, reference=reference)


def sparkline(daily: Sequence[Rate], budget: float | None) -> Plot:
    pen = Pen(Scale(-0.5, max(len(daily), 1) - 0.5), rate_scale(daily, budget))
    days, (rates, _, _) = floats(range(len(daily))), _percentages(daily, pen.y)
    level = [] if budget is None else [pen.level("reference", 100 * budget)]
    shapes = [*level, pen.line("subject", days, rates)]
    return Plot(x=pen.x, x_ticks=(), y_ticks=(), shapes=shapes)


def rate_strip(rate: Rate, scale: Scale, reference: float | None = None) -> Strip:
    if rate.rate is None:
        return strip(scale, None)
    return strip(
        scale,
        100 * rate.rate,
        (100 * rate.low, 100 * rate.high),
        reference=None if reference is None else 100 * reference,
    )


def change_strip(change: RateChange, among: Sequence[RateChange]) -> Strip:
    """Zero is in the middle, and the changes in one table share their scale."""
    reach = _HEADROOM * max(max(abs(each.low), abs(each.high)) for each in among) or 1.0
    return strip(Scale(-reach, reach), change.difference, (change.low, change.high), reference=0)


def _usual_reach(rates: Sequence[Rate]) -> float:
    """Where every rate is zero, the intervals are all that there is to see."""
    return median([rate.high for rate in rates] or [0.01])


def _time_scale(times: Floats, step: Step) -> Scale:
    half = _DAYS[step] * 86400 / 2
    return Scale(times[0] - half, times[-1] + half)


def _ranges(pen: Pen, times: Floats, low: Floats, high: Floats) -> list[Shape]:
    """Bars if they are few, or else a band. That has no width at a time with no neighbour."""
    if len(times) <= _MOST_WHISKERS:
        return [pen.whiskers("interval", times, low, high)]
    gaps = np.pad(np.isnan(low), 1, constant_values=True)
    alone = gaps[:-2] & gaps[2:] & ~gaps[1:-1]
    bars = [pen.whiskers("interval", times[alone], low[alone], high[alone])] if alone.any() else []
    return [pen.band("interval", times, low, high), *bars]


def _course(pen: Pen, times: Floats, values: Floats) -> list[Shape]:
    few = np.count_nonzero(~np.isnan(values)) <= _MOST_DOTS
    dots = [pen.dots("subject", times, values)] if few else []
    return [pen.line("subject", times, values), *dots]


def _reading(pen: Pen, start: datetime, step: Step, words: str) -> Reading:
    return Reading(pen.x.position(start.timestamp()), f"{start:{_HEADINGS[step]}}\n{words}")


def _spread_in_words(found: Distribution, scale: Scale, unit: str) -> str:
    low, middle, high = floats([found.p5, found.median, found.p95])
    return (
        f"median {scale.reading(middle, unit)} in {counted(found.count, 'flight')}\n"
        f"the middle 90% from {scale.reading(low)} to {scale.reading(high)}"
    )


def _every_step(first: datetime, last: datetime, step: Step) -> list[datetime]:
    starts = [first]
    while starts[-1] < last:
        following = starts[-1] + timedelta(_DAYS[step])
        starts.append(following.replace(day=1) if step is Step.MONTH else following)
    return starts


def _percentages(rates: Sequence[Rate | None], scale: Scale) -> Floats:
    """(3, rates): each rate and the ends of its interval, or NaN where there were no flights."""
    rows = [[r.rate, r.low, r.high] if r and r.of else [np.nan] * 3 for r in rates]
    return np.minimum(100 * floats(rows).reshape(-1, 3).T, scale.high)


def _in_words(rate: Rate) -> str:
    if rate.rate is None:
        return "no flights"
    return (
        f"{percent(rate.rate)}: {rate.count:,} of {counted(rate.of, 'flight')}\n"
        f"95% interval {percent(rate.low)} to {percent(rate.high)}"
    )
