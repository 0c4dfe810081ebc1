"""Alerts: the inbox, the verdicts and comments that people give, and their export as CSV."""

from collections.abc import Iterable
from dataclasses import dataclass
from http import HTTPStatus
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import Field

from stream_igmm.app.queries import inbox
from stream_igmm.app.queries.trends import meta_fields
from stream_igmm.console.backend import TheStore, TheUser
from stream_igmm.console.pages import alert_anchor, link, page
from stream_igmm.console.routes.parameters import (
    PAGE_SIZE,
    AnyPattern,
    Body,
    Cursor,
    Limit,
    Meta,
    ThePeriod,
    meta_pairs,
)
from stream_igmm.console.spreadsheet import AS_CSV, download
from stream_igmm.engine import AlertKind
from stream_igmm.severity import Severity
from stream_igmm.store.database import Store
from stream_igmm.store.queries import alerts as stored
from stream_igmm.store.queries.activity import Activity, Marker, activity_since, verdicts_at
from stream_igmm.store.queries.alerts import (
    AlertCounts,
    AlertFilter,
    Order,
    StoredAlert,
)
from stream_igmm.store.queries.groups import GroupPage
from stream_igmm.store.queries.population import fleet_names
from stream_igmm.store.queries.verdicts import Note, Verdict, add_verdict, verdict_history

api, pages = APIRouter(tags=["Alerts"]), APIRouter()

_MOST_ALERTS = 100_000
_CONFLICT: dict[int | str, dict[str, Any]] = {
    HTTPStatus.CONFLICT.value: {
        "description": "An alert doesn't have `if_verdict`. `standing` says who gave it which."
    }
}

AtMarker = Annotated[str, Query(description="A `marker` from `/api/v1/status`.")]
Sorting = Annotated[
    Order,
    Query(description="`worst` goes by severity and deviation, `likely` by the verdicts."),
]

_OF_ALERT = ("alert_id", "time", "fleet", "flight_id", "kind", "severity", "summary")
_OF_STATE = ("verdict", "verdict_by", "verdict_at")
_OF_MESSAGE = ("pattern", "pattern_name", "limit", "log_likelihood", "threshold", "model_version")
_OF_FINDING = ("parameter", "unit", "start", "end", "observed", "expected")


async def _filter(
    period: ThePeriod,
    fleet: Annotated[str | None, Query(description="Only this fleet.")] = None,
    kind: Annotated[tuple[str, ...], Query(description="Such as `outlier`.")] = (),
    severity: Annotated[tuple[Severity, ...], Query()] = (),
    verdict: Annotated[tuple[Verdict, ...], Query(description="`open` means none yet.")] = (),
    pattern: AnyPattern = None,
    flight_id: Annotated[str | None, Query(description="Only this flight.")] = None,
    group: Annotated[str | None, Query(description="Only this group of alike alerts.")] = None,
    meta: Meta = (),
    q: Annotated[str, Query(max_length=500, description="Words in an id, summary or meta.")] = "",
) -> AlertFilter:
    return AlertFilter(
        fleet=fleet,
        kinds=kind,
        severities=severity,
        verdicts=verdict,
        pattern=pattern,
        flight_id=flight_id,
        group=group,
        period=period,
        meta=meta_pairs(meta),
        search=q,
    )


TheFilter = Annotated[AlertFilter, Depends(_filter)]


@dataclass(frozen=True)
class Alerts:
    items: list[dict[str, Any]]
    """Each is the alert's message, plus its state."""
    total: int
    next: str | None


class VerdictAndComment(Body):
    """`open` reopens an alert. With no verdict, the comment is added and the state stays."""

    verdict: Verdict | None = None
    comment: str | None = None


class NewVerdict(VerdictAndComment):
    if_verdict: Verdict | None = Field(None, description="The verdict that was seen, or `open`.")


class NewVerdicts(VerdictAndComment):
    alert_ids: list[str] = Field(min_length=1, max_length=_MOST_ALERTS, fail_fast=True)
    if_verdict: Verdict | Annotated[list[Verdict], Field(fail_fast=True)] | None = Field(
        None, description="The verdict that was seen on them all, or on each in turn."
    )


