"""Models and their differences, as text for people.

This module loads NumPy, so commands import it when they run.
"""

from collections.abc import Iterable, Sequence
from dataclasses import fields

from stream_igmm.app.models.diff import ModelDiff
from stream_igmm.app.models.summaries import ClusterSummary, ModelSummary, VersionSummary
from stream_igmm.cli.terminal import say, table
from stream_igmm.formatting import counted

_MOST_PARAMETERS_LISTED = 30


def print_clusters(clusters: Iterable[ClusterSummary]) -> None:
    rows = [(c.cluster, c.status, f"{c.flights:,}", f"{c.weight:.1%}", c.summary) for c in clusters]
    differs = "how it differs" if any(row[-1] for row in rows) else ""
    table(("cluster", "status", "flights", "share", differs), rows)


def print_model(model: ModelSummary) -> None:
    names = ", ".join(model.parameters[:_MOST_PARAMETERS_LISTED])
    if len(model.parameters) > _MOST_PARAMETERS_LISTED:
        names += ", ..."
    shape = f"{counted(len(model.parameters), 'parameter')} x {counted(model.samples, 'sample')}"
    surge = "; held, because of a surge" if model.surging else ""
    rates = f"alpha {model.alpha:g}, lately {model.observed_rate:.2g}"
    lines = {
        "fleet": model.fleet,
        "version": f"{model.version} ({model.cause}, {model.created})",
        "learning": "no, frozen" if model.frozen else "yes",
        "reviewed": "yes" if model.reviewed else "no: it fitted itself, and is unreviewed",
        "parameters": names,
        "vector": f"{shape}, in {counted(model.dimensions, 'dimension')}",
        "layout": model.layout or "any",
        "flights seen": f"{model.flights_seen:,}",
        "threshold": f"{model.threshold:.1f} ({rates}){surge}",
        "staleness": f"{model.staleness:.2f} (1 means that the projection fits as it did at first)",
    }
    for name, value in lines.items():
        say(f"{name:<14}{value}")
    say()
    print_clusters(model.clusters)


def print_versions(versions: Sequence[VersionSummary]) -> None:
    """A row for each, whether they are one fleet's history or every fleet's current version."""
    if models := [each for each in versions if each.version]:
        headers = [field.name for field in fields(VersionSummary) if field.name != "kept_flights"]
        table(headers, [[_cell(getattr(each, name)) for name in headers] for each in models])
    else:
        say("No fleet has a model yet.")
    if waiting := [(each.fleet, f"{each.kept_flights:,}") for each in versions if not each.version]:
        say()
        table(("fleet with no model", "kept flights"), waiting)


def print_diff(diff: ModelDiff) -> None:
    if diff.same:
        say("The models are the same.")
    for name, (old, new) in diff.fields.items():
        say(f"{name.replace('_', ' '):<16}{_change(old, new)}")
    rows: list[Sequence[object]] = [
        (c.cluster, change, c.status, f"{c.flights:,}", c.summary)
        for change, clusters in (("added", diff.added), ("removed", diff.removed))
        for c in clusters
    ]
    rows += [
        (c.cluster, "changed", _change(*c.status), _change(*c.flights), c.moved)
        for c in diff.changed
    ]
    if rows:
        say()
        table(("cluster", "change", "status", "flights", "how it differs"), rows)
    if dropped := diff.dropped_decisions:
        say()
        say(f"The second lacks the review decisions on cluster {', '.join(map(str, dropped))}.")


def _change(old: object, new: object) -> str:
    return _cell(old) if old == new else f"{_cell(old)} -> {_cell(new)}"


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.5g}" if isinstance(value, float) else str(value)
