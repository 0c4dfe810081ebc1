"""Model: its versions, the decision log, freezing, renewing and rolling back."""

from dataclasses import dataclass, replace
from http import HTTPStatus
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Request, Response
from pydantic import Field

from stream_igmm.app.models.renewal import Advice, Trial
from stream_igmm.console.backend import Backend, TheBackend, TheStore
from stream_igmm.console.pages import page
from stream_igmm.console.routes.decisions import Decided, Decision, TheDecider
from stream_igmm.console.routes.parameters import NEEDS_FLEET, Body, Cursor, Fleet, Limit
from stream_igmm.console.wording import sentence
from stream_igmm.engine import FleetModel, Freeze, Rollback
from stream_igmm.engine.review.commands import Renew
from stream_igmm.engine.review.summaries import ModelSummary, summarise_model
from stream_igmm.errors import InputError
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


class Trying(Body):
    fleet: str


class Renewing(Decision):
    trial: str = Field(description="The `id` of the trial that was looked at.")
    force: bool = Field(False, description="Even if a confirmed alert would be lost.")


@dataclass(frozen=True)
class RenewalState:
    advice: Advice
    id: str | None = None
    """Of the latest trial. Once that has ended, there is a `trial` or a `problem`."""
    running: bool = False
    trial: Trial | None = None
    problem: str | None = None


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


@api.get("/model/renewal")
def renewal(backend: TheBackend, fleet: Fleet) -> RenewalState:
    """Whether a renewal would help, and the latest trial of one."""
    current = stored_model(backend.store, fleet)
    state = RenewalState(backend.trials.advice(backend.store, current))
    if (started := backend.trials.of(current)) is None:
        return state
    if not started.result.done():
        return replace(state, id=started.id, running=True)
    if error := started.result.exception():
        return replace(state, id=started.id, problem=sentence(f"the trial failed: {error}"))
    return replace(state, id=started.id, trial=started.result.result().trial)


@api.post("/model/trial", status_code=HTTPStatus.ACCEPTED)
def start_trial(backend: TheBackend, trying: Trying) -> RenewalState:
    """Try a renewal in the background, unless a trial of this fleet is running."""
    backend.trials.start(backend.store, stored_model(backend.store, trying.fleet))
    return renewal(backend, trying.fleet)


@api.post("/model/renew")
def renew(decider: TheDecider, decision: Renewing) -> Decided:
    """Put a trial's new model in place. A rollback undoes it."""
    store, trials = decider.backend.store, decider.backend.trials
    tried = trials.ready(store, stored_model(store, decision.fleet), decision.trial)
    if (losses := tried.trial.losses) and not decision.force:
        raise InputError(f"this renewal would lose {losses}. To do it all the same, give `force`.")
    return decider.decide(decision, Renew, tried.fitted)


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
        renewal=renewal(backend, fleet) if found.total else None,
        versions=found,
        decisions=made,
        why_no_model=why_no_model(backend.store, fleet),
        shown_decisions=len(made) if log == "all" else _DECISIONS_SHOWN,
        on_kafka=backend.snapshot is not None,
    )
