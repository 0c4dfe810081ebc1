"""What `fit` tells the user about the history that it read."""

from collections.abc import Iterator

import numpy as np

from stream_igmm.flights.layout import Axis, Floats, Kind, Layout, Parameter
from stream_igmm.formatting import listing

# A factor, how closely two groups must match it, and the units that it stands for. Two aircraft
# types can differ by a small factor too, so those must match closely.
_UNIT_FACTORS = (
    (1000.0, 0.4, "such as tonnes and kg"),
    (2204.6, 0.3, "such as tonnes and lb"),
    (196.85, 0.15, "such as m/s and ft/min"),
    (100.0, 0.2, "such as a fraction and per cent"),
    (58.6, 0.2, "such as radians and degrees, or per second and per minute"),
    (33.864, 0.1, "such as inHg and hPa"),
    (3.2808, 0.07, "such as m and ft"),
    (2.2046, 0.07, "such as kg and lb"),
    (1.9, 0.07, "such as kt and km/h, or m/s and kt"),
)


def summarise(layout: Layout, ids: tuple[str, ...], vectors: Floats) -> Iterator[str]:
    named = [f"{p.name} ({p.unit})" if p.unit else p.name for p in layout.parameters]
    yield f"columns used ({len(named)}): {listing(named, 120)}"
    if layout.axis is Axis.TRACK:
        yield f"flights differ in length, so each is stretched to {layout.samples} points"
    elif layout.axis is not Axis.NONE:
        yield f"each flight has {layout.samples} points, {layout.when(0, layout.samples - 1)}"
    if not layout.spec:
        yield from _guesses(layout)
    cube = vectors.reshape(len(vectors), -1, layout.samples)
    for index, parameter in enumerate(layout.parameters):
        if parameter.states:
            states = [f"{word} = {number:g}" for word, number in parameter.states]
            yield f"{parameter.name}: its words are read as {listing(states)}"
        yield from _unit_mix(parameter, ids, cube[:, index])
    if repeats := len(ids) - len(set(ids)):
        yield f"{repeats:,} flight id(s) occur more than once; each occurrence counts as a flight"


def _guesses(layout: Layout) -> Iterator[str]:
    for kind, words in ((Kind.ANGLE, "angles"), (Kind.DISCRETE, "discrete, and held")):
        if names := [p.name for p in layout.parameters if p.kind is kind]:
            yield f"read as {words}: {listing(names)}"
    for parameter in layout.parameters:
        for code in parameter.no_data:
            yield f"{parameter.name}: {code:g} is read as a no-data code"


def _unit_mix(parameter: Parameter, ids: tuple[str, ...], series: Floats) -> Iterator[str]:
    """Flights that fall into two groups, a conversion factor apart with nothing in between."""
    if parameter.is_angle:
        return
    sizes = np.sort(np.abs(series), axis=1)
    upper_quartile = 3 * np.count_nonzero(~np.isnan(sizes), axis=1) // 4
    sizes = sizes[np.arange(len(sizes)), upper_quartile]
    flights = np.flatnonzero(sizes > 0)
    flights = flights[np.argsort(sizes[flights])]
    logs = np.log(sizes[flights])
    if len(logs) < 5:
        return
    split = int(np.diff(logs).argmax()) + 1
    small, large = logs[:split], logs[split:]
    spread = max(np.subtract(*np.quantile(group, (0.9, 0.1))) for group in (small, large))
    ratio = np.median(large) - np.median(small)
    if large[0] - small[-1] < 1.5 * spread or (series.shape[1] == 1 and not 0 < spread < 1):
        return
    few = min(len(small), len(large)) < 3
    if ratio < np.log(10) and (few or parameter.kind is Kind.DISCRETE):
        return  # One odd flight, or one flap setting, is easily twice another.
    for factor, tolerance, units in _UNIT_FACTORS:
        if abs(ratio - np.log(factor)) < tolerance:
            yield (
                f"likely unit mix in {parameter.name}: about {np.exp(np.median(small)):,.4g} in "
                f"{len(small):,} flights (one is {ids[flights[0]]}) and "
                f"{np.exp(np.median(large)):,.6g} in {len(large):,} (one is {ids[flights[-1]]}), "
                f"{units}. Convert them to one unit, or use --ignore {parameter.name}"
            )
            return
