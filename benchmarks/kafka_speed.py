"""Flights a second, latency and growth through real Kafka, beside plain transactional loops.

python -m benchmarks.kafka_speed [throughput] [latency] [fleets] [frames] [--flights N]
"""

import argparse
import copy
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np
from confluent_kafka import TopicPartition
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.kafka_rig import ALPHA, BATCH, CLUSTERS, Workload, cpu_seconds, megabytes
from stream_igmm.kafka.connection import Connection
from tests.broker.deployment import Deployment
from tests.broker.kafka import Broker
from tests.broker.service import Service

RATE = 100
# The service's own interval, which spreads the cost of a commit over many more flights.
GATHER = 0.25


class Pace(NamedTuple):
    per_second: float
    cpu_microseconds: float
    megabytes: float

    def __str__(self):
        return (
            f"{self.per_second:,.0f} | {self.cpu_microseconds:,.0f} µs | {self.megabytes:,.0f} MB"
        )


class Bench:
    def __init__(self, servers, folder):
        self.servers, self.folder, self.workload = servers, folder, Workload()

    def deployment(self, fleets=1):
        deployment = Deployment(Connection(self.servers, f"b{uuid.uuid4().hex[:8]}"))
        for number in range(fleets):
            deployment.install(replace(self.workload.model, fleet=f"f{number}"))
        return deployment

    @contextmanager
    def service(self, deployment, batch=BATCH):
        arguments = ("--batch-size", batch, "--log-level", "warning")
        service = Service(deployment.connection, self.folder, *arguments, group={})
        try:
            yield service.process
        finally:
            service.kill()
            print(service.log, end="", file=sys.stderr)

    @contextmanager
    def peer(self, deployment, flights, *options):
        """Reads the topic `flights`, and writes as `deployment`."""
        where = (self.servers, flights, deployment.connection.prefix)
        command = [sys.executable, "-m", "benchmarks.kafka_peers", *where, *map(str, options)]
        with subprocess.Popen(command) as process:
            try:
                yield process
            finally:
                process.kill()

    def scikit_learn(self):
        history, path = self.workload.history, self.folder / "peer.joblib"
        reduced = PCA(self.workload.model.state.projection.dimensions)
        mixture = GaussianMixture(CLUSTERS, random_state=0)
        pipeline = make_pipeline(StandardScaler(), reduced, mixture).fit(history)
        joblib.dump((pipeline, float(np.quantile(pipeline.score_samples(history), ALPHA))), path)
        return path


def pace(process, deployment, topic, flights):
    """From the group's first committed flight to its last, which leaves the start-up out."""
    first, done = None, 0
    with closing(deployment.connection.member()) as group:
        while done < flights:
            assert process.poll() is None, "the process has ended"
            time.sleep(0.02)
            done = group.committed([TopicPartition(topic, 0)], 60)[0].offset
            last = np.array([done, time.perf_counter(), cpu_seconds(process)])
            if first is None and done > 0:
                first = last
    count, seconds, cpu = last - first
    assert count > 0, "too few flights: they all fitted into one transaction"
    return Pace(count / seconds, 1e6 * cpu / count, megabytes(process, "VmHWM"))


def throughput(bench, arguments):
    flights, deployment = arguments.flights, bench.deployment()
    topic = deployment.topics.flights
    deployment.send_raw(bench.workload.messages(flights))

    def of_peer(count, *options):
        own = bench.deployment(fleets=0)
        with bench.peer(own, topic, *options) as process:
            return pace(process, own, topic, min(count, flights))

    of_peer(flights)  # warms the broker up
    peers = {
        "scikit-learn on each flight": of_peer(6000, "--model", bench.scikit_learn()),
        "no work, a transaction per 1,000 flights": of_peer(flights),
        f"no work, a transaction per {GATHER} s": of_peer(flights, "--gather", GATHER),
    }
    with bench.service(deployment) as process:
        ours = pace(process, deployment, topic, flights)
    print(
        "\n| Consumer | Flights a second | CPU a flight | Peak memory | Ours is |\n"
        + "|---" * 5
        + "|"
    )
    print(f"| stream-igmm, learning every {BATCH} | {ours} | |")
    for name, theirs in peers.items():
        print(f"| {name} | {theirs} | {ours.per_second / theirs.per_second:.2f} times |")


