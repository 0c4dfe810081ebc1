"""Run by release 1.0.0: uses each snapshot as a downstream program would, and prints the results.

Arguments: the Kafka servers, the prefix, and a .npy file of flights.
"""

import json
import sys

import numpy as np

from stream_igmm import SnapshotReader

servers, prefix, path = sys.argv[1:]
flights = np.load(path)


def scores(model):
    # A few at a time, because bulk scoring works in single precision.
    parts = np.array_split(flights, len(flights) // 32)
    return np.concatenate([model.score_samples(part) for part in parts]).tolist()


for model in SnapshotReader(servers, prefix):
    results = {
        "version": model.version_,
        "log_likelihood": scores(model),
        "outlier": (model.predict(flights) == -1).tolist(),
        "cluster": model.predict_cluster(flights).tolist(),
        "novelty": model.novelty(flights).tolist(),
        "explanations": model.explain(flights[::25]),
    }
    model.partial_fit(flights[-200:-100]).partial_fit(flights[-100:])
    results |= {"learned_version": model.version_, "learned_scores": scores(model)}
    print(json.dumps(results, allow_nan=False), flush=True)
