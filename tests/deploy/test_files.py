import json
import re
import subprocess
from itertools import combinations
from pathlib import Path

import pytest

from tests.deploy.stack import DEPLOY, ROOT, compose_file, instructions, need

pytestmark = pytest.mark.tools

ALERTS = re.findall(r"alert: (\w+)", (DEPLOY / "prometheus/rules.yml").read_text())


def test_each_rule_fires_and_stays_quiet():
    cases = DEPLOY / "prometheus/rules.test.yml"
    subprocess.run([need("promtool"), "test", "rules", cases], check=True)
    quiet = re.findall(r"alertname: (\w+),.*exp_alerts: \[\]", cases.read_text())
    assert list(dict.fromkeys(quiet)) == ALERTS
    firing = re.findall(r"alertname: (\w+)\n.*\n +exp_alerts:\n", cases.read_text())
    assert list(dict.fromkeys(firing)) == ALERTS


def test_the_rules_for_notify_fire_and_stay_quiet():
    cases = DEPLOY / "prometheus/notify-rules.test.yml"
    subprocess.run([need("promtool"), "test", "rules", cases], check=True)


def test_each_rule_has_a_runbook_entry():
    runbook = (ROOT / "docs/reference/runbook.md").read_text()
    assert re.findall(r"^### (\w+)$", runbook, re.MULTILINE) == ALERTS


def test_compose_has_the_seven_services_and_binds_only_loopback():
    services = compose_file()["services"]
    ours, theirs = (
        {"service", "feed", "console"},
        {"kafka", "prometheus", "alertmanager", "grafana"},
    )
    assert set(services) == ours | theirs
    ports = [port for service in services.values() for port in service.get("ports", ())]
    assert [port["host_ip"] for port in ports] == ["127.0.0.1"] * 3
    on_host = {name for name, each in services.items() if each.get("network_mode") == "host"}
    assert on_host == {"console", "prometheus", "grafana"}
    assert "--web.listen-address=127.0.0.1:9090" in services["prometheus"]["command"]
    assert services["grafana"]["environment"]["GF_SERVER_HTTP_ADDR"] == "127.0.0.1"


def test_the_image_does_not_run_as_root():
    [user] = instructions(DEPLOY / "Dockerfile")["USER"]
    assert all(int(number) > 0 for number in user.split(":"))


def test_grafana_is_given_the_dashboard_and_the_prometheus_that_compose_runs():
    services = compose_file()["services"]
    mounted = {each["target"]: Path(each["source"]) for each in services["grafana"]["volumes"]}
    provisioning = mounted["/etc/grafana/provisioning"]
    [folder] = re.findall(r"path: (.*)", (provisioning / "dashboards/stream-igmm.yml").read_text())
    home = Path(services["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert (mounted[folder] / home.relative_to(folder)).is_file()
    address = f"url: http://{services['prometheus']['command'][-1].partition('=')[2]}\n"
    assert address in (provisioning / "datasources/prometheus.yml").read_text()


def test_the_dashboards_panels_do_not_overlap():
    panels = json.loads((DEPLOY / "grafana/dashboards/stream-igmm.json").read_text())["panels"]
    cells = [
        {(box["x"] + x, box["y"] + y) for x in range(box["w"]) for y in range(box["h"])}
        for box in (panel["gridPos"] for panel in panels)
    ]
    assert not any(one & other for one, other in combinations(cells, 2))
    assert len({panel["id"] for panel in panels}) == len(panels)
