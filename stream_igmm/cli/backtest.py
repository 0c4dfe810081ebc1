"""`stream-igmm backtest`: the service's own engine, fed from files."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from shlex import quote
from typing import TYPE_CHECKING, Annotated, BinaryIO

from typer import Option

from stream_igmm.cli.files import check_outputs, note_reading
from stream_igmm.cli.options import AutoAccept, BatchSize, FlightFiles, Json, ModelFile
from stream_igmm.cli.terminal import emit_json, note_some, progress, say, table
from stream_igmm.formatting import counted

if TYPE_CHECKING:
    from stream_igmm.engine import Alert, Event, Fleet, FleetModel
    from stream_igmm.flights.reading import Flights

_FLIGHTS_PER_STEP = 2000
_MOST_SHOWN = 5


def backtest(
    model_file: ModelFile,
    flight_files: FlightFiles,
    batch_size: BatchSize = 100,
    scores: Annotated[
        Path | None, Option(metavar="CSV", help="Write a row per flight to this file.")
    ] = None,
    alerts: Annotated[
        Path | None, Option(metavar="JSONL", help="Write the alerts to this file.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="MODEL", help="Write the model as it is at the end.")
    ] = None,
    auto_accept: AutoAccept = False,
    learn_last_batch: Annotated[
        bool,
        Option(
            "--learn-last-batch",
            help="Also learn from the last, unfinished batch, as the service does at its timeout.",
        ),
    ] = False,
    as_json: Json = False,
) -> None:
    """Run the service's own logic over files of flights."""
    from stream_igmm.engine import Checkpoint, Fleet, Install, Policy
    from stream_igmm.flights.reading import read_flights
    from stream_igmm.wire import scores_csv
    from stream_igmm.wire.atomic import replacing
    from stream_igmm.wire.models import encode_model, load_model

    check_outputs([scores, alerts], [model_file, *flight_files])
    check_outputs([scores, alerts, out], flight_files)
    model = load_model(model_file)
    fleet = Fleet(Checkpoint(model.fleet), Policy(batch_size=batch_size, auto_accept=auto_accept))
    fleet.obey(Install(model.fleet, model), time.time())

    with ExitStack() as stack:
        scores_file, alerts_file, out_file = (
            stack.enter_context(replacing(path)) if path else None for path in (scores, alerts, out)
        )
        with progress("Reading flights") as report:
            flights = read_flights(flight_files, model.layout, progress=report)
        note_reading(flights)
        if scores_file:
            scores_file.write(scores_csv.HEADER)
        tally = _Tally(model, refused=len(flights.refused))
        for event in _replay(fleet, flights, learn_last_batch):
            tally.count(event)
            _write(event, scores_file, alerts_file)
        if out_file:
            out_file.write(encode_model(tally.model))

    note_some(tally.troubles, "refusals and failures")
    if as_json:
        emit_json(tally.facts() | {"unlearned": fleet.batched})
    else:
        _print_summary(tally)
        _print_what_is_left(tally.model, fleet, alerts, out)


def _replay(fleet: "Fleet", flights: "Flights", learn_last_batch: bool) -> Iterator["Event"]:
    """Flights go through their message format, so they meet the same limits as in the service."""
    from stream_igmm.engine import Flight, Refused, run_inline
    from stream_igmm.wire.flights import BadMessage, decode_flight, encode_flight

    total = len(flights.ids)
    with progress(f"Judging {counted(total, 'flight')}") as report:
        for start in range(0, total, _FLIGHTS_PER_STEP):
            arrived = []
            for i in range(start, min(start + _FLIGHTS_PER_STEP, total)):
                flight = Flight(
                    flights.ids[i], fleet.name, flights.vectors[i], flights.timestamps[i]
                )
                try:
                    arrived.append(decode_flight(encode_flight(flight)))
                except BadMessage as bad:
                    yield Refused(flight, bad.reason, f"flight {flight.flight_id[:80]}: {bad}")
            yield from run_inline(fleet, arrived, time.time())
            report(start + len(arrived), total)
        if learn_last_batch and fleet.deadline is not None:
            yield from fleet.tick(fleet.deadline)
            yield from run_inline(fleet, [], time.time())


