"""The compose file's Prometheus and Alertmanager, with no service to scrape."""

import json
from contextlib import closing

import pytest

from harness.broker.kafka import wait_until
from tests.deploy.stack import Stack
from tests.notify.receivers import Webhook

pytestmark = pytest.mark.tools


def test_a_rule_that_fires_reaches_the_on_call_receiver(tmp_path, request):
    webhook = Webhook().start()
    request.addfinalizer(webhook.stop)

    def send_to_webhook(config):
        config["route"]["group_wait"] = "0s"
        for receiver in config["receivers"]:
            receiver["webhook_configs"] = [{"url": f"http://127.0.0.1:{webhook.port}/"}]

    def pages():
        """The console is down too, and its page may come first."""
        return [p for p in webhook.accepted if p["groupLabels"] == {"alertname": "StreamIgmmDown"}]

    with closing(Stack(tmp_path, image=tmp_path)) as stack:
        stack.start_alertmanager(send_to_webhook)
        status = wait_until(lambda: stack.get("http://alertmanager:9093/api/v2/status"), "a start")
        assert json.loads(status)["cluster"]["status"] == "disabled"
        stack.start_prometheus(fire_at_once=True)
        [page, *_] = wait_until(pages, "a notification that the service is down")

    assert (page["receiver"], page["status"]) == ("on-call", "firing")
    assert page["commonAnnotations"]["runbook"] == "docs/reference/runbook.md#streamigmmdown"
