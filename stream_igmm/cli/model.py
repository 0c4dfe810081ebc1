"""`stream-igmm model`: looks after a fleet's model."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from stream_igmm.cli.kafka import (
    FLEET,
    PREFIX,
    FleetName,
    KafkaConfig,
    ModelOrLive,
    Prefix,
    Servers,
    Wait,
    connect,
    live_model,
    model_from,
    submit,
)
from stream_igmm.cli.options import Json
from stream_igmm.cli.terminal import say

if TYPE_CHECKING:
    from stream_igmm.engine import FleetModel

app = Typer(help="Look after a fleet's model.", no_args_is_help=True)

Version = Annotated[
    int | None, Option("--version", help="An earlier version, from `model history`.")
]


@app.command("list")
def list_fleets(
    as_json: Json = False,
    servers: Servers = None,
    prefix: Prefix = PREFIX,
    kafka_config: KafkaConfig = None,
) -> None:
    """List the live fleets, each with its current version."""
    from stream_igmm.cli.views import print_versions
    from stream_igmm.client import live

    with connect(servers, prefix, kafka_config) as connection:
        snapshots = live.newest_snapshots(connection)
    print_versions(map(live.model_of, snapshots.values()), as_json=as_json)


@app.command()
def show(
    model_file: ModelOrLive = None,
    fleet: FleetName = FLEET,
    as_json: Json = False,
    servers: Servers = None,
    prefix: Prefix = PREFIX,
    kafka_config: KafkaConfig = None,
) -> None:
    """Show a model's version, parameters and clusters."""
    from stream_igmm.cli.views import print_model

    print_model(model_from(model_file, fleet, servers, prefix, kafka_config), as_json=as_json)


@app.command()
def history(
    fleet: FleetName = FLEET,
    as_json: Json = False,
    servers: Servers = None,
    prefix: Prefix = PREFIX,
    kafka_config: KafkaConfig = None,
) -> None:
    """List a live fleet's versions, and what made each."""
    from stream_igmm.cli.views import print_versions
    from stream_igmm.client import live

    with connect(servers, prefix, kafka_config) as connection:
        snapshots = live.history(connection, fleet)
    print_versions(map(live.model_of, snapshots.values()), as_json=as_json)


@app.command()
def pull(
    out: Annotated[Path, Option("--out", metavar="MODEL", help="The file to write.")],
    fleet: FleetName = FLEET,
    version: Version = None,
    servers: Servers = None,
    prefix: Prefix = PREFIX,
    kafka_config: KafkaConfig = None,
) -> None:
    """Save a live fleet's model as a file.

    Like a snapshot, it holds no flight.
    """
    from stream_igmm.client import live
    from stream_igmm.wire.models import save_model

    with connect(servers, prefix, kafka_config) as connection:
        if version is None:
            model = live.current(connection, fleet)
        else:
            model = live.version(connection, fleet, version)
    save_model(model, out)
    say(f"Saved version {model.version} of fleet {fleet} as {out}.")


@app.command()
def diff(
    old: Annotated[str, Argument(metavar="OLD", help="A model file, or a version of --fleet.")],
    new: Annotated[
        str | None, Argument(metavar="[NEW]", help="The same. [default: the current version]")
    ] = None,
    fleet: FleetName = FLEET,
    as_json: Json = False,
    servers: Servers = None,
    prefix: Prefix = PREFIX,
    kafka_config: KafkaConfig = None,
) -> None:
    """Show what changed between two models."""
    from stream_igmm.cli.views import print_diff
    from stream_igmm.wire.models import load_model

    def find(name: str | None) -> "FleetModel":
        if name is not None and not name.isdecimal():
            return load_model(name)
        from stream_igmm.client import live

        with connect(servers, prefix, kafka_config) as connection:
            if name is None:
                return live_model(connection, fleet)
            return live.version(connection, fleet, int(name))

    print_diff(find(old), find(new), as_json=as_json)


@app.command()
def rollback(
    version: Annotated[int, Argument(metavar="VERSION", help="From `model history`.")],
    fleet: FleetName = FLEET,
    wait: Wait = None,
    servers: Servers = None,
    prefix: Prefix = PREFIX,
    kafka_config: KafkaConfig = None,
) -> None:
    """Bring back an earlier version, as a new one.

    Flags stay, and later acceptances are undone.
    """
    from stream_igmm.client import live
    from stream_igmm.engine import Rollback

    with connect(servers, prefix, kafka_config) as connection:
        submit(connection, Rollback(fleet, live.version(connection, fleet, version)), wait)


def _freezing(frozen: bool) -> Callable[..., None]:
    def command(
        fleet: FleetName = FLEET,
        wait: Wait = None,
        servers: Servers = None,
        prefix: Prefix = PREFIX,
        kafka_config: KafkaConfig = None,
    ) -> None:
        from stream_igmm.engine import Freeze

        with connect(servers, prefix, kafka_config) as connection:
            submit(connection, Freeze(fleet, frozen), wait)

    return command


app.command("freeze", help="Go on scoring flights, but learn from none.")(_freezing(True))
app.command("unfreeze", help="Learn again, from the flights that come next.")(_freezing(False))