def _write(event: "Event", scores: BinaryIO | None, alerts: BinaryIO | None) -> None:
    from stream_igmm.engine import Alert, Scored
    from stream_igmm.wire.outputs import encode_alert
    from stream_igmm.wire.scores_csv import encode_rows

    if scores and isinstance(event, Scored):
        scores.write(encode_rows(event))
    elif alerts and isinstance(event, Alert):
        alerts.write(encode_alert(event) + b"\n")


@dataclass
class _Tally:
    model: "FleetModel"
    flights: int = 0
    repeats: int = 0
    refused: int = 0
    updates: int = 0
    failed_updates: int = 0
    alerts: Counter[str] = field(default_factory=Counter)
    troubles: list[str] = field(default_factory=list)
    worst: list["Alert"] = field(default_factory=list)

    def count(self, event: "Event") -> None:
        from stream_igmm.engine import Alert, NewModel, Refused, Repeated, Scored, UpdateFailed

        match event:
            case Scored():
                self.flights += len(event.flight_ids)
            case Alert():
                self.alerts[event.kind] += 1
                if event.kind == "outlier":
                    self.worst = sorted([*self.worst, event], key=_margin)[:_MOST_SHOWN]
            case Repeated():
                self.repeats += 1
            case Refused():
                self.refused += 1
                self.troubles.append(f"Refused: {event.message}")
            case NewModel():
                self.updates += 1
                self.model = event.model
            case UpdateFailed():
                self.failed_updates += 1
                self.troubles.append(f"Warning: {event.message}")

    def facts(self) -> dict[str, object]:
        counts = {key: value for key, value in vars(self).items() if isinstance(value, int)}
        return {**counts, "alerts": self.alerts, "model_version": self.model.version}


def _margin(alert: "Alert") -> float:
    return (alert.log_likelihood or 0.0) - alert.threshold


def _print_summary(tally: _Tally) -> None:
    from stream_igmm.cli.views import print_clusters

    model = tally.model
    say(
        f"Scored {counted(tally.flights, 'flight')} of fleet {model.fleet} "
        f"({counted(tally.repeats, 'repeat')}, {tally.refused:,} refused)."
    )
    rate = tally.alerts["outlier"] / max(tally.flights, 1)
    say(f"Outliers: {rate:.2%}, against a budget of {100 * model.state.settings.alpha:g}%.")
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in tally.alerts.most_common())
    say(f"Alerts: {kinds or 'none'}.")
    failed = f" ({tally.failed_updates:,} more failed)" if tally.failed_updates else ""
    say(
        f"The model is at version {model.version} after {counted(tally.updates, 'update')}{failed}."
    )
    if tally.worst:
        say()
        table(("most unusual", "why"), [(alert.flight_id, alert.summary) for alert in tally.worst])
    say()
    print_clusters(model)


def _print_what_is_left(
    model: "FleetModel", fleet: "Fleet", alerts: Path | None, out: Path | None
) -> None:
    lines = []
    if fleet.batched:
        lines.append(
            f"The last batch, of {counted(fleet.batched, 'flight')}, was scored but not learned; "
            "--learn-last-batch learns it."
        )
    if unnamed := [sighting.flight_id for sighting in fleet.checkpoint().batch.sightings]:
        lines.append(
            f"Until then, no digest names its {counted(len(unnamed), 'flight')} in patterns that "
            f"await review: {', '.join(unnamed)}."
        )
    if alerts:
        lines.append(f"To read the alerts: stream-igmm alerts {quote(str(alerts))}")
    if any(cluster.status == "provisional" for cluster in model.state.mixture.clusters):
        lines.append(
            f"To review the patterns: stream-igmm review list {quote(str(out))}"
            if out
            else "What was learned is not kept. To review the patterns, run again with --out MODEL."
        )
    for line in ["", *lines] if lines else ():
        say(line)
