"""From the model's indices to an analyst's words: names, times and real units."""

from collections.abc import Iterable, Sequence
from math import isfinite

import numpy as np

from stream_igmm.engine.events import Finding
from stream_igmm.engine.fleet_model import FleetModel
from stream_igmm.flights.layout import Layout
from stream_igmm.flights.quality.checks import Fault
from stream_igmm.model import Deviation, Pattern, Shape, profile

MOST_FINDINGS = 10


def findings(layout: Layout, deviations: Sequence[Deviation]) -> tuple[Finding, ...]:
    return tuple(_finding(layout, deviation) for deviation in deviations[:MOST_FINDINGS])


def fault_findings(
    layout: Layout,
    faults: Sequence[Fault],
    vector: np.ndarray,
    usual: tuple[np.ndarray, np.ndarray],
) -> tuple[Finding, ...]:
    """Each fault at its worst sample, against the cluster's profile. Shares go by length."""
    shape = (len(layout.parameters), layout.samples)
    observed, expected, spread = (values.reshape(shape) for values in (vector, *usual))
    total = sum(fault.end - fault.start + 1 for fault in faults)
    result = []
    for fault in faults[:MOST_FINDINGS]:
        where = fault.parameter, slice(fault.start, fault.end + 1)
        with np.errstate(all="ignore"):
            sigmas = np.nan_to_num((observed[where] - expected[where]) / spread[where])
        worst = np.argmax(np.where(np.isnan(observed[where]), -1.0, np.abs(sigmas)))
        deviation = Deviation(
            parameter=fault.parameter,
            start=fault.start,
            end=fault.end,
            observed=observed[where][worst],
            expected=expected[where][worst],
            sigma=sigmas[worst],
            share=len(sigmas) / total,
            shape=Shape.PEAK,
        )
        result.append(_finding(layout, deviation, str(fault.trouble)))
    return tuple(result)


def in_words(layout: Layout, deviation: Deviation, norm: str = "normal") -> str:
    """Such as "airspeed 31 kt below normal from 42 s to 67 s"."""
    name = layout.parameters[deviation.parameter].name
    when = layout.when(deviation.start, deviation.end)
    return one_line([name, gap_in_words(layout, deviation, norm), when])


def gap_in_words(layout: Layout, deviation: Deviation, norm: str = "normal") -> str:
    """With no unit the number comes last, where it can't be read as a part of a name like EGT1."""
    unit = layout.parameters[deviation.parameter].unit
    difference = _finite(float(deviation.observed) - float(deviation.expected))
    size, side = amount(abs(difference)), "below" if difference < 0 else "above"
    return f"{size} {unit} {side} {norm}" if unit else f"{side} {norm} by {size}"


def movement(old: FleetModel, new: FleetModel, cluster: int) -> str:
    """Where a cluster's mean moved most between two versions; empty if it stayed."""
    (before, spread), (after, _) = profile(old.state, cluster), profile(new.state, cluster)
    with np.errstate(all="ignore"):
        sigmas = np.nan_to_num((after - before) / spread)
    most = int(np.abs(sigmas).argmax())
    if before[most] == after[most]:
        return ""
    parameter, sample = divmod(most, old.layout.samples)
    deviation = Deviation(parameter, sample, sample, after[most], before[most], sigmas[most], 1.0)
    return in_words(old.layout, deviation, f"version {old.version}")


def pattern_label(pattern: Pattern) -> str:
    """Such as "pattern 3", or "pattern 3 (late rotation)" once it has a name."""
    return one_line(["pattern", str(pattern.id), f"({pattern.name})" if pattern.name else ""])


def amount(value: float) -> str:
    """To two or three figures, as one would say it: 0.042, 3.1, 31, 1,250, 1e+12."""
    return f"{value:,.0f}" if 10 <= abs(value) < 1e7 else f"{value:.2g}"


def one_line(words: Iterable[str]) -> str:
    """Names come from users' files, and may hold line breaks."""
    return " ".join(" ".join(words).split())


def _finding(layout: Layout, deviation: Deviation, fault: str | None = None) -> Finding:
    parameter = layout.parameters[deviation.parameter]
    return Finding(
        parameter=parameter.name,
        unit=parameter.unit,
        start=float(layout.times[deviation.start]),
        end=float(layout.times[deviation.end]),
        observed=None if np.isnan(deviation.observed) else _finite(deviation.observed),
        expected=_finite(deviation.expected),
        sigma=_finite(deviation.sigma),
        share=_finite(deviation.share),
        fault=fault,
        shape=deviation.shape,
    )


def _finite(value: float) -> float:
    """JSON has no infinity, and an absurd reading must still make a valid alert."""
    return float(value) if isfinite(value) else float(np.nan_to_num(value))
