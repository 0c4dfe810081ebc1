"""Flights: any of them over its pattern's bands, and those most like it."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response

from stream_igmm.app.queries.flights import (
    FlightDetail,
    SimilarFlight,
    get_flight,
    list_flights,
    similar_flights,
)
from stream_igmm.app.queries.measures import Measure
from stream_igmm.console.backend import TheStore
from stream_igmm.console.pages import page, render
from stream_igmm.console.routes.parameters import (
    NEEDS_FLEET,
    PAGE_SIZE,
    AnyPattern,
    Cursor,
    Fleet,
    Limit,
    Meta,
    ThePeriod,
    TheZoom,
    meta_choices,
    meta_pairs,
)
from stream_igmm.console.wording import sentence
from stream_igmm.errors import InputError
from stream_igmm.store.queries.flights import FlightPage
from stream_igmm.store.queries.verdicts import verdict_history

api, pages = APIRouter(tags=["Flights"]), APIRouter()

FlightId = Annotated[str, Query(description="The flight's id.")]


@api.get("/flights")
def flights(
    store: TheStore,
    fleet: Fleet,
    period: ThePeriod,
    pattern: AnyPattern = None,
    meta: Meta = (),
    alert: Annotated[
        str | None, Query(description="`any`, a kind of alert, `limit.NAME` or `watch.NAME`.")
    ] = None,
    q: Annotated[str, Query(max_length=500, description="The start of its id, in any case.")] = "",
    limit: Limit = PAGE_SIZE,
    cursor: Cursor = None,
) -> FlightPage:
    """A fleet's flights, alerted or not, newest first."""
    return list_flights(
        store,
        fleet,
        pattern=pattern,
        period=period,
        meta=meta_pairs(meta),
        alerted=Measure.read(alert) if alert else None,
        id_prefix=q,
        limit=limit,
        cursor=cursor,
    )


@api.get("/flight")
def flight(store: TheStore, fleet: Fleet, flight_id: FlightId, zoom: TheZoom) -> FlightDetail:
    """A flight's values and its pattern's bands, with its score, measurements and alerts.

    Of a whole log it gives the seconds from `start` to `end`, thinned if they have many rows.
    """
    return get_flight(store, fleet, flight_id, zoom)


@api.get("/flight/similar")
def similar(store: TheStore, fleet: Fleet, flight_id: FlightId) -> list[SimilarFlight]:
    """The flights most like it, nearest first, with their alerts and verdicts."""
    return similar_flights(store, fleet, flight_id)


@pages.get("/flights", dependencies=NEEDS_FLEET)
def flights_page(
    request: Request, store: TheStore, fleet: Fleet, found: Annotated[FlightPage, Depends(flights)]
) -> Response:
    return page(request, "flights.html", fleet=fleet, found=found, meta=meta_choices(store, fleet))


@pages.get("/flight")
def flight_page(
    request: Request,
    store: TheStore,
    fleet: Fleet,
    zoom: TheZoom,
    detail: Annotated[FlightDetail, Depends(flight)],
) -> Response:
    histories = [verdict_history(store, alert.alert_id) for alert in detail.flight.alerts]
    return page(request, "flight.html", fleet=fleet, detail=detail, histories=histories, zoom=zoom)


@pages.get("/flight/similar")
def similar_part(request: Request, store: TheStore, fleet: Fleet, flight_id: FlightId) -> Response:
    """The flight's page fetches this, so that the search doesn't hold up the rest."""
    try:
        found, problem = similar(store, fleet, flight_id), None
    except InputError as error:
        found, problem = [], sentence(error)
    return render(request, "parts/similar.html", {"similar": found, "problem": problem})
