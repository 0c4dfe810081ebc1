"""Models and their differences, as text for people.

This module loads NumPy, so commands import it when they run.
"""

from collections.abc import Iterable, Sequence

from stream_igmm.app.models.diff import ModelDiff, PatternChange
from stream_igmm.cli.terminal import say, table
from stream_igmm.engine.review.summaries import (
    LogEntry,
    ModelSummary,
    PatternSummary,
    VersionSummary,
)
from stream_igmm.engine.watches import WatchSummary
from stream_igmm.formatting import counted, listing, percent_range

_MOST_PARAMETERS_LISTED = 30
_VERSION_COLUMNS = {
    "fleet": "fleet",
    "version": "version",
    "created": "created",
    "cause": "cause",
    "flights_seen": "flights_seen",
    "threshold": "threshold",
    "accepted_patterns": "accepted_patterns",
    "provisional": "provisional_patterns",
    "flagged": "flagged_patterns",
    "frozen": "frozen",
    "reviewed": "reviewed",
    "lineage": "lineage",
    "by": "by",
}
"""Each heading, and the field of `VersionSummary` that stands under it."""


def print_patterns(patterns: Iterable[PatternSummary]) -> None:
    rows = [
        (
            _label(each),
            each.status,
            f"{each.flights:,}",
            f"{each.weight:.1%}",
            ",".join(map(str, each.clusters)),
            each.summary,
        )
        for each in patterns
    ]
    table(("pattern", "status", "flights", "share", "clusters", "what sets it apart"), rows)


def print_watches(watches: Sequence[WatchSummary]) -> None:
    if not watches:
        say("No watch is started.")
        return
    rows = [(w.name, w.severity, f"{w.answers:,}", _cell(w.learned), w.summary) for w in watches]
    table(("watch", "severity", "answers", "learned", "what it looks for"), rows)


def print_log(entries: Sequence[LogEntry]) -> None:
    if not entries:
        say("No decision has been made on this model.")
        return
    rows = [(e.time, e.by or "unknown", e.action, e.summary, e.reason or "") for e in entries]
    table(("when", "who", "action", "what", "why"), rows)


def print_model(model: ModelSummary) -> None:
    names = listing(model.parameters, _MOST_PARAMETERS_LISTED)
    shape = f"{counted(len(model.parameters), 'parameter')} x {counted(model.samples, 'sample')}"
    surge = "; held, because of a surge" if model.surging else ""
    rates = f"alpha {model.alpha:g}, running mean {model.observed_rate:.2g}"
    lines = {
        "fleet": model.fleet,
        "version": f"{model.version} ({model.cause}, {model.created})",
        "lineage": model.lineage,
        "learning": "no, frozen" if model.frozen else "yes",
        "reviewed": "yes" if model.reviewed else "no: it fitted itself, and is unreviewed",
        "parameters": names,
        "context": ", ".join(f"{name} ({kind})" for name, kind in model.context.items()) or "none",
        "vector": f"{shape}, in {counted(model.dimensions, 'dimension')}",
        "layout": model.layout or "any",
        "flights seen": f"{model.flights_seen:,}",
        "threshold": f"{model.threshold:.1f} ({rates}){surge}",
        "outliers": f"expect {percent_range(model.expected_rate)} of ordinary flights",
        "staleness": f"{model.staleness:.2f} (1 means that the projection fits as it did at first)",
    }
    for name, value in lines.items():
        say(f"{name:<14}{value}")
    say()
    print_patterns(model.patterns)
    if model.watches:
        say()
        print_watches(model.watches)


def print_versions(versions: Sequence[VersionSummary]) -> None:
    """A row for each, whether they are one fleet's history or every fleet's current version."""
    if models := [each for each in versions if each.version]:
        names = _VERSION_COLUMNS.values()
        rows = [[_cell(getattr(each, name)) for name in names] for each in models]
        table(list(_VERSION_COLUMNS), rows)
    else:
        say("No fleet has a model yet.")
    if waiting := [(v.fleet, f"{v.kept_flights:,}") for v in versions if v.kept_flights]:
        say()
        table(("fleet with no model", "kept flights"), waiting)
    if whole := [each.fleet for each in versions if each.whole_logs]:
        say()
        say(f"Fleets of whole logs, which need no model: {', '.join(whole)}.")


def print_diff(diff: ModelDiff) -> None:
    if diff.same:
        say("The models are the same.")
    for name, (old, new) in diff.fields.items():
        say(f"{name.replace('_', ' '):<16}{_change(old, new)}")
    stated: tuple[Sequence[object], ...] = diff.limits, diff.measurements, diff.watches
    for sort, changes in zip(("limit", "measurement", "watch"), stated, strict=True):
        for change in changes:
            say(f"{sort:<16}{change}")
    if "lineage" in diff.fields:
        say()
        say("These are separate fits, so one id may mean other flying in each.")
    if diff.patterns:
        say()
        headers = ("pattern", "change", "status", "flights", "how it differs")
        table(headers, map(_pattern_row, diff.patterns))
    if dropped := ", ".join(map(str, diff.dropped_patterns)):
        say()
        say(f"The second lacks the review decisions on the first's pattern {dropped}.")


def _pattern_row(change: PatternChange) -> Sequence[object]:
    old, new = change.old, change.new
    if old and new:
        label, status = _change(_label(old), _label(new)), _change(old.status, new.status)
        return label, "changed", status, _change(old.flights, new.flights), change.moved
    [only] = filter(None, (old, new))
    return _label(only), "added" if new else "removed", only.status, only.flights, only.summary


def _label(pattern: PatternSummary) -> str:
    name = pattern.pattern_name
    return f"{pattern.pattern} ({name})" if name else str(pattern.pattern)


def _change(old: object, new: object) -> str:
    return _cell(old) if old == new else f"{_cell(old)} -> {_cell(new)}"


def _cell(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.5g}" if isinstance(value, float) else str(value)
