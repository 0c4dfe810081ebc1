"""Release 1.0.0's model files, specs and examples work with today's code."""

import json
import subprocess
import sys
import threading
from contextlib import ExitStack
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pandas as pd
import pytest

from harness.broker.deployment import running
from harness.broker.kafka import wait_until
from stream_igmm import IncrementalGMM
from stream_igmm.engine.review.carrying_out import carry_out
from stream_igmm.engine.review.commands import Rename
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Layout
from stream_igmm.flights.spec import load_spec
from stream_igmm.wire.commands import decode_command
from stream_igmm.wire.models import load_model
from tests.cli.running import succeed
from tests.release.make_golden import GOLDEN
from tests.release.wide_fleet import FLEET, FLIGHTS, assert_same_scores, read_scores, write_flights

PRINT_LAYOUT_HASHES = """
import sys
from stream_igmm.flights.layout import Layout
from stream_igmm.flights.spec import load_spec
print(*(Layout.of_spec(load_spec(path)).hash for path in sys.argv[1:]))
"""
PRINT_ROLLBACK = """
import sys
from stream_igmm.engine import Rollback
from stream_igmm.wire.commands import encode_command
from stream_igmm.wire.models import load_model
model = load_model(sys.argv[1])
print(encode_command(Rollback(model.fleet, model)).hex())
"""


def test_the_old_environment_runs_the_old_code(old):
    # Today's code has no such module.
    printed = old.python("-c", "import stream_igmm.service.lane as lane; print(lane.__file__)")
    assert Path(printed.strip()).is_relative_to(old.source)


def test_an_old_spec_gives_the_layout_that_it_gave(old):
    specs = sorted((old.source / "stream_igmm" / "flights" / "specs").glob("*.toml"))
    hashes = old.python("-c", PRINT_LAYOUT_HASHES, *specs).split()
    assert [Layout.of_spec(load_spec(path)).hash for path in specs] == hashes != []


def test_an_old_model_file_cuts_and_scores_flights_as_it_did(old, tmp_path):
    golden, model = GOLDEN / "1.0.0", tmp_path / "model.igmm"
    flights = golden / "flights.csv.gz"
    old.command("fit", flights, "--spec", golden / "spec.toml", "--out", model)
    for name, command in {"old": old.command, "ours": succeed}.items():
        command("backtest", model, flights, "--scores", tmp_path / f"{name}.csv")
    assert_same_scores(read_scores(tmp_path / "ours.csv"), read_scores(tmp_path / "old.csv"))


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.received.append(
            json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        )
        self.send_response(204)
        self.end_headers()


def test_the_old_examples_work_with_our_library_and_service(
    old, recorded, connection, deploy, tmp_path
):
    deployment, topics, current = deploy(), connection.topics, tmp_path / "current.igmm"
    deployment.install(load_model(recorded.model))
    with running(connection), HTTPServer(("127.0.0.1", 0), Webhook) as hook, ExitStack() as stack:

        def start(name, *arguments):
            command = [sys.executable, old.example(name), connection.bootstrap_servers, *arguments]
            process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        hook.received = []
        threading.Thread(target=hook.serve_forever, args=(0.05,), daemon=True).start()
        stack.callback(hook.shutdown)
        start("webhook_forwarder.py", topics.alerts, f"http://127.0.0.1:{hook.server_port}/")
        consumer = start("snapshot_consumer.py", connection.prefix, FLEET, current)
        assert consumer.stdout.readline().startswith("version 1: ")
        table = write_flights(tmp_path / "flights.csv", FLIGHTS[:150])
        assert start("producer.py", topics.flights, FLEET, table).wait() == 0
        assert consumer.stdout.readline().startswith("version 2: ")
        deployment.wait_scored(150)
        alerts = [json.loads(message.value()) for message in deployment.read(topics.alerts)]
        wait_until(lambda: len(hook.received) >= len(alerts), "the forwarded alerts")

    assert hook.received == alerts != []
    assert_same_scores(deployment.scores()[:100], recorded.scores[:100])
    served = [score["log_likelihood"] for score in deployment.scores()[100:]]
    flights = pd.read_csv(table, index_col="flight_id")[100:]
    assert IncrementalGMM.load(current).score_samples(flights) == pytest.approx(served)


def test_an_old_command_is_refused_only_where_it_would_strip_a_model(old, recorded):
    sent = bytes.fromhex(old.python("-c", PRINT_ROLLBACK, recorded.model))
    stored = replace(load_model(recorded.model), version=2)
    assert carry_out(stored, decode_command(sent), 0.0)[0].version == 3
    named, _ = carry_out(stored, Rename(FLEET, 0, "usual"), 0.0)
    with pytest.raises(InputError, match="Upgrade"):
        carry_out(named, decode_command(sent), 0.0)
