"""A SASL_SSL listener and a real authorizer, with the least ACLs of docs/reference/kafka.md."""

import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)
from structlog.testing import capture_logs

from harness.broker.deployment import (
    SMALL_RESPONSES,
    UNREADABLE,
    backtest,
    flights_of,
    model_of,
    running,
)
from harness.broker.kafka import Broker, free_port, wait_until
from stream_igmm.client.live import send_command
from stream_igmm.engine import Install
from stream_igmm.errors import InputError
from stream_igmm.follower import Follower
from stream_igmm.kafka.connection import Connection
from stream_igmm.kafka.topics import prepare
from stream_igmm.store.database import open_store
from stream_igmm.wire.models import save_model
from tests.cli.running import run

PASSWORD = "correct-horse-battery"
LITERAL, PREFIXED = ResourcePatternType.LITERAL, ResourcePatternType.PREFIXED
TOPIC, GROUP, TRANSACTION = ResourceType.TOPIC, ResourceType.GROUP, ResourceType.TRANSACTIONAL_ID
WRITTEN = ("alerts", "scores", "snapshots", "dead-letters", "state", "inbox")

SERVICE = [
    *(("READ", TOPIC, name, LITERAL) for name in ("flights", "state", "inbox")),
    *(("WRITE", TOPIC, name, LITERAL) for name in WRITTEN),
    ("READ", GROUP, "serve", LITERAL),
    ("WRITE", TRANSACTION, "serve.", PREFIXED),
]
COMMANDS = [
    ("DESCRIBE", TOPIC, "", PREFIXED),
    ("READ", TOPIC, "snapshots", LITERAL),
    ("READ", TOPIC, "inbox", LITERAL),
    ("WRITE", TOPIC, "inbox", LITERAL),
]


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    if not shutil.which("openssl"):
        pytest.skip("the broker's certificate is made with `openssl`, which is not on PATH")
    folder = tmp_path_factory.mktemp("tls")
    request = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out ca.pem -subj /CN=test"
    subprocess.run(
        ["openssl", *request.split(), "-addext", "subjectAltName=IP:127.0.0.1"],
        cwd=folder,
        check=True,
        capture_output=True,
    )
    (folder / "both.pem").write_text(
        "".join((folder / n).read_text() for n in ("key.pem", "ca.pem"))
    )
    return folder / "ca.pem"


@pytest.fixture(scope="module")
def secure_address():
    return f"127.0.0.1:{free_port()}"


@pytest.fixture(scope="module")
def broker(kafka_jars, certificate, secure_address, tmp_path_factory):
    """On its plain listener the tests may do anything."""
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": certificate.with_name("both.pem"),
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": (
            "org.apache.kafka.common.security.plain.PlainLoginModule required "
            f'user_service="{PASSWORD}" user_analyst="{PASSWORD}";'
        ),
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    folder, listeners = tmp_path_factory.mktemp("kafka"), [f"SASL_SSL://{secure_address}"]
    with Broker(folder, properties=properties, listeners=listeners) as running_broker:
        yield running_broker


@pytest.fixture
def log_in(connection, certificate, secure_address):
    def as_user(user, rights=(), password=PASSWORD):
        bindings = [
            AclBinding(
                kind,
                f"{connection.prefix}.{name}",
                pattern,
                f"User:{user}",
                "*",
                AclOperation[operation],
                AclPermissionType.ALLOW,
            )
            for operation, kind, name, pattern in rights
        ]
        if bindings:
            admin = connection.admin()
            for answer in admin.create_acls(bindings).values():
                answer.result()
        properties = {
            "security.protocol": "SASL_SSL",
            "ssl.ca.location": str(certificate),
            "sasl.mechanism": "PLAIN",
            "sasl.username": user,
            "sasl.password": password,
        }
        return Connection(secure_address, connection.prefix, properties)

    return as_user


def test_it_serves_over_sasl_ssl_with_the_least_acls(log_in, deploy, serve):
    as_service, as_analyst = log_in("service", SERVICE), log_in("analyst", COMMANDS)
    deployment, flights = deploy(), flights_of("b777", 230)
    service = serve("--no-create-topics", connection=as_service).wait_ready()

    install = Install("b777", model_of("b777"))
    assert send_command(as_analyst, prepare(as_analyst), install, wait=120).ok
    deployment.send(flights)
    deployment.assert_equals(backtest(flights, model_of("b777")))
    assert service.stop() == 0
    assert PASSWORD not in service.log


