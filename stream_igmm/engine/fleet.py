"""One fleet's life: flights and commands in, events out. No I/O and no clock."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from stream_igmm.engine.alerting.details import DetailPages, RecentDetails, with_details
from stream_igmm.engine.alerting.digests import digests, digests_of_update, surge_alert
from stream_igmm.engine.alerting.incidents import Incidents, KnownIncidents, alone
from stream_igmm.engine.alerting.spells import judge_log
from stream_igmm.engine.batch import Batch, Sighting
from stream_igmm.engine.events import Alert, Event, NewModel, Outcome, Scored
from stream_igmm.engine.fleet_model import Cause, FleetModel
from stream_igmm.engine.flight import Description, Flight
from stream_igmm.engine.judging import Judged, MapRuns, Prepared, judge, prepare_runs
from stream_igmm.engine.learning import (
    Learned,
    Result,
    Work,
    failed_fit,
    failed_update,
    update_with,
    warm_up_fit,
)
from stream_igmm.engine.policy import Policy
from stream_igmm.engine.programme import described_alike, follow
from stream_igmm.engine.review.carrying_out import carry_out, log_auto_accepted
from stream_igmm.engine.review.commands import Command, Delete, Install, PatternCommand, Rollback
from stream_igmm.engine.review.decision_log import Stale
from stream_igmm.engine.seen_flights import Pages, SeenFlights
from stream_igmm.engine.warm_up import Kept
from stream_igmm.errors import InputError
from stream_igmm.formatting import counted
from stream_igmm.model import Status

# Bounds the memory that prepared flights can take.
_MOST_AT_ONCE = 1024


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """All that a fleet knows. Parts that haven't changed are the same objects as last time."""

    name: str
    model: FleetModel | None = None
    batch: Batch = field(default_factory=Batch)
    fingerprints: Pages = field(default_factory=Pages)
    """Of the latest flights, by which a repeat is recognised."""
    kept: tuple[Flight, ...] = ()
    """Flights that arrived before there was a model."""
    released: int = 0
    """How many of the kept flights have been judged since."""
    retry_at: int = 0
    """How many flights the next warm-up fit waits for, after one has failed."""
    incidents: KnownIncidents = field(default_factory=KnownIncidents)
    details: DetailPages = field(default_factory=DetailPages)
    """The `timestamp` and `meta` of the latest flights, for digests."""
    description: Description | None = None
    """The last that a programme gave to the model, or to a fleet of whole logs."""


