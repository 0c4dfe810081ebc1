"""Compare: two periods or groups of flights against one fixed model."""

from datetime import timedelta
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response

from stream_igmm.app.queries.compare import Comparison, Side, compare
from stream_igmm.app.queries.fleets import FleetOverview, get_fleet
from stream_igmm.app.queries.trends import measures_of
from stream_igmm.console.backend import TheStore
from stream_igmm.console.pages import page
from stream_igmm.console.routes.parameters import (
    LARGEST_ID,
    NEEDS_FLEET,
    Fleet,
    Meta,
    Since,
    TheZoom,
    Until,
    meta_choices,
    meta_pairs,
    read_period,
)
from stream_igmm.console.wording import day, sentence
from stream_igmm.errors import InputError

api, pages = APIRouter(tags=["Compare"]), APIRouter()

Version = Annotated[
    int | None, Query(ge=1, le=LARGEST_ID, description="Of the model. Default: the newest.")
]
Watch = Annotated[
    str | None, Query(description="Also compare the share of flights that match this watch.")
]


async def _side_a(
    request: Request, a_since: Since = None, a_until: Until = None, a_meta: Meta = ()
) -> Side:
    return Side(await read_period(request, a_since, a_until), meta_pairs(a_meta))


async def _side_b(
    request: Request, b_since: Since = None, b_until: Until = None, b_meta: Meta = ()
) -> Side:
    return Side(await read_period(request, b_since, b_until), meta_pairs(b_meta))


SideA = Annotated[Side, Depends(_side_a)]
SideB = Annotated[Side, Depends(_side_b)]


@api.get("/compare")
def comparison(
    store: TheStore, fleet: Fleet, a: SideA, b: SideB, version: Version = None, watch: Watch = None
) -> Comparison:
    """How B differs from A: in rates, measurements, the shares of patterns and the flying."""
    return compare(store, fleet, a, b, version=version, watch=watch)


@pages.get("/compare", dependencies=NEEDS_FLEET)
def compare_page(
    request: Request,
    store: TheStore,
    fleet: Fleet,
    a: SideA,
    b: SideB,
    zoom: TheZoom,
    version: Version = None,
    watch: Watch = None,
) -> Response:
    result, problem, form = None, None, dict(request.query_params)
    measures = measures_of(store, fleet)
    if a == b == Side():
        form |= _halves(get_fleet(store, fleet))
    else:
        try:
            result = comparison(store, fleet, a, b, version, watch)
        except InputError as error:
            problem = sentence(error)
    return page(
        request,
        "compare.html",
        fleet=fleet,
        form=form,
        has_model=any(each.needs_model for each in measures),
        watches=[each.watch for each in measures if each.watch],
        meta=meta_choices(store, fleet),
        result=result,
        problem=problem,
        zoom=zoom,
    )


def _halves(fleet: FleetOverview) -> dict[str, str]:
    """Dates to start the form with: the earlier and the later half of the fleet's record."""
    first, last = fleet.first_flight, fleet.last_flight
    if first is None or last is None or first.date() == last.date():
        return {}
    middle = first + timedelta((last.date() - first.date()).days // 2)
    dates = (first, middle, middle + timedelta(1), last)
    return dict(zip(("a_since", "a_until", "b_since", "b_until"), map(day, dates), strict=True))
