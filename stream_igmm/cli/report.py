"""`stream-igmm report`: one page about a fleet, to read, print or send on."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from stream_igmm.cli.files import check_outputs, note_reading
from stream_igmm.cli.kafka import (
    FLEET,
    PREFIX,
    FleetName,
    KafkaConfig,
    ModelOrLive,
    Prefix,
    Servers,
    model_from,
)
from stream_igmm.cli.terminal import progress, say
from stream_igmm.errors import InputError

if TYPE_CHECKING:
    from stream_igmm.engine import FleetModel
    from stream_igmm.report.assessment import Assessment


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
    fleet: FleetName = FLEET,
    servers: Servers = None,
    prefix: Prefix = PREFIX,
    kafka_config: KafkaConfig = None,
) -> None:
    """Write one self-contained page about a model or a fleet."""
    from stream_igmm.report.page import render
    from stream_igmm.wire.atomic import replacing

    if out.suffix.lower() == ".pdf":
        raise InputError("the report is a web page. Name an .html file, and print that as a PDF.")
    if flights and model_file and model_file.suffix == flights[0].suffix != "":
        raise InputError(
            f"{model_file} is in the place of the model file. Name the model first, or for a "
            "live fleet give a folder, or --flights for each file."
        )
    files = [*(flights or ()), *(more_flights or ())]
    check_outputs([out], [*filter(None, [model_file]), *files])
    model = model_from(model_file, fleet, servers, prefix, kafka_config)
    live = {
        "--fleet": fleet,
        "--bootstrap-servers": servers,
        "--prefix": prefix if prefix != PREFIX else None,
        "--kafka-config": kafka_config,
    }
    target = [model_file] if model_file else [w for pair in live.items() if pair[1] for w in pair]
    with replacing(out) as file:
        verdicts = _examine(model, files) if files else None
        with progress("Drawing the report"):
            file.write(render(model, verdicts, shlex.join(map(str, target))).encode())
    say(f"Wrote {out}.")


def _examine(model: "FleetModel", files: list[Path]) -> "Assessment":
    from stream_igmm.flights.reading import read_flights
    from stream_igmm.report.assessment import Assessment

    with progress("Reading flights") as advance:
        flights = read_flights(files, model.layout, progress=advance)
    note_reading(flights)
    return Assessment.of(model, flights.ids, flights.vectors)
