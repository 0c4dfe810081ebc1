"""`stream-igmm model`: looks after a fleet's model."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from stream_igmm.app.deployment import Deployment
from stream_igmm.cli.kafka import Wait, kafka_options
from stream_igmm.cli.options import (
    DEFAULT_FLEET,
    FleetName,
    Json,
    ModelOrLive,
    model_source,
)
from stream_igmm.cli.terminal import TERMINAL, emit_json, say

if TYPE_CHECKING:
    from stream_igmm.engine import FleetModel

app = Typer(help="Look after a fleet's model.", no_args_is_help=True)

Version = Annotated[
    int | None, Option("--version", help="An earlier version, from `model history`.")
]


@app.command("list")
@kafka_options
def list_fleets(
    as_json: Json = False,
    *,
    deployment: Deployment,
) -> None:
    """List the live fleets, each with its current version."""
    from stream_igmm.app.models.sources import current_models

    _show_versions(current_models(deployment), as_json)


@app.command()
@kafka_options
def show(
    model_file: ModelOrLive = None,
    fleet: FleetName = DEFAULT_FLEET,
    as_json: Json = False,
    *,
    deployment: Deployment,
) -> None:
    """Show a model's version, parameters and clusters."""
    from stream_igmm.app.models.summaries import summarise_model
    from stream_igmm.cli.views import print_model

    summary = summarise_model(model_source(model_file, fleet, deployment).load(TERMINAL))
    if as_json:
        emit_json(summary)
    else:
        print_model(summary)


@app.command()
@kafka_options
def history(
    fleet: FleetName = DEFAULT_FLEET,
    as_json: Json = False,
    *,
    deployment: Deployment,
) -> None:
    """List a live fleet's versions, and what made each."""
    from stream_igmm.app.models.sources import LiveFleet

    _show_versions(LiveFleet(deployment, fleet).history(), as_json)


def _show_versions(models: Iterable["FleetModel"], as_json: bool) -> None:
    from stream_igmm.app.models.summaries import summarise_version
    from stream_igmm.cli.views import print_versions

    versions = [summarise_version(model) for model in models]
    if as_json:
        emit_json(versions)
    else:
        print_versions(versions)


@app.command()
@kafka_options
def pull(
    out: Annotated[Path, Option("--out", metavar="MODEL", help="The file to write.")],
    fleet: FleetName = DEFAULT_FLEET,
    version: Version = None,
    *,
    deployment: Deployment,
) -> None:
    """Save a live fleet's model as a file.

    Like a snapshot, it holds no flight.
    """
    from stream_igmm.app.models.sources import LiveFleet

    model = LiveFleet(deployment, fleet).pull(out, version)
    say(f"Saved version {model.version} of fleet {fleet} as {out}.")


@app.command()
@kafka_options
def diff(
    old: Annotated[str, Argument(metavar="OLD", help="A model file, or a version of --fleet.")],
    new: Annotated[
        str | None, Argument(metavar="[NEW]", help="The same. [default: the current version]")
    ] = None,
    fleet: FleetName = DEFAULT_FLEET,
    as_json: Json = False,
    *,
    deployment: Deployment,
) -> None:
    """Show what changed between two models."""
    from stream_igmm.app.models.diff import compare
    from stream_igmm.app.models.sources import LiveFleet, ModelFile
    from stream_igmm.cli.views import print_diff

    live = LiveFleet(deployment, fleet)

    def load(name: str) -> "FleetModel":
        return live.snapshot(int(name)) if name.isdecimal() else ModelFile(name).load()

    difference = compare(load(old), live.load(TERMINAL) if new is None else load(new))
    if as_json:
        emit_json(difference)
    else:
        print_diff(difference)


@app.command()
@kafka_options
def rollback(
    version: Annotated[int, Argument(metavar="VERSION", help="From `model history`.")],
    fleet: FleetName = DEFAULT_FLEET,
    wait: Wait = None,
    *,
    deployment: Deployment,
) -> None:
    """Bring back an earlier version, as a new one.

    Flags stay, and later acceptances are undone.
    """
    from stream_igmm.app.models.changes import roll_back
    from stream_igmm.app.models.sources import LiveFleet

    live = LiveFleet(deployment, fleet, wait)
    say(roll_back(live, live.snapshot(version)).message)


def _freeze_command(frozen: bool) -> Callable[..., None]:
    @kafka_options
    def command(
        fleet: FleetName = DEFAULT_FLEET,
        wait: Wait = None,
        *,
        deployment: Deployment,
    ) -> None:
        from stream_igmm.app.models.changes import set_frozen
        from stream_igmm.app.models.sources import LiveFleet

        say(set_frozen(LiveFleet(deployment, fleet, wait), frozen).message)

    return command


app.command("freeze", help="Go on scoring flights, but learn from none.")(_freeze_command(True))
app.command("unfreeze", help="Learn again, from the flights that come next.")(
    _freeze_command(False)
)
