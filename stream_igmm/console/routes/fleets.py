"""Fleets: what needs attention in each."""

from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response

from stream_igmm.app.queries.fleets import FleetOverview, list_fleets
from stream_igmm.console.backend import TheStore
from stream_igmm.console.pages import page
from stream_igmm.console.routes.parameters import Fleet, meta_choices
from stream_igmm.store.queries.alerts import AlertFilter
from stream_igmm.store.queries.groups import list_groups

api, pages = APIRouter(tags=["Fleets"]), APIRouter()

_WORST_SHOWN = 8


@api.get("/fleets")
def fleets(store: TheStore) -> list[FleetOverview]:
    """Every fleet, those that need attention first."""
    return list_fleets(store)


@api.get("/meta")
def meta(store: TheStore, fleet: Fleet) -> dict[str, list[str]]:
    """The fields in the `meta` of a fleet's flights, each with its commonest values."""
    return meta_choices(store, fleet)


@pages.get("/")
def fleets_page(
    request: Request, store: TheStore, overviews: Annotated[list[FleetOverview], Depends(fleets)]
) -> Response:
    if not overviews:
        return page(request, "no-fleets.html", section="/")
    worst = list_groups(store, AlertFilter(verdicts=("open",)), limit=_WORST_SHOWN)
    return page(request, "fleets.html", overviews=overviews, worst=worst)
