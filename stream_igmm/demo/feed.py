"""Simulated flights and logs, fed to the demo or to a deployment that is being tried out."""

import time
from collections.abc import Iterator
from itertools import count as counting
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

from stream_igmm.app.feedback import SILENT, Feedback
from stream_igmm.app.ingest.destinations import Destination
from stream_igmm.app.ingest.folder import Folder
from stream_igmm.app.ingest.programme import load_programme
from stream_igmm.app.ingest.run import Ingest
from stream_igmm.app.simulate import write_logs
from stream_igmm.client import live
from stream_igmm.client.publishing import sending
from stream_igmm.engine import FleetModel, Flight, Install, fit_model
from stream_igmm.errors import InputError
from stream_igmm.flights.simulator import LAYOUT, USUAL, Takeoffs, simulate
from stream_igmm.kafka.connection import Connection
from stream_igmm.model import Settings
from stream_igmm.wire.flights import encode_flight

WHOLE_LOGS = "single-flight"
"""The fleet in which the Garmin programme finds the events of a single's logs."""
HISTORY = 1000
FAULT_RATE = 0.015
WITH_NEW_PROCEDURE = {**USUAL, "noise_abatement": 0.35}

_FLIGHTS_PER_STEP = 100
_STEPS_BEFORE_NEW_PROCEDURE = 6


def fit_on_history(fleet: str, seed: int) -> FleetModel:
    return fit_model(fleet, LAYOUT, simulate(HISTORY, seed=seed).vectors, Settings(), time.time())


def ingest_logs(
    destination: Destination, count: int, fault_rate: float, seed: int, feedback: Feedback = SILENT
) -> None:
    """Write a flying school's logs, and take them as `ingest` does."""
    with TemporaryDirectory(prefix="stream-igmm-logs-") as folder:
        write_logs(Path(folder), count, fault_rate=fault_rate, seed=seed)
        logs = Folder(Path(folder), settle=0)
        Ingest(logs, load_programme("garmin"), destination, feedback).once()


def messages(fleet: str, takeoffs: Takeoffs) -> Iterator[bytes]:
    for name, vector in zip(takeoffs.ids, takeoffs.vectors, strict=True):
        yield encode_flight(Flight(name, fleet, vector, layout=LAYOUT.hash))


def feed(connection: Connection, fleet: str, *, rate: float, count: int | None, seed: int) -> int:
    """Send take-offs at a steady rate, for ever or until `count` are sent."""
    model = live.model_and_queue(connection, fleet).expected
    if model is None:
        live.submit(connection, Install(fleet, fit_on_history(fleet, seed)), wait=0)
    elif model.layout_hash != LAYOUT.hash:
        raise InputError(f"fleet {fleet} is not one of simulated take-offs. Give another --fleet.")
    started, sent = time.monotonic(), 0
    with sending(connection) as send:
        for message in islice(_endless_messages(fleet, seed), count):
            time.sleep(max(0, started + sent / rate - time.monotonic()))
            send(fleet.encode(), message)
            sent += 1
    return sent


def _endless_messages(fleet: str, seed: int) -> Iterator[bytes]:
    # Numbered by the clock, so that a feed that starts again doesn't reuse an id.
    first = time.time_ns() // 1000
    for step in counting():
        mix = USUAL if step < _STEPS_BEFORE_NEW_PROCEDURE else WITH_NEW_PROCEDURE
        start = first + step * _FLIGHTS_PER_STEP
        yield from messages(
            fleet,
            simulate(_FLIGHTS_PER_STEP, seed=seed, mix=mix, fault_rate=FAULT_RATE, first=start),
        )
