"""The options of the commands that reach Kafka."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from stream_igmm.app.deployment import DEFAULT_PREFIX, DEFAULT_SERVERS, Deployment

Servers = Annotated[
    str | None,
    Option(
        "--bootstrap-servers",
        metavar="HOST:PORT",
        help=f"Kafka's brokers. [default: {DEFAULT_SERVERS}]",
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
SchemaRegistry = Annotated[
    str | None,
    Option("--schema-registry", metavar="URL", help="Read Avro flights with its schemas."),
]
SchemaRegistryConfig = Annotated[
    Path | None,
    Option(
        "--schema-registry-config",
        metavar="FILE",
        help="Properties of the registry's client, as for TLS and a password.",
    ),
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

# One option for each field of `Deployment`, under the field's name.
_DEPLOYMENT_OPTIONS = [
    Parameter("bootstrap_servers", Parameter.KEYWORD_ONLY, annotation=Servers, default=None),
    Parameter("prefix", Parameter.KEYWORD_ONLY, annotation=Prefix, default=DEFAULT_PREFIX),
    Parameter("config_file", Parameter.KEYWORD_ONLY, annotation=KafkaConfig, default=None),
]


def kafka_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the Kafka options, which it receives as its `deployment` parameter.

    Typer reads a command's options from its signature and has no groups of options. So the
    wrapper's signature has the Kafka options where the command's has `deployment`.
    """

    @wraps(command)
    def wrapper(**given: Any) -> None:
        chosen = {option.name: given.pop(option.name) for option in _DEPLOYMENT_OPTIONS}
        command(deployment=Deployment(**chosen), **given)

    parameters = []
    for parameter in signature(command).parameters.values():
        if parameter.name == "deployment":
            parameters += _DEPLOYMENT_OPTIONS
        else:
            parameters.append(parameter.replace(kind=Parameter.KEYWORD_ONLY))
    wrapper.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    return wrapper
