"""Finding, listing and deleting fleets, with or without a model, in Kafka or in a store."""

import weakref
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from typing import TYPE_CHECKING

from stream_igmm.app.deployment import Deployment
from stream_igmm.app.feedback import SILENT, Feedback
from stream_igmm.app.models.sources import Applied, ChangeResult, FleetSource, LiveFleet, Queued
from stream_igmm.client import fleets, live
from stream_igmm.client.live import send_commands
from stream_igmm.engine.fleet_model import check_fleet_name
from stream_igmm.engine.review.commands import Delete
from stream_igmm.engine.review.decision_log import UNSIGNED, Signature
from stream_igmm.engine.review.summaries import VersionSummary, summarise_version
from stream_igmm.errors import InputError
from stream_igmm.kafka.connection import Connection
from stream_igmm.kafka.topics import prepare

if TYPE_CHECKING:
    from stream_igmm.app.store_engine import StoreEngine

_MOST_NAMES_SHOWN = 20


@dataclass(frozen=True)
class Fleets:
    """They are in the store if that runs its own engine, and else in Kafka."""

    deployment: Deployment
    store: str | None = None
    feedback: Feedback = SILENT

    def named(self, name: str, wait: float | None = None) -> FleetSource:
        if self._engine:
            return self._engine.fleet(name, self.feedback)
        return LiveFleet(self.deployment, name, wait)

    def summaries(self) -> list[VersionSummary]:
        if self._engine is None:
            return list_fleets(self.deployment, self.feedback)
        states = self._engine.states
        return [
            summarise_version(fleet.model)
            if fleet.model
            else VersionSummary.without_model(fleet.name, fleet.kept)
            for fleet in map(states.copy_of, states.names())
        ]

    def delete(
        self, names: Collection[str] | None, wait: float | None, signature: Signature
    ) -> Iterator[ChangeResult]:
        """None is every fleet that waits for a model."""
        if (engine := self._engine) is None:
            if names is None:
                return delete_fleets_without_model(self.deployment, wait, signature)
            return delete_fleets(self.deployment, names, wait, signature)
        if names is None:
            waiting = [each.fleet for each in self.summaries() if each.kept_flights]
            requests = _deletions_without_model(waiting, signature)
        else:
            requests = _deletions(names, engine.states.names(), signature)
        return (Applied.of(engine.obey(request)) for request in requests)

    @cached_property
    def _engine(self) -> "StoreEngine | None":
        if self.store is None:
            return None
        try:
            # These need the `console` extra.
            from stream_igmm.app.store_engine import own_engine
            from stream_igmm.store.database import open_store

            store = open_store(self.store, create=False)
        except (InputError, ModuleNotFoundError):
            # STREAM_IGMM_STORE may be set for a console, where this command can't open that store.
            if self.deployment.is_named:
                return None
            raise
        weakref.finalize(self, store.close)
        if (engine := own_engine(store, self.deployment)) is None and not self.deployment.is_named:
            self.feedback.note(
                f"The store {store.name} has no fleets of its own, so Kafka is asked."
            )
        return engine


def list_fleets(deployment: Deployment, feedback: Feedback = SILENT) -> list[VersionSummary]:
    """Each fleet's current version, and then the fleets that have no model."""
    with deployment.connect() as connection:
        snapshots = live.newest_snapshots(connection)
        try:
            waiting = fleets.without_model(connection)
        except InputError as error:
            feedback.note(f"Fleets that have no model yet are not listed: {error}")
            waiting = {}
    return [
        *(summarise_version(live.model_of(snapshot)) for snapshot in snapshots.values()),
        *(
            VersionSummary.without_model(name, n)
            for name, n in waiting.items()
            if name not in snapshots
        ),
    ]


def delete_fleets(
    deployment: Deployment,
    names: Collection[str],
    wait: float | None = None,
    signature: Signature = UNSIGNED,
) -> Iterator[ChangeResult]:
    """Delete the fleets' models, snapshots and kept flights. If a name is unknown, delete none."""
    with deployment.connect() as connection:
        known = fleets.known(connection)
        requests = _deletions(names, known.names if known.complete else names, signature)
        return _send(connection, requests, wait)


def delete_fleets_without_model(
    deployment: Deployment, wait: float | None = None, signature: Signature = UNSIGNED
) -> Iterator[ChangeResult]:
    """A fleet that gets a model before the service reads the request is spared."""
    with deployment.connect() as connection:
        waiting = [name for name, kept in fleets.without_model(connection).items() if kept]
        requests = _deletions_without_model(waiting, signature)
        return _send(connection, requests, wait)


def _deletions(names: Collection[str], known: Collection[str], by: Signature) -> list[Delete]:
    for name in names:
        check_fleet_name(name)
        if name not in known:
            raise InputError(no_such_fleet(name, known))
    return [Delete(name, signature=by) for name in dict.fromkeys(names)]


def _deletions_without_model(names: Collection[str], by: Signature) -> list[Delete]:
    if not names:
        raise InputError("there is no fleet without a model, so nothing was deleted.")
    return [Delete(name, unless_it_has_a_model=True, signature=by) for name in names]


def no_such_fleet(name: str, known: Collection[str]) -> str:
    """A message that lists the fleets. If there are many, it lists those most like `name`."""
    shown = sorted(get_close_matches(name, list(known), _MOST_NAMES_SHOWN, cutoff=0))
    more = f" and {len(known) - len(shown):,} more" if len(known) > len(shown) else ""
    return f"there is no fleet {name}. The fleets are: {', '.join(shown) or 'none'}{more}."


def _send(
    connection: Connection, requests: Sequence[Delete], wait: float | None
) -> Iterator[ChangeResult]:
    """Sends at once. The iterator raises `InputError` for refusals after giving all the others."""
    wait = live.time_to_wait(connection, wait)
    outcomes = send_commands(connection, prepare(connection), requests, wait=wait)

    def results() -> Iterator[ChangeResult]:
        for request, outcome in zip(requests, outcomes, strict=True):
            if outcome is None:
                yield Queued(request.fleet)
            elif outcome.ok:
                yield Applied(outcome.version, outcome.message)
        if refusals := [outcome.message for outcome in outcomes if outcome and not outcome.ok]:
            raise InputError(" ".join(refusals))

    return results()
