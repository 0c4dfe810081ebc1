"""`stream-igmm review`: a person decides which patterns are normal."""

import re
from collections.abc import Callable
from typing import Annotated

from typer import Argument, Typer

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
from stream_igmm.errors import InputError

app = Typer(help="Decide on clusters, in a live fleet or a model file.", no_args_is_help=True)

Targets = Annotated[
    list[str],
    Argument(
        metavar="[MODEL] CLUSTER...",
        help="Ids from `review list`. A model file is changed in place; without one, --fleet is.",
    ),
]


@app.command("list")
@kafka_options
def list_clusters(
    model_file: ModelOrLive = None,
    fleet: FleetName = DEFAULT_FLEET,
    as_json: Json = False,
    *,
    deployment: Deployment,
) -> None:
    """List the clusters, and how those that aren't accepted differ."""
    from stream_igmm.app.models.summaries import awaiting_review, summarise_clusters
    from stream_igmm.cli.views import print_clusters

    model = model_source(model_file, fleet, deployment).load(TERMINAL)
    # Accepted clusters are listed too, since any cluster can be flagged.
    clusters = summarise_clusters(model)
    if as_json:
        emit_json(clusters)
        return
    print_clusters(clusters)
    say()
    if waiting := awaiting_review(model):
        say(f"Awaiting `review accept` or `review flag`: {', '.join(map(str, waiting))}.")
    elif not model.reviewed:
        say("This model fitted itself, and no one has reviewed it. Accept or flag its clusters.")
    else:
        say("No cluster awaits review.")


def _decision_command(status: str) -> Callable[..., None]:
    @kafka_options
    def decide(
        targets: Targets,
        fleet: FleetName = DEFAULT_FLEET,
        wait: Wait = None,
        *,
        deployment: Deployment,
    ) -> None:
        from stream_igmm.app.models.changes import review
        from stream_igmm.app.models.sources import LiveFleet, ModelFile
        from stream_igmm.model import Status

        model_file, clusters = _parse_targets(targets)
        target = LiveFleet(deployment, fleet, wait) if model_file is None else ModelFile(model_file)
        say(review(target, clusters, Status(status)).message)

    return decide


app.command("accept", help="Accept clusters as normal flying.")(_decision_command("accepted"))
app.command("flag", help="Flag clusters as unwanted, so that each of their flights alerts.")(
    _decision_command("flagged")
)


def _parse_targets(targets: list[str]) -> tuple[str | None, tuple[int, ...]]:
    """The model file, if one comes first, and the ids, which may have commas between them."""
    model_file = None if re.fullmatch(r"[\d, ]+", targets[0]) else targets[0]
    ids = " ".join(targets[1:] if model_file else targets).replace(",", " ").split()
    if not ids or not all(map(str.isdecimal, ids)):
        raise InputError(
            "name clusters by the numbers that `review list` shows, as in "
            "`review accept b777.igmm 3 4` or `review accept --fleet b777 3 4`."
        )
    return model_file, tuple(map(int, ids))
