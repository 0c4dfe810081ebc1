"""Score flights against a snapshot or a model file, with only msgpack and NumPy.

    python score_snapshot.py b777.igmm < flights.jsonl

Each input line is a flight as JSON. In place of a `vector` it may have a `track`: a list for `t`,
in seconds, and one for each parameter. This follows docs/reference/snapshots.md.
"""

import json
import re
import sys
import zlib
from pathlib import Path

import msgpack
import numpy as np


def read_model(data):
    envelope = msgpack.unpackb(data)
    if envelope["format"] != "stream-igmm model" or envelope["format_version"] not in (1, 2):
        raise ValueError("this is not a stream-igmm model of format version 1 or 2")
    if zlib.crc32(envelope["body"]) != envelope["crc32"]:
        raise ValueError("the model is corrupt")
    return msgpack.unpackb(envelope["body"], object_hook=as_array)


def as_array(value):
    if value.keys() != {"dtype", "shape", "data"}:
        return value
    return np.frombuffer(value["data"], value["dtype"]).reshape(value["shape"])


def is_angle(parameter):
    turns = parameter["unit"] in ("deg", "°") or parameter.get("circle", 360) != 360
    return parameter["kind"] == "angle" or (parameter["kind"] == "relative" and turns)


def is_code(parameter, value):
    return any(abs(value - code) <= 1e-6 * abs(code) for code in parameter["no_data"])


def valid_or_nan(parameter, value):
    lowest, highest = parameter["valid"] or (-np.inf, np.inf)
    return value if lowest <= value <= highest and not is_code(parameter, value) else np.nan


def stretched(parameter, times, column, samples):
    """One parameter of a track, from its rows."""
    moments, circle = np.linspace(0, times[-1], samples), parameter.get("circle", 360)
    longest = max(parameter["longest_step"] or 0, 1.5 * np.median(np.diff(times)))
    rows = np.flatnonzero([value is not None for value in column])
    at, values = times[rows], np.array([valid_or_nan(parameter, column[row]) for row in rows])

    def sample(moment):
        after = np.searchsorted(at, moment + 2e-6)
        before = after - 1
        if before >= 0 and moment - at[before] <= 2e-6:
            return values[before]
        if before < 0 or after == len(at):
            only = max(before, 0)
            return values[only] if abs(moment - at[only]) < longest / 1.5 - 2e-6 else np.nan
        apart, neighbours = at[after] - at[before], rows[after] == rows[before] + 1
        if apart > longest and not (neighbours and apart <= times[-1] / 2):
            return np.nan
        if parameter["kind"] == "discrete":
            return values[before]
        change = values[after] - values[before]
        if is_angle(parameter) and np.abs(values[[before, after]]).max() <= 365 / 360 * circle:
            change -= circle * np.round(change / circle)
        return values[before] + change * (moment - at[before]) / apart

    series = np.array([sample(moment) if rows.size else np.nan for moment in moments])
    if parameter["peaks"]:
        valid = ~np.isnan(values)
        nearest = np.searchsorted((moments[1:] + moments[:-1]) / 2, at[valid])
        for index in set(nearest):
            given = values[valid][nearest == index]
            series[index] = given[np.abs(given - np.median(values[valid])).argmax()]
    return series


def vector_of(layout, track):
    times, samples = np.round(np.array(track["t"]) - track["t"][0], 6), len(layout["times"])
    parts = [stretched(p, times, track[p["name"]], samples) for p in layout["parameters"]]
    return np.concatenate(parts)


def unwrap(parameter, series):
    circle = parameter.get("circle", 360)
    bearing = np.abs(series) <= 365 / 360 * circle
    if not bearing.any() or np.mean(bearing | np.isnan(series)) <= 0.95:
        return
    laps = np.zeros(len(series))
    laps[np.flatnonzero(bearing)[1:]] = np.round(np.diff(series[bearing]) / circle)
    series -= circle * laps.cumsum()
    median = np.sort(series[bearing])[(bearing.sum() - 1) // 2]
    series -= circle * np.round((median - parameter["centre"]) / circle)


def runs(mask):
    """The indices of each run of True."""
    indices = np.flatnonzero(mask)
    return np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1) if indices.size else []


