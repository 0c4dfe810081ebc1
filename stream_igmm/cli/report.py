"""`stream-igmm report`: one page about a fleet, to read, print or send on."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from stream_igmm.app.deployment import Deployment
from stream_igmm.cli.kafka import kafka_options
from stream_igmm.cli.options import DEFAULT_FLEET, FleetName, ModelOrLive, model_source
from stream_igmm.cli.terminal import TERMINAL, say
from stream_igmm.errors import InputError


@kafka_options
def report(
    out: Annotated[Path, Option("--out", metavar="HTML", help="The page to write.")],
    model_file: ModelOrLive = None,
    # An option takes one value, so the rest of `--flights *.csv` arrives here.
    more_flights: Annotated[
        list[Path] | None, Argument(metavar="FLIGHTS", help="More files, as in --flights *.csv.")
    ] = None,
    flights: Annotated[
        list[Path] | None,
        Option("--flights", metavar="FLIGHTS", help="A file or folder; adds its outliers."),
    ] = None,
    fleet: FleetName = DEFAULT_FLEET,
    *,
    deployment: Deployment,
) -> None:
    """Write one self-contained page about a model or a fleet."""
    from stream_igmm.app.report import write_report

    if flights and model_file and model_file.suffix == flights[0].suffix != "":
        raise InputError(
            f"{model_file} is in the place of the model file. Name the model first, or for a "
            "live fleet give a folder, or --flights for each file."
        )
    files = [*(flights or ()), *(more_flights or ())]
    write_report(model_source(model_file, fleet, deployment), out, files, feedback=TERMINAL)
    say(f"Wrote {out}.")
