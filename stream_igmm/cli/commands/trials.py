"""`model renew` and `model limits`: changes that are first tried on the stored flights."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from typer import Option

from stream_igmm.cli.options import (
    DEFAULT_FLEET,
    FleetName,
    Json,
    Kafka,
    ModelOrLive,
    Signed,
    Wait,
    model_source,
)
from stream_igmm.cli.terminal import TERMINAL, emit_json, say, table
from stream_igmm.formatting import counted, listing

if TYPE_CHECKING:
    from stream_igmm.app.models.limits import Preview
    from stream_igmm.app.models.renewal import Trial

StoreOfFlights = Annotated[
    str, Option(metavar="FILE_OR_URL", help="The store that has the fleet's flights.")
]

_MOST_NAMED = 20
_FIGURES = ("lowest", "p5", "p25", "median", "p75", "p95", "highest")


def renew(
    model_file: ModelOrLive = None,
    fleet: FleetName = DEFAULT_FLEET,
    *,
    store: StoreOfFlights,
    apply: Annotated[bool, Option("--apply", help="Put the new model in place.")] = False,
    force: Annotated[
        bool, Option("--force", help="Even if a confirmed alert would be lost.")
    ] = False,
    as_json: Json = False,
    signature: Signed,
    wait: Wait = None,
    deployment: Kafka,
) -> None:
    """Fit again on the store's approved flights, and show what would change.

    Patterns keep their ids, names and statuses. Nothing changes without --apply.
    """
    from stream_igmm.app.models.fleets import Fleets
    from stream_igmm.app.models.renewal import apply_renewal, try_renewal
    from stream_igmm.app.store import with_its_store
    from stream_igmm.store.database import open_store

    with open_store(store, create=False) as opened:
        source = model_source(model_file, fleet, Fleets(deployment, store, TERMINAL), wait)
        target = with_its_store(source, opened, TERMINAL)
        renewal, result = try_renewal(opened, target.load(TERMINAL), TERMINAL), None
        if not as_json:
            _print_trial(renewal.trial)
        try:
            if apply:
                result = apply_renewal(target, renewal, force=force, signature=signature)
        finally:
            # A program needs the trial most when the renewal is refused.
            if as_json:
                outcome = {"applied": result is not None, "message": result and result.message}
                emit_json(asdict(renewal.trial) | outcome)
    if not as_json:
        needed = "--apply --force" if renewal.trial.losses else "--apply"
        say(result.message if result else f"Nothing was changed. To renew, add {needed}.")


def _print_trial(trial: "Trial") -> None:
    say(
        f"Fitted version {trial.version} of fleet {trial.fleet} again, on "
        f"{counted(trial.flights_fitted, 'approved flight')}. On "
        f"{counted(trial.flights_tried, 'recent flight')} that neither model was fitted on:"
    )
    table(
        ["model", "alerting", "outliers", "staleness"],
        (
            [name, f"{each.alert_rate:.1%}", f"{each.outlier_rate:.1%}", f"{each.staleness:.2f}"]
            for name, each in {"old": trial.old, "new": trial.new}.items()
        ),
        indent=2,
    )
    lists = {
        "Would newly alert": trial.newly_alerting,
        "Would stop alerting": trial.no_longer_alerting,
        f"Confirmed flights that would be lost, of {trial.confirmed_tried:,}": trial.confirmed_lost,
    }
    for what, ids in lists.items():
        say(f"{what}: {listing(ids, _MOST_NAMED) or 'none'}.")
    if trial.confirmed_untried:
        untried = counted(trial.confirmed_untried, "confirmed flight")
        say(f"Not tried, for want of a vector that the model can read: {untried}.")
    for id_ in trial.patterns_lost:
        say(f"Many flights of pattern {id_} would stop alerting.")


def limits(
    model_file: ModelOrLive = None,
    fleet: FleetName = DEFAULT_FLEET,
    *,
    spec: Annotated[
        str, Option(metavar="FILE", help="The spec with all the limits and measurements wanted.")
    ],
    store: StoreOfFlights,
    apply: Annotated[bool, Option("--apply", help="Put them in force.")] = False,
    past_alerts: Annotated[
        bool, Option("--past-alerts", help="With --apply, stored flights that pass a limit alert.")
    ] = False,
    as_json: Json = False,
    signature: Signed,
    wait: Wait = None,
    deployment: Kafka,
) -> None:
    """Take a spec's limits and measurements with no new fit, and try them on stored flights.

    No score changes. Nothing changes without --apply.
    """
    from stream_igmm.app.models.fleets import Fleets
    from stream_igmm.app.models.limits import Stated, apply_limits, preview, stated_without_model
    from stream_igmm.app.store import with_its_store
    from stream_igmm.engine.review.lasting import StatedChanges
    from stream_igmm.flights.spec import load_spec
    from stream_igmm.store.database import open_store

    wanted = load_spec(spec)
    with open_store(store, create=False) as opened:
        source = model_source(model_file, fleet, Fleets(deployment, store, TERMINAL), wait)
        target = with_its_store(source, opened)
        before = None if model_file else stated_without_model(opened, fleet)
        before = before or Stated.of(target.load(TERMINAL))
        after, result = before.with_spec(wanted), None
        changes = StatedChanges.of_layouts(before.layout, after.layout).sentences()
        with TERMINAL.progress("Trying them on the stored flights"):
            found = preview(opened, after)
            if apply:
                result = apply_limits(
                    opened, target, before, after, past_alerts=past_alerts, signature=signature
                )
    if as_json:
        outcome = {"applied": result is not None, "message": result and result.message}
        emit_json(asdict(found) | {"changes": changes} | outcome)
        return
    _print_preview(found)
    undecided = " ".join([*changes, "Nothing was changed. To put these in force, add --apply."])
    say(result.message if result else undecided)


def _print_preview(found: "Preview") -> None:
    say(f"Tried on {counted(found.flights_tried, 'stored flight')} of fleet {found.fleet}.")
    if found.flights_untried:
        untried = counted(found.flights_untried, "flight")
        say(f"Not tried, for want of a vector that is cut in this way: {untried}.")
    if found.thinned_logs:
        thinned = counted(found.thinned_logs, "very long log")
        say(f"Durations and means are rough in {thinned}, of which not every row is kept.")
    for limit in found.limits:
        ids = f": {listing(limit.flights, _MOST_NAMED)}" if limit.flights else ""
        say(f'"{limit.name}" is passed by {counted(len(limit.flights), "flight")}{ids}.')
    rows = []
    for each in found.measurements:
        figures = (getattr(each.distribution, name) for name in _FIGURES)
        shown = ["" if value is None else f"{value:.4g}" for value in figures]
        rows.append([each.name, each.unit, f"{each.distribution.count:,}", *shown])
    if rows:
        table(["measurement", "unit", "flights", *_FIGURES], rows, indent=2)
