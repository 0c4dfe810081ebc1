"""Lists every public name, as the product has it now, in surface.txt: `make reference`."""

import inspect
import json
from dataclasses import fields
from pathlib import Path
from tempfile import TemporaryDirectory

import stream_igmm
from stream_igmm.app.ingest import programme
from stream_igmm.app.live.dead_letters import DeadLetterSummary
from stream_igmm.client import preflight
from stream_igmm.console import probes
from stream_igmm.console.backend import Backend
from stream_igmm.console.routes import SECTIONS
from stream_igmm.console.server import create_app
from stream_igmm.engine import AlertKind, Cause, Reason, Source
from stream_igmm.engine.review.summaries import VersionSummary
from stream_igmm.flights import spec
from stream_igmm.flights.layout import Kind
from stream_igmm.flights.quality import Trouble
from stream_igmm.flights.toml_files import PROGRAMMES
from stream_igmm.follower import FeedStatus
from stream_igmm.kafka.chunks import split
from stream_igmm.kafka.connection import Connection
from stream_igmm.kafka.records import dead_letter
from stream_igmm.model import Status
from stream_igmm.service.observe.activity import Times
from stream_igmm.service.observe.health import Health, endpoints
from stream_igmm.service.observe.metrics import FleetStatus, Metrics
from stream_igmm.store.database import open_store
from stream_igmm.wire import flights, outputs
from stream_igmm.wire.models import save_model
from tests.cli.running import succeed
from tests.engine.fleets import fleet_with, pattern_model, point_model
from tests.release.commands import arguments, commands, flags, options, usage

FILE = Path(__file__).with_suffix(".txt")

_PREAMBLE = """\
# Every public name. Outside programs rely on these, so a release may add but not change or remove.
# `make reference` writes this file; docs/reference/compatibility.md has the rules.
"""


def surface():
    sections = {
        "Python": _python(),
        "Commands": _commands(),
        "Keys of --json": _listings(),
        "Specs": _specs(),
        "Kafka": _kafka(),
        "Messages": _messages(),
        "Metrics": _metrics(),
        "Console": _console(),
    }
    return _PREAMBLE + "".join(
        f"\n[{title}]\n" + "".join(f"{line}\n" for line in lines)
        for title, lines in sections.items()
    )


def _named(title, names):
    return f"{title}: {' '.join(map(str, names))}"


def _python():
    for name in sorted(stream_igmm.__all__):
        exported = getattr(stream_igmm, name)
        own = vars(exported)
        bases = [base.__name__ for base in exported.__bases__ if base is not object]
        yield f"class {name}({', '.join(bases)})".removesuffix("()")
        for member in sorted(own):
            if not member.startswith("_") or member in ("__init__", "__iter__"):
                yield f"    {member}{_call(getattr(exported, member))}"


def _call(member):
    if not callable(member):
        return ""
    given = inspect.signature(member).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in given if each.name != "self"]
    return str(inspect.Signature(bare))


def _commands():
    for name, command in commands().items():
        yield " ".join([name, *map(usage, arguments(command))])
        for option in sorted(options(command), key=flags):
            if option.required:
                default = " (required)"
            else:
                default = "" if option.default is None else f" = {option.default}"
            yield f"    {' '.join(flags(option))}{default}"


def _listings():
    with TemporaryDirectory() as folder:
        model, table = Path(folder, "m.igmm"), Path(folder, "f.csv")
        save_model(point_model(), model)
        table.write_text("flight_id,speed,pitch,flap\nF-1,100,20,5\n")
        for name, files in {
            "backtest": [model, table],
            "model show": [model],
            "model diff": [model, model],
            "review list": [model],
        }.items():
            printed = json.loads(succeed(*name.split(), *files, "--json"))
            yield _named(name, printed[0] if isinstance(printed, list) else printed)
    yield _named("model list, model history", (field.name for field in fields(VersionSummary)))
    yield _named("dead-letters list", (field.name for field in fields(DeadLetterSummary)))
    yield _named("check", (field.name for field in fields(preflight.CheckResult)))


