"""`stream-igmm model` and `stream-igmm install`: looking after a fleet's model."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from stream_igmm.cli.commands.trials import limits, renew
from stream_igmm.cli.options import (
    DEFAULT_FLEET,
    CreateTopics,
    FleetName,
    Json,
    KafkaOrStore,
    ModelOrLive,
    ModelPath,
    Overwrite,
    Partitions,
    Signed,
    Wait,
    model_source,
)
from stream_igmm.cli.terminal import TERMINAL, output, say
from stream_igmm.errors import InputError

if TYPE_CHECKING:
    from stream_igmm.engine import FleetModel

app = Typer(help="Look after a fleet's model.", no_args_is_help=True)

Version = Annotated[
    int | None, Option("--version", help="An earlier version, from `model history`.")
]


@app.command("list")
def list_fleets(as_json: Json = False, *, fleets: KafkaOrStore) -> None:
    """List the live fleets, each with its current version or the flights that it keeps."""
    from stream_igmm.cli.views import print_versions

    output(fleets.summaries(), print_versions, as_json=as_json)


@app.command()
def show(
    model_file: ModelOrLive = None,
    fleet: FleetName = DEFAULT_FLEET,
    as_json: Json = False,
    *,
    fleets: KafkaOrStore,
) -> None:
    """Show a model's version, parameters and patterns."""
    from stream_igmm.cli.views import print_model
    from stream_igmm.engine.review.summaries import summarise_model

    summary = summarise_model(model_source(model_file, fleet, fleets).load(TERMINAL))
    output(summary, print_model, as_json=as_json)


@app.command()
def history(
    fleet: FleetName = DEFAULT_FLEET, as_json: Json = False, *, fleets: KafkaOrStore
) -> None:
    """List a live fleet's versions, and what made each."""
    from stream_igmm.cli.views import print_versions
    from stream_igmm.engine.review.summaries import summarise_version

    versions = list(map(summarise_version, fleets.named(fleet).history()))
    output(versions, print_versions, as_json=as_json)


@app.command()
def pull(
    out: Annotated[Path, Option("--out", metavar="MODEL", help="The file to write.")],
    fleet: FleetName = DEFAULT_FLEET,
    version: Version = None,
    force: Overwrite = False,
    *,
    fleets: KafkaOrStore,
) -> None:
    """Save a live fleet's model as a file.

    Like a snapshot, it holds no flight.
    """

    model = fleets.named(fleet).pull(out, version, force=force)
    say(f"Saved version {model.version} of fleet {fleet} as {out}.")


@app.command()
def diff(
    old: Annotated[str, Argument(metavar="OLD", help="A model file, or a version of --fleet.")],
    new: Annotated[
        str | None, Argument(metavar="[NEW]", help="The same. [default: the current version]")
    ] = None,
    fleet: FleetName = DEFAULT_FLEET,
    as_json: Json = False,
    *,
    fleets: KafkaOrStore,
) -> None:
    """Show what changed between two models."""
    from stream_igmm.app.models.diff import compare
    from stream_igmm.app.models.sources import ModelFile
    from stream_igmm.cli.views import print_diff

    live = fleets.named(fleet)

    def load(name: str) -> "FleetModel":
        return live.snapshot(int(name)) if name.isdecimal() else ModelFile(name).load()

    difference = compare(load(old), live.load(TERMINAL) if new is None else load(new))
    output(difference, print_diff, as_json=as_json)


@app.command()
def rollback(
    version: Annotated[int, Argument(metavar="VERSION", help="From `model history`.")],
    fleet: FleetName = DEFAULT_FLEET,
    force: Annotated[
        bool, Option("--force", help="Even to another fit that can't keep a flag or a limit.")
    ] = False,
    *,
    signature: Signed,
    wait: Wait = None,
    fleets: KafkaOrStore,
) -> None:
    """Bring back an earlier version, as a new one.

    Flags, names, limits and the log stay. Later acceptances and joins are undone.
    """
    from stream_igmm.app.models.sources import change
    from stream_igmm.engine import Rollback

    live = fleets.named(fleet, wait)
    say(change(live, Rollback, live.snapshot(version), force, signature=signature).message)


@app.command()
def delete(
    names: Annotated[
        list[str] | None,
        Option("--fleet", metavar="NAME", help="The fleet to delete. May be given several times."),
    ] = None,
    without_model: Annotated[
        bool, Option("--all-without-model", help="Delete every fleet that has no model yet.")
    ] = False,
    force: Annotated[bool, Option("--force", help="Confirm it. It can't be undone.")] = False,
    *,
    signature: Signed,
    wait: Wait = None,
    fleets: KafkaOrStore,
) -> None:
    """Delete a live fleet, with its model, its snapshots, its log and the flights that it keeps.

    Its alerts and scores stay. If the name is used again, its versions go on rising.
    """
    if bool(names) == without_model:
        raise InputError("give either --fleet NAME or --all-without-model.")
    if not force:
        raise InputError(
            "a deletion can't be undone, so it needs --force. `model pull` saves a model first."
        )
    for result in fleets.delete(names or None, wait, signature):
        say(result.message)


def _freeze_command(frozen: bool) -> Callable[..., None]:
    def command(
        fleet: FleetName = DEFAULT_FLEET,
        *,
        signature: Signed,
        wait: Wait = None,
        fleets: KafkaOrStore,
    ) -> None:
        from stream_igmm.app.models.sources import change
        from stream_igmm.engine import Freeze

        live = fleets.named(fleet, wait)
        say(change(live, Freeze, frozen, signature=signature).message)

    return command


app.command()(renew)
app.command()(limits)
app.command("freeze", help="Go on scoring flights, but learn from none.")(_freeze_command(True))
app.command("unfreeze", help="Learn again, from the flights that come next.")(
    _freeze_command(False)
)


def install(
    model_file: ModelPath,
    fleet: Annotated[
        str | None, Option("--fleet", help="Another fleet than the one that the model names.")
    ] = None,
    force: Annotated[
        bool,
        Option(
            "--force",
            help="Even if it drops a decision, changes a limit or makes unreviewed flying normal.",
        ),
    ] = False,
    *,
    signature: Signed,
    wait: Wait = None,
    create_topics: CreateTopics = True,
    partitions: Partitions = 1,
    fleets: KafkaOrStore,
) -> None:
    """Make a model its fleet's current one.

    A refit takes over the names of the patterns that it matches, and the decisions on them. What
    awaits review still does. With no service running, it is queued, and takes effect before the
    first flight.
    """
    from stream_igmm.app.models.sources import ModelFile, install

    model = ModelFile(model_file).load()
    target = fleets.named(fleet or model.fleet, wait)
    result = install(
        target,
        model,
        force=force,
        create_topics=create_topics,
        partitions=partitions,
        signature=signature,
    )
    say(result.message)