def test_a_wrong_password_gets_one_clear_message(log_in, serve):
    service = serve(connection=log_in("service", password="tr0ub4dor"))
    assert service.process.wait(120) == 1

    _starting, complaint = service.log.splitlines()
    assert "refused the credentials" in complaint
    assert "sasl.password" in complaint
    assert "tr0ub4dor" not in service.log


def test_an_unknown_certificate_is_named_as_the_cause(log_in):
    trusting = log_in("service")
    properties = {k: v for k, v in trusting.properties.items() if k != "ssl.ca.location"}
    with pytest.raises(InputError, match=r"certificate verify failed.*ssl\.ca\.location"):
        replace(trusting, properties=properties).reach(patience=1)


@pytest.mark.parametrize(
    "missing",
    [("READ", TOPIC, "state"), ("WRITE", TOPIC, "inbox"), ("READ", GROUP), ("WRITE", TRANSACTION)],
    ids=lambda missing: f"{missing[0]}-{missing[1].name}",
)
def test_a_missing_acl_stops_the_service_with_the_remedy(log_in, deploy, missing):
    as_service = log_in("service", [acl for acl in SERVICE if acl[: len(missing)] != missing])
    deploy().install(model_of("b777"))
    with pytest.raises(InputError, match="denies the service"), running(as_service) as service:
        service.ended.result(120)


def test_each_command_works_with_the_rights_that_the_manual_gives(log_in, deploy, tmp_path):
    deployment, model, table = deploy(), tmp_path / "b777.igmm", tmp_path / "flights.csv"
    save_model(model_of("b777"), model)
    table.write_text("flight_id,p0,p1,p2,p3,p4,p5\nF1,9,0,0,0,0,0\n")
    deployment.install(model_of("b777"))
    deployment.send_raw([(b"b777", b"noise")])
    with running(deployment.connection) as service:
        wait_until(lambda: service.count("dead_letters_total", reason="malformed"), "a dead letter")

    def attempt(user, command, password=PASSWORD):
        me = log_in(user, password=password)
        config = tmp_path / "kafka.properties"
        config.write_text("".join(f"{key}={value}\n" for key, value in me.properties.items()))
        where = ("--bootstrap-servers", me.bootstrap_servers, "--prefix", me.prefix)
        ran = run(*command, *where, "--kafka-config", config)
        assert password not in ran.out + ran.err
        return ran

    def right(operation, name, kind=TOPIC):
        return operation, kind, name, LITERAL

    # Each user's rights add up, so each command first runs with little more than it needs.
    for user, rights, command in [
        ("analyst", [right("READ", "snapshots")], ("model", "show", "--fleet", "b777")),
        ("analyst", [right("READ", "alerts")], ("alerts",)),
        ("analyst", COMMANDS, ("model", "freeze", "--fleet", "b777", "--wait", "0")),
        ("service", [right("WRITE", "flights")], ("publish", table, "--model", model)),
        (
            "service",
            [right("READ", "dead-letters"), right("READ", "replay", GROUP)],
            ("dead-letters", "replay"),
        ),
        ("analyst", [right("WRITE", "serve.check", TRANSACTION)], ("check",)),
    ]:
        assert attempt(user, command).code == 1
        log_in(user, rights)
        ran = attempt(user, command)
        assert ran.code == 0, ran
    assert "settings not checked" in ran.out

    [complaint] = attempt("analyst", ("alerts",), password="tr0ub4dor").err.splitlines()
    assert "refused the credentials" in complaint


def test_the_console_follows_past_a_bad_batch_with_the_right_to_read_its_topics(
    log_in, deploy, tmp_path
):
    deployment, read = deploy(), ("flights", "scores", "alerts", "snapshots")
    me = log_in("analyst", [("READ", TOPIC, name, LITERAL) for name in read])
    deployment.store_as_sent(me.topics.flights)
    deployment.send_batch(me.topics.flights, "zstd", [b"x", UNREADABLE, b"x"])
    deployment.send(flights_of("b777", 5))
    with (
        capture_logs() as logs,
        open_store(tmp_path / "store.db") as store,
        ThreadPoolExecutor(1) as thread,
    ):
        follower = Follower(store, replace(me, properties=me.properties | SMALL_RESPONSES))
        thread.submit(follower.run, stop := threading.Event())
        try:
            wait_until(lambda: follower.status().caught_up, "the follower to catch up")
        finally:
            stop.set()
    assert (follower.status().stored, follower.status().skipped) == ({me.topics.flights: 5}, 3)
    assert [line for line in logs if line["event"] == "kafka error"] == []
