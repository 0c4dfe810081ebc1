"""Each command's processor time and peak memory, beside a script that does the bare job.

    python -m benchmarks.commands [--flights 20000]

Both start as new processes with one BLAS thread, on simulated take-offs in long CSV files.
"""

import argparse
import sys
import tempfile
from itertools import islice
from pathlib import Path

from benchmarks.usage import usage_of
from harness.broker.kafka import Broker
from stream_igmm.kafka.connection import Connection
from stream_igmm.kafka.topics import prepare

OURS = [Path(sys.executable).parent / "stream-igmm"]
PEER = [sys.executable, Path(__file__).parent.absolute() / "command_peers.py"]
FEW, PER_FILE = 500, 5000


def run(folder, *command):
    """Seconds of processor time, and the peak memory in MB."""
    used = usage_of(*command, folder=folder, OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    return used.processor, used.megabytes


def join(folder, files, name):
    """Only the first file's two rows of names and units are kept."""
    with Path(folder, name).open("wb") as joined:
        for file in files:
            with Path(folder, file).open("rb") as lines:
                joined.writelines(islice(lines, 0 if file == files[0] else 2, None))


def measure(folder, brokers, count):
    size, files = min(count, PER_FILE), []
    for first in range(0, count + size, size):
        files.append(f"{count}-{first}.csv")
        options = "--count", size, "--first", first, "--seed", first, "--out", files[-1]
        run(folder, *OURS, "simulate", *options)
    history, *stream = files
    model, flights = f"{count}.igmm", size * len(stream)
    join(folder, stream, single := f"{count}-all.csv")
    races = {
        f"fit | {size:,}": (["fit", history, "--out", model], ["fit", history]),
        f"backtest | {flights:,}": (
            ["backtest", model, *stream, "--scores", "scores.csv"],
            ["score", *stream],
        ),
        f"backtest, of one file | {flights:,}": (["backtest", model, single], ["score", single]),
        f"backtest --store | {flights:,}": (
            ["backtest", model, *stream, "--store", f"{count}.db"],
            ["store", f"peer-{count}.db", *stream],
        ),
        f"report | {flights:,}": (
            ["report", model, "--flights", *stream, "--out", "report.html"],
            ["score", *stream],
        ),
        f"publish | {flights:,}": (
            ["publish", *stream, "--model", model, "--bootstrap-servers", brokers],
            ["publish", brokers, *stream],
        ),
    }
    for name, (ours, peer) in races.items():
        results = run(folder, *OURS, *ours), run(folder, *PEER, *peer)
        figures = (f"{seconds:.1f} s, {memory:.0f} MB" for seconds, memory in results)
        print(name, *figures, f"{results[0][0] / results[1][0]:.1f}", sep=" | ", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=20_000)
    many = parser.parse_args().flights
    with tempfile.TemporaryDirectory() as folder, Broker(Path(folder)) as broker:
        prepare(Connection(broker.address), create=True)
        print("Command | Flights | Ours | Peer | Our time over the peer's")
        for count in (FEW, many):
            measure(folder, broker.address, count)


if __name__ == "__main__":
    main()
