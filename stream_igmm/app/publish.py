"""Cutting files of flights into vectors, and sending them to a deployment."""

from codecs import BOM_UTF8
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from stream_igmm.app.deployment import Deployment
from stream_igmm.app.feedback import SILENT, Feedback
from stream_igmm.app.files import load_flights
from stream_igmm.client import live
from stream_igmm.client.publishing import sending
from stream_igmm.engine import Flight
from stream_igmm.engine.fleet_model import FleetModel, check_fleet_name
from stream_igmm.errors import InputError
from stream_igmm.flights.anonymity import pseudonym
from stream_igmm.flights.reading import Flights
from stream_igmm.formatting import counted
from stream_igmm.kafka.connection import Connection
from stream_igmm.wire.flights import encode_flight
from stream_igmm.wire.models import load_model


@dataclass(frozen=True)
class PublishResult:
    fleet: str
    sent: int
    skipped: int
    """Flights, rows or files that gave no vector."""


def publish(
    deployment: Deployment,
    flight_files: Sequence[Path],
    *,
    model_file: Path | None = None,
    fleet: str | None = None,
    id_key_file: Path | None = None,
    feedback: Feedback = SILENT,
) -> PublishResult:
    """Send flights, and return once the broker has all of them.

    They are cut as `model_file` says, or else as the live model of `fleet` says. With
    `id_key_file`, ids are replaced by a keyed hash and no timestamps are sent.
    """
    id_key = _read_key(id_key_file) if id_key_file else None
    with deployment.connect() as connection:
        model = load_model(model_file) if model_file else _live_model(connection, fleet, feedback)
        fleet = fleet or model.fleet
        check_fleet_name(fleet)
        if fleet != model.fleet:
            feedback.note(
                f"Warning: the model is of fleet {model.fleet}. If {fleet} has none, it will fit "
                "itself on these flights."
            )
        # Kafka is tried first, since the files may take minutes to read.
        with sending(connection) as send:
            flights = load_flights(flight_files, model.layout, feedback)
            total = len(flights.ids)
            with feedback.progress(f"Sending {counted(total, 'flight')}") as advance:
                for done, message in enumerate(_messages(flights, fleet, model, id_key)):
                    send(fleet.encode(), message)
                    advance(done, total)
    return PublishResult(fleet, sent=total, skipped=len(flights.refused))


def _messages(
    flights: Flights, fleet: str, model: FleetModel, id_key: bytes | None
) -> Iterator[bytes]:
    rows = zip(flights.ids, flights.vectors, flights.timestamps, strict=True)
    for flight_id, vector, timestamp in rows:
        if id_key is not None:
            # A flight's time identifies it as surely as its id does.
            flight_id, timestamp = pseudonym(flight_id, key=id_key), None
        yield encode_flight(Flight(flight_id, fleet, vector, timestamp, layout=model.layout_hash))


def _live_model(connection: Connection, fleet: str | None, feedback: Feedback) -> FleetModel:
    """The model that will judge flights sent now. Queued commands take effect before they do."""
    if fleet is None:
        raise InputError("say how to cut the flights: give --model FILE, or a live --fleet.")
    models = live.model_and_queue(connection, fleet)
    if models.expected is None:
        raise InputError(f"{live.no_model(connection, fleet)} Until then, give --model FILE.")
    if models.current is None:
        feedback.note(
            f"Fleet {fleet} has an install queued. Its flights wait for `stream-igmm serve` too."
        )
    return models.expected


def _read_key(key_file: Path) -> bytes:
    try:
        # An editor may add a byte order mark or a line break, and that must not change every id.
        return key_file.read_bytes().removeprefix(BOM_UTF8).strip()
    except OSError as error:
        raise InputError(
            f"can't read the key file {key_file}: {error.strerror}. "
            "Make one with `openssl rand -hex 32`, and keep it: the same key gives the same ids."
        ) from None
