"""The parameters that several routes share."""

from collections.abc import Iterable
from typing import Annotated

from fastapi import Depends, Query, Request
from pydantic import BaseModel, ConfigDict, model_validator

from stream_igmm.app.queries.trends import meta_fields, meta_values
from stream_igmm.charts.flying import Zoom
from stream_igmm.console.backend import TheStore
from stream_igmm.console.pages import changed, read_condition
from stream_igmm.console.problems import NoFleets, Redirect, is_for_a_program
from stream_igmm.console.wording import sentence
from stream_igmm.errors import InputError
from stream_igmm.store.database import Store
from stream_igmm.store.queries.population import fleet_names
from stream_igmm.timestamps import NEVER, Period, parse_period

LARGEST_ID = 2**31 - 1
PAGE_SIZE = 50

Fleet = Annotated[str, Query(description="The fleet's name.")]
Limit = Annotated[int, Query(ge=1, le=10_000, description="The most items in one answer.")]
Cursor = Annotated[str | None, Query(description="The `next` of the previous answer.")]
PatternId = Annotated[int, Query(ge=0, le=LARGEST_ID, description="A pattern's id.")]
AnyPattern = Annotated[int | None, Query(ge=0, le=LARGEST_ID, description="Only this pattern.")]
Since = Annotated[str | None, Query(description="An ISO 8601 date or time, by default in UTC.")]
Until = Annotated[str | None, Query(description="Likewise. A date includes that whole day.")]
Meta = Annotated[tuple[str, ...], Query(description="FIELD=VALUE in the flight's `meta`.")]


class Body(BaseModel):
    # With a limit on strings, Pydantic also refuses those that can't be stored as UTF-8.
    model_config = ConfigDict(extra="forbid", str_max_length=100_000)

    @model_validator(mode="before")
    @classmethod
    def _up_to_the_first_unknown(cls, fields: object) -> object:
        """Pydantic would make an error for every unknown field."""
        if not isinstance(fields, dict):
            return fields
        known = cls.model_fields.keys()
        unknown = next((name for name in fields if name not in known), None)
        return {name: fields[name] for name in (*known, unknown) if name in fields}


def meta_pairs(meta: Iterable[str]) -> tuple[tuple[str, str], ...]:
    return tuple(map(read_condition, meta))


def meta_choices(store: Store, fleet: str) -> dict[str, list[str]]:
    """For a menu: the values of each field."""
    return {field: meta_values(store, fleet, field) for field in meta_fields(store, fleet)}


async def read_period(request: Request, since: Since = None, until: Until = None) -> Period:
    """A page with mistaken dates says so and finds nothing, so that its form can be put right."""
    try:
        return parse_period(since, until)
    except InputError as error:
        if is_for_a_program(request):
            raise
        request.state.mistake = sentence(error)
        return NEVER


async def _zoom(start: float | None = None, end: float | None = None) -> Zoom:
    return Zoom(start, end)


def _choose_fleet(request: Request, store: TheStore) -> None:
    """Send a request that names no fleet to the first one, so that the address always names it."""
    if "fleet" not in request.query_params:
        if not (names := fleet_names(store)):
            raise NoFleets
        raise Redirect(changed(request, fleet=names[0]))


ThePeriod = Annotated[Period, Depends(read_period)]
TheZoom = Annotated[Zoom, Depends(_zoom)]
NEEDS_FLEET = [Depends(_choose_fleet)]
