"""Patterns: what awaits review, and accepting, flagging, naming and joining."""

from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response
from pydantic import Field

from stream_igmm.app.queries.patterns import PatternDetail, PatternRow, get_pattern, list_patterns
from stream_igmm.console.backend import TheStore
from stream_igmm.console.pages import page
from stream_igmm.console.routes.decisions import Decided, Decision, TheDecider
from stream_igmm.console.routes.parameters import LARGEST_ID, NEEDS_FLEET, Fleet, PatternId, TheZoom
from stream_igmm.engine.review.commands import Join, Rename, Review
from stream_igmm.model import Status
from stream_igmm.store.queries.population import why_no_model

api, pages = APIRouter(tags=["Patterns"]), APIRouter()

_MOST_DRAWN = 4
"""Of the patterns that await review. The table below them lists all."""

Id = Annotated[int, Field(ge=0, le=LARGEST_ID)]


class OnPattern(Decision):
    pattern: Id
    if_status: Status | None = Field(
        None,
        description="The status that `pattern` was seen to have. If it has another, nothing "
        "changes, and the answer is 409 with who decided what and why.",
    )

    def statuses_seen(self) -> tuple[tuple[int, Status], ...]:
        return ((self.pattern, self.if_status),) if self.if_status else ()


class Naming(OnPattern):
    """An empty name takes the pattern's name away."""

    name: str = ""


class Joining(OnPattern):
    """They keep the id and status of `into`, unless only `pattern` has been reviewed."""

    into: Id
    if_into_status: Status | None = Field(None, description="Like `if_status`, for `into`.")

    def statuses_seen(self) -> tuple[tuple[int, Status], ...]:
        into = ((self.into, self.if_into_status),) if self.if_into_status else ()
        return super().statuses_seen() + into


@api.get("/patterns")
def patterns(store: TheStore, fleet: Fleet) -> list[PatternRow]:
    """The patterns of a fleet's current model, those that await review first."""
    return list_patterns(store, fleet)


@api.get("/pattern")
def pattern(store: TheStore, fleet: Fleet, pattern: PatternId) -> PatternDetail:
    """A pattern over the bands of the nearest accepted one, with its growth and its flights."""
    return get_pattern(store, fleet, pattern)


@api.post("/patterns/accept")
def accept(decider: TheDecider, decision: OnPattern) -> Decided:
    """Accept a pattern as normal flying."""
    return decider.decide(decision, Review, (), Status.ACCEPTED, (decision.pattern,))


@api.post("/patterns/flag")
def flag(decider: TheDecider, decision: OnPattern) -> Decided:
    """Flag a pattern, so that each of its flights alerts."""
    return decider.decide(decision, Review, (), Status.FLAGGED, (decision.pattern,))


@api.post("/patterns/name")
def name(decider: TheDecider, decision: Naming) -> Decided:
    """Name a pattern."""
    return decider.decide(decision, Rename, decision.pattern, decision.name)


@api.post("/patterns/join")
def join(decider: TheDecider, decision: Joining) -> Decided:
    """Make one pattern of two."""
    return decider.decide(decision, Join, (decision.into, decision.pattern))


@pages.get("/patterns", dependencies=NEEDS_FLEET)
def patterns_page(
    request: Request,
    store: TheStore,
    fleet: Fleet,
    rows: Annotated[list[PatternRow], Depends(patterns)],
) -> Response:
    waiting = [row.pattern for row in rows if row.status == Status.PROVISIONAL]
    awaiting = [pattern(store, fleet, each) for each in waiting[:_MOST_DRAWN]]
    why = why_no_model(store, fleet)
    return page(
        request, "patterns.html", fleet=fleet, patterns=rows, awaiting=awaiting, why_no_model=why
    )


@pages.get("/pattern")
def pattern_page(
    request: Request,
    fleet: Fleet,
    zoom: TheZoom,
    detail: Annotated[PatternDetail, Depends(pattern)],
    rows: Annotated[list[PatternRow], Depends(patterns)],
) -> Response:
    return page(request, "pattern.html", fleet=fleet, detail=detail, patterns=rows, zoom=zoom)
