"""Stores what this release writes in golden/<release>/, for every later one to open: `make golden`.

Run it once for each release that changes a format. The folder of a release that is out never
changes again. It holds the files of a plain fleet, `context/` the same for a fleet with context, an
expression and a limit, and `console/` a store with the answers that the console gave from it.
`programme/` has what `ingest` keeps: see `golden_programme.py`. The same stores on PostgreSQL go in
postgres_stores/<release>/.
"""

import io
import os
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import msgpack
import numpy as np
import pandas as pd

import stream_igmm
from stream_igmm.app.flight_input import NO_DETAILS, as_messages
from stream_igmm.engine import Checkpoint, Fleet, Policy, Review, Source, run_inline
from stream_igmm.flights.reading import read_flights
from stream_igmm.flights.simulator import USUAL, long_table, simulate
from stream_igmm.kafka.chunks import COMMAND, split
from stream_igmm.kafka.connection import Connection
from stream_igmm.kafka.topics import TopicShape
from stream_igmm.model import Status
from stream_igmm.service.options import Options, PartitionSetup
from stream_igmm.service.runtime.state_log import Bookmark, Position, StateLog
from stream_igmm.wire.commands import encode_command
from stream_igmm.wire.flights import decode_flight, encode_flight
from stream_igmm.wire.models import encode_snapshot, load_model, save_model
from tests.cli.running import succeed
from tests.release.golden_programme import write_programme
from tests.release.golden_store import write_postgres, write_sqlite

GOLDEN = Path(__file__).with_name("golden")
POSTGRES_STORES = Path(__file__).with_name("postgres_stores")

FLEET, WAITING_FLEET = "b777-takeoff", "a350-takeoff"
BATCH_SIZE = 100
STORED = 40
"""Flights in flights.csv.gz."""
JUDGED = 10
"""How many of them, from the first, the state has seen. The waiting fleet keeps the same ones."""
OPEN = 80
"""Flights that have arrived since the last update."""

_SPEC = """\
[log]
time = "t"

[anchor]
before = "height < 10"
after = "height > 50"
hold = 2

[window]
start = -4
end = 26
rate = 0.2

[parameters]
height = { unit = "ft", kind = "relative" }
speed = { column = ["CAS", "airspeed"], unit = "kt", valid = [0, 400], no_data = -1 }
roll = { unit = "deg", kind = "angle" }
flap = { unit = "deg", kind = "discrete" }
"""
_SPEC_WITH_CONTEXT = f"""{_SPEC}\
bank = {{ expression = "abs(roll)", unit = "deg" }}

[context]
temperature = {{ column = "OAT", unit = "C", valid = [-60, 60] }}
runway = {{ column = "runway", kind = "category" }}

[[limits]]
name = "fast climb-out"
when = ["speed > 210", "height > 100"]
severity = "medium"
"""
_COLUMNS = ["flight_id", "t", "height", "airspeed", "roll", "flap"]
_LATER = {"mix": {**USUAL, "noise_abatement": 0.3}, "fault_rate": 0.02}
# Small enough that the model's state record comes in chunks.
_ROOM = 16 << 10