class Fleet:
    """Takes flights up to a batch's end, then stands still until its `work` has been done.

    So an update takes effect at a fixed place in the stream, however long it takes and however
    the flights were grouped, and a replay gives the same scores.
    """

    def __init__(
        self,
        checkpoint: Checkpoint,
        policy: Policy,
        deleted_version: int = 0,
        map_runs: MapRuns = map,
    ) -> None:
        self.name = checkpoint.name
        self.policy = policy
        self.deleted_version = deleted_version
        """The last version of a deleted fleet of this name. Versions go on rising from there."""
        self._map_runs = map_runs
        self._restore(checkpoint)

    def _restore(self, checkpoint: Checkpoint) -> None:
        self.model = checkpoint.model
        self._batch = checkpoint.batch
        self._seen = SeenFlights(checkpoint.fingerprints)
        self._kept = Kept(checkpoint.kept)
        self._released = checkpoint.released
        self._retry_at = checkpoint.retry_at
        self._incidents = Incidents(checkpoint.incidents)
        self._details = RecentDetails(checkpoint.details)
        self.description = checkpoint.description

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(
            name=self.name,
            model=self.model,
            batch=self._batch,
            fingerprints=self._seen.stored(),
            kept=tuple(self._kept.flights),
            released=self._released,
            retry_at=self._retry_at,
            incidents=self._incidents.stored(),
            details=self._details.stored(),
            description=self.description,
        )

    @property
    def batched(self) -> int:
        return self._batch.size

    @property
    def batch_size(self) -> int:
        """How many flights fill the open batch."""
        return self.policy.batch_size_after(self.model.state.seen if self.model else 0)

    @property
    def kept(self) -> int:
        return len(self._kept.flights) - self._released

    @property
    def kept_memory(self) -> int:
        """About how many bytes the kept flights take."""
        return self._kept.memory

    @property
    def usable(self) -> int:
        """How many of the kept flights a warm-up fit would use."""
        return self._kept.usable

    @property
    def history(self) -> int:
        """How many usable flights a warm-up fit waits for. With 0 it waits for an install."""
        history = self._kept.description and self._kept.description.history
        return self.policy.warm_up and (history or self.policy.warm_up)

    @property
    def whole_logs(self) -> bool:
        """Whether it has only limits and measurements, and needs no model."""
        return self.model is None and not self.kept and self.description is not None

    @property
    def empty(self) -> bool:
        """Whether there is nothing to remember: the fleet was deleted, or only ever named."""
        return self.model is None and not self.kept and self.description is None

    @property
    def deadline(self) -> float | None:
        """When `tick` will next have something to do."""
        if self._batch.opened_at is None or self._batch.timed_out:
            return None
        return self._batch.opened_at + self.policy.batch_timeout

    @property
    def work(self) -> Work | None:
        """The update or warm-up fit that is due. Run it anywhere, and hand `finish` its result."""
        if not self._busy():
            return None
        if self.model is None:
            return warm_up_fit(self.name, self._kept, self.policy)
        return update_with(self._batch, self.model.state, self.policy)

    def take(
        self, flights: Sequence[Flight], now: float, spare_memory: float = math.inf
    ) -> tuple[int, list[Event]]:
        """Judge or keep flights until work falls due. Returns how many were taken.

        `spare_memory` is how many more bytes may be kept. It only refuses flights, and never makes
        the fleet fit sooner.
        """
        most_memory = self._kept.memory + spare_memory
        events = self._release(now)
        taken = 0
        while taken < len(flights) and not self._busy():
            flight = flights[taken]
            events += self._follow_programme(flight, now)
            if flight.log:
                events += judge_log(self._seen, flight)
                taken += 1
            elif self.model is None:
                events += self._kept.add(flight, most_memory)
                taken += 1
            else:
                run = described_alike(flights[taken : taken + self._room(self.model)])
                taken += self._judge(self.model, run, now, events)
        return taken, events

    def wait_for(self, history: int | None) -> None:
        """Take a programme's new `history` before its next flight brings it. A fit may fall due."""
        if self.model is None:
            self._kept = self._kept.waiting_for(history)

    def tick(self, now: float) -> list[Event]:
        """Close a batch that has waited long enough."""
        events = self._release(now)
        if self.model is None or self.deadline is None or now < self.deadline:
            return events
        if self._batch.size and not self.model.frozen:
            self._batch = replace(self._batch, timed_out=True)
            return events
        self._batch = replace(self._batch, opened_at=None)
        return events + self._send_digests(self.model, self._batch.sightings)

    def finish(self, result: Result, now: float) -> list[Event]:
        """Take the result of `work`. More may be due at once."""
        if isinstance(result, Exception):
            events = self._fail(result)
        elif isinstance(result, FleetModel):
            events = self._start(self._renumbered(replace(result, created=now)))
        else:
            events = self._advance(result, now)
        return events + self._release(now)

    def obey(self, command: Command, now: float) -> list[Event]:
        """Carry out or refuse a command; one of the events is its `Outcome`."""
        if self._busy():
            raise RuntimeError("a command must wait until the fleet's work is finished")
        before = self.model
        if before is None and isinstance(command, Install):
            command = replace(command, model=self._renumbered(command.model))
        try:
            model, message = carry_out(before, command, now)
        except InputError as refusal:
            version, stale = before.version if before else 0, isinstance(refusal, Stale)
            return [Outcome(self.name, False, str(refusal), version, stale)]
        events: list[Event] = []
        if model is not before:
            if before is not None:
                events += self._carry_batch(before, model, command, now)
            self.model = model
            events.append(NewModel(model))
        return [*events, Outcome(self.name, True, message, model.version), *self._release(now)]

    def delete(self, request: Delete) -> list[Event]:
        """Forget the model and every flight, or refuse to; the last event is the `Outcome`."""
        if self._busy():
            raise RuntimeError("a deletion must wait until the fleet's work is finished")
        name, model = self.name, self.model
        if self.empty:
            return [Outcome(name, False, f"there is no fleet {name}. See `model list`.", 0)]
        if model and request.unless_it_has_a_model:
            return [Outcome(name, False, f"fleet {name} has a model by now.", model.version)]
        if self.whole_logs and request.unless_it_has_a_model:
            return [Outcome(name, False, f"fleet {name} takes whole logs, and needs no model.", 0)]
        events: list[Event] = []
        if model:
            events += self._send_digests(model, self._batch.sightings)
            self.deleted_version = model.version
        dropped = f"version {model.version}" if model else counted(self.kept, "unscored flight")
        dropped = "only limits and measurements" if self.whole_logs else dropped
        self._restore(Checkpoint(name))
        # The decision log goes with the model, so only the outcome can say who and why.
        by, reason = request.signature.by, request.signature.reason
        signed = (f" By: {by}." if by else "") + (f" Reason: {reason}" if reason else "")
        done = f"Deleted fleet {name}, which had {dropped}.{signed}"
        return [*events, Outcome(name, True, done, 0)]

    def _renumbered(self, first: FleetModel) -> FleetModel:
        """A running `SnapshotReader` would skip versions that a deleted fleet has used."""
        return replace(first, version=max(first.version, self.deleted_version + 1))

    def _follow_programme(self, flight: Flight, now: float) -> list[Event]:
        before = self.model
        self.description, self.model = follow(flight, self.description, before, now)
        return [NewModel(self.model)] if self.model and self.model is not before else []

    def _fit_is_due(self) -> bool:
        usable, warm_up = self._kept.usable, self.history
        if self._kept.full:
            # No more flights can come, so fit on these, unless that is the fit which last failed.
            return warm_up > 0 and self._retry_at < 2 * usable
        return warm_up > 0 and usable >= max(warm_up, self._retry_at)

    def _busy(self) -> bool:
        if self.model is None:
            return self._fit_is_due()
        batch, alpha = self._batch, self.model.state.settings.alpha
        full, burst = batch.size >= self.batch_size, batch.burst.calls_for_update(batch.size, alpha)
        return not self.model.frozen and (full or burst or batch.timed_out)

    def _room(self, model: FleetModel) -> int:
        used = max(self._unlearned_sightings(model), 0 if model.frozen else self._batch.size)
        return min(max(self.batch_size - used, 1), _MOST_AT_ONCE)

    def _unlearned_sightings(self, model: FleetModel) -> int:
        """At least this many flights await a digest without bringing an update any nearer.

        That happens in a freeze, and in a context unlike those of the history.
        """
        return len(self._batch.sightings) - (0 if model.frozen else self._batch.size)

    def _judge(
        self, model: FleetModel, flights: Sequence[Flight], now: float, events: list[Event]
    ) -> int:
        """Judge flights until a burst calls for an update, into `events`. Returns how many."""
        taken = 0
        for run in prepare_runs(model, flights, self._map_runs):
            judged = self._judge_run(run, None if model.frozen else self._batch)
            events += judged.events
            taken += judged.taken
            # What arrives during a freeze is never learned: bad data is the usual reason for one.
            sound, burst = None if model.frozen else judged.sound, judged.burst or self._batch.burst
            self._batch = self._batch.add(sound, burst, judged.sightings, now)
            if taken < len(flights) and self._busy():
                break
        if self._unlearned_sightings(model) >= self.batch_size:
            events += self._send_digests(model, self._batch.sightings)
        return taken

    def _judge_run(self, run: Prepared, batch: Batch | None = None) -> Judged:
        judged = judge(run, self._seen, self._incidents, batch)
        for event in judged.events:
            if isinstance(event, Scored):
                self._details.add(event, self.batch_size)
        return judged

    def _completed(self, model: FleetModel, drafts: Sequence[Alert]) -> list[Event]:
        """Digests with what the model doesn't know: their incidents and their flights' details."""
        filed = self._incidents.of_digests(model, drafts)
        return [with_details(digest, self._details) for digest in filed]

    def _release(self, now: float) -> list[Event]:
        """Judge the flights that were kept for an installed model, as if they arrived now."""
        events: list[Event] = []
        while self.model is not None and self.kept and not self._busy():
            run = self._kept.flights[self._released : self._released + self._room(self.model)]
            self._released += self._judge(self.model, run, now, events)
            if not self.kept:
                self._kept, self._released = Kept(), 0
        return events

    def _send_digests(self, model: FleetModel, sightings: Sequence[Sighting]) -> list[Event]:
        """Report these sightings now, since no update will."""
        named = set(sightings)
        rest = tuple(sighting for sighting in self._batch.sightings if sighting not in named)
        self._batch = replace(self._batch, sightings=rest)
        return self._completed(model, digests(model, sightings))

    def _start(self, model: FleetModel) -> list[Event]:
        """Score the flights that the fleet fitted itself on, without learning them twice."""
        if (description := self._kept.description) and description.from_programme:
            self.description = description
        flights, self._kept, self.model = self._kept.flights, Kept(), model
        events: list[Event] = [NewModel(model)]
        for run in prepare_runs(model, flights, map):
            events += self._judge_run(run).events
        return events

    def _advance(self, learned: Learned, now: float) -> list[Event]:
        before, sightings = self.model, self._batch.sightings
        assert before is not None
        model = before.successor(Cause.UPDATE, now, state=learned.state)
        model = log_auto_accepted(model, learned.changes.accepted)
        alpha, found = model.state.settings.alpha, bool(learned.changes.added)
        self.model, self._batch = model, self._batch.following(alpha, found_cluster=found)
        events: list[Event] = [NewModel(model, learned.changes)]
        drafts = digests_of_update(before, model, learned.changes, sightings)
        events += self._completed(model, drafts)
        if learned.changes.surge:
            events.append(alone(surge_alert(model)))
        return events

    def _fail(self, error: Exception) -> list[Event]:
        if self.model is None:
            self._retry_at = 2 * self._kept.usable
            return [failed_fit(self.name, self._kept, self._retry_at, error)]
        # The batch goes, or it would fail every later update too.
        batch, alpha = self._batch, self.model.state.settings.alpha
        self._batch = batch.following(alpha, found_cluster=False)
        unreported = self._send_digests(self.model, batch.sightings)
        return [failed_update(self.model, batch, error), *unreported]

    def _carry_batch(
        self, before: FleetModel, after: FleetModel, command: Command, now: float
    ) -> list[Event]:
        """The open batch outlives a command, unless its vectors mean nothing to the new model.

        Or unless the command is a rollback: it holds more of the very flights that are undone.
        """
        events: list[Event] = []
        if isinstance(command, PatternCommand):
            status = {cluster.id: cluster.status for cluster in after.state.mixture.clusters}
            sightings = self._batch.sightings
            waiting = tuple(s for s in sightings if status[s.cluster] is Status.PROVISIONAL)
            self._batch = replace(self._batch, sightings=waiting)
            flagged = [s for s in sightings if status[s.cluster] is Status.FLAGGED]
            events += self._send_digests(after, flagged)
        elif after.state is not before.state:
            events = self._send_digests(before, self._batch.sightings)
        recut = (after.layout.size, after.layout_hash) != (before.layout.size, before.layout_hash)
        # The batch holds its flights with the old model's context taken out.
        readjusted = (before.context or after.context) and after.lineage != before.lineage
        if recut or readjusted or isinstance(command, Rollback):
            self._batch = Batch()
        # Starts the clock again if it ran out during a freeze.
        self._batch = self._batch.add(None, self._batch.burst, (), now)
        return events


def run_inline(fleet: Fleet, flights: Sequence[Flight], now: float) -> Iterator[Event]:
    """Feed flights to a fleet, and do its work on the spot."""
    while True:
        while work := fleet.work:
            yield from fleet.finish(work(), now)
        if not flights:
            return
        taken, events = fleet.take(flights, now)
        yield from events
        flights = flights[taken:]
