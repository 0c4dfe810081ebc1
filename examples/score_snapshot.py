"""Score flights against a snapshot or a model file, with only msgpack and NumPy.

    python score_snapshot.py b777.igmm < flights.jsonl

Each input line is a flight as JSON, with no missing value. This follows docs/snapshots.md.
"""

import json
import sys
import zlib
from pathlib import Path

import msgpack
import numpy as np


def read_model(data):
    envelope = msgpack.unpackb(data)
    if (envelope["format"], envelope["format_version"]) != ("stream-igmm model", 1):
        raise ValueError("this is not a stream-igmm model of format version 1")
    if zlib.crc32(envelope["body"]) != envelope["crc32"]:
        raise ValueError("the model is corrupt")
    return msgpack.unpackb(envelope["body"], object_hook=as_array)


def as_array(value):
    if value.keys() != {"dtype", "shape", "data"}:
        return value
    return np.frombuffer(value["data"], value["dtype"]).reshape(value["shape"])


def summaries(projection, residual):
    """The residual's norm and its largest window mean, as far as the model uses them."""
    found = [np.linalg.norm(residual)]
    if projection["window_sizes"].size:
        means = residual.reshape(-1, len(projection["windows"])) @ projection["windows"]
        found.append(np.abs(means.ravel() / projection["window_sizes"]).max())
    return np.array(found)


def log_joint(projection, mixture, vector):
    """log(weight × density) for each cluster."""
    scaled = (vector - projection["centre"]) / projection["scale"]
    scaled = np.clip(scaled, -projection["limit"], projection["limit"])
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


def score(model, vector):
    state = model["state"]
    clusters, r = state["mixture"]["clusters"], state["threshold"]["r"]
    vector = np.asarray(vector, dtype=np.float64)
    terms = log_joint(state["projection"], state["mixture"], vector)
    accepted = log_joint(state["projection"], state["yardstick"], vector)
    log_likelihood = float(np.logaddexp.reduce(terms))
    likeliest = clusters[terms.argmax()]
    return {
        "log_likelihood": log_likelihood,
        "threshold": r,
        "outlier": log_likelihood <= r,
        "cluster": likeliest["id"],
        "model_version": model["version"],
        "cluster_status": likeliest["status"],
        "novelty": -float(np.logaddexp.reduce(accepted)),
        "pattern": likeliest.get("pattern", likeliest["id"]),
        "pattern_name": likeliest.get("pattern_name") or None,
    }


if __name__ == "__main__":
    model = read_model(Path(sys.argv[1]).read_bytes())
    for flight in map(json.loads, sys.stdin):
        print(json.dumps({"flight_id": flight["flight_id"], **score(model, flight["vector"])}))
