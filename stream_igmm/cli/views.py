"""Models, their differences and alerts, as JSON-ready facts and as text for people.

This loads NumPy, so commands import it when they run.
"""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from stream_igmm.cli.terminal import emit_json, say, table
from stream_igmm.engine import Alert, FleetModel
from stream_igmm.engine.alerts import how_it_differs
from stream_igmm.engine.commands import dropped_decisions
from stream_igmm.engine.findings import movement
from stream_igmm.formatting import counted, utc
from stream_igmm.model import Status

Facts = dict[str, Any]

_MOST_LISTED = 30


def alert_line(alert: Alert) -> str:
    subject = alert.flight_id if alert.flight_id is not None else "-"
    return f"{alert.kind:<15}  {alert.fleet}  {subject}  {alert.summary}"


def cluster_facts(model: FleetModel) -> list[Facts]:
    mixture = model.state.mixture
    facts = []
    for cluster, weight in zip(mixture.clusters, mixture.weights.tolist(), strict=True):
        nearest, (summary, explanation) = (
            (None, ("", ()))
            if cluster.status is Status.ACCEPTED
            else how_it_differs(model, cluster.id)
        )
        facts.append(
            {
                "cluster": cluster.id,
                "status": str(cluster.status),
                "reviewed": cluster.decided,
                "flights": round(cluster.count),
                "weight": weight,
                "nearest_cluster": nearest,
                "summary": summary,
                "explanation": [finding.as_dict() for finding in explanation],
            }
        )
    return facts


def model_facts(model: FleetModel) -> Facts:
    state, layout = model.state, model.layout
    return {
        "fleet": model.fleet,
        "version": model.version,
        "cause": str(model.cause),
        "created": utc(model.created),
        "lineage": model.lineage,
        "reviewed": model.reviewed,
        "frozen": model.frozen,
        "layout": model.layout_hash,
        "parameters": list(layout.names),
        "samples": layout.samples,
        "dimensions": state.projection.dimensions,
        **asdict(state.settings),
        "threshold": float(state.threshold.r),
        "observed_rate": float(state.threshold.observed_rate),
        "surging": bool(state.threshold.surging),
        "flights_seen": int(state.seen),
        "staleness": float(state.staleness),
        "clusters": cluster_facts(model),
    }


def print_clusters(model: FleetModel) -> None:
    rows = [
        (c["cluster"], c["status"], f"{c['flights']:,}", f"{c['weight']:.1%}", c["summary"])
        for c in cluster_facts(model)
    ]
    differs = "how it differs" if any(row[-1] for row in rows) else ""
    table(("cluster", "status", "flights", "share", differs), rows)


def print_review(model: FleetModel, *, as_json: bool) -> None:
    """Every cluster, since any of them can be flagged, and what is left to decide."""
    if as_json:
        return emit_json(cluster_facts(model))
    print_clusters(model)
    waiting = [c.id for c in model.state.mixture.clusters if c.status is Status.PROVISIONAL]
    say()
    if waiting:
        say(f"Awaiting `review accept` or `review flag`: {', '.join(map(str, waiting))}.")
    elif not model.reviewed:
        say("This model fitted itself, and no one has reviewed it. Accept or flag its clusters.")
    else:
        say("No cluster awaits review.")
    return None


