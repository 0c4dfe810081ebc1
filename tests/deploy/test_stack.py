"""`docker compose up`, as far as it goes without Docker: Kafka, service, feed and Prometheus."""

import json
import re
import shutil
import subprocess
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from harness.broker.deployment import Deployment, flights_of, model_of
from harness.broker.kafka import java, wait_until
from harness.broker.service import STREAM_IGMM
from stream_igmm.engine import AlertKind, Install
from stream_igmm.kafka.connection import Connection
from tests.deploy.stack import DEPLOY, ROOT, Stack, need

pytestmark = pytest.mark.tools

DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/stream-igmm.json").read_text())
RULES = (DEPLOY / "prometheus/rules.yml").read_text()
PANELS = {panel["title"]: panel for panel in DASHBOARD["panels"] if panel["type"] != "row"}
OF_CONSOLE = [title for title, panel in PANELS.items() if "console" in str(panel["targets"])]
GRAFANA_VARIABLES = {"$__rate_interval": "10m", "$__range": "30m"}


@pytest.fixture(scope="module")
def stack(kafka_jars, image, tmp_path_factory):
    need("prometheus")
    with closing(Stack(tmp_path_factory.mktemp("stack"), image)) as stack, stack.broker() as broker:
        stack.kafka = broker
        stack.start_prometheus()
        stack.start("service")
        # The image that these tests build has no extras, so the command is this environment's.
        stack.start("console", PATH=str(STREAM_IGMM.parent))
        wait_until(lambda: values(stack, "stream_igmm_ready == 1"), "a scrape of the service")
        stack.start("feed", STREAM_IGMM_RATE="200", STREAM_IGMM_COUNT="250")
        assert stack.wait("feed") == 0
        wait_until(lambda: values(stack, "stream_igmm_model_version > 2"), "two updates")
        wait_until(lambda: values(stack, "stream_igmm_console_feed_up == 1"), "the console")
        yield stack


def values(stack, query):
    answer = stack.prometheus("query", query=query) or {"result": []}
    return [value for each in answer["result"] if (value := each["value"][1]) != "NaN"]


def queries(panel, fleet=".*"):
    variables = GRAFANA_VARIABLES | {"$fleet": fleet}
    return [re.sub(r"\$\w+", lambda m: variables[m[0]], t["expr"]) for t in panel["targets"]]


def figures(stack, title, fleet=".*"):
    return [float(value) for value in values(stack, queries(PANELS[title], fleet)[0])]


def shown(stack, title):
    """The text and the colour of each figure in a panel of single figures."""
    defaults = PANELS[title]["fieldConfig"]["defaults"]
    [mapped] = [each["options"] for each in defaults.get("mappings", [{"options": {}}])]
    steps = defaults["thresholds"]["steps"]

    def of(figure):
        *_, step = (each for each in steps if each["value"] is None or each["value"] <= figure)
        look = {"text": f"{figure:.0f}", "color": step["color"]} | mapped.get(f"{figure:g}", {})
        return look["text"], look["color"]

    return [of(figure) for figure in figures(stack, title)]


def wait_for_rule(stack, name, labels=""):
    """Until its condition holds. How long that must last is for promtool to test."""
    wait_until(lambda: values(stack, f'ALERTS{{alertname="StreamIgmm{name}", {labels}}}'), name)


def assert_down(stack, titles):
    for title in titles:
        if PANELS[title]["type"] == "stat":
            [(text, colour)] = shown(stack, title)
            assert title == "Rules firing" or text in ("0", "down"), title
            assert colour != "green", title
        else:
            assert all(values(stack, query) == ["0"] for query in queries(PANELS[title])), title


def test_every_dashboard_query_returns_data(stack):
    every = [query for panel in PANELS.values() for query in queries(panel)]
    assert len(every) > 25
    for query in every:
        wait_until(lambda query=query: values(stack, query), f"data for {query}", timeout=30)
    for title in ("Processes ready", "Dead letters", "Flights with bad data", *OF_CONSOLE[:4]):
        assert [colour for _, colour in shown(stack, title)] == ["green"], title


def test_the_dashboard_finds_its_fleets(stack):
    [query] = [each["query"] for each in DASHBOARD["templating"]["list"] if each["name"] == "fleet"]
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", query).groups()
    assert stack.prometheus(f"label/{label}/values", **{"match[]": metric}) == ["simulated-takeoff"]


def test_every_rule_loads_reads_real_metrics_and_is_quiet(stack):
    rules = [rule for group in stack.prometheus("rules")["groups"] for rule in group["rules"]]
    assert [rule["name"] for rule in rules if rule["health"] != "ok"] == []
    assert {rule["name"] for rule in rules} == set(re.findall(r"alert: (\w+)", RULES))
    page = stack.get("http://service:9464/metrics") + stack.get("http://127.0.0.1:8464/metrics")
    for metric in set(re.findall(r"stream_igmm_\w+", RULES)):
        assert values(stack, metric) or f"# TYPE {metric} gauge" in page, metric
    assert values(stack, 'ALERTS{alertstate="firing", alertname!="StreamIgmmSurge"}') == []