def write(folder, scratch, *, context):
    spec, stored = folder / "spec.toml", folder / "flights.csv.gz"
    spec.write_text(_SPEC_WITH_CONTEXT if context else _SPEC)
    _table(stored, STORED, context, first=2000, **_LATER | {"fault_rate": 0.3})
    history = _table(scratch / "history.csv", 200, context)
    later = _table(scratch / "later.csv", 4 * BATCH_SIZE, context, first=1000, **_LATER)
    succeed("fit", history, "--spec", spec, "--fleet", FLEET, "--out", scratch / "fitted.igmm")
    succeed("review", "name", scratch / "fitted.igmm", "--pattern", 0, "usual")

    fitted = replace(load_model(scratch / "fitted.igmm"), created=0.0)
    judged = flights_in(stored, fitted, FLEET)[:JUDGED]
    fleet, flights = _fed(Checkpoint(FLEET, fitted), []), iter(flights_in(later, fitted, FLEET))
    # By then the new procedure is a pattern, and too few outliers are left for an early update.
    while fleet.model.state.seen < 400 or fleet.batched != OPEN - JUDGED:
        list(run_inline(fleet, [next(flights)], 0.0))
    list(run_inline(fleet, judged, 0.0))
    assert fleet.batched == OPEN
    waiting = _fed(Checkpoint(WAITING_FLEET), [_received(flight) for flight in judged])

    save_model(fleet.model, folder / "model.igmm")
    (folder / "snapshot.igmm").write_bytes(encode_snapshot(fleet.model))
    (folder / "topics.msgpack").write_bytes(msgpack.packb(_records(fleet, waiting)))
    outputs = "--scores", folder / "scores.csv", "--alerts", folder / "alerts.jsonl"
    succeed("backtest", folder / "model.igmm", stored, *outputs)


def flights_in(path, model, fleet):
    return list(as_messages(read_flights([path], model.layout), fleet, model, NO_DETAILS))


def _table(path, count, context, **options):
    temperatures = np.random.default_rng(count).choice([0.0, 10, 20, 30], count)
    takeoffs = simulate(count, **options | ({"temperature": temperatures} if context else {}))
    table = pd.read_csv(io.BytesIO(b"".join(long_table(takeoffs))), skiprows=[1])[_COLUMNS]
    if context:
        numbers = pd.factorize(table.flight_id)[0]
        table = table.assign(OAT=temperatures[numbers], runway=np.array(["09", "27R"])[numbers % 2])
    compression = {"method": "gzip", "mtime": 0} if path.suffix == ".gz" else None
    table.round(1).to_csv(path, index=False, compression=compression)
    return path


def _received(flight):
    message = encode_flight(replace(flight, fleet=WAITING_FLEET, meta={"runway": "27R"}))
    return decode_flight(message, Source("igmm.flights", 0, 0, None, message))


def _fed(checkpoint, flights):
    fleet = Fleet(checkpoint, Policy(batch_size=BATCH_SIZE))
    list(run_inline(fleet, flights, 0.0))
    return fleet


def _records(fleet, waiting):
    """Both fleets' state, and a review that is still queued, as Kafka holds them."""
    topics = Connection("unused").topics
    log = StateLog(PartitionSetup(0, topics, TopicShape(1, _ROOM), Options()))
    review = Review(FLEET, (fleet.model.state.mixture.clusters[0].id,), Status.FLAGGED)
    return [
        *log.save_fleet(fleet.checkpoint()),
        *log.save_fleet(waiting.checkpoint()),
        *log.save_snapshots(FLEET, {fleet.model.version: 1}),
        *log.save_position(Position(Bookmark.at(0), Bookmark.at(0), partitions=1, fleets=2)),
        *split(topics.inbox, 0, (COMMAND, "0" * 32), encode_command(review), _ROOM),
    ]


if __name__ == "__main__":
    os.environ["LOGNAME"] = "analyst"  # Decisions and verdicts record the login name.
    destination = GOLDEN / stream_igmm.__version__
    if destination.exists():
        sys.exit(f"{destination} exists. Raise the version, or delete it if it was never released.")
    for folder in (destination, destination / "context"):
        folder.mkdir()
        with TemporaryDirectory() as temporary:
            write(folder, Path(temporary), context=folder != destination)
    for folder, write_store in (
        (destination / "console", write_sqlite),
        (POSTGRES_STORES / destination.name, write_postgres),
    ):
        with TemporaryDirectory() as temporary:
            write_store(folder, destination / "context", Path(temporary))
    (folder := destination / "programme").mkdir()
    with TemporaryDirectory() as temporary:
        write_programme(folder, POSTGRES_STORES / destination.name / folder.name, Path(temporary))
