"""`stream-igmm publish`"""

from codecs import BOM_UTF8
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from stream_igmm.cli.files import note_reading
from stream_igmm.cli.kafka import PREFIX, KafkaConfig, Prefix, Servers, connect
from stream_igmm.cli.options import FlightFiles
from stream_igmm.cli.terminal import note, progress, say
from stream_igmm.errors import InputError
from stream_igmm.formatting import counted

if TYPE_CHECKING:
    from stream_igmm.engine import FleetModel
    from stream_igmm.kafka.connection import Connection


def publish(
    flight_files: FlightFiles,
    model_file: Annotated[
        Path | None, Option("--model", metavar="MODEL", help="Cut flights as this file says.")
    ] = None,
    fleet: Annotated[
        str | None,
        Option("--fleet", help="Send to this fleet. Without --model, cut as its snapshot says."),
    ] = None,
    id_key: Annotated[
        Path | None,
        Option(
            "--id-key-file",
            metavar="FILE",
            help="De-identify: replace ids with a hash keyed by this file, and send no timestamps.",
        ),
    ] = None,
    servers: Servers = None,
    prefix: Prefix = PREFIX,
    kafka_config: KafkaConfig = None,
) -> None:
    """Cut files of flights into vectors, and send them."""
    from stream_igmm.client.publishing import sending
    from stream_igmm.engine import Flight
    from stream_igmm.engine.fleet_model import check_fleet_name
    from stream_igmm.flights.reading import read_flights
    from stream_igmm.wire.flights import encode_flight
    from stream_igmm.wire.models import load_model

    disguise = _disguise(id_key) if id_key else None
    with connect(servers, prefix, kafka_config) as connection:
        model = load_model(model_file) if model_file else _model_of(connection, fleet)
        fleet = fleet or model.fleet
        check_fleet_name(fleet)
        if fleet != model.fleet:
            note(
                f"Warning: the model is of fleet {model.fleet}. If {fleet} has none, it will fit "
                "itself on these flights, and a fleet can't be deleted."
            )
        # Kafka is tried first, since the files may take minutes to read.
        with sending(connection) as send:
            with progress("Reading flights") as report:
                flights = read_flights(flight_files, model.layout, progress=report)
            note_reading(flights)
            total = len(flights.ids)
            with progress(f"Sending {counted(total, 'flight')}") as report:
                rows = zip(flights.ids, flights.vectors, flights.timestamps, strict=True)
                for done, (name, vector, timestamp) in enumerate(rows):
                    if disguise:
                        # A fleet's flights are as well known by their times as by their ids.
                        name, timestamp = disguise(name), None
                    flight = Flight(name, fleet, vector, timestamp, layout=model.layout_hash)
                    send(fleet.encode(), encode_flight(flight))
                    report(done, total)
    skipped = f" ({len(flights.refused):,} skipped)" if flights.refused else ""
    say(f"Sent {counted(total, 'flight')} to fleet {fleet}{skipped}.")


def _model_of(connection: "Connection", fleet: str | None) -> "FleetModel":
    """The model that will judge flights sent now: commands that are queued come before them."""
    from stream_igmm.client import live

    if fleet is None:
        raise InputError("say how to cut the flights: give --model FILE, or a live --fleet.")
    prospect = live.prospect(connection, fleet)
    if prospect.foreseen is None:
        raise InputError(f"{live.no_model(connection, fleet)} Until then, give --model FILE.")
    if prospect.current is None:
        note(f"Fleet {fleet} has an install queued. Its flights wait for `stream-igmm serve` too.")
    return prospect.foreseen


def _disguise(key_file: Path) -> Callable[[str], str]:
    from stream_igmm.flights.anonymity import pseudonym

    try:
        # An editor that saves the file again must not change every id.
        key = key_file.read_bytes().removeprefix(BOM_UTF8).strip()
    except OSError as error:
        raise InputError(
            f"can't read the key file {key_file}: {error.strerror}. "
            "Make one with `openssl rand -hex 32`, and keep it: the same key gives the same ids."
        ) from None
    return partial(pseudonym, key=key)
