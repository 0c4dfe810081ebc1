"""Recomputes an entry of an explanation from the flight, by docs/reference/messages.md alone.

It imports nothing from the product.
"""

from math import isclose, isnan
from statistics import fmean


def disagreement(entry, names, times, vector):
    """What is untrue of the flight in this entry, or None."""
    first = list(names).index(entry["parameter"]) * len(times)
    series = zip(times, vector[first : first + len(times)], strict=True)
    stretch = [float(value) for time, value in series if entry["start"] <= time <= entry["end"]]
    readings = [value for value in stretch if not isnan(value)]
    observed, expected = entry["observed"], entry["expected"]
    if observed is None:
        return "the readings are not missing" if readings else None
    if not readings:
        return "the stretch has no readings"
    if entry["shape"] == "offset":
        recomputed = fmean(readings)
    else:
        recomputed = max(readings, key=lambda reading: abs(reading - expected))
    if not isclose(observed, recomputed, rel_tol=1e-9, abs_tol=1e-9):
        return f"observed is {observed}, but the flight gives {recomputed}"
    if (observed - expected) * entry["sigma"] < 0:
        return "sigma has the wrong sign"
    if entry["shape"] == "oscillation" and not min(readings) < expected < max(readings):
        return "an oscillation stays on one side"
    return None
