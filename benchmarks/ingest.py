"""`ingest --store` beside pandas, which only reads the same files.

    python -m benchmarks.ingest [--logs 1000] [--keep FOLDER]

The logs are the twelve real NGAFID ones as plain CSV, each copy with noise of its own. The shipped
programme cuts four phases from each, and each fleet with a window fits itself and learns on.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.usage import usage_of
from harness.trials.streams import DATA

FEW = 100
NOISE = {"IAS": 0.5, "GndSpd": 0.5, "VSpd": 20.0, "Pitch": 0.2, "Roll": 0.2}
READ = """
import pandas, pathlib, sys
for file in pathlib.Path(sys.argv[1]).iterdir():
    pandas.read_csv(file)
"""
# The workers are forked, so they report what they open too.
INGEST = """
import os, sys
from stream_igmm.cli.main import main
def report(event, arguments):
    if event == "open" and str(arguments[0]).endswith(".csv"):
        os.write(1, b"opened\\n")
if os.environ.get("COUNT_OPENS"):
    sys.addaudithook(report)
main()
"""


def run(code, *arguments, **variables):
    return usage_of(sys.executable, "-c", code, *arguments, **variables)


def write_logs(folder, count):
    real, random = sorted((DATA / "ngafid" / "logs").glob("*.csv.gz")), np.random.default_rng(0)
    if not real:
        sys.exit(f"no real logs under {DATA}; set STREAM_IGMM_DATA")
    folder.mkdir(parents=True)
    for first, path in enumerate(real):
        cells = pd.read_csv(path, dtype=str).to_dict("list")
        clean = {name: np.array(cells[name], dtype=float) for name in NOISE}
        for number in range(first, count, len(real)):
            for name, values in clean.items():
                noisy = random.normal(values, NOISE[name]).round(2)
                cells[name] = [f"{value:.5f}" for value in noisy.tolist()]
            rows = map(",".join, [list(cells), *zip(*cells.values(), strict=True)])
            (folder / f"{path.name[:4]}_{number:05}.csv").write_text("\n".join([*rows, ""]))


def measure(logs, store, count):
    ingest = "ingest", logs, "--programme", "ngafid", "--store", store, "--settle", 0
    peer, ours = run(READ, logs), run(INGEST, *ingest)
    again = run(INGEST, *ingest, COUNT_OPENS="1")
    opened = again.printed.count("opened\n")
    figures = (
        f"{count:,}",
        f"{peer.seconds:.1f} s",
        f"{ours.seconds:.1f} s",
        f"{ours.seconds / peer.seconds:.1f}",
        f"{ours.processor / peer.processor:.1f}",
        f"{ours.processor / ours.seconds:.1f}",
        f"{ours.megabytes:.0f} MB",
        f"{again.seconds:.1f} s, {opened} logs opened",
    )
    print(*figures, sep=" | ", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=1000)
    parser.add_argument("--keep", type=Path, help="Keep the logs here, for the next run.")
    options = parser.parse_args()
    print("Logs | pandas | Ours | Ratio | Ratio of processor time | Cores | Memory | Second run")
    with tempfile.TemporaryDirectory() as scratch:
        for count in sorted({FEW, options.logs}):
            if not (logs := (options.keep or Path(scratch)) / str(count)).exists():
                write_logs(logs, count)
            measure(logs, Path(scratch) / f"{count}.db", count)


if __name__ == "__main__":
    main()
