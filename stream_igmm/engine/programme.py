"""How a fleet follows the limits and measurements that a programme sends with its flights."""

from collections.abc import Sequence

from stream_igmm.engine.fleet_model import FleetModel
from stream_igmm.engine.flight import Description, Flight
from stream_igmm.engine.judging import fits
from stream_igmm.engine.review.carrying_out import PROGRAMME, with_programme
from stream_igmm.engine.review.lasting import StatedChanges


def follow(
    flight: Flight, last: Description | None, model: FleetModel | None, now: float
) -> tuple[Description | None, FleetModel | None]:
    """A fleet's `last` description and its model, once it has heard this flight's description.

    Only a change in the programme counts, so that it doesn't undo a person's decision.
    """
    description = flight.description
    if description is None or not description.from_programme or description == last:
        return last, model
    if flight.log:
        return description, model
    if not (model and fits(model, len(flight.vector), flight.layout)):
        return last, model
    if last:
        is_news = bool(StatedChanges.of_layouts(last.layout, description.layout).listed())
    else:
        is_news = not any(each.action == "limits" and each.by != PROGRAMME for each in model.log)
    return description, with_programme(model, description.layout, now) if is_news else model


def described_alike(flights: Sequence[Flight]) -> Sequence[Flight]:
    """Those before the first that may bring other limits, or be a whole log."""
    first = flights[0].description
    for count, flight in enumerate(flights):
        if flight.description is not first and flight.description not in (None, first):
            return flights[:count]
    return flights
