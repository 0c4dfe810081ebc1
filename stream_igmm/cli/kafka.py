"""The options of every command that reaches Kafka, and what such commands have in common."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from stream_igmm.cli.terminal import note, say
from stream_igmm.errors import InputError

if TYPE_CHECKING:
    from stream_igmm.engine import Command, FleetModel
    from stream_igmm.kafka.connection import Connection

Servers = Annotated[
    str | None,
    Option(
        "--bootstrap-servers",
        metavar="HOST:PORT",
        help="Kafka's brokers. [default: localhost:9092]",
    ),
]
Prefix = Annotated[str, Option("--prefix", help="Starts the name of every topic and group.")]
KafkaConfig = Annotated[
    Path | None,
    Option("--kafka-config", metavar="FILE", help="librdkafka properties, as for TLS and SASL."),
]
CreateTopics = Annotated[
    bool, Option("--create-topics/--no-create-topics", help="Create the topics that are missing.")
]
Partitions = Annotated[
    int, Option("--partitions", min=1, help="Of new topics. At most this many processes work.")
]
FleetName = Annotated[str, Option("--fleet", help="A live fleet.")]
ModelOrLive = Annotated[
    Path | None, Argument(metavar="[MODEL]", help="A model file. Without one, --fleet is read.")
]
Wait = Annotated[
    float | None,
    Option(
        "--wait",
        min=0,
        metavar="SECONDS",
        help="How long to wait for the outcome. [default: 60, or 2 with no service running]",
    ),
]

PREFIX = "igmm"
FLEET = "default"


@contextmanager
def connect(servers: str | None, prefix: str, config: Path | None) -> Iterator["Connection"]:
    """The deployment that the options name. Kafka's failures inside become one message."""
    from confluent_kafka import KafkaException

    from stream_igmm.kafka.connection import Connection, read_properties

    properties = read_properties(config) if config else {}
    servers = servers or properties.get("bootstrap.servers", "localhost:9092")
    connection = Connection(servers, prefix, properties)
    try:
        yield connection
    except KafkaException as error:
        raise InputError(
            f"Kafka at {servers} failed a request: {connection.redact(error.args[0].str())}. "
            "`stream-igmm check` tests the broker, the credentials and the topics."
        ) from None


def model_from(
    model_file: Path | None, fleet: str, servers: str | None, prefix: str, config: Path | None
) -> "FleetModel":
    """A file comes first, since the fleet may only be set in the environment."""
    from stream_igmm.wire.models import load_model

    if model_file and not (model_file.exists() or model_file.suffix):
        raise InputError(f"there is no file {model_file}. For a live fleet: --fleet {model_file}")
    if model_file:
        return load_model(model_file)
    with connect(servers, prefix, config) as connection:
        return live_model(connection, fleet)


def live_model(connection: "Connection", fleet: str) -> "FleetModel":
    """A fleet's current model, or else the one that is queued for it. Says what is queued."""
    from stream_igmm.client import live

    prospect = live.prospect(connection, fleet)
    model = prospect.current or prospect.foreseen
    if model is None:
        raise live.no_model(connection, fleet)
    if prospect.queued:
        commands = ", ".join(map(live.describe, prospect.queued))
        note(f"Queued for fleet {fleet} until `stream-igmm serve` gets to it: {commands}.")
    if prospect.current is None:
        note("The fleet has no model in effect yet. This is the one that it will have.")
    return model


def submit(connection: "Connection", command: "Command", wait: float | None) -> None:
    """Send a command to a live fleet, and say what came of it."""
    from stream_igmm.client.live import submit

    outcome = submit(connection, command, wait=wait)
    if outcome is None:
        say(
            f"No service has answered yet, so this is queued for fleet {command.fleet}. "
            "`stream-igmm serve` will carry it out before any flight that is still waiting."
        )
    elif outcome.ok:
        say(outcome.message)
    else:
        raise InputError(outcome.message)
