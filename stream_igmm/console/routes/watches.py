"""Watches: teaching one by example, and starting and stopping it."""

from dataclasses import dataclass
from functools import partial
from http import HTTPStatus
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import Field, StrictBool

from stream_igmm.app.queries import watches as teaching
from stream_igmm.app.queries.flights import get_flight
from stream_igmm.app.queries.watches import Understanding, WatchDetail, WatchRow
from stream_igmm.console.backend import TheStore, TheUser
from stream_igmm.console.pages import page, render
from stream_igmm.console.routes.decisions import Decided, Decision, TheDecider
from stream_igmm.console.routes.parameters import NEEDS_FLEET, Body, Fleet, Limit, TheZoom
from stream_igmm.engine.review.commands import StartWatch, StopWatch
from stream_igmm.severity import Severity
from stream_igmm.store.queries.answers import Answer
from stream_igmm.store.queries.flights import FlightRow
from stream_igmm.store.queries.population import why_no_model

api, pages = APIRouter(tags=["Watches"]), APIRouter()

WatchName = Annotated[str, Query(description="The watch's name.")]


class AboutFlight(Body):
    fleet: str
    watch: str
    flight_id: str


class NewAnswer(AboutFlight):
    answer: StrictBool = Field(description="Whether the flight is of the watch's kind.")


class OnWatch(Decision):
    watch: str


class Starting(OnWatch):
    severity: Severity | None = Field(
        None, description="Of its alerts. By default the one that it has, or else `medium`."
    )
    if_taught: str | None = Field(
        None,
        description="The watch's `taught` as it was seen. If its answers have changed since, "
        "nothing changes, and the answer is 409.",
    )


@dataclass(frozen=True)
class Questions:
    items: list[FlightRow]


@api.get("/watches")
def watches(store: TheStore, fleet: Fleet) -> list[WatchRow]:
    """A fleet's watches: their answers, whether each is started, and whether it is behind them."""
    return teaching.list_watches(store, fleet)


@api.get("/watch")
def watch(store: TheStore, fleet: Fleet, watch: WatchName) -> WatchDetail:
    """A watch's state, its answers, and its next question."""
    return teaching.get_watch(store, fleet, watch)


@api.get("/watch/understanding")
def understanding(store: TheStore, fleet: Fleet, watch: WatchName) -> Understanding:
    """What a watch has understood, how far it can be trusted, and how many flights match it."""
    return teaching.get_understanding(store, fleet, watch)


@api.get("/watches/questions")
def questions(store: TheStore, fleet: Fleet, watch: WatchName, limit: Limit = 10) -> Questions:
    """The stored flights that it is best to ask about next, given every answer so far."""
    return Questions(teaching.next_questions(store, fleet, watch, limit))


@api.post("/watches/answers", status_code=HTTPStatus.CREATED)
def answer(store: TheStore, user: TheUser, new: NewAnswer) -> Answer:
    """Say whether a flight is of a watch's kind. The first answer makes the watch."""
    return teaching.answer(store, new.fleet, new.watch, new.flight_id, new.answer, user.name)


@api.post("/watches/skips", status_code=HTTPStatus.CREATED)
def skip(store: TheStore, user: TheUser, new: AboutFlight) -> Answer:
    """Leave a flight out: it is not asked about again, and an earlier answer no longer counts."""
    return teaching.answer(store, new.fleet, new.watch, new.flight_id, None, user.name)


@api.post("/watches/start")
def start_watch(store: TheStore, decider: TheDecider, decision: Starting) -> Decided:
    """Alert on the watch as it is now taught. Starting it again brings the model up to date."""
    taught, layout_hash = teaching.taught_watch(
        store, decision.fleet, decision.watch, decision.severity, decision.if_taught
    )
    return decider.decide(decision, partial(StartWatch, layout_hash=layout_hash), taught)


@api.post("/watches/stop")
def stop_watch(decider: TheDecider, decision: OnWatch) -> Decided:
    """Stop a watch's alerts. Its answers stay."""
    return decider.decide(decision, StopWatch, decision.watch)


@pages.get("/watches", dependencies=NEEDS_FLEET)
def watches_page(
    request: Request,
    store: TheStore,
    fleet: Fleet,
    rows: Annotated[list[WatchRow], Depends(watches)],
) -> Response:
    return page(
        request, "watches.html", fleet=fleet, watches=rows, why_no_model=why_no_model(store, fleet)
    )


@pages.get("/watch")
def watch_page(
    request: Request,
    store: TheStore,
    fleet: Fleet,
    zoom: TheZoom,
    detail: Annotated[WatchDetail, Depends(watch)],
    flight_id: str | None = None,
) -> Response:
    """With `flight_id` it asks about that flight, and otherwise about the next."""
    asked = flight_id or detail.question
    flown = None if asked is None else get_flight(store, fleet, asked, findings=False)
    return page(request, "watch.html", fleet=fleet, detail=detail, flown=flown, zoom=zoom)


@pages.get("/watch/understanding")
def understanding_part(
    request: Request, detail: Annotated[Understanding, Depends(understanding)]
) -> Response:
    """The watch's page fetches this, so that it doesn't hold up the next question."""
    return render(request, "parts/understanding.html", {"detail": detail})
