"""`stream-igmm notify` in a process of its own, between real Kafka, a webhook and a mail server."""

import json
import os
import re
import subprocess
import sys
from contextlib import closing
from urllib.request import urlopen

import pytest
from confluent_kafka import TopicPartition

from harness.broker.deployment import (
    SMALL_RESPONSES,
    UNREADABLE,
    backtest,
    flights_of,
    model_of,
    running,
)
from harness.broker.kafka import free_port, wait_until
from harness.broker.service import QUICK_GROUP, STREAM_IGMM
from stream_igmm.kafka.records import Record, produce
from stream_igmm.notify.incidents import Bookmark, Incidents
from stream_igmm.notify.message import read_notice
from stream_igmm.severity import Severity
from stream_igmm.wire.outputs import encode_alert
from tests.cli.running import run
from tests.engine.fleets import alerts, feed, fleet_with, flights, obey, point_model
from tests.engine.watches import fast, start
from tests.notify.alerts import alert, flights_in
from tests.notify.receivers import SECRET

# The command without its pauses, whose lengths test_outbox.py checks.
HASTY = (
    sys.executable,
    "-c",
    "from stream_igmm.cli.main import main; from stream_igmm.notify import outbox as o; "
    "o._QUIET = o._FIRST_RETRY = o._LONGEST_RETRY = 0.2; main()",
)


