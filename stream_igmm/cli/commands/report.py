"""`stream-igmm report`: one page about a fleet, to read, print or send on."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from stream_igmm.cli.options import (
    DEFAULT_FLEET,
    FleetName,
    IdKeyFile,
    InfoFile,
    Kafka,
    ModelOrLive,
    model_source,
)
from stream_igmm.cli.terminal import TERMINAL, say
from stream_igmm.errors import InputError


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
    info: InfoFile = None,
    id_key_file: IdKeyFile = None,
    store: Annotated[
        str | None,
        Option(metavar="FILE_OR_URL", help="Report on a period, from a console's database."),
    ] = None,
    since: Annotated[
        str | None, Option(metavar="DATE", help="The period's first day, in UTC. Needs --store.")
    ] = None,
    until: Annotated[
        str | None, Option(metavar="DATE", help="The period's last day, in UTC. Needs --store.")
    ] = None,
    *,
    deployment: Kafka,
) -> None:
    """Write one self-contained page about a model or a fleet."""
    from stream_igmm.app.flight_input import DetailOptions
    from stream_igmm.app.model_report import write_report
    from stream_igmm.app.models.fleets import Fleets

    if store:
        if flights or more_flights:
            raise InputError("--store has its own flights. Leave out --flights, or --store.")
        if info or id_key_file:
            raise InputError(
                "--store shows flights as they were stored. Give --info and --id-key-file to the "
                "`backtest` or `publish` that fills it."
            )
        _report_on_period(store, out, model_file, fleet, since, until)
        return
    if since or until:
        raise InputError("--since and --until need --store. `backtest --store` makes one.")
    if flights and model_file and model_file.suffix == flights[0].suffix != "":
        raise InputError(
            f"{model_file} is in the place of the model file. Name the model first, or for a "
            "live fleet give a folder, or --flights for each file."
        )
    files = [*(flights or ()), *(more_flights or ())]
    source = model_source(model_file, fleet, Fleets(deployment))
    details = DetailOptions(info, id_key_file=id_key_file)
    write_report(source, out, files, details=details, feedback=TERMINAL)
    say(f"Wrote {out}.")


def _report_on_period(
    store: str, out: Path, model_file: Path | None, fleet: str, since: str | None, until: str | None
) -> None:
    from stream_igmm.app.files import check_outputs
    from stream_igmm.app.models.sources import ModelFile
    from stream_igmm.app.period_report import write_period_report
    from stream_igmm.timestamps import parse_period

    name = None if fleet == DEFAULT_FLEET else fleet
    if model_file:
        check_outputs([out], [model_file])
        name = ModelFile(model_file).load().fleet
    write_period_report(store, out, name, parse_period(since, until), feedback=TERMINAL)
    say(f"Wrote {out}.")
