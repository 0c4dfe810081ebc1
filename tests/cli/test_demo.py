import re
import subprocess
from datetime import UTC, datetime

from harness.broker.deployment import flights_of, model_of
from harness.broker.service import STREAM_IGMM
from stream_igmm.flights.circuits import simulate_logs
from stream_igmm.kafka.reading import read
from stream_igmm.store.database import open_store
from stream_igmm.store.queries.alerts import AlertFilter, all_alerts
from stream_igmm.wire.flights import decode_flight
from tests.cli.running import run, succeed


def demo(*options):
    ran = subprocess.run([STREAM_IGMM, "demo", *options], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return ran


def story(output):
    """The alerts and the figures."""
    return re.findall(r"^   \w.*", output, re.MULTILINE)


def test_the_demo_tells_the_same_story_on_both_brokers_and_keeps_off_a_deployment(deploy):
    embedded = demo()
    assert embedded.stderr == ""
    assert "delivery guarantees need real Kafka" in embedded.stdout
    caught, planted = map(int, re.search(r"(\d+) of (\d+) caught", embedded.stdout).groups())
    assert caught >= 0.9 * planted > 0
    assert re.search(r"outlier .*\[planted: ", embedded.stdout)
    assert re.search(r'exceedance +log_\w+ +passed the limit "example: ', embedded.stdout)
    stale, renewed = map(float, re.search(r"from (\d\.\d+) to (\d\.\d+)", embedded.stdout).groups())
    assert renewed < 1.15 < stale
    assert "Renewed as version" in embedded.stdout
    found, steep = map(int, re.search(r"(\d+) of (\d+) found by", embedded.stdout).groups())
    assert found >= 0.7 * steep > 0
    assert re.search(r"new_pattern +pattern \d+ is new", embedded.stdout)
    assert "An analyst accepts" in embedded.stdout

    deployment = deploy()
    deployment.install(model_of("b777"))
    deployment.send(flights_of("b777", 5))
    connection = deployment.connection
    real = demo("--bootstrap-servers", connection.bootstrap_servers, "--prefix", connection.prefix)
    assert story(real.stdout) == story(embedded.stdout)
    assert f"the demo takes {connection.prefix}-demo-" in real.stderr
    assert list(read(connection, connection.topics.scores, {0: 0})) == []


def test_a_feed_that_starts_again_installs_once_and_repeats_no_id(live, deploy):
    deployment = deploy()
    for _ in range(2):
        ran = run("feed", "--count", "3", "--rate", "1000")
        assert ran.out == "Sent 3 flights to fleet simulated-takeoff.\n"
    assert run("check").out.count("queued `install`") == 1
    sent = deployment.read(live.topics.flights)
    assert len({decode_flight(message.value()).flight_id for message in sent}) == 6

    deployment.install(model_of("b777"))
    assert "Give another --fleet" in run("feed", "--fleet", "b777").err


def test_ingest_finds_the_events_that_were_planted_in_simulated_logs(tmp_path):
    folder, store = tmp_path / "logs", tmp_path / "school.db"
    succeed("simulate", "--logs", "--out", folder, "--count", 5, "--faults", 0.5)
    ingested = succeed("ingest", folder, "--programme", "garmin", "--store", store, "--settle", 0)
    assert "Read 5 logs, with 65 new flights" in ingested

    limits = {
        "go-around": "go-around",
        "steep turn to final": "steep bank",
        "hard landing": "hard landing",
    }
    logs = simulate_logs(5, datetime.now(UTC), fault_rate=0.5)
    planted = {(log.name, limits[each]) for log in logs for each in log.faults if each in limits}
    with open_store(store) as opened:
        alerts = [alert.message for alert in all_alerts(opened, AlertFilter())]
    found = {(f"{each['log_id']}.csv", each["limit"].removeprefix("example: ")) for each in alerts}
    assert found == planted
    assert {limit for _, limit in found} == set(limits.values())
