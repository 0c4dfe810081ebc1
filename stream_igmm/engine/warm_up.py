"""A fleet with no model keeps its flights, and fits itself once it has enough of one shape."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from stream_igmm.engine.alerting.spells import spell_alerts
from stream_igmm.engine.context import common_context_fields, usable_context_fields
from stream_igmm.engine.events import Event, Reason, Refused, Repeated
from stream_igmm.engine.fleet_model import Cause, FleetModel, fit_model
from stream_igmm.engine.flight import Description, Flight
from stream_igmm.engine.policy import MOST_KEPT, MOST_KEPT_BYTES
from stream_igmm.engine.seen_flights import Fingerprint, fingerprints
from stream_igmm.flights.layout import Layout
from stream_igmm.model import Settings

# What Python needs for a kept flight besides its vector and its message.
_OVERHEAD_BYTES = 1024


class _Alike:
    """The usable flights of one length. Those with no layout hash count with the commonest."""

    def __init__(self) -> None:
        self.flights: dict[str, Flight] = {}
        self.layout_hash: str | None = None
        self._counts: Counter[str | None] = Counter()

    def add(self, flight: Flight) -> None:
        if self.flights.setdefault(flight.flight_id, flight) is flight:
            self._counts[flight.layout] += 1
            if self.layout_hash is None or (
                flight.layout and self._counts[flight.layout] > self._counts[self.layout_hash]
            ):
                self.layout_hash = flight.layout

    def __len__(self) -> int:
        return sum(self._counts[each] for each in {None, self.layout_hash})


class Kept:
    """The flights that wait for a model.

    Nothing says yet what shape is right, so the first flight doesn't get to decide: all are kept,
    and those that turn out not to fit the model are refused when it comes.
    """

    def __init__(self, flights: Iterable[Flight] = ()) -> None:
        self.flights: list[Flight] = []
        self.memory = 0
        """About how many bytes the flights take."""
        self._marks: set[Fingerprint] = set()
        self._vectors: set[Fingerprint] = set()
        self._ids: set[str] = set()
        self._by_length: defaultdict[int, _Alike] = defaultdict(_Alike)
        self._most_alike = _Alike()
        self._descriptions: dict[str | None, Description] = {}
        """The latest for each layout hash."""
        for flight in flights:
            self._keep(flight, _fingerprint(flight))

    @property
    def full(self) -> bool:
        """Whether the fleet's own limit is reached. The last flight may take it past the limit."""
        return self._used >= 1

    @property
    def _used(self) -> float:
        return max(len(self.flights) / MOST_KEPT, self.memory / MOST_KEPT_BYTES)

    def add(self, flight: Flight, most_memory: float) -> list[Event]:
        """Keep a flight, unless `memory` would pass what the other fleets leave to this one.

        The limits of its description alert at once.
        """
        mark = _fingerprint(flight)
        if mark in self._marks:
            return [Repeated(flight.fleet, flight.flight_id)]
        if refusal := self._refusal(flight, most_memory):
            return [refusal]
        # Only a model can tell whether a second vector under one id corrects the first.
        if flight.description and flight.flight_id not in self._ids:
            flight = replace(flight, tested=True)
        self._keep(flight, mark)
        return [*spell_alerts(flight)] if flight.tested else []

    def _refusal(self, flight: Flight, most_memory: float) -> Refused | None:
        if self.full:
            return Refused(
                flight,
                Reason.NO_MODEL,
                f"fleet {flight.fleet} has no model, and already keeps as many flights as it may "
                f"({MOST_KEPT:,}, or {MOST_KEPT_BYTES >> 20} MiB). Install a model, then replay "
                "the dead letters.",
            )
        if self._used >= 0.5 and _vector_fingerprint(flight) in self._vectors:
            return Refused(
                flight,
                Reason.NO_MODEL,
                f"fleet {flight.fleet} has no model, and this flight's vector equals that of one "
                "which it keeps. It saves its remaining room for flights that differ. Check the "
                "producer for a stuck or test signal.",
            )
        if self.memory + _memory_of(flight) > most_memory:
            return Refused(
                flight,
                Reason.NO_MODEL,
                f"fleet {flight.fleet} has no model, and the flights kept for such fleets already "
                "take all the memory they may. `model list` shows those fleets: install their "
                "models, `model delete` misspelt ones, or raise --max-kept-mib. Then replay the "
                "dead letters.",
            )
        return None

    def _keep(self, flight: Flight, mark: Fingerprint) -> None:
        self.flights.append(flight)
        self._marks.add(mark)
        self._ids.add(flight.flight_id)
        if flight.description:
            self._descriptions[flight.layout] = flight.description
        self.memory += _memory_of(flight)
        # A recorder's bench pattern or a stuck producer says nothing of how the fleet flies.
        vector = _vector_fingerprint(flight)
        if vector in self._vectors or flight.spells():
            return
        self._vectors.add(vector)
        alike = self._by_length[len(flight.vector)]
        alike.add(flight)
        self._most_alike = max(self._most_alike, alike, key=len)

    @property
    def usable(self) -> int:
        return len(self._most_alike)

    @property
    def description(self) -> Description | None:
        """The latest that came with flights cut like the history, or like any if none is usable."""
        if self.usable:
            return self._descriptions.get(self._most_alike.layout_hash)
        return next(reversed(self._descriptions.values()), None)

    def waiting_for(self, history: int | None) -> "Kept":
        """The same flights. They alone store the history, so each gets the new one."""
        told = {each.description for each in self.flights}
        new = {each: replace(each, history=history) for each in told if each}
        return Kept(
            replace(each, description=each.description and new[each.description])
            for each in self.flights
        )

    def history(self) -> tuple[Flight, ...]:
        """The flights of the commonest cut that passed no limit, each id and each vector once."""
        cuts = None, self._most_alike.layout_hash
        return tuple(each for each in self._most_alike.flights.values() if each.layout in cuts)


def _fingerprint(flight: Flight) -> Fingerprint:
    return fingerprints([flight.flight_id], flight.vector[None])[0]


def _vector_fingerprint(flight: Flight) -> Fingerprint:
    return fingerprints([""], flight.vector[None])[0]


def _memory_of(flight: Flight) -> int:
    """The vector counts as doubles, which is how a fit needs it."""
    message = (flight.source.key, flight.source.value) if flight.source else ()
    return 8 * len(flight.vector) + sum(len(part or b"") for part in message) + _OVERHEAD_BYTES


def fit_itself(
    fleet: str, history: tuple[Flight, ...], description: Description | None, settings: Settings
) -> FleetModel:
    """With no description there are no names or units, and each value is its own parameter."""
    layout_hash = next((each.layout for each in history if each.layout is not None), None)
    vectors = np.array([flight.vector for flight in history], dtype=np.float64)
    contexts = [flight.context for flight in history]
    if description and description.layout.size == vectors.shape[1]:
        layout = description.layout
        layout = replace(layout, context=usable_context_fields(layout.context, contexts))
    else:
        layout = replace(Layout.unnamed(vectors.shape[1]), context=common_context_fields(contexts))
    log_ids = [flight.log_id for flight in history]
    model = fit_model(fleet, layout, vectors, settings, now=0.0, contexts=contexts, log_ids=log_ids)
    return replace(model, cause=Cause.WARM_UP, reviewed=False, layout_hash=layout_hash)
