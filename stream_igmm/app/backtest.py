"""Backtesting: the service's own engine, fed from files."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from stream_igmm.app.feedback import SILENT, Feedback
from stream_igmm.app.files import check_outputs, writing_model, writing_result
from stream_igmm.app.flight_input import (
    NO_DETAILS,
    DetailOptions,
    as_messages,
    as_received,
    load_flights,
)
from stream_igmm.engine import (
    Alert,
    AlertKind,
    Checkpoint,
    Event,
    Fleet,
    FleetModel,
    Flight,
    NewModel,
    Policy,
    Refused,
    Repeated,
    Scored,
    UpdateFailed,
    run_inline,
)
from stream_igmm.formatting import counted
from stream_igmm.severity import Severity
from stream_igmm.wire.models import encode_model, load_model
from stream_igmm.wire.outputs import CSV_HEADER, encode_alert, encode_csv_rows

_FLIGHTS_PER_STEP = 2000
_MOST_UNUSUAL_KEPT = 5


@dataclass(frozen=True)
class BacktestSummary:
    """The fields are the keys of `backtest --json`."""

    flights: int
    """How many were scored."""
    repeats: int
    refused: int
    updates: int
    failed_updates: int
    alerts: dict[str, int]
    """How many there were of each kind that occurred."""
    model_version: int
    unlearned: int
    """Flights in the last, unfinished batch, which were scored but not learned."""

    @property
    def outlier_rate(self) -> float:
        return self.alerts.get(AlertKind.OUTLIER, 0) / max(self.flights, 1)


@dataclass(frozen=True)
class BacktestResult:
    summary: BacktestSummary
    model: FleetModel
    """As it is at the end."""
    most_unusual: tuple[Alert, ...]
    """The worst outlier or exceedance alert of each of the worst few flights, worst first."""
    awaiting_digest: tuple[str, ...]
    """Flights of the unfinished batch that are in unreviewed patterns. No alert names them yet."""


def backtest(
    model_file: Path,
    flight_files: Sequence[Path],
    policy: Policy,
    *,
    details: DetailOptions = NO_DETAILS,
    scores: Path | None = None,
    alerts: Path | None = None,
    out: Path | None = None,
    store: str | Path | None = None,
    learn_last_batch: bool = False,
    force: bool = False,
    feedback: Feedback = SILENT,
) -> BacktestResult:
    """Score and learn from files of flights as the service would.

    `scores` (CSV), `alerts` (JSON lines) and `out` (the final model) are the files to write.
    Only `out` may be the model file itself, and without `force` it replaces no other's decisions.
    `store` is a console's database, which is added to.
    """
    store_file = Path(store) if store else None
    check_outputs([scores, alerts, store_file], [model_file, *flight_files])
    check_outputs([scores, alerts, out, store_file], [*flight_files, *details.files])
    model = load_model(model_file)
    fleet = Fleet(Checkpoint(model.fleet, replace(model, frozen=False)), policy)

    with ExitStack() as stack:
        scores_file, alerts_file = (
            stack.enter_context(writing_result(path)) if path else None for path in (scores, alerts)
        )
        out_file = stack.enter_context(writing_model(out, model, force=force)) if out else None
        flights = load_flights(flight_files, model, details, feedback)
        if scores_file:
            scores_file.write(CSV_HEADER)
        tally = _Tally(model, refused=len(flights.refused))
        messages = as_messages(flights, fleet.name, model, details)
        record = stack.enter_context(_recording(store, model, feedback))
        for arrived, events in _replay(fleet, messages, len(flights), learn_last_batch, feedback):
            record(arrived, events)
            for event in events:
                tally.count(event)
                _write(event, scores_file, alerts_file)
        if out_file:
            out_file.write(encode_model(tally.model))

    feedback.notes(tally.problems, "refusals and failures")
    return tally.result(fleet)


def _replay(
    fleet: Fleet, flights: Iterator[Flight], total: int, learn_last_batch: bool, feedback: Feedback
) -> Iterator[tuple[list[Flight], list[Event]]]:
    """Runs of flights, with what came of each."""
    with feedback.progress(f"Judging {counted(total, 'flight')}") as advance:
        for start in range(0, total, _FLIGHTS_PER_STEP):
            arrived, refused = as_received(islice(flights, _FLIGHTS_PER_STEP))
            yield arrived, [*refused, *run_inline(fleet, arrived, time.time())]
            advance(start + len(arrived), total)
        if learn_last_batch and fleet.deadline is not None:
            yield [], [*fleet.tick(fleet.deadline), *run_inline(fleet, [], time.time())]


@contextmanager
def _recording(
    store: str | Path | None, model: FleetModel, feedback: Feedback
) -> Iterator[Callable[[list[Flight], list[Event]], None]]:
    if not store:
        yield lambda flights, events: None
        return
    # These need the `console` extra.
    from stream_igmm.app.store import Recorder
    from stream_igmm.store.database import open_store

    with open_store(store) as opened:
        recorder = Recorder(opened)
        recorder.record_model(model)
        yield recorder.record
    if recorder.rescored:
        feedback.note(
            f"Warning: the store had another score of {counted(recorder.rescored, 'flight')}. "
            "The earlier alerts stay, with their verdicts. To see this run alone, use a new store."
        )


def _write(event: Event, scores: BinaryIO | None, alerts: BinaryIO | None) -> None:
    if scores and isinstance(event, Scored):
        scores.write(encode_csv_rows(event))
    elif alerts and isinstance(event, Alert):
        alerts.write(encode_alert(event) + b"\n")


@dataclass
class _Tally:
    """Running totals of a fleet's events."""

    model: FleetModel
    flights: int = 0
    repeats: int = 0
    refused: int = 0
    updates: int = 0
    failed_updates: int = 0
    alerts: Counter[str] = field(default_factory=Counter)
    problems: list[str] = field(default_factory=list)
    most_unusual: list[Alert] = field(default_factory=list)

    def count(self, event: Event) -> None:
        match event:
            case Scored():
                self.flights += len(event.flight_ids)
            case Alert():
                self.alerts[str(event.kind)] += 1
                if event.kind in (AlertKind.OUTLIER, AlertKind.EXCEEDANCE):
                    self.most_unusual = _worst([*self.most_unusual, event])
            case Repeated():
                self.repeats += 1
            case Refused():
                self.refused += 1
                self.problems.append(f"Refused: {event.message}")
            case NewModel():
                self.updates += 1
                self.model = event.model
            case UpdateFailed():
                self.failed_updates += 1
                self.problems.append(f"Warning: {event.message}")

    def result(self, fleet: Fleet) -> BacktestResult:
        summary = BacktestSummary(
            flights=self.flights,
            repeats=self.repeats,
            refused=self.refused,
            updates=self.updates,
            failed_updates=self.failed_updates,
            alerts=dict(self.alerts),
            model_version=self.model.version,
            unlearned=fleet.batched,
        )
        awaiting = tuple(sighting.flight_id for sighting in fleet.checkpoint().batch.sightings)
        return BacktestResult(summary, self.model, tuple(self.most_unusual), awaiting)


def _worst(alerts: list[Alert]) -> list[Alert]:
    by_flight: dict[str | None, Alert] = {}
    for alert in sorted(alerts, key=_gravity, reverse=True):
        by_flight.setdefault(alert.flight_id, alert)
    return list(by_flight.values())[:_MOST_UNUSUAL_KEPT]


def _gravity(alert: Alert) -> tuple[int, bool, float]:
    """Severity counts first, then a stated limit, then the distance below the threshold."""
    shortfall = alert.threshold - (alert.log_likelihood or 0.0)
    return list(Severity).index(alert.severity), alert.limit is not None, shortfall
