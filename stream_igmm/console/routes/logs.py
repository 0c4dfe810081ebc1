"""Logs: every file and what became of it, one log from start to end, and the search by id."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response

from stream_igmm.app.queries.logs import Found, LogDetail, get_log, search_ids
from stream_igmm.console.backend import TheStore
from stream_igmm.console.pages import page
from stream_igmm.console.routes.parameters import PAGE_SIZE, Cursor, Limit, TheZoom
from stream_igmm.store.queries.logs import LogPage, aircraft_types, count_logs, list_logs
from stream_igmm.wire.logs import LogStatus

api, pages = APIRouter(tags=["Logs"]), APIRouter()

Aircraft = Annotated[str | None, Query(description="Only this type of the programme.")]
LogId = Annotated[str, Query(description="The log's id.")]
Part = Annotated[str, Query(max_length=500, description="Part of its id or its file's path.")]


@api.get("/logs")
def logs(
    store: TheStore,
    status: LogStatus | None = None,
    aircraft: Aircraft = None,
    q: Part = "",
    limit: Limit = PAGE_SIZE,
    cursor: Cursor = None,
) -> LogPage:
    """Every file that `ingest` has come to, and what became of it, the latest flown first."""
    return list_logs(store, status=status, aircraft=aircraft, search=q, limit=limit, cursor=cursor)


@api.get("/log")
def log(store: TheStore, log_id: LogId, zoom: TheZoom) -> LogDetail:
    """A log's height and speed from start to end, with its windows and events."""
    return get_log(store, log_id, zoom)


@api.get("/search")
def search(
    store: TheStore,
    q: Annotated[str, Query(max_length=500, description="An id or its start, in any case.")] = "",
) -> Found:
    """The logs and flights with an id, in any fleet."""
    return search_ids(store, q, PAGE_SIZE)


@pages.get("/logs")
def logs_page(
    request: Request,
    store: TheStore,
    found: Annotated[LogPage, Depends(logs)],
    aircraft: Aircraft = None,
    q: Part = "",
) -> Response:
    counts = count_logs(store, aircraft, q)
    return page(request, "logs.html", found=found, counts=counts, types=aircraft_types(store))


@pages.get("/log")
def log_page(
    request: Request, zoom: TheZoom, detail: Annotated[LogDetail, Depends(log)]
) -> Response:
    return page(request, "log.html", detail=detail, zoom=zoom)


@pages.get("/search")
def search_page(request: Request, found: Annotated[Found, Depends(search)]) -> Response:
    return page(request, "search.html", found=found)