@api.get("/alerts")
def alerts(
    store: TheStore,
    where: TheFilter,
    order: Sorting = Order.WORST,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Alerts:
    """The alerts that match. `total` counts them all, on every page and closed ones included."""
    found = inbox.list_alerts(store, where, order=order, limit=limit, cursor=cursor)
    return Alerts([alert.as_item() for alert in found.items], found.total, found.next)


@api.get("/alerts.csv", **AS_CSV)
def alerts_csv(store: TheStore, where: TheFilter, order: Sorting = Order.WORST) -> Response:
    """Every alert that matches, with its verdict and comments, for a spreadsheet."""
    fleets = fleet_names(store) if where.fleet is None else [where.fleet]
    fields = sorted({field for fleet in fleets for field in meta_fields(store, fleet)})
    headings = [*_OF_ALERT, *_OF_STATE, "comments", *_OF_MESSAGE, *_OF_FINDING]
    rows = (_row(store, alert, fields) for alert in inbox.all_alerts(store, where, order))
    return download("alerts", [*headings, *(f"meta.{field}" for field in fields)], rows)


@api.get("/alert-groups")
def alert_groups(
    store: TheStore,
    where: TheFilter,
    order: Sorting = Order.WORST,
    limit: Limit = PAGE_SIZE,
    cursor: Cursor = None,
) -> GroupPage:
    """The alerts that match, with alike ones grouped."""
    return inbox.list_groups(store, where, order=order, limit=limit, cursor=cursor)


@api.get("/alert-counts")
def alert_counts(store: TheStore, where: TheFilter) -> AlertCounts:
    """How many alerts match, by kind, severity and verdict."""
    return stored.count_alerts(store, where)


@api.get("/alert-ids")
def alert_ids(store: TheStore, where: TheFilter) -> list[str]:
    """The ids of all alerts that match, for a verdict on them all."""
    return [alert.alert_id for alert in stored.all_alerts(store, where)]


@api.get("/alert-verdicts")
def alert_verdicts(store: TheStore, where: TheFilter, marker: AtMarker) -> dict[str, Verdict]:
    """The alerts that matched at the time of a marker, each with the verdict that it had."""
    return verdicts_at(store, where, Marker.read(marker))


@api.get("/activity")
def activity(store: TheStore, where: TheFilter, marker: AtMarker) -> Activity:
    """The latest verdicts, comments and decisions since a marker."""
    return activity_since(store, where, Marker.read(marker))


@api.post("/verdicts", status_code=HTTPStatus.CREATED, responses=_CONFLICT)
def add_verdicts(store: TheStore, user: TheUser, new: NewVerdicts) -> list[Note]:
    """Give many alerts one verdict or comment: either all get it, or none."""
    return add_verdict(
        store, new.alert_ids, new.verdict, new.comment or "", user.name, if_verdict=new.if_verdict
    )


@api.post("/alerts/{alert_id:path}/verdicts", status_code=HTTPStatus.CREATED, responses=_CONFLICT)
def add_one_verdict(store: TheStore, user: TheUser, alert_id: str, new: NewVerdict) -> Note:
    """Give an alert a verdict or a comment. Earlier ones stay in its history."""
    [note] = add_verdict(
        store, [alert_id], new.verdict, new.comment or "", user.name, if_verdict=new.if_verdict
    )
    return note


@api.get("/alerts/{alert_id:path}/verdicts")
def verdicts(store: TheStore, alert_id: str) -> list[Note]:
    """An alert's verdicts and comments, oldest first."""
    return verdict_history(store, alert_id)


@api.get("/alerts/{alert_id:path}")
def alert(store: TheStore, alert_id: str) -> dict[str, Any]:
    """One alert's message, plus its state."""
    return stored.get_alert(store, alert_id).as_item()


@pages.get("/alerts")
def alerts_page(
    request: Request,
    store: TheStore,
    where: TheFilter,
    order: Order | None = None,
    view: Literal["groups", "list"] = "groups",
    cursor: Cursor = None,
) -> Response:
    grouped = view == "groups" and where.group is None
    listing = inbox.list_groups if grouped else inbox.list_alerts
    return page(
        request,
        "alerts.html",
        fleet=where.fleet,
        where=where,
        order=order,
        grouped=grouped,
        found=listing(store, where, order=order, limit=PAGE_SIZE, cursor=cursor),
        counts=alert_counts(store, where),
        kinds=list(AlertKind),
    )


@pages.get("/alerts/{alert_id:path}")
def alert_page(request: Request, store: TheStore, alert_id: str) -> Response:
    """An alert's lasting address, which `notify` links to. A flight's alert is on its page."""
    found = stored.get_alert(store, alert_id)
    if found.flight_id is not None:
        address = link("/flight", fleet=found.fleet, flight_id=found.flight_id)
        return RedirectResponse(f"{address}#{alert_anchor(alert_id)}", HTTPStatus.SEE_OTHER)
    history = verdicts(store, alert_id)
    return page(request, "alert.html", fleet=found.fleet, alert=found, history=history)


def _row(store: Store, alert: StoredAlert, fields: Iterable[str]) -> list[object]:
    """It gives the alert's first finding, and a cell for each field of `meta`."""
    message = alert.message
    if not message.get("modelled", True):  # Its score and version are only stand-ins.
        message = message | dict.fromkeys(("log_likelihood", "threshold", "model_version"))
    finding, meta = (message.get("explanation") or [{}])[0], message.get("meta") or {}
    notes = verdict_history(store, alert.alert_id) if alert.comments else []
    return [
        *(getattr(alert, name) for name in (*_OF_ALERT, *_OF_STATE)),
        "\n".join(f"{note.by}: {note.comment}" for note in notes if note.comment),
        *map(message.get, _OF_MESSAGE),
        *map(finding.get, _OF_FINDING),
        *map(meta.get, fields),
    ]
