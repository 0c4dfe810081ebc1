"""Limits and measurements: writing one, trying it on stored flights, and putting it in force."""

from concurrent.futures import wait
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import structlog
from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel, Field, ValidationError

from stream_igmm.app.models.limits import (
    Preview,
    Stated,
    fill_past,
    preview,
    stated_without_model,
)
from stream_igmm.background import in_background
from stream_igmm.console.backend import TheStore
from stream_igmm.console.pages import page
from stream_igmm.console.routes.decisions import Decided, Decider, Decision, TheDecider
from stream_igmm.console.routes.parameters import NEEDS_FLEET, Fleet
from stream_igmm.console.wording import sentence
from stream_igmm.engine.review.commands import SetLimits
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Limit, Measurement, Take
from stream_igmm.flights.spec import LimitEntry, MeasurementEntry, Title
from stream_igmm.store.database import Store
from stream_igmm.store.queries import NotFound
from stream_igmm.store.queries.versions import stored_model

api, pages = APIRouter(tags=["Model"]), APIRouter()

Sort = Literal["limit", "measurement"]

_LATEST_FLIGHTS, _LATEST_LOGS = 20_000, 500
"""As many as can be tried while someone waits."""
_SECONDS_FOR_THE_PAST = 10.0


class NamedMeasurement(MeasurementEntry):
    name: Title


class Draft(BaseModel):
    """A limit or a measurement as its form sends it, with the keys that a spec has."""

    fleet: str
    sort: Sort | None = None
    name: str = ""
    when: str = ""
    unless: str = ""
    start: float | None = None
    end: float | None = None
    hold: float = 0.0
    severity: str = "high"
    of: str = ""
    take: Take = Take.MAX

    def entry(self) -> dict[str, object]:
        keys = (LimitEntry if self.sort == "limit" else NamedMeasurement).model_fields
        given = self.model_dump(mode="json", include=set(keys), exclude_none=True)
        return {key: value for key, value in given.items() if value != ""}


class Stating(Decision):
    """Each takes the place of any with the same name."""

    limit: LimitEntry | None = None
    measurement: NamedMeasurement | None = None
    past_alerts: bool = Field(False, description="Stored flights that pass the limit alert too.")


class Removing(Decision):
    sort: Sort
    name: str


@dataclass(frozen=True)
class InForce:
    limits: tuple[Limit, ...]
    measurements: tuple[Measurement, ...]
    parameters: dict[str, str]
    """The names that expressions may use, with their units."""
    lineage: str | None
    """This and `version` are None if the fleet has no model, and so follows its programme."""
    version: int | None


@dataclass(frozen=True)
class Tried:
    errors: dict[str, str]
    """By the name of the field that is at fault."""
    preview: Preview | None = None
    only_latest: bool = False
    """Whether older flights were left out, for a quick answer."""


@api.get("/limits")
def limits(store: TheStore, fleet: Fleet) -> InForce:
    """The limits and measurements that a fleet's flights are put to."""
    stated = _in_force(store, fleet)
    model, units = stated.model, {each.name: each.unit for each in stated.layout.parameters}
    seen = (model.lineage, model.version) if model else (None, None)
    return InForce(stated.limits, stated.measurements, units, *seen)


@api.get("/limits/trial")
def try_limit(store: TheStore, draft: Annotated[Draft, Query()]) -> Tried:
    """Which stored flights pass a limit, or how a measurement is spread. It changes nothing."""
    if draft.sort is None:
        return Tried({})
    stated = _in_force(store, draft.fleet)
    if errors := _expression_errors(stated, draft):
        return Tried(errors)
    try:
        if draft.sort == "limit":
            alone = stated.with_only([LimitEntry.model_validate(draft.entry()).limit()], [])
        else:
            entry = NamedMeasurement.model_validate(draft.entry())
            alone = stated.with_only([], [entry.named(entry.name, stated.layout.names)])
    except ValidationError as error:
        return Tried({str(each["loc"][0]): sentence(each["msg"]) for each in error.errors()})
    except InputError as error:
        return Tried({"start" if draft.sort == "limit" else "of": sentence(error)})
    latest = _LATEST_LOGS if stated.layout.whole_log else _LATEST_FLIGHTS
    found = preview(store, alone, latest)
    return Tried({}, found, found.flights_tried + found.flights_untried == latest)


