"""`stream-igmm publish`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from stream_igmm.app.deployment import Deployment
from stream_igmm.cli.kafka import kafka_options
from stream_igmm.cli.options import FlightFiles, IdKeyFile, InfoFile, Meta, Timestamp
from stream_igmm.cli.terminal import TERMINAL, say
from stream_igmm.formatting import counted


@kafka_options
def publish(
    flight_files: FlightFiles,
    model_file: Annotated[
        Path | None, Option("--model", metavar="MODEL", help="Cut flights as this file says.")
    ] = None,
    fleet: Annotated[
        str | None,
        Option("--fleet", help="Send to this fleet. Without --model, cut as its snapshot says."),
    ] = None,
    info: InfoFile = None,
    meta: Meta = None,
    timestamp: Timestamp = None,
    id_key_file: IdKeyFile = None,
    *,
    deployment: Deployment,
) -> None:
    """Cut files of flights into vectors, and send them."""
    from stream_igmm.app.flight_input import DetailOptions
    from stream_igmm.app.live.publish import publish

    result = publish(
        deployment,
        flight_files,
        model_file=model_file,
        fleet=fleet,
        details=DetailOptions(info, meta or (), timestamp, id_key_file),
        feedback=TERMINAL,
    )
    skipped = f" ({result.skipped:,} skipped)" if result.skipped else ""
    say(f"Sent {counted(result.sent, 'flight')} to fleet {result.fleet}{skipped}.")
