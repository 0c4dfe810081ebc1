"""The report of a period, from a store. It asks the console's own queries, so the counts agree."""

from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from stream_igmm.app.feedback import SILENT, Feedback
from stream_igmm.app.files import check_outputs, writing_result
from stream_igmm.app.model_report import check_page_name
from stream_igmm.app.queries.flights import FlightDetail, get_flight
from stream_igmm.app.queries.measures import Measure
from stream_igmm.app.queries.patterns import list_patterns
from stream_igmm.app.queries.trends import (
    meta_fields,
    share_confirmed,
    standouts_by_fields,
    trend,
)
from stream_igmm.errors import InputError
from stream_igmm.formatting import listing
from stream_igmm.report.examined import MOST_LISTED
from stream_igmm.report.page import templates
from stream_igmm.statistics.rates import Step
from stream_igmm.store.database import Store, open_store
from stream_igmm.store.queries.alerts import (
    AlertFilter,
    StoredAlert,
    count_alerts,
    list_alerts,
)
from stream_igmm.store.queries.groups import AlertGroup, list_groups
from stream_igmm.store.queries.population import fleet_names, why_no_model
from stream_igmm.store.queries.versions import list_decisions
from stream_igmm.timestamps import ALWAYS, DAY, Period, seconds

_FLIGHTS_DRAWN = 5
_MOST_FLEETS_NAMED = 20


def write_period_report(
    location: str | Path,
    out: Path,
    fleet: str | None = None,
    period: Period = ALWAYS,
    *,
    feedback: Feedback = SILENT,
) -> None:
    """Write one self-contained page. `fleet` may be left out if the store has only one."""
    check_page_name(out)
    check_outputs([out], [Path(location)])
    with open_store(location, create=False) as store:
        fleet = _chosen_fleet(store, fleet)
        with writing_result(out) as file, feedback.progress("Drawing the report"):
            page = templates().get_template("period.html").render(_facts(store, fleet, period))
            file.write(page.encode())


def _chosen_fleet(store: Store, fleet: str | None) -> str:
    names = fleet_names(store)
    if fleet is None and len(names) == 1:
        return names[0]
    if (fleet := fleet or "default") not in names:
        known = listing(names, _MOST_FLEETS_NAMED) or "none yet"
        raise InputError(f"name one of the store's fleets with --fleet. It has: {known}.")
    return fleet


def _facts(store: Store, fleet: str, period: Period) -> dict[str, Any]:
    where = AlertFilter(fleet=fleet, period=period)
    alerted = trend(store, fleet, period=period)
    outliers = trend(store, fleet, period=period, measure=Measure("outlier"))
    counts = count_alerts(store, where)
    groups = _by_label(list_groups(store, where, limit=counts.total or 1).groups)[:MOST_LISTED]
    by_field = standouts_by_fields(store, fleet, meta_fields(store, fleet), period=period)
    return {
        "fleet": fleet,
        "dates": _dates(store, fleet, period),
        "counts": counts,
        "by_kind": share_confirmed(store, fleet, period),
        "alerted": alerted.series[0].overall,
        "outliers": outliers.series[0].overall,
        "why_no_model": why_no_model(store, fleet),
        "budget": outliers.budget,
        "step": alerted.step,
        "trends": [each for each in (alerted, outliers) if each.series[0].buckets],
        "standouts": [each for each in by_field if any(g.stands_out for g in each.groups)],
        "groups": sorted(groups, key=lambda group: -group.count),
        "drawn": _drawn(store, [group.worst for group in groups]),
        "alerts": list_alerts(store, where, limit=MOST_LISTED).items,
        "shares": trend(store, fleet, period=period, by="pattern"),
        "patterns": {str(row.pattern): row for row in list_patterns(store, fleet)},
        "decisions": [
            decision
            for decision in list_decisions(store, fleet)
            if period.start <= seconds(decision.at) < period.end
        ],
    }


def _by_label(incidents: list[AlertGroup]) -> list[AlertGroup]:
    """A report counts how often a thing happened, over all its incidents. Worst first, as given."""
    joined: dict[tuple[str, str], AlertGroup] = {}
    for each in incidents:
        key = each.cause.kind, each.label
        if (worst := joined.setdefault(key, each)) is not each:
            joined[key] = replace(
                worst,
                count=worst.count + each.count,
                open=worst.open + each.open,
                first=min(worst.first, each.first),
                last=max(worst.last, each.last),
            )
    return list(joined.values())


def _dates(store: Store, fleet: str, period: Period) -> str:
    """An open end is that of the flights."""
    days = trend(store, fleet, period=period, step=Step.DAY).series[0].buckets
    first = period.since or (days[0].start if days else None)
    last = period.until or (days[-1].start + timedelta(days=1) if days else None)
    if last and _is_midnight(last):
        last -= timedelta(days=1)
    if first and last:
        return f"{_in_words(first)} to {_in_words(last)}"
    if first:
        return f"From {_in_words(first)}"
    return f"Up to {_in_words(last)}" if last else "All dates"


def _is_midnight(when: datetime) -> bool:
    return seconds(when) % DAY == 0


def _in_words(when: datetime) -> str:
    return f"{when.day} {when:%B %Y}" + ("" if _is_midnight(when) else f", {when:%H:%M}")


def _drawn(store: Store, alerts: list[StoredAlert]) -> list[tuple[StoredAlert, FlightDetail]]:
    """The flights of the first few alerts, each with its worst one."""
    of_flights = {alert.flight_id: alert for alert in reversed(alerts) if alert.flight_id}
    first = sorted(of_flights.values(), key=alerts.index)[:_FLIGHTS_DRAWN]
    return [(alert, get_flight(store, alert.fleet, alert.flight_id or "")) for alert in first]
