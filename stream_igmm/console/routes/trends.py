"""Trends: rates over calendar time, who stands out, confirmed alerts, and measurements."""

from collections.abc import Iterable
from dataclasses import astuple, fields
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response

from stream_igmm.app.queries import trends
from stream_igmm.app.queries.measurements import (
    Breakdown,
    Measured,
    breakdown,
    measured_flights,
    measurements,
)
from stream_igmm.app.queries.measures import Measure
from stream_igmm.app.queries.patterns import pattern_names
from stream_igmm.app.queries.trends import Confirmed, Trend
from stream_igmm.console.backend import TheStore
from stream_igmm.console.pages import page
from stream_igmm.console.routes.parameters import (
    NEEDS_FLEET,
    Fleet,
    Meta,
    ThePeriod,
    meta_choices,
    meta_pairs,
)
from stream_igmm.console.spreadsheet import AS_CSV, download
from stream_igmm.console.wording import label, pattern_label
from stream_igmm.statistics.distributions import Distribution
from stream_igmm.statistics.rates import Step
from stream_igmm.statistics.standouts import Standouts
from stream_igmm.store.database import Store
from stream_igmm.store.queries.population import why_no_model
from stream_igmm.timestamps import NEVER

api, pages = APIRouter(tags=["Trends"]), APIRouter()


async def _measure(
    measure: Annotated[
        str | None,
        Query(
            description="A kind of alert, `pattern.ID`, `limit.NAME` or `watch.NAME`. "
            "Default: flights with any alert."
        ),
    ] = None,
) -> Measure:
    return Measure.read(measure or "any")


TheMeasure = Annotated[Measure, Depends(_measure)]


@api.get("/trends")
def trend(
    store: TheStore,
    fleet: Fleet,
    measure: TheMeasure,
    period: ThePeriod,
    step: Annotated[Step | None, Query(description="Default: to suit the period.")] = None,
    by: Annotated[
        str | None, Query(description="`kind`, `limit`, `pattern` or `meta.FIELD`.")
    ] = None,
) -> Trend:
    """A share of flights over calendar time, with 95% intervals."""
    return trends.trend(store, fleet, measure=measure, period=period, step=step, by=by)


@api.get("/trends/standouts")
def standouts(
    store: TheStore,
    fleet: Fleet,
    field: Annotated[str, Query(description="A field of `meta`, such as `tail`.")],
    measure: TheMeasure,
    period: ThePeriod,
) -> Standouts:
    """The share for each value of a field, and which of them stand out beyond chance."""
    return trends.standouts(store, fleet, field, measure=measure, period=period)


@api.get("/trends/confirmed")
def confirmed(store: TheStore, fleet: Fleet, period: ThePeriod) -> list[Confirmed]:
    """The share of judged alerts that were confirmed: of all kinds, then of each."""
    return trends.share_confirmed(store, fleet, period)


@api.get("/trends/measurements")
def all_measurements(store: TheStore, fleet: Fleet, period: ThePeriod) -> list[Measured]:
    """The distribution of each of a fleet's measurements."""
    return measurements(store, fleet, period)


@api.get("/trends/measurement")
def measurement(
    store: TheStore,
    fleet: Fleet,
    name: Annotated[str, Query(description="The measurement's.")],
    period: ThePeriod,
    by: Annotated[str, Query(description="`day`, `week`, `month` or `meta.FIELD`.")] = "month",
    meta: Meta = (),
) -> Breakdown:
    """The distribution of a measurement in each month, or for each aircraft or airport."""
    return breakdown(store, fleet, name, by, period, meta_pairs(meta))


TheBreakdown = Annotated[Breakdown, Depends(measurement)]


@api.get("/trends/measurement.csv", **AS_CSV)
def measurement_csv(found: TheBreakdown) -> Response:
    """The same, for a spreadsheet."""
    headings = ["measurement", "unit", found.by, *(each.name for each in fields(Distribution))]
    rows = ([found.name, found.unit, g.label, *astuple(g.distribution)] for g in found.groups)
    return download("distributions", headings, rows)


@api.get("/measurements.csv", **AS_CSV)
def measurements_csv(store: TheStore, fleet: Fleet, period: ThePeriod, meta: Meta = ()) -> Response:
    """Every flight with its measurements, its `meta` and its context, for a spreadsheet."""
    return download("measurements", *measured_flights(store, fleet, period, meta_pairs(meta)))


@pages.get("/trends/measurement", dependencies=NEEDS_FLEET)
def measurement_page(
    request: Request, store: TheStore, fleet: Fleet, found: TheBreakdown
) -> Response:
    meta = meta_choices(store, fleet)
    return page(
        request,
        "measurement.html",
        fleet=fleet,
        found=found,
        names=[each.name for each in measurements(store, fleet, NEVER)],
        splits={step: label(step) for step in reversed(Step)} | _by_fields(meta),
        meta=meta,
    )


@pages.get("/trends", dependencies=NEEDS_FLEET)
def trends_page(
    request: Request,
    store: TheStore,
    fleet: Fleet,
    measure: TheMeasure,
    period: ThePeriod,
    found: Annotated[Trend, Depends(trend)],
) -> Response:
    known, measures = trends.meta_fields(store, fleet), trends.measures_of(store, fleet)
    examined = [field for field in known if found.by == f"meta.{field}"] or known
    has_model = any(each.needs_model for each in measures)
    splits = {"": "Nothing", "kind": "Kind of alert"}
    splits |= {"limit": "Limit"} if any(each.limit for each in measures) else {}
    splits |= {"pattern": "Pattern"} if has_model else {}
    return page(
        request,
        "trends.html",
        fleet=fleet,
        trend=found,
        measure=measure,
        measures=_menu(store, fleet, measures),
        splits=splits | _by_fields(known),
        no_model=None if has_model else why_no_model(store, fleet),
        standouts=trends.standouts_by_fields(
            store, fleet, examined, measure=measure, period=period
        ),
        measurements=all_measurements(store, fleet, period),
        confirmed=confirmed(store, fleet, period),
    )


def _by_fields(names: Iterable[str]) -> dict[str, str]:
    return {f"meta.{field}": field for field in names}


def _menu(store: Store, fleet: str, measures: Iterable[Measure]) -> dict[str, str]:
    names, menu = pattern_names(store, fleet), {"": "With any alert"}
    for each in measures:
        if each.kind:
            menu[each.key] = f"With an alert: {label(each.kind).lower()}"
        elif each.limit:
            menu[each.key] = f"Past the limit: {each.limit}"
        elif each.watch:
            menu[each.key] = f"Matching the watch: {each.watch}"
        elif each.pattern is not None:
            menu[each.key] = pattern_label(each.pattern, names.get(each.pattern))
    return menu