def _specs():
    yield _named("shipped", spec.shipped_specs())
    yield _named("shipped programmes", PROGRAMMES.shipped())
    yield _named("programme", programme._File.model_fields)
    yield _named("programme aircraft", programme._Aircraft.model_fields)
    yield _named("tables", spec._File.model_fields)
    for table in (spec._Log, spec._Anchor, spec._Window, spec._Parameter):
        yield _named(table.__name__.lstrip("_").lower(), table.model_fields)
    yield _named("kind", Kind)


def _kafka():
    connection = Connection("unused")
    yield _named("topics", connection.topics)
    yield _named(
        "topic and transactional id of ingest", [connection.logs_topic, connection.ingest_id]
    )
    yield _named("group", [connection.group])
    yield _named("transactional id of partition 0", [connection.transactional_id(0)])
    letter = dead_letter("", Source("", 0, 0, None, b"too long"), Reason.EMPTY, "", room=0)
    yield _named("headers of a dead letter", letter.headers)
    [snapshot] = split("", 0, ("b777", 17), b"", room=1 << 20)
    yield _named("headers of a snapshot", snapshot.headers)


def _messages():
    yield _named("flight", flights._JsonFlight.__struct_fields__)
    yield _named("score", outputs.ScoreMessage.__struct_fields__)
    yield _named("--scores", outputs.CSV_HEADER.decode().split())
    yield _named(f"alert (schema {outputs.ALERT_SCHEMA})", outputs.AlertMessage.__struct_fields__)
    yield _named("explanation", outputs.ExplanationEntry.__struct_fields__)
    yield _named("kind", AlertKind)
    yield _named("fault", Trouble)
    yield _named("cluster_status", Status)
    yield _named("reason", Reason)
    yield _named("cause of a version", Cause)


def service_metrics():
    """The families of a service that has every series."""
    metrics = Metrics()
    fleet = fleet_with(pattern_model()[0])
    metrics.committed(FleetStatus.of(fleet, Times(last_flight=0.0)))
    metrics.lag(0, 0)
    health = Health()
    health.assign([0])
    with endpoints("127.0.0.1", 0, metrics.registry, health):
        return list(metrics.registry.collect())


def series(families):
    """The name, labels and family of each metric of ours."""
    for family in sorted(families, key=lambda each: each.name):
        if family.name.startswith("stream_igmm_"):
            [sample, *_] = family.samples
            name = family.name if family.type == "histogram" else sample.name
            yield name, sorted(sample.labels.keys() - {"le"}), family


def _metrics():
    for name, labels, family in series(service_metrics()):
        yield f"{name}{{{', '.join(labels)}}} {family.type}".replace("{}", "")


def console_app():
    with TemporaryDirectory() as folder, open_store(Path(folder, "store.db")) as store:
        status = FeedStatus(True, None, None, 0, True, {"": 0}, {"": 0}, 0)
        return create_app(Backend(store, {}.__getitem__, lambda: status))


def _console():
    app = console_app()
    pages = [route.path_format for section in SECTIONS for route in section.pages.routes]
    yield _named("pages", sorted(pages))
    yield _named("probes", (route.path for route in probes.routes.routes))
    description = app.openapi()
    for path, operations in sorted(description["paths"].items()):
        for method, operation in sorted(operations.items()):
            names = sorted(each["name"] for each in operation.get("parameters", ()))
            yield _named(f"{method.upper()} {path}", names).removesuffix(": ")
    for name, schema in sorted(description["components"]["schemas"].items()):
        if "ValidationError" not in name:
            yield _named(name, schema.get("properties") or schema["enum"])
    families = app.state.metrics.registry.collect()
    yield _named("metrics", sorted(f.name for f in families if f.name.startswith("stream_igmm_")))


if __name__ == "__main__":
    FILE.write_text(surface())
