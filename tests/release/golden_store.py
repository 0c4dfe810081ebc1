"""A release's golden store: a backtest that an analyst has worked on, and the console's answers."""

import gzip
import json
import shutil

import pytest

from harness.console import command
from harness.postgres import Postgres
from tests.cli.running import succeed


def write_sqlite(folder, fleet_folder, scratch):
    store = scratch / "store.db"
    answers = _work_on(store, fleet_folder, scratch)
    keep(folder / "store.db.gz", store.read_bytes(), answers)


def write_postgres(folder, fleet_folder, scratch):
    with Postgres() as server:
        store = server.new_database()
        answers = _work_on(store, fleet_folder, scratch)
        keep(folder / "store.sql.gz", server.dump(store), answers)


def _work_on(store, fleet_folder, scratch):
    model = shutil.copy(fleet_folder / "model.igmm", scratch)
    succeed("backtest", model, fleet_folder / "flights.csv.gz", "--store", store, "--meta", "flap")
    with command("console", model, "--store", store) as console:
        alert, other, *_ = console.read("alerts", kind="outlier")["items"]
        verdicts, fleet = f"alerts/{alert['alert_id']}/verdicts", {"fleet": alert["fleet"]}
        console.write(verdicts, verdict="false_alarm", comment="Böen auf 27R, <b>=1+1</b>")
        console.write(verdicts, verdict="confirmed", comment="seen in the recording")
        console.write(f"alerts/{other['alert_id']}/verdicts", comment="asked the crew")
        pattern, *_ = console.read("patterns", **fleet)
        target = fleet | {key: pattern[key] for key in ("pattern", "lineage")}
        console.write("patterns/flag", **target, reason="not a published procedure")

        questions = [
            ("alerts", {}),
            (verdicts, {}),
            ("flight", fleet | {"flight_id": alert["flight_id"]}),
            *((path, fleet) for path in ("flights", "meta", "model/decisions", "model/versions")),
        ]
        return [[path, query, console.read(path, **query)] for path, query in questions]


def keep(path, store, answers):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(store, mtime=0))
    path.with_name("answers.json").write_text(json.dumps(answers) + "\n")


def restored(golden, request, tmp_path):
    """The location of a store that holds what a golden file does."""
    stored = gzip.decompress(golden.read_bytes())
    if golden.name.endswith(".sql.gz"):
        return request.getfixturevalue("postgres").restore(stored)
    (path := tmp_path / "store.db").write_bytes(stored)
    return path


def assert_holds(actual, stored, where):
    """A later release may add fields to an answer."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(actual[key], value, f"{where}.{key}")
    elif isinstance(stored, list):
        for index, pair in enumerate(zip(actual, stored, strict=True)):
            assert_holds(*pair, f"{where}[{index}]")
    elif isinstance(stored, float):
        assert actual == pytest.approx(stored, rel=1e-6, abs=1e-6), where
    else:
        assert actual == stored, where
