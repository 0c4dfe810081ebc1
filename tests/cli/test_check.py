import json
from collections import defaultdict

from confluent_kafka.admin import NewTopic

from harness.broker.deployment import flights_of, model_of, running
from harness.broker.kafka import free_port, wait_until
from stream_igmm.engine import Freeze
from stream_igmm.kafka.chunks import split
from stream_igmm.kafka.records import produce
from stream_igmm.kafka.topics import prepare_for_logs
from tests.cli.running import run


def check(*options):
    """The exit status, and each check's findings as text."""
    ran, findings = run("check", "--json", *options), defaultdict(str)
    for finding in json.loads(ran.out):
        findings[finding["check"]] += f"{finding['result']}: {finding['detail']}"
    return ran.code, findings


def test_before_the_first_deployment_it_passes_and_creates_nothing(live):
    code, findings = check()
    assert code == 0
    assert {name: text.partition(":")[0] for name, text in findings.items()} == {
        "broker": "ok",
        "credentials": "ok",
        "topics": "warning",
        "transactions": "ok",
        "service": "warning",
        "models": "warning",
    }
    assert not live.reach().topics.keys() & set(live.topics)


def test_it_does_not_disturb_a_running_service(live, deploy):
    deployment = deploy()
    deployment.install(model_of("b777"))
    assert "has a queued `install`" in check()[1]["service"]
    with running(live) as service:
        wait_until(lambda: service.count("model_version", fleet="b777"), "the install")
        ran = run("check")
        assert (ran.code, {line.split()[0] for line in ran.out.splitlines()}) == (0, {"ok"})
        deployment.send(flights_of("b777", 5))
        deployment.wait_scored(5)
        assert service.count("restores_total") == 1
        deployment.command(Freeze("b777", frozen=True))
        assert check()[1]["models"] == "warning: fleet b777 is at version 2; frozen"


def test_it_warns_of_tombstones_that_last_an_hour_until_the_service_mends_them(live, deploy):
    deploy().configure(live.topics.snapshots, {"delete.retention.ms": "3600000"})
    with running(live, create_topics=False) as service:
        wait_until(lambda: service.health.ready, "the service")
    assert "delete.retention.ms=604800000" in check()[1]["topics"]
    with running(live):
        wait_until(lambda: "warning" not in check()[1]["topics"], "the new setting")


def test_it_names_the_topic_of_ingest_while_that_is_missing(live, deploy):
    deploy()
    assert live.logs_topic in check()[1]["topics"]
    prepare_for_logs(live, create=True, partitions=1)
    assert live.logs_topic not in check()[1]["topics"]


def test_a_state_topic_that_deletes_and_an_unreadable_model_fail(live):
    admin = live.admin()
    for made in admin.create_topics([NewTopic(name, 1) for name in live.topics]).values():
        made.result()
    producer = live.producer()
    produce(producer, split(live.topics.snapshots, 0, ("b777", 9), b"not a model", 10**6))
    producer.flush()
    code, findings = check()
    assert code == 1
    assert findings["topics"].startswith("failed")
    assert "Set cleanup.policy=compact" in findings["topics"]
    assert findings["models"].startswith("failed: version 9 of fleet b777 can't be used")


def test_no_broker_is_one_finding_and_shows_no_secret(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    (tmp_path / "kafka.properties").write_text(
        f"bootstrap.servers={address}\nsecurity.protocol=SASL_PLAINTEXT\n"
        "sasl.mechanism=PLAIN\nsasl.username=ops\nsasl.password=hunter2\n"
    )
    ran = run("check", "--kafka-config", tmp_path / "kafka.properties")
    [line] = ran.out.splitlines()
    assert (ran.code, line.split()[:2]) == (1, ["failed", "broker"])
    assert f"cannot reach Kafka at {address}" in line
    assert "hunter2" not in ran.out + ran.err