def delays(deployment, messages):
    """Seconds from sending each flight to reading its committed score, after a warm-up."""
    producer, sent, read = deployment.connection.producer({"linger.ms": 0}), [], []
    started = threading.Event()

    def send():
        for number, (key, value) in enumerate(messages):
            if number == 1:
                started.wait()
                begun = time.perf_counter()
            if number:
                time.sleep(max(0, begun + number / RATE - time.perf_counter()))
            sent.append(time.perf_counter())
            producer.produce(deployment.topics.flights, value, key)
            producer.poll(0)
        producer.flush()

    threading.Thread(target=send, daemon=True).start()
    with closing(deployment.connection.consumer({"enable.partition.eof": False})) as consumer:
        consumer.assign([TopicPartition(deployment.topics.scores, 0, 0)])
        while len(read) < len(messages):
            assert consumer.poll(120) is not None, "no score came"
            read.append(time.perf_counter())
            started.set()
    return np.subtract(read, sent)[5 * RATE :]


def latency(bench, arguments):
    messages = list(bench.workload.messages((5 + arguments.seconds) * RATE))
    measured = {"stream-igmm": [], "no work": []}
    # In turns, so that neither has the colder broker.
    for _ in range(2):
        empty, ours = bench.deployment(fleets=0), bench.deployment()
        with bench.peer(empty, empty.topics.flights):
            measured["no work"].extend(delays(empty, messages))
        with bench.service(ours):
            measured["stream-igmm"].extend(delays(ours, messages))
    print(f"\n| At {RATE} flights a second | Median | 99th percentile |\n|---|---|---|")
    for name, seconds in measured.items():
        print(
            "| {} | {:.1f} ms | {:.1f} ms |".format(name, *1e3 * np.quantile(seconds, [0.5, 0.99]))
        )
    ours, empty = (np.quantile(seconds, 0.99) for seconds in measured.values())
    print(f"\nThe 99th percentile is {ours / empty:.2f} times the empty loop's.")


def fleets(bench, arguments):
    print("\n| Fleets, learning every 100 | Flights a second | CPU a flight | Peak memory |")
    print("|---|---|---|---|")
    flights = arguments.flights // 3
    for count in (1, 10, 100):
        deployment = bench.deployment(count)
        deployment.send_raw(bench.workload.messages(flights, count))
        with bench.service(deployment, batch=100) as process:
            print(f"| {count} | {pace(process, deployment, deployment.topics.flights, flights)} |")


def frames(bench, arguments):
    wide = copy.copy(bench)
    wide.workload, flights = Workload(parameters=104, history=3000), arguments.flights // 15
    deployment = wide.deployment()
    deployment.send_raw(wide.workload.messages(flights))
    with wide.service(deployment) as process:
        print("\n| Recorder frames | Flights a second | CPU a flight | Peak memory |")
        print("|---|---|---|---|")
        print(f"| 104 x 90 | {pace(process, deployment, deployment.topics.flights, flights)} |")


def main():
    parts = {part.__name__: part for part in (throughput, latency, fleets, frames)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--flights", type=int, default=150_000)
    parser.add_argument("--seconds", type=int, default=15, help="of each latency run")
    parser.add_argument("--bootstrap-servers", help="by default it starts a broker")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - parts.keys():
        parser.error(f"there is no part {', '.join(unknown)}")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        servers = arguments.bootstrap_servers
        bench = Bench(
            servers or stack.enter_context(Broker(folder / "kafka", jvm=())).address, folder
        )
        dimensions = bench.workload.model.state.projection.dimensions
        print(f"810 values, reduced to {dimensions}; {CLUSTERS} clusters; one partition.")
        for name in arguments.parts or parts:
            parts[name](bench, arguments)


if __name__ == "__main__":
    main()
