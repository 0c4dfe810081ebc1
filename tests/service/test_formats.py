"""Flights from confluent-kafka's own serializers, through a real schema registry and real Kafka."""

import json
from contextlib import closing
from importlib.resources import files

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from harness.broker.deployment import backtest, flights_of, model_of, running
from harness.broker.faults import Traps
from harness.broker.kafka import free_port, wait_until
from harness.broker.registry import Gateway, Registry
from stream_igmm.engine import Install, Source
from stream_igmm.errors import InputError
from stream_igmm.kafka.chunks import FLIGHT as FORWARDED
from stream_igmm.kafka.chunks import split
from stream_igmm.kafka.records import headers_of, produce
from stream_igmm.kafka.registry import SchemaRegistry
from stream_igmm.service.observe import health
from stream_igmm.wire.flights import decode_flight, encode_flight, encode_source
from stream_igmm.wire.framing import BadMessage, SchemaPending
from tests.cli.on_kafka import run_on

SHIPPED = files("stream_igmm.wire").joinpath("flight.avsc").read_text()
PASSWORD = Gateway.LOGIN.partition(":")[2]
FLIGHT = {"flight_id": "F-1", "fleet": "b777", "vector": [1.0]}


@pytest.fixture(scope="module", autouse=True)
def _no_proxy():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "127.0.0.1")
        yield


@pytest.fixture(scope="module")
def registry(kafka_jars, tmp_path_factory):
    with Registry(tmp_path_factory.mktemp("registry")) as registry:
        yield registry


@pytest.fixture
def gateway(registry):
    with Gateway(registry) as gateway:
        yield gateway


@pytest.fixture(scope="module")
def client(registry):
    return SchemaRegistryClient({"url": registry.url})


def serializer(client, schema, topic="flights"):
    settings = {"subject.name.strategy": lambda context, _: f"{context.topic}-value"}
    serialize = AvroSerializer(client, schema, conf=settings)
    return lambda fields: serialize(fields, SerializationContext(topic, MessageField.VALUE))


@pytest.fixture(scope="module")
def avro(client):
    return serializer(client, SHIPPED)


def fields_of(flight):
    return {"flight_id": flight.flight_id, "fleet": flight.fleet, "vector": flight.vector.tolist()}


def framed(schema_id, body):
    return b"\0" + schema_id.to_bytes(4) + body


def decoded(value, registry):
    def attempt():
        try:
            return decode_flight(value, None, registry.translate)
        except SchemaPending:
            return None

    return wait_until(attempt, "the registry's answer")


def test_a_mix_of_formats_equals_the_backtest(registry, client, avro, deploy, serve):
    settings = {"subject.name.strategy": lambda *_: "json-value"}
    schema = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "Flight"}
    as_json = JSONSerializer(json.dumps(schema), client, conf=settings)
    formats = [
        avro,
        lambda fields: as_json(fields, SerializationContext("json", MessageField.VALUE)),
        lambda fields: json.dumps({"schema": {"type": "struct"}, "payload": fields}).encode(),
    ]
    protobuf = client.register_schema(
        "protobuf-value", Schema('syntax = "proto3"; message F { string id = 1; }', "PROTOBUF")
    )
    refused = [framed(protobuf, b"\0\n\3F-1"), framed(9999, b"\2a"), avro(FLIGHT)[:-5]]
    deployment, flights = deploy(), flights_of("b777", 230)
    deployment.install(model_of("b777"))
    values = [formats[n % 3](fields_of(flight)) for n, flight in enumerate(flights)]
    deployment.send_raw((b"b777", value) for value in [*values[:9], *refused, *values[9:]])

    serve("--schema-registry", registry.url)
    deployment.assert_equals(backtest(flights, model_of("b777")))
    letters = deployment.read(deployment.topics.dead_letters)
    assert [letter.value() for letter in letters] == refused
    reasons = [headers_of(letter)["reason"] for letter in letters]
    assert reasons == [b"unsupported_format", b"unknown_schema", b"malformed"]
    assert b"Protobuf" in headers_of(letters[0])["error"]


