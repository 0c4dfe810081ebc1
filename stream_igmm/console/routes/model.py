"""Model: its versions, the decision log, freezing and rolling back."""

from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Request, Response
from pydantic import Field

from stream_igmm.console.backend import Backend, TheBackend, TheStore
from stream_igmm.console.pages import page
from stream_igmm.console.routes.decisions import Decided, Decision, TheDecider
from stream_igmm.console.routes.parameters import NEEDS_FLEET, Cursor, Fleet, Limit
from stream_igmm.engine import FleetModel, Freeze, Rollback
from stream_igmm.engine.review.summaries import ModelSummary, summarise_model
from stream_igmm.store.queries import NotFound
from stream_igmm.store.queries.population import why_no_model
from stream_igmm.store.queries.versions import (
    DecisionRow,
    VersionPage,
    list_decisions,
    list_versions,
    stored_model,
)

api, pages = APIRouter(tags=["Model"]), APIRouter()

_DECISIONS_SHOWN = 10


class RollingBack(Decision):
    version: int
    force: bool = Field(False, description="Even to a fit that can't keep a flag or a limit.")


@api.get("/model")
def model(store: TheStore, fleet: Fleet) -> ModelSummary:
    """A fleet's current model, as `model show --json` gives it."""
    return summarise_model(stored_model(store, fleet))


@api.get("/model/versions")
def versions(
    store: TheStore, fleet: Fleet, limit: Limit = 25, cursor: Cursor = None
) -> VersionPage:
    """The versions of a fleet's model, newest first."""
    return list_versions(store, fleet, limit=limit, cursor=cursor)


@api.get("/model/decisions")
def decisions(store: TheStore, fleet: Fleet) -> list[DecisionRow]:
    """Who decided what, when and why, newest first."""
    return list_decisions(store, fleet)


@api.post("/model/freeze")
def freeze(decider: TheDecider, decision: Decision) -> Decided:
    """Stop a model from learning. It goes on scoring."""
    return decider.decide(decision, Freeze, True)


@api.post("/model/unfreeze")
def unfreeze(decider: TheDecider, decision: Decision) -> Decided:
    """Let a model learn again."""
    return decider.decide(decision, Freeze, False)


@api.post("/model/rollback")
def rollback(decider: TheDecider, decision: RollingBack) -> Decided:
    """Bring back an earlier version as a new one. Flags and limits stay; acceptances don't."""
    earlier = _earlier(decider.backend, decision.fleet, decision.version)
    return decider.decide(decision, Rollback, earlier, decision.force)


def _earlier(backend: Backend, fleet: str, version: int) -> FleetModel:
    """The store keeps some versions for good, and Kafka keeps all the latest."""
    try:
        return stored_model(backend.store, fleet, version)
    except NotFound:
        if backend.snapshot is None:
            raise
        return backend.snapshot(fleet, version)


@pages.get("/model", dependencies=NEEDS_FLEET)
def model_page(
    request: Request,
    backend: TheBackend,
    fleet: Fleet,
    found: Annotated[VersionPage, Depends(versions)],
    made: Annotated[list[DecisionRow], Depends(decisions)],
    log: Literal["latest", "all"] = "latest",
) -> Response:
    return page(
        request,
        "model.html",
        fleet=fleet,
        model=model(backend.store, fleet) if found.total else None,
        versions=found,
        decisions=made,
        why_no_model=why_no_model(backend.store, fleet),
        shown_decisions=len(made) if log == "all" else _DECISIONS_SHOWN,
        on_kafka=backend.snapshot is not None,
    )