def spikes(layout, series, height):
    times, width = layout["times"], 1
    if layout["axis"] in ("time", "track"):
        step = (times[-1] - times[0]) / (len(times) - 1)
        width = max(1, min(round(2 / step), len(times) // 20))
    found, size = np.zeros(len(series), dtype=bool), 4 * width + 1
    if len(series) < size or np.abs(np.diff(series)).max() <= height / width:
        return found
    starts = np.clip(np.arange(len(series)) - 2 * width, 0, len(series) - size)
    windows = np.array([series[start : start + size] for start in starts])
    medians = np.median(windows, axis=1)
    calm = np.sum(np.abs(windows - medians[:, None]) > height / 2, axis=1) <= width
    distances = np.abs(series - medians)
    for run in runs(distances > height / 2):
        found[run] = calm[run].all() and distances[run].max() > height
    return found


def fill_brief_runs(layout, parameter, limits, series):
    """In place. Returns whether there was any."""
    good = (series >= limits["low"]) & (series <= limits["high"])
    good[good.copy()] = ~spikes(layout, series[good], limits["spike"])
    counts = ~good & (limits["expected"] | ~np.isnan(series))
    most, known, filled = max(2, round(0.06 * len(series))), np.flatnonzero(good), False
    for run in runs(~good) if known.size else ():
        if counts[run].any():
            brief = counts[run].sum() <= most and counts.sum() <= len(series) / 4
        else:
            brief = len(run) <= most
        if brief and not np.any(np.abs(series[run]) > limits["absurd"]):
            held = parameter["kind"] == "discrete" and run[0] > 0
            series[run] = series[run[0] - 1] if held else np.interp(run, known, series[known])
            filled = True
    return filled


def mended(model, vector):
    """The vector with only its longer gaps left, and whether its score says `filled`."""
    layout, baseline, filled = model["layout"], model["baseline"], False
    flight = np.array(vector, dtype=np.float64).reshape(len(layout["parameters"]), -1)
    for index, (parameter, series) in enumerate(zip(layout["parameters"], flight, strict=True)):
        if parameter["kind"] in ("continuous", "discrete"):
            series[[is_code(parameter, value) for value in series]] = np.nan
        if is_angle(parameter):
            unwrap(parameter, series)
        if len(series) > 1:
            names = ("low", "high", "absurd", "spike", "expected")
            limits = {name: baseline[name][index] for name in names}
            filled |= fill_brief_runs(layout, parameter, limits, series)
    if len(layout["times"]) == 1:
        filled = 1 <= np.sum(np.isnan(flight) & baseline["expected"]) <= len(flight) / 10
    return flight.ravel(), filled


def scaled_and_complete(state, vector):
    """z, in which each longer gap has what the rest of the flight implies."""
    projection, mixture = state["projection"], state["mixture"]
    basis, grain, limit = projection["basis"], projection["residual_grain"], projection["limit"]
    scaled = np.clip((vector - projection["centre"]) / projection["scale"], -limit, limit)
    known = ~np.isnan(scaled)
    if known.all():
        return scaled
    rows, candidates = basis[known] / grain, []
    for k, cluster in enumerate(mixture["clusters"]):
        mean = mean_flight(basis, cluster)
        gap = (scaled - mean)[known] / grain
        precision = np.linalg.inv(mixture["covariances"][k]) + rows.T @ rows
        shift = np.linalg.solve(precision, gap @ rows)
        misfit = gap @ gap - gap @ rows @ shift + np.linalg.slogdet(precision)[1]
        candidates.append((merit(mixture, k, misfit), mean + basis @ shift))
    _, implied = max(candidates, key=lambda candidate: candidate[0])
    return np.where(known, scaled, np.clip(implied, -limit, limit))


def mean_flight(basis, cluster):
    return basis @ cluster["moments"]["mean"][: basis.shape[1]] + cluster["offset"]


def merit(mixture, k, misfit):
    spread = np.linalg.slogdet(mixture["covariances"][k])[1]
    spread += np.log(mixture["summary_variances"][k]).sum()
    return np.log(mixture["clusters"][k]["moments"]["count"]) - (misfit + spread) / 2


def summaries(projection, residual):
    """The residual's norm and its largest window mean, as far as the model uses them."""
    found = [np.linalg.norm(residual)]
    if projection["window_sizes"].size:
        means = residual.reshape(-1, len(projection["windows"])) @ projection["windows"]
        found.append(np.abs(means.ravel() / projection["window_sizes"]).max())
    return np.array(found)


def log_joint(projection, mixture, scaled):
    """log(weight × density) for each cluster."""
    components = scaled @ projection["basis"]
    residual = scaled - projection["basis"] @ components
    d, total = len(components), sum(c["moments"]["count"] for c in mixture["clusters"])

    terms = []
    for k, cluster in enumerate(mixture["clusters"]):
        covariance, variances = mixture["covariances"][k], mixture["summary_variances"][k]
        mean, weight = cluster["moments"]["mean"], cluster["moments"]["count"] / total
        gap = components - mean[:d]
        sizes = summaries(projection, residual - cluster["offset"])[: len(variances)]
        excess = np.maximum(sizes - mean[d:], 0)
        distance = gap @ np.linalg.solve(covariance, gap) + np.sum(excess**2 / variances)
        spread = np.linalg.slogdet(2 * np.pi * covariance)[1] + np.log(2 * np.pi * variances).sum()
        terms.append(np.log(weight) - (distance + spread) / 2)
    return np.array(terms)


def as_number(value):
    try:
        number = float(value)
    except (TypeError, ValueError):
        return np.nan
    return number if np.isfinite(number) else np.nan


def as_category(value):
    text = str(int(value) if isinstance(value, bool) else value).strip()
    if re.fullmatch(r"[0-9]{1,15}(\.0+)?", text):
        return str(int(float(text)))
    return None if value is None or not text else text


def encode(context_field, condition, value):
    """A condition's terms, with NaN if it is unknown; what it adds to w; and whether to mark it."""
    if context_field["kind"] == "category":
        category = as_category(value)
        terms = [float(category == known) for known in condition["categories"]]
        if any(terms):
            return terms, 0.0, False
        return [np.nan] * len(terms), condition["unseen_variance"] * (category is not None), True

    value = valid_or_nan(context_field["source"], as_number(value))
    if np.isnan(value):
        return [np.nan, np.nan], 0.0, True
    if context_field["kind"] == "angle":
        return [np.cos(np.radians(value)), np.sin(np.radians(value))], 0.0, False
    number = condition["number"]
    z = (value - number["centre"]) / number["scale"]
    if abs(z) > 30:
        return [np.nan, np.nan], 0.0, True
    inside = np.clip(z, number["low"], number["high"])
    beyond = abs(z - inside)
    return [z, inside**2], condition["matters"] * (0.2 * beyond) ** 2, beyond > 1


def likeliest(state, vector, directions):
    """The mean flight of the cluster that best explains the vector, and its steps u."""
    projection, mixture = state["projection"], state["mixture"]
    basis, scale = projection["basis"], projection["scale"]
    scaled = scaled_and_complete(state, vector)
    directions, d = directions / scale, basis.shape[1]
    gain = projection["residual_grain"] ** -2 if d < len(vector) else 0.0

    def weighted(rows, covariance):
        """The rows times the cluster's precision matrix."""
        components = rows @ basis
        inside = np.linalg.solve(covariance, components.T).T @ basis.T
        return inside + gain * (rows - components @ basis.T)

    candidates = []
    for k, cluster in enumerate(mixture["clusters"]):
        covariance, mean = mixture["covariances"][k], mean_flight(basis, cluster)
        gap, pulled = scaled - mean, weighted(directions, covariance)
        steps = np.linalg.solve(np.eye(len(directions)) + pulled @ directions.T, pulled @ gap)
        misfit = weighted(gap, covariance) @ gap - steps @ pulled @ gap
        candidates.append((merit(mixture, k, misfit), projection["centre"] + scale * mean, steps))
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def without_context(model, vector, given):
    """The vector to score, and the names of the conditions to mark."""
    context, terms, added, marked = model["context"], [], 0.0, []
    for context_field, condition in zip(
        model["layout"]["context"], context["conditions"], strict=True
    ):
        name = context_field["source"]["name"]
        own, variance, uncertain = encode(context_field, condition, given.get(name))
        terms, added, marked = terms + own, added + variance, marked + [name] * bool(uncertain)
    terms = np.array(terms) - context["means"]
    unknown = np.isnan(terms)
    terms[unknown] = 0.0

    def distance(group):
        gap = np.nan_to_num(vector - terms @ group["slopes"] - group["centre"]) @ context["metric"]
        loose = 3 * group["slopes"][unknown] @ context["metric"]
        return gap @ np.linalg.solve(np.eye(len(gap)) + loose.T @ loose, gap)

    group = min(context["groups"], key=distance)
    slopes = group["slopes"]
    mean, steps = likeliest(model["state"], vector - terms @ slopes, 3 * slopes[unknown])
    terms[unknown] = 3 * steps
    added += max(terms @ group["covariance"] @ terms - group["usual_leverage"], 0.0)
    return mean + (vector - terms @ slopes - mean) / np.sqrt(min(1 + added, 4.0)), marked


def score(model, vector, context=None):
    state = model["state"]
    clusters, r = state["mixture"]["clusters"], state["threshold"]["r"]
    vector, filled = mended(model, vector)
    marked = []
    if "context" in model:
        vector, marked = without_context(model, vector, context or {})
    scaled = scaled_and_complete(state, vector)
    terms = log_joint(state["projection"], state["mixture"], scaled)
    accepted = log_joint(state["projection"], state["yardstick"], scaled)
    marks = {"filled": bool(filled), "uncertain_context": marked}
    log_likelihood = float(np.logaddexp.reduce(terms))
    best = clusters[terms.argmax()]
    return {
        "log_likelihood": log_likelihood,
        "threshold": r,
        "outlier": log_likelihood <= r,
        "cluster": best["id"],
        "model_version": model["version"],
        "cluster_status": best["status"],
        "novelty": -float(np.logaddexp.reduce(accepted)),
        "pattern": best.get("pattern", best["id"]),
        "pattern_name": best.get("pattern_name") or None,
    } | {name: mark for name, mark in marks.items() if mark}


if __name__ == "__main__":
    model = read_model(Path(sys.argv[1]).read_bytes())
    for flight in map(json.loads, sys.stdin):
        vector = flight.get("vector") or vector_of(model["layout"], flight["track"])
        result = score(model, vector, flight.get("context"))
        print(json.dumps({"flight_id": flight["flight_id"], **result}))