def test_flights_wait_for_a_registry_that_is_away(gateway, avro, deploy, serve, tmp_path):
    deployment = deploy(partitions=2)
    slow, other = deployment.fleet_on(0), deployment.fleet_on(1)
    flights, others = flights_of(slow, 230), flights_of(other, 50)
    config = tmp_path / "registry.properties"
    config.write_text(f"basic.auth.user.info={Gateway.LOGIN}\ntimeout=60\n")
    options = ["--schema-registry", f"http://{gateway.address}", "--schema-registry-config", config]
    for fleet in (slow, other):
        deployment.install(model_of(fleet))
    deployment.send(flights[:10])
    deployment.send_raw((slow.encode(), avro(fields_of(flight))) for flight in flights[10:200])
    deployment.send(flights[200:])

    gateway.answering.clear()
    service = serve(*options).wait_ready()
    service.wait_for("waiting for a schema")
    deployment.send(others)
    deployment.wait_scored(60)

    gateway.failing = True
    gateway.answering.set()
    service.wait_until(lambda: "503" in service.log, "the cause in the log")
    assert len(deployment.scores()) == 60
    service.kill()

    gateway.failing = False
    serve(*options)
    deployment.assert_equals(backtest(flights, model_of(slow)), backtest(others, model_of(other)))
    assert deployment.read(deployment.topics.dead_letters) == []
    assert PASSWORD not in service.log


def test_the_wait_is_a_stall_that_passes_the_probe(gateway, avro, deploy, monkeypatch):
    monkeypatch.setattr(health, "STALL_TIMEOUT", 2.0)
    deployment, flights = deploy(), flights_of("b777", 20)
    deployment.install(model_of("b777"))
    deployment.send_raw((b"b777", avro(fields_of(flight))) for flight in flights)
    gateway.failing = True
    with (
        closing(SchemaRegistry(f"http://{Gateway.LOGIN}@{gateway.address}")) as schemas,
        running(deployment.connection, translate=schemas.translate) as service,
    ):
        wait_until(lambda: b"waits for the schema registry" in service.health.liveness()[1], "it")
        assert service.health.liveness()[0]
        assert service.count("consumer_lag_messages", partition="0") == 20
        assert deployment.command(Install("a320", model_of("a320"))).ok

        gateway.failing = False
        deployment.assert_equals(backtest(flights, model_of("b777")))
        wait_until(lambda: service.health.liveness() == (True, b"ok\n"), "the recovery")


@pytest.mark.parametrize("with_registry", [True, False])
def test_a_restart_loses_no_waiting_flight_even_without_its_schema(
    registry, avro, deploy, serve, tmp_path, with_registry
):
    """Flights 100 to 109 wait for an update when the service dies, having read past them."""
    deployment, flights, traps = deploy(), flights_of("b777", 110), Traps(tmp_path / "traps")
    deployment.install(model_of("b777"))
    waiting, unknown = [avro(fields_of(flight)) for flight in flights[100:]], framed(9999, b"\2a")
    deployment.send(flights[:100])
    deployment.send_raw((b"b777", value) for value in [*waiting, unknown])

    def letters():
        return [letter.value() for letter in deployment.read(deployment.topics.dead_letters)]

    traps.arm("updating", "hold")
    first = serve("--schema-registry", registry.url, launcher=traps.launcher)
    first.wait_until(letters, "a commit beyond the waiting flights")
    first.kill()

    serve(*(["--schema-registry", registry.url] if with_registry else []))
    deployment.send_raw([(b"b777", b"the end")])
    wait_until(lambda: b"the end" in letters(), "the last dead letter")
    assert letters() == [unknown, *([] if with_registry else waiting), b"the end"]
    deployment.assert_equals(
        backtest(flights if with_registry else flights[:100], model_of("b777"))
    )


def test_a_forwarded_flight_waits_too(connection, gateway, avro, deploy, serve):
    """As when another process, which had the schema, sent it on to its fleet's partition."""
    deployment, flights, topics = deploy(), flights_of("b777", 20), connection.topics
    deployment.install(model_of("b777"))
    for n, flight in enumerate(flights):
        value = avro(fields_of(flight)) if n >= 5 else encode_flight(flight)
        # The long key makes each flight several chunks.
        source = encode_source(Source(topics.flights, 1, n, b"k" * 40_000, value))
        produce(deployment.producer, split(topics.inbox, 0, (FORWARDED, 1, n), source, 16_000))
    assert deployment.producer.flush(120) == 0

    gateway.failing = True
    options = ["--schema-registry", f"http://{Gateway.LOGIN}@{gateway.address}"]
    first = serve(*options)
    first.wait_for("waiting for a schema")
    deployment.wait_scored(5)
    first.kill()
    second = serve(*options)
    second.wait_for("waiting for a schema")
    gateway.failing = False
    deployment.assert_equals(backtest(flights, model_of("b777")))
    assert PASSWORD not in first.log + second.log


