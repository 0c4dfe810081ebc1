"""How a fleet follows the limits and measurements that a programme sends with its flights."""

from collections.abc import Sequence

from stream_igmm.engine.fleet_model import FleetModel
from stream_igmm.engine.flight import Description, Flight
from stream_igmm.engine.judging import fits
from stream_igmm.engine.review.commands import PROGRAMME, with_programme
from stream_igmm.engine.review.lasting import Changes


def follow(
    flight: Flight, last: Description | None, model: FleetModel | None, now: float
) -> tuple[Description | None, FleetModel | None]:
    """A fleet's `last` description and its model, once it has heard this flight's description.

    Only a change in the programme counts, so that it doesn't undo a person's decision.
    """
    told = flight.description
    if told is None or not told.from_programme or told == last:
        return last, model
    if flight.log:
        return told, model
    if not (model and fits(model, len(flight.vector), flight.layout)):
        return last, model
    if last:
        is_news = bool(Changes.of_layouts(last.layout, told.layout).listed())
    else:
        is_news = not any(each.action == "limits" and each.by != PROGRAMME for each in model.log)
    return told, with_programme(model, told.layout, now) if is_news else model


def described_alike(flights: Sequence[Flight]) -> Sequence[Flight]:
    """Those before the first that may bring other limits, or be a whole log."""
    first = flights[0].description
    for count, flight in enumerate(flights):
        if flight.description is not first and flight.description not in (None, first):
            return flights[:count]
    return flights