class Notifier:
    def __init__(self, command, log, variables):
        self._log = log
        with log.open("wb") as file:
            self.process = subprocess.Popen(
                map(str, command), stdout=file, stderr=file, env=os.environ | variables
            )

    @property
    def log(self):
        return self._log.read_text()

    def events(self, name):
        assert self.process.poll() is None, self.log
        return [
            line for line in map(json.loads, self.log.split("\n")[:-1]) if line["event"] == name
        ]

    def wait_for(self, name):
        return wait_until(lambda: self.events(name), f"{name!r} in the log")

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0

    def kill(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def notify(connection, tmp_path):
    config, started = tmp_path / "kafka.properties", []
    config.write_text("".join(f"{key}={value}\n" for key, value in QUICK_GROUP.items()))

    def start(*arguments, launcher=HASTY, interval=0.2, **variables):
        where = ["--bootstrap-servers", connection.bootstrap_servers, "--prefix", connection.prefix]
        command = [*launcher, "notify", *where, "--kafka-config", config, "--interval", interval]
        log = tmp_path / f"notify-{len(started)}.log"
        started.append(Notifier([*command, *arguments], log, variables))
        return started[-1]

    yield start
    for notifier in started:
        notifier.kill()
        print(notifier.log[-3000:])
        assert SECRET not in notifier.log


def raise_alerts(deployment, values):
    partitions, topic = deployment.shape.partitions, deployment.topics.alerts
    records = (Record(topic, b"b777", v, n % partitions) for n, v in enumerate(values))
    produce(deployment.producer, records)
    assert deployment.producer.flush(120) == 0


def wait_told(receiver, numbers):
    wait_until(lambda: set(flights_in(receiver.text)) >= set(numbers), "the alerts")


def test_the_services_alerts_arrive_though_notify_started_first(deploy, notify, webhook, mail):
    mail.refusals = {"gone@example.com": "550 No such user"}
    urls = f"{webhook.url}\n{mail.url},gone@example.com"
    notifier = notify("--console-url", "https://console.example", STREAM_IGMM_URLS=urls)
    notifier.wait_for("waiting for topic")
    deployment, flights = deploy(), flights_of("b777", 230)
    raised, incidents = backtest(flights, model_of("b777")).alerts, Incidents(0, Bookmark(0, 0))
    notices = (read_notice(json.dumps(each).encode()) for each in raised)
    expected = {each.alert_id for n, each in enumerate(notices) if incidents.admit(n, each, 0, 0)}
    assert len({each["incident"] for each in raised}) <= len(expected) < len(raised)
    deployment.install(model_of("b777"))
    deployment.send(flights)

    def everyone_told():
        return all(set(re.findall(r"Alert id: (\w+)", r.text)) == expected for r in (webhook, mail))

    with running(deployment.connection):
        wait_until(everyone_told, "the backtest's alerts")
    assert set(re.findall(r"https://console.example/alerts/(\w+)", webhook.text)) == expected
    assert "gone@example.com: 550" in notifier.wait_for("recipient given up")[0]["cause"]
    assert mail.text.count("Alert id") == len(expected)
    notifier.stop()


def test_every_alert_of_a_watch_is_sent_at_once_under_its_name(deploy, notify, webhook):
    fleet = fleet_with(point_model())
    obey(fleet, start(fast("fast finals", Severity.HIGH)))
    raised = alerts(feed(fleet, flights("F", 60)), "watch")
    assert len({each.incident for each in raised}) < len(raised)
    raise_alerts(deploy(), map(encode_alert, raised))
    notify("--kind", "watch", "--min-severity", "high", STREAM_IGMM_URLS=webhook.url)
    expected = {each.alert_id for each in raised}
    wait_until(lambda: set(re.findall(r"Alert id: (\w+)", webhook.text)) == expected, "them all")
    assert webhook.text.count("watch: fast finals") == len(raised)


def test_selected_committed_alerts_become_one_message(connection, deploy, notify, webhook):
    deployment = deploy()
    aborting = connection.producer({"transactional.id": connection.prefix})
    aborting.init_transactions()
    aborting.begin_transaction()
    aborting.produce(connection.topics.alerts, alert(900))
    aborting.flush()
    aborting.abort_transaction()
    left_out = [alert(901, severity="low"), alert(902, fleet="a320"), alert(903, kind="surge")]
    raise_alerts(deployment, [b"noise", *left_out, *map(alert, range(300))])

    filters = ["--min-severity", "medium", "--fleet", "b777", "--kind", "outlier"]
    filters += ["--kind", "exceedance"]
    notifier = notify(webhook.url, *filters, interval=10, launcher=[STREAM_IGMM])
    notifier.wait_for("delivered")
    [message] = webhook.accepted
    assert message["title"] == "300 alerts (300 unrated) in b777"
    assert flights_in(message["message"]) == list(range(300))
    assert len(notifier.events("skipped")) == 1
    assert [each["fleet"] for each in notifier.events("fleet left out")] == ["a320"]


def test_a_destination_that_is_down_loses_nothing_and_delays_no_other(
    deploy, notify, webhook, mail
):
    deployment, port = deploy(partitions=3), free_port()
    notifier = notify(webhook.url, mail.url, "--metrics-port", port)

    def metric(name, destination):
        with urlopen(f"http://127.0.0.1:{port}/metrics") as page:
            series = f'stream_igmm_notify_{name}{{destination="{destination}"}} '
            return float(re.search(f"{series}(.*)", page.read().decode())[1])

    # Each outage holds back more alerts than one message takes.
    for down, up, name, numbers in [
        (webhook, mail, "1-json", range(1200)),
        (mail, webhook, "2-mailto", range(1200, 2400)),
    ]:
        down.stop()
        raise_alerts(deployment, map(alert, numbers))
        wait_told(up, numbers)
        wait_until(lambda name=name: metric("failures_total", name), "a failure")
        assert metric("waiting_seconds", name) > 0
        down.start()
        wait_told(down, numbers)
        wait_until(lambda name=name: metric("waiting_seconds", name) == 0, "the last delivery")

    assert sorted(flights_in(webhook.text)) == sorted(flights_in(mail.text)) == list(range(2400))
    assert metric("alerts_total", "1-json") == 2400
    assert notifier.events("not delivered")


def test_being_killed_while_sending_loses_nothing(deploy, notify, webhook):
    deployment = deploy(partitions=2)
    raise_alerts(deployment, map(alert, range(10)))
    first = notify(webhook.url)
    first.wait_for("delivered")
    wait_told(webhook, range(10))

    webhook.answering.clear()
    raise_alerts(deployment, map(alert, range(10, 20)))
    wait_until(lambda: webhook.requests > len(webhook.accepted), "a request in flight")
    first.kill()
    webhook.answering.set()
    notify(webhook.url)
    wait_told(webhook, range(20))
    assert sorted(flights_in(webhook.text)) == list(range(20))


def test_a_kill_neither_repeats_an_incident_nor_loses_its_held_alerts(
    connection, deploy, notify, webhook
):
    deployment, topic = deploy(), connection.topics.alerts
    run_of = [alert(number, incident="a", severity="medium") for number in range(10)]
    raise_alerts(deployment, run_of[:5])
    first = notify(webhook.url)
    with closing(
        connection.consumer({"group.id": first.wait_for("assigned")[0]["group"]})
    ) as group:
        wait_until(lambda: group.committed([TopicPartition(topic, 0)])[0].offset == 5, "a commit")
    first.kill()

    raise_alerts(deployment, [*run_of[5:], alert(10, incident="b", severity="low")])
    second = notify(webhook.url)
    second.wait_for("delivered")
    second.stop()
    assert flights_in(webhook.text) == [0, 10]

    an_hour_on = "import time; now = time.time; time.time = lambda: now() + 3600; " + HASTY[2]
    notify(webhook.url, launcher=(*HASTY[:2], an_hour_on)).wait_for("delivered")
    assert len(webhook.accepted) == 3
    assert "9 more alerts" in webhook.accepted[2]["message"]


def test_new_only_skips_the_past_and_expired_alerts_are_reported(
    connection, deploy, notify, webhook
):
    deployment, topic = deploy(), connection.topics.alerts
    raise_alerts(deployment, map(alert, range(5)))
    first = notify(webhook.url, "--new-only")
    with closing(
        connection.consumer({"group.id": first.wait_for("assigned")[0]["group"]})
    ) as group:
        wait_until(lambda: group.committed([TopicPartition(topic, 0)])[0].offset == 5, "a commit")
    first.stop()

    raise_alerts(deployment, map(alert, range(5, 10)))
    deployment.expire(topic, 8)
    notify(webhook.url, "--new-only")
    wait_told(webhook, [8, 9])
    assert flights_in(webhook.text) == [8, 9]
    assert "Alerts may have been missed: sending had reached offset 5" in webhook.text


def test_no_alert_is_lost_to_a_topic_that_is_made_again_or_to_a_bad_batch(
    connection, deploy, notify, webhook, tmp_path
):
    deployment, topic = deploy(), connection.topics.alerts
    with (tmp_path / "kafka.properties").open("a") as config:
        config.writelines(f"{key}={value}\n" for key, value in SMALL_RESPONSES.items())
    notifier = notify(webhook.url, "--new-only", interval=0)
    notifier.wait_for("assigned")
    webhook.status = 503
    raise_alerts(deployment, map(alert, range(3)))
    notifier.wait_for("not delivered")

    deployment.remake(topic)
    raise_alerts(deployment, map(alert, range(3, 8)))
    notifier.wait_for("topic replaced")
    deployment.store_as_sent(topic)
    deployment.send_batch(topic, "zstd", [alert(99), UNREADABLE])
    raise_alerts(deployment, [alert(8)])
    webhook.status = 200
    wait_told(webhook, range(9))
    assert sorted(flights_in(webhook.text)) == list(range(9))
    assert webhook.text.count("made again") == webhook.text.count("offsets 5 to 6") == 1


def test_a_test_message_needs_no_kafka(webhook, mail, tmp_path):
    urls = tmp_path / "urls.txt"
    urls.write_text(f"# Operations\r\n\r\n {webhook.url} \r\n{mail.url}\r\n", encoding="utf-8-sig")
    assert run("notify", "--url-file", urls, "--test").code == 0
    assert (len(webhook.accepted), len(mail.accepted)) == (1, 1)

    webhook.status = 401
    ran = run("notify", "--url-file", urls, "--test")
    assert (ran.code, len(mail.accepted)) == (1, 2)
    assert re.search(r"1-json.*401", ran.out + ran.err)

    mail.refusals = {"gone@example.com": "550 No such user"}
    ran = run("notify", f"{mail.url},gone@example.com", "--test")
    assert (ran.code, "gone@example.com" in ran.err) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ([], "at least one URL"),
        ([f"slak://{SECRET}"], "URL 1 is not"),
        (["--url-file", "no-such-file"], "no-such-file"),
        (["json://127.0.0.1", "--kind", "outliers"], "not a kind of alert"),
        (["json://127.0.0.1", "--min-severity", "severe"], "medium"),
    ],
)
def test_a_mistake_gets_a_clear_message(arguments, complaint):
    ran = run("notify", *arguments, "--bootstrap-servers", f"127.0.0.1:{free_port()}")
    assert ran.code != 0
    assert complaint in ran.err
    assert SECRET not in ran.err