def test_promtool_finds_no_fault_with_the_metrics(stack):
    page = stack.get("http://service:9464/metrics")
    checked = subprocess.run(
        [need("promtool"), "check", "metrics"], input=page, capture_output=True, text=True
    )
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")


def test_the_reference_lists_exactly_the_metrics_that_exist(stack):
    page = stack.get("http://service:9464/metrics")
    reference = (ROOT / "docs/reference/metrics.md").read_text().partition("## The service")[2]
    listed = re.findall(r"^\| `(\w+)`", reference.partition("\n## ")[0], re.MULTILINE)
    assert sorted(listed) == sorted(re.findall(r"^# TYPE (stream_igmm_\w+)", page, re.MULTILINE))


def test_kafkas_health_check_and_the_hosts_listener_work(stack):
    _, script, *arguments = stack.services["kafka"]["healthcheck"]["test"]
    assert script.endswith("/kafka-topics.sh")
    command = java("org.apache.kafka.tools.TopicCommand", *map(stack.moved, arguments))
    assert "igmm.flights" in subprocess.check_output(command, text=True).split()

    [port] = stack.services["kafka"]["ports"]
    from_host = stack.moved(f"{port['host_ip']}:{port['published']}")
    command = ["stream-igmm", "check", "--bootstrap-servers", from_host]
    report = subprocess.check_output(command, env=stack.environment("feed"), text=True)
    assert "fleet simulated-takeoff is at version" in report


def test_the_console_shows_the_feeds_flights(stack):
    service = stack.services["console"]
    assert (service["network_mode"], service["build"]["args"]) == ("host", {"EXTRAS": "console"})

    def flights():
        fleets = json.loads(stack.get("http://127.0.0.1:8464/api/v1/fleets") or "[]")
        return [(fleet["fleet"], fleet["flights"]) for fleet in fleets]

    wait_until(lambda: flights() == [("simulated-takeoff", 250)], "the flights in the console")
    assert stack.healthy("console")


@pytest.fixture(scope="module")
def deployment(stack):
    with closing(Deployment(Connection(stack.moved("127.0.0.1:9092"), "igmm"))) as deployment:
        yield deployment


@pytest.mark.parametrize(
    ("fleet", "change", "rule", "kind"),
    [
        ("dead-sensor", [np.nan, 0, 0, 0, 0, 0], "DataProblems", "data_quality"),
        ("reversed", [0, 0, 0, 30, 0, 0], "MostFlightsUnusual", "new_pattern"),
    ],
)
def test_a_change_in_every_flight_shows_and_fires_its_rule(
    stack, deployment, fleet, change, rule, kind
):
    deployment.command(Install(fleet, model_of(fleet)))
    wait_until(lambda: figures(stack, "Model version", fleet), "a scrape of the fleet")
    assert figures(stack, "Flights named by an alert", fleet) == []

    usual = flights_of(fleet, 150, novel=False)
    deployment.send(replace(each, vector=each.vector + change) for each in usual)
    wait_until(lambda: figures(stack, "Flights scored", fleet) == [150], "the flights")
    wait_for_rule(stack, rule, f'fleet="{fleet}"')
    assert figures(stack, "Flights named by an alert", fleet) == [1]
    assert figures(stack, "Flights with bad data", fleet) == [kind == "data_quality"]
    [query] = queries(PANELS["Share of the last hour's flights that alerts name"], fleet)
    shares = {
        r["metric"]["kind"]: float(r["value"][1])
        for r in stack.prometheus("query", query=query)["result"]
    }
    assert (max(shares, key=shares.get), sum(shares.values())) == (kind, pytest.approx(1))
    assert shares.keys() == set(AlertKind)


def test_a_stopped_console_shows_and_fires_its_rule(stack):
    assert stack.stop("console") == 0
    wait_for_rule(stack, "ConsoleDown")
    assert_down(stack, OF_CONSOLE)


def test_the_image_is_healthy_writes_no_file_and_stops_cleanly(stack):
    assert stack.healthy()
    assert stack.stop("service") == 0
    assert not stack.healthy()
    assert list(stack.home.iterdir()) == []


def test_in_an_outage_every_panel_reads_zero_or_down(stack):
    wait_for_rule(stack, "Down")
    assert_down(stack, PANELS)


def test_dead_letters_that_come_before_the_first_scrape_show_and_fire_their_rule(stack, deployment):
    deployment.send_raw([(b"b777", b"noise")] * 3)
    stack.stop("prometheus")
    shutil.rmtree(stack.folder / "prometheus")
    stack.start("service")
    counted = 'stream_igmm_dead_letters_total{reason="malformed"} 3'
    wait_until(lambda: counted in (stack.get("http://service:9464/metrics") or ""), "the letters")
    stack.start_prometheus()
    wait_for_rule(stack, "DeadLetters", 'reason="malformed"')
    assert shown(stack, "Dead letters") == [("3", "orange")]


def test_nothing_is_green_while_an_idle_service_has_no_kafka(stack):
    stack.kafka.kill()
    wait_for_rule(stack, "NotReady")
    figured = [title for title, panel in PANELS.items() if panel["type"] == "stat"]
    assert "green" not in {colour for title in figured for _, colour in shown(stack, title)}
