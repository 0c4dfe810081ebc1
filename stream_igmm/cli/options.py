"""Arguments and options that several commands share."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import wraps
from inspect import Parameter, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from stream_igmm.app.deployment import DEFAULT_PREFIX, DEFAULT_SERVERS, Deployment
from stream_igmm.cli.terminal import TERMINAL
from stream_igmm.errors import InputError

if TYPE_CHECKING:
    from stream_igmm.app.flight_input import DetailOptions
    from stream_igmm.app.models.fleets import Fleets
    from stream_igmm.app.models.sources import ModelSource
    from stream_igmm.engine import Policy
    from stream_igmm.engine.review.decision_log import Signature

DEFAULT_FLEET = "default"
_SECONDS_PER_UNIT = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}

FleetName = Annotated[str, Option("--fleet", help="A live fleet.")]
ModelOrLive = Annotated[
    Path | None, Argument(metavar="[MODEL]", help="A model file. Without one, --fleet is read.")
]
ModelPath = Annotated[Path, Argument(metavar="MODEL", help="A model file, as `fit` writes it.")]
FlightFiles = Annotated[
    list[Path],
    Argument(metavar="FLIGHTS", help="Files of flights, or folders of them."),
]
Alpha = Annotated[float, Option("--alpha", help="The share of ordinary flights that alert.")]
BatchSize = Annotated[
    int | None,
    Option(
        "--batch-size",
        help="Flights per update of the model. Without it, 100 until the model has seen 5,000 "
        "flights, and then a twentieth of those seen, up to 1,000.",
    ),
]
AutoAccept = Annotated[
    bool, Option("--auto-accept", help="Accept new patterns without review, as the paper does.")
]
InfoFile = Annotated[
    Path | None,
    Option("--info", metavar="FILE", help="A table with a row per flight_id: more columns to use."),
]
Meta = Annotated[
    list[str] | None,
    Option("--meta", metavar="A,B", help="Columns to carry into alerts, such as tail,runway."),
]
Timestamp = Annotated[
    str | None,
    Option("--timestamp", metavar="COLUMN", help="The column that says when a flight took place."),
]
IdKeyFile = Annotated[
    Path | None,
    Option(
        "--id-key-file",
        metavar="FILE",
        help="De-identify: hash ids, meta and categories with this file's key, and drop times.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Seed = Annotated[int, Option("--seed", min=0, help="Seeds the simulator.")]

# Of commands that change a model: who does, why, and what they mean to change.
By = Annotated[
    str | None,
    Option("--by", metavar="NAME", help="Who decides, for the log.  [default: the login name]"),
]
Reason = Annotated[str, Option("--reason", help="Why, for the log.", show_default=False)]
Lineage = Annotated[
    str | None,
    Option(
        "--lineage",
        metavar="FIT",
        help="As `review list` prints it. Refuses another fit, file or fleet.",
    ),
]
Overwrite = Annotated[
    bool, Option("--force", help="Write over --out even if that drops review decisions.")
]

# Of commands that run until they are stopped.
MetricsHost = Annotated[str, Option(help="Where the metrics port listens.")]
Port = Annotated[
    int, Option("--port", min=0, max=65535, help="The console's port; 0 takes a free one.")
]

OwnStore = Annotated[
    str | None,
    Option("--store", metavar="FILE_OR_URL", help="The store that `ingest --store` fills."),
]
AutoRenew = Annotated[
    bool,
    Option("--auto-renew", help="Renew a model when that would help, and its trial loses nothing."),
]

# Of commands that reach Kafka.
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
    int,
    Option(
        "--partitions",
        min=1,
        help="Partitions of each new topic, and so the most processes that can work.",
    ),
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


class Level(StrEnum):
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


LogLevel = Annotated[Level, Option(case_sensitive=False, help="The lowest level that is logged.")]


def model_source(
    model_file: Path | None, fleet: str, fleets: "Fleets", wait: float | None = None
) -> "ModelSource":
    """The model that `[MODEL]` or `--fleet` names.

    A file wins over a fleet, since the fleet may come from an environment variable.
    """
    from stream_igmm.app.models.sources import ModelFile

    if model_file is None:
        return fleets.named(fleet, wait)
    if not (model_file.exists() or model_file.suffix):
        raise InputError(f"there is no file {model_file}. For a live fleet: --fleet {model_file}")
    return ModelFile(model_file)


@dataclass(frozen=True)
class Group:
    """Marks a parameter that stands for the options of `gather`, and receives its result."""

    gather: Callable[..., object]


def with_groups(command: Callable[..., object]) -> Callable[..., object]:
    """Typer reads a command's options from its signature, and has no groups of options.

    So the wrapper's signature has a group's options where the command's has the group.
    """
    groups: dict[str, Callable[..., object]] = {}
    options: list[Parameter] = []
    for parameter in signature(command).parameters.values():
        match getattr(parameter.annotation, "__metadata__", None):
            case [Group(gather)]:
                groups[parameter.name] = with_groups(gather)
                options += signature(groups[parameter.name]).parameters.values()
            case _:
                options.append(parameter.replace(kind=Parameter.KEYWORD_ONLY))

    @wraps(command, assigned=("__name__", "__doc__"), updated=())
    def wrapper(**given: Any) -> object:
        for name, gather in groups.items():
            given[name] = gather(**{each: given.pop(each) for each in signature(gather).parameters})
        return command(**given)

    wrapper.__signature__ = inspect.Signature(options)  # type: ignore[attr-defined]
    return wrapper


def _deployment(
    servers: Servers = None, prefix: Prefix = DEFAULT_PREFIX, kafka_config: KafkaConfig = None
) -> Deployment:
    return Deployment(servers, prefix, kafka_config)


def _details(
    info: InfoFile = None, meta: Meta = None, timestamp: Timestamp = None, key: IdKeyFile = None
) -> "DetailOptions":
    from stream_igmm.app.flight_input import DetailOptions

    return DetailOptions(info, meta or (), timestamp, key)


def _learning(
    batch_size: BatchSize = None,
    batch_timeout: Annotated[
        str,
        Option(metavar="TIME", help="Learn from an unfinished batch after 90 (s), 30m, 24h, 7d..."),
    ] = "24h",
    alpha: Annotated[
        float, Option(help="The share of ordinary flights that alert, in a fleet that warms up.")
    ] = 0.01,
    auto_accept: AutoAccept = False,
) -> "Policy":
    from stream_igmm.engine import Policy
    from stream_igmm.model import Settings

    return Policy(
        batch_size=batch_size,
        batch_timeout=_parse_seconds(batch_timeout),
        auto_accept=auto_accept,
        settings=Settings(alpha=alpha),
    )


def _parse_seconds(text: str) -> float:
    if match := re.fullmatch(r"(\d+\.?\d*(?:e\d\d?)?|\.\d+) ?([smhd]?)", text.strip().lower()):
        return float(match[1]) * _SECONDS_PER_UNIT[match[2]]
    raise InputError(f"--batch-timeout {text!r} is not a time. Write 90 (seconds), 30m, 24h or 7d.")


def _signed(by: By = None, reason: Reason = "") -> "Signature":
    from stream_igmm.app.models.sources import signed

    return signed(by, reason)


Kafka = Annotated[Deployment, Group(_deployment)]


def _fleets(deployment: Kafka, store: OwnStore = None) -> "Fleets":
    from stream_igmm.app.models.fleets import Fleets

    return Fleets(deployment, store, TERMINAL)


KafkaOrStore = Annotated["Fleets", Group(_fleets)]
Details = Annotated["DetailOptions", Group(_details)]
Learning = Annotated["Policy", Group(_learning)]
Signed = Annotated["Signature", Group(_signed)]