def test_a_schema_may_refer_to_others(registry, client):
    name = "stream_igmm.Runway"
    runway = {"type": "record", "name": name, "fields": [{"name": "name", "type": "string"}]}
    client.register_schema("runway", Schema(json.dumps(runway), "AVRO"))
    schema = json.loads(SHIPPED)
    schema["fields"][3:] = [{"name": "meta", "type": name}]
    referring = Schema(json.dumps(schema), "AVRO", [SchemaReference(name, "runway", 1)])
    value = serializer(client, referring, "referring")(FLIGHT | {"meta": {"name": "27R"}})
    with closing(SchemaRegistry(registry.url)) as schemas:
        assert decoded(value, schemas).meta == {"name": "27R"}


def test_a_schema_that_was_unknown_is_found_once_it_is_registered(registry, client):
    def variant(doc):
        return json.dumps(json.loads(SHIPPED) | {"name": doc})

    last = serializer(client, variant("Last"), "last")(FLIGHT)
    value = framed(int.from_bytes(last[1:5]) + 1, last[5:])
    with closing(SchemaRegistry(registry.url)) as schemas:
        with pytest.raises(BadMessage, match="has no schema"):
            decoded(value, schemas)
        assert serializer(client, variant("Next"), "next")(FLIGHT) == value

        def found():
            try:
                return decoded(value, schemas)
            except BadMessage:
                return None

        assert wait_until(found, "another question to the registry").flight_id == "F-1"


@pytest.mark.parametrize("mistake", ["path", "password", "port"])
def test_a_wrong_url_makes_flights_wait_and_is_no_unknown_schema(registry, gateway, avro, mistake):
    url, cause = {
        "path": (f"{registry.root}/apis", "404"),
        "password": (f"http://igmm:x{PASSWORD}@{gateway.address}", "401"),
        "port": (f"http://{Gateway.LOGIN}@127.0.0.1:{free_port()}", "refused"),
    }[mistake]

    def explained():
        with pytest.raises(SchemaPending) as pending:
            decode_flight(avro(FLIGHT), None, schemas.translate)
        assert PASSWORD not in str(pending.value)
        return cause in str(pending.value).partition("did not give")[2]

    with closing(SchemaRegistry(url)) as schemas:
        wait_until(explained, "the cause")


@pytest.mark.parametrize(
    ("password", "code", "grade", "detail"),
    [(PASSWORD, 0, "ok", "answers"), (f"{PASSWORD}/?#,@[", 1, "failed", "401")],
)
def test_check_tries_the_registry(connection, gateway, password, code, grade, detail):
    url = f"http://igmm:{password}@{gateway.address}"
    ran = run_on(connection, "check", "--json", "--schema-registry", url)
    [finding] = [each for each in json.loads(ran.out) if each["check"] == "registry"]
    assert (ran.code, finding["result"]) == (code, grade)
    assert detail in finding["detail"]
    assert PASSWORD not in ran.out + ran.err


@pytest.mark.parametrize(
    ("url", "properties", "complaint"),
    [
        (f"{Gateway.LOGIN}@127.0.0.1:1", {}, "must be a URL"),
        ("http://127.0.0.1:1", {"basic.auth.user.info": PASSWORD}, "refuses its settings"),
        ("http://127.0.0.1:1", {"sasl.password": PASSWORD}, "sasl.password"),
        ("http://127.0.0.1:1", {"timeout": "soon"}, "refuses its settings"),
        ("https://127.0.0.1:1", {"ssl.ca.location": "no-such-file"}, "refuses its settings"),
    ],
)
def test_wrong_settings_are_refused_at_the_start(url, properties, complaint):
    with pytest.raises(InputError, match=complaint) as refusal:
        SchemaRegistry(url, properties)
    assert PASSWORD not in str(refusal.value)