def print_model(model: FleetModel, *, as_json: bool) -> None:
    if as_json:
        return emit_json(model_facts(model))
    state, layout = model.state, model.layout
    names = ", ".join(layout.names[:_MOST_LISTED]) + ", ..." * (len(layout.names) > _MOST_LISTED)
    shape = f"{counted(len(layout.names), 'parameter')} x {counted(layout.samples, 'sample')}"
    surge = "; held, because of a surge" * bool(state.threshold.surging)
    rates = f"alpha {state.settings.alpha:g}, lately {state.threshold.observed_rate:.2g}"
    lines = {
        "fleet": model.fleet,
        "version": f"{model.version} ({model.cause}, {utc(model.created)})",
        "learning": "no, frozen" if model.frozen else "yes",
        "reviewed": "yes" if model.reviewed else "no: it fitted itself, and is unreviewed",
        "parameters": names,
        "vector": f"{shape}, in {counted(state.projection.dimensions, 'dimension')}",
        "layout": model.layout_hash or "any",
        "flights seen": f"{state.seen:,}",
        "threshold": f"{state.threshold.r:.1f} ({rates}){surge}",
        "staleness": f"{state.staleness:.2f} (1 means that the projection fits as it did at first)",
    }
    for name, value in lines.items():
        say(f"{name:<14}{value}")
    say()
    return print_clusters(model)


def version_facts(model: FleetModel) -> Facts:
    statuses = [cluster.status for cluster in model.state.mixture.clusters]
    return {
        "fleet": model.fleet,
        "version": model.version,
        "created": utc(model.created),
        "cause": str(model.cause),
        "flights_seen": int(model.state.seen),
        "threshold": float(model.state.threshold.r),
        **{str(status): statuses.count(status) for status in Status},
        "frozen": model.frozen,
        "reviewed": model.reviewed,
    }


def print_versions(models: Iterable[FleetModel], *, as_json: bool) -> None:
    """A row for each, whether they are one fleet's history or every fleet's current version."""
    rows = list(map(version_facts, models))
    if as_json:
        return emit_json(rows)
    if not rows:
        return say("No fleet has a model yet.")
    return table(list(rows[0]), [list(map(_cell, row.values())) for row in rows])


def diff_facts(old: FleetModel, new: FleetModel) -> Facts:
    before, after = model_facts(old), model_facts(new)
    old_clusters = {cluster["cluster"]: cluster for cluster in before.pop("clusters")}
    new_clusters = {cluster["cluster"]: cluster for cluster in after.pop("clusters")}
    # After a refit the same id is another cluster.
    shared = old_clusters.keys() & new_clusters.keys() if old.lineage == new.lineage else set()
    changed = [
        {
            "cluster": id_,
            "status": [old_clusters[id_]["status"], new_clusters[id_]["status"]],
            "flights": [old_clusters[id_]["flights"], new_clusters[id_]["flights"]],
            "moved": movement(old, new, id_),
        }
        for id_ in sorted(shared)
    ]
    return {
        "fields": {key: [before[key], after[key]] for key in before if before[key] != after[key]},
        "added": [cluster for id_, cluster in new_clusters.items() if id_ not in shared],
        "removed": [cluster for id_, cluster in old_clusters.items() if id_ not in shared],
        "changed": [
            c for c in changed if c["moved"] or len({*c["status"]}) + len({*c["flights"]}) > 2
        ],
        "dropped_decisions": list(dropped_decisions(old, new)),
    }


def print_diff(old: FleetModel, new: FleetModel, *, as_json: bool) -> None:
    facts = diff_facts(old, new)
    if as_json:
        return emit_json(facts)
    if not any(facts.values()):
        return say("The models are the same.")
    for name, values in facts["fields"].items():
        say(f"{name.replace('_', ' '):<16}{_change(values)}")
    rows = [
        (c["cluster"], change, c["status"], f"{c['flights']:,}", c["summary"])
        for change in ("added", "removed")
        for c in facts[change]
    ]
    rows += [
        (c["cluster"], "changed", _change(c["status"]), _change(c["flights"]), c["moved"])
        for c in facts["changed"]
    ]
    if rows:
        say()
        table(("cluster", "change", "status", "flights", "how it differs"), rows)
    if dropped := facts["dropped_decisions"]:
        say()
        say(f"The second lacks the review decisions on cluster {', '.join(map(str, dropped))}.")
    return None


def _change(values: list[object]) -> str:
    before, after = map(_cell, values)
    return before if values[0] == values[1] else f"{before} -> {after}"


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.5g}" if isinstance(value, float) else str(value)