def _expression_errors(stated: Stated, draft: Draft) -> dict[str, str]:
    """Each condition is checked alone, so that its error can stand beside it."""
    errors, name = {}, draft.name or "with no name"
    for field in ("when", "unless"):
        try:
            if (text := getattr(draft, field)) and draft.sort == "limit":
                stated.with_only([Limit(name, text)], [])
            elif text:
                stated.with_only([], [Measurement(name, Take.DURATION, when=text)])
        except InputError as error:
            errors[field] = sentence(error)
    return errors


@api.post("/limits/apply")
def apply_limit(decider: TheDecider, decision: Stating) -> Decided:
    """Put a limit or a measurement in force. Trends then show it for stored flights too."""
    before = Stated.of(stored_model(decider.backend.store, decision.fleet))
    limit, entry = decision.limit, decision.measurement
    if not (limit or entry):
        raise InputError("give a `limit` or a `measurement`.")
    given = before.with_only(
        [limit.limit()] if limit else [],
        [entry.named(entry.name, before.layout.names)] if entry else [],
    )
    after = before.with_only(
        list({each.name: each for each in (*before.limits, *given.limits)}.values()),
        list({each.name: each for each in (*before.measurements, *given.measurements)}.values()),
    )
    decided = _decide(decider, decision, before, after)
    if decided.version is None:
        again = "Once it is in force, apply it again for the stored flights."
        return replace(decided, message=f"{decided.message} {again}")
    past = _fill_past(decider.backend.store, before, given, decision.past_alerts)
    return replace(decided, message=f"{decided.message} {past}")


@api.post("/limits/remove")
def remove_limit(decider: TheDecider, decision: Removing) -> Decided:
    """End a limit or a measurement. Its alerts and its values stay."""
    before = Stated.of(stored_model(decider.backend.store, decision.fleet))
    gone = decision.sort, decision.name
    after = before.with_only(
        [each for each in before.limits if ("limit", each.name) != gone],
        [each for each in before.measurements if ("measurement", each.name) != gone],
    )
    if (after.limits, after.measurements) == (before.limits, before.measurements):
        raise NotFound(f'fleet {decision.fleet} has no {decision.sort} "{decision.name:.100}".')
    return _decide(decider, decision, before, after)


def _decide(decider: Decider, decision: Decision, before: Stated, after: Stated) -> Decided:
    """The command holds them all, so it must not overtake a colleague's change of another."""
    assert before.model is not None
    seen = min(decision.if_version or before.model.version, before.model.version)
    decision = decision.model_copy(update={"if_version": seen})
    return decider.decide(decision, SetLimits, after.limits, after.measurements, after.layout.hash)


def _fill_past(store: Store, before: Stated, given: Stated, alerts: bool) -> str:
    def fill() -> str:
        try:
            return fill_past(store, before, given, alerts=alerts)
        except InputError as error:
            structlog.get_logger().warning("past not filled", fleet=given.fleet, detail=str(error))
            return f"Apply it again, since not all stored flights got it: {error}"

    filled = in_background(fill)
    if wait([filled], _SECONDS_FOR_THE_PAST).done:
        return filled.result()
    return "Trends will show it for the stored flights in a few minutes."


def _in_force(store: Store, fleet: str) -> Stated:
    return stated_without_model(store, fleet) or Stated.of(stored_model(store, fleet))


@pages.get("/limits", dependencies=NEEDS_FLEET)
def limits_page(
    request: Request,
    store: TheStore,
    draft: Annotated[Draft, Query()],
    found: Annotated[InForce, Depends(limits)],
) -> Response:
    tried = try_limit(store, draft)
    return page(
        request, "limits.html", fleet=draft.fleet, found=found, draft=draft, tried=tried, takes=Take
    )
