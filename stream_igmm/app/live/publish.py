"""Cutting files of flights into vectors, and sending them to a deployment."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from stream_igmm.app.deployment import Deployment
from stream_igmm.app.feedback import SILENT, Feedback
from stream_igmm.app.flight_input import NO_DETAILS, DetailOptions, as_messages, load_flights
from stream_igmm.client import live
from stream_igmm.client.publishing import sending
from stream_igmm.engine.fleet_model import FleetModel, check_fleet_name
from stream_igmm.engine.flight import Description
from stream_igmm.errors import InputError
from stream_igmm.formatting import counted
from stream_igmm.kafka.connection import Connection
from stream_igmm.wire.descriptions import encode_description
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
    details: DetailOptions = NO_DETAILS,
    feedback: Feedback = SILENT,
) -> PublishResult:
    """Send flights, and return once the broker has all of them.

    They are cut as `model_file` says, or else as the live model of `fleet` says.
    """
    with deployment.connect() as connection:
        model = load_model(model_file) if model_file else _live_model(connection, fleet, feedback)
        fleet = fleet or model.fleet
        check_fleet_name(fleet)
        if fleet != model.fleet:
            feedback.note(
                f"Warning: the model is of fleet {model.fleet}. If {fleet} has none, it will fit "
                "itself on these flights."
            )
        description = _description_of(model) if model_file else None
        # Kafka is tried first, since the files may take minutes to read.
        with sending(connection) as send:
            flights = load_flights(flight_files, model, details, feedback)
            total = len(flights.ids)
            with feedback.progress(f"Sending {counted(total, 'flight')}") as advance:
                for done, flight in enumerate(as_messages(flights, fleet, model, details)):
                    flight.description = description
                    send(fleet.encode(), encode_flight(flight))
                    advance(done, total)
    return PublishResult(fleet, sent=total, skipped=len(flights.refused))


def _description_of(model: FleetModel) -> Description | None:
    """For a fleet that has no model, so that it fits itself with this one's names and limits."""
    if model.layout_hash != model.layout.hash:
        return None
    try:
        encode_description(description := Description(model.layout))
    except InputError:  # Tens of thousands of names would cost each flight more than they tell.
        return None
    return description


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
