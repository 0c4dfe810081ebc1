"""The console with a million flights: taking in a backlog, its pages, and a new alert's delay.

    python -m benchmarks.console_speed [--flights 1000000] [--postgres]

The engine judges simulated take-offs, and its outputs go to a real broker. Then the console
starts on an empty store. At full size this needs 8 GB of disk, which is freed afterwards.
"""

import argparse
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from benchmarks.kafka_rig import cpu_seconds, megabytes
from harness.broker.kafka import Broker, free_port, wait_until
from harness.broker.service import STREAM_IGMM
from harness.browser import chromium
from harness.console import Client
from harness.postgres import Postgres
from stream_igmm.engine import (
    Alert,
    Checkpoint,
    Fleet,
    Flight,
    NewModel,
    Policy,
    Scored,
    fit_model,
    run_inline,
)
from stream_igmm.flights import simulator
from stream_igmm.flights.simulator import simulate
from stream_igmm.kafka.chunks import split
from stream_igmm.kafka.connection import Connection
from stream_igmm.kafka.records import Record, produce
from stream_igmm.kafka.topics import prepare
from stream_igmm.model import Settings
from stream_igmm.wire.flights import encode_flight
from stream_igmm.wire.models import encode_snapshot
from stream_igmm.wire.outputs import encode_alert, encode_scores

FLEET = "b777"
LAYOUT = replace(simulator.LAYOUT, parameters=simulator.LAYOUT.parameters[:6], spec=None)
START, DAYS = datetime(2022, 1, 1, tzinfo=UTC).timestamp(), 1096
AIRCRAFT, AIRPORTS, RUNWAYS = 200, 60, 8
MIX = {"standard": 0.57, "heavy": 0.4, "late_rotation": 0.001}
STORED = "stream_igmm_console_stored_messages_total"
BATCH = 5000
REQUESTS = 20


def fill_topics(connection, count):
    """What the service would have written. Returns the messages by topic, and the last alert."""
    topics, key, room = connection.topics, FLEET.encode(), prepare(connection, create=True).room
    producer, random, sent = connection.producer(), np.random.default_rng(0), Counter()
    history = simulate(3000, seed=1).vectors[:, : LAYOUT.size]
    model = fit_model(FLEET, LAYOUT, history, Settings(alpha=0.02), time.time())
    fleet, events = Fleet(Checkpoint(FLEET, model), Policy(batch_size=BATCH)), [NewModel(model)]
    for first in range(0, count, BATCH):
        flown = simulate(min(BATCH, count - first), mix=MIX, fault_rate=0.012, first=first)
        vectors = flown.vectors[:, : LAYOUT.size].astype(np.float32)
        drawn = random.integers([AIRCRAFT, AIRPORTS, RUNWAYS], size=(len(flown.ids), 3))
        flights = [
            Flight(
                id_,
                FLEET,
                vector,
                START + (first + n) / count * DAYS * 86_400,
                {"tail": f"N{tail:03d}", "airport": f"K{airport:03d}", "runway": f"{runway:02d}L"},
            )
            for n, (id_, vector, (tail, airport, runway)) in enumerate(
                zip(flown.ids, vectors, drawn.tolist(), strict=True)
            )
        ]
        records = [Record(topics.flights, key, encode_flight(flight)) for flight in flights]
        for event in (*events, *run_inline(fleet, flights, time.time())):
            match event:
                case Scored():
                    records += [Record(topics.scores, key, s) for s in encode_scores(event)]
                case Alert():
                    records.append(Record(topics.alerts, key, encode_alert(alert := event)))
                case NewModel(model):
                    name = FLEET, model.version
                    records += split(topics.snapshots, 0, name, encode_snapshot(model), room)
        produce(producer, records)
        sent.update(record.topic for record in records)
        events = []
    assert producer.flush(120) == 0
    return sent, alert


@contextmanager
def console(location, connection):
    port = free_port()
    kafka = "--bootstrap-servers", connection.bootstrap_servers, "--log-level", "error"
    command = [STREAM_IGMM, "console", "--store", location, "--port", str(port), *kafka]
    with subprocess.Popen(command) as process, Client(port) as client:
        try:
            wait_until(client.is_ready, "the console")
            yield process, client
        finally:
            process.terminate()


def take_in(process, client, total, flights):
    """Follows the console's own count of stored messages, and prints at each quarter."""
    started, cpu_before, quarter = time.monotonic(), cpu_seconds(process), 1
    while quarter <= 4:
        time.sleep(0.5)
        lines = client.get("/metrics").text.splitlines()
        stored = sum(float(line.split()[-1]) for line in lines if line.startswith(STORED))
        if stored >= total * quarter / 4:
            seconds, memory = time.monotonic() - started, megabytes(process, "VmRSS")
            print(
                f"  {quarter}/4 of the backlog after {seconds:.0f} s, in {memory:.0f} MB",
                flush=True,
            )
            quarter += 1
    cpu = cpu_seconds(process) - cpu_before
    print(f"  {flights / seconds:,.0f} flights a second; {flights / cpu:,.0f} a second of its CPU")


def addresses(client, flights):
    """For each page, a function from a random generator to an address."""
    alerts = client.read("alerts", kind="outlier", limit=500)["items"]
    patterns = [row["pattern"] for row in client.read("patterns", fleet=FLEET)]
    fleet = f"fleet={FLEET}"

    def flight(random):
        return f"{fleet}&flight_id=F-{random.integers(flights):05d}"

    def tail(random):
        return f"tail%3DN{random.integers(AIRCRAFT):03d}"

    def years(random):
        split = f"2023-{random.integers(1, 13):02d}"
        return f"a_until={split}-10&b_since={split}-20"

    return {
        "Fleets": lambda _: "/",
        "Alerts": lambda _: "/alerts?verdict=open",
        "Alerts, searched": lambda r: f"/alerts?q=airspeed+K{r.integers(AIRPORTS):03d}",
        "Alerts, of an aircraft": lambda r: f"/alerts?{fleet}&meta={tail(r)}",
        "Alert": lambda r: f"/alerts/{r.choice(alerts)['alert_id']}",
        "Flights": lambda _: f"/flights?{fleet}",
        "Flights, of an aircraft": lambda r: f"/flights?{fleet}&meta={tail(r)}",
        "Flight": lambda r: f"/flight?{flight(r)}",
        "Similar flights": lambda r: f"/flight/similar?{flight(r)}",
        "Patterns": lambda _: f"/patterns?{fleet}",
        "Pattern": lambda r: f"/pattern?{fleet}&pattern={r.choice(patterns)}",
        "Trends": lambda _: f"/trends?{fleet}",
        "Trends, by pattern": lambda _: f"/trends?{fleet}&by=pattern",
        "Trends, by aircraft": lambda _: f"/trends?{fleet}&by=meta.tail",
        "Compare, periods": lambda r: f"/compare?{fleet}&{years(r)}",
        "Compare, an aircraft": lambda r: f"/compare?{fleet}&b_meta={tail(r)}",
        "Model": lambda _: f"/model?{fleet}",
    }


def time_pages(process, client, flights, requests=REQUESTS):
    random = np.random.default_rng(0)
    print("Page | first ms | median ms | 95th percentile ms | mean ms of the console's CPU")
    for name, address in addresses(client, flights).items():
        times, cpu_before = [], cpu_seconds(process)
        for _ in range(requests):
            started = time.perf_counter()
            client.get(address(random), follow_redirects=True).raise_for_status()
            times.append(time.perf_counter() - started)
        cpu = (cpu_seconds(process) - cpu_before) / requests
        figures = times[0], *np.percentile(times, [50, 95]), cpu
        print(name, *(f"{1000 * figure:.0f}" for figure in figures), sep=" | ", flush=True)


def time_new_alerts(client, connection, like, count=20):
    """From the commit of its transaction until Chromium shows it in the open inbox."""
    producer = connection.producer({"transactional.id": "benchmark"})
    producer.init_transactions()
    delays, random = [], np.random.default_rng(0)
    with chromium() as browser:
        page = browser.new_page()
        page.goto(f"{client.address}/alerts?verdict=open&order=newest&view=list")
        for number in range(count):
            time.sleep(random.uniform(1, 2))
            name = f"late-{number}-{time.time_ns()}"
            alert = replace(like, alert_id=name, flight_id=name, summary=name, timestamp=None)
            producer.begin_transaction()
            producer.produce(connection.topics.alerts, encode_alert(alert), FLEET.encode())
            producer.commit_transaction()
            committed = time.perf_counter()
            page.get_by_text(name).first.wait_for()
            delays.append(time.perf_counter() - committed)
    print(f"A new alert shows after {np.median(delays):.2f} s, and at worst {max(delays):.2f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=1_000_000)
    parser.add_argument("--postgres", action="store_true", help="in place of SQLite")
    parser.add_argument("--keep", metavar="FILE", help="an SQLite file to use, and leave")
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        connection = Connection(stack.enter_context(Broker(folder)).address)
        sent, alert = fill_topics(connection, options.flights)
        print(f"Flights of {LAYOUT.size} values. Messages: {dict(sent)}", flush=True)
        location = options.keep or folder / "store.db"
        if options.postgres:
            location = stack.enter_context(Postgres()).new_database()
        process, client = stack.enter_context(console(location, connection))
        take_in(process, client, sent.total(), options.flights)
        time_pages(process, client, options.flights)
        time_new_alerts(client, connection, alert)
        print(f"Peak memory: {megabytes(process, 'VmHWM'):.0f} MB")
        if not options.postgres:
            print(f"The store's file: {Path(location).stat().st_size / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
