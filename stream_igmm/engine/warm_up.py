"""A fleet with no model keeps its flights, and fits itself once it has enough of one shape."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from stream_igmm.engine.events import Reason, Refused, Repeated
from stream_igmm.engine.fleet_model import Cause, FleetModel, fit_model
from stream_igmm.engine.flight import Flight
from stream_igmm.engine.policy import MOST_KEPT, MOST_KEPT_BYTES
from stream_igmm.engine.seen_flights import Fingerprint, fingerprints
from stream_igmm.flights.layout import Layout
from stream_igmm.model import Settings


class Kept:
    """The flights that wait for a model.

    Nothing says yet what shape is right, so the first flight doesn't get to decide: all are kept,
    and those that turn out not to fit the model are refused when it comes.
    """

    def __init__(self, flights: Iterable[Flight] = ()) -> None:
        self.flights: list[Flight] = []
        self._marks: set[Fingerprint] = set()
        self._by_length: defaultdict[int, dict[str, Flight]] = defaultdict(dict)
        self._most_alike: dict[str, Flight] = {}
        self._bytes = 0
        for flight in flights:
            self.add(flight)

    def add(self, flight: Flight) -> Refused | Repeated | None:
        [mark] = fingerprints([flight.flight_id], flight.vector[None])
        if mark in self._marks:
            return Repeated(flight.fleet, flight.flight_id)
        size = 8 * len(flight.vector) + len(flight.source.value or b"" if flight.source else b"")
        if len(self.flights) >= MOST_KEPT or self._bytes + size > MOST_KEPT_BYTES:
            return Refused(
                flight,
                Reason.NO_MODEL,
                f"fleet {flight.fleet} has no model, and already keeps as many flights as it may "
                f"({MOST_KEPT:,}, or {MOST_KEPT_BYTES >> 20} MiB). Install a model, then replay "
                "the dead letters.",
            )
        self.flights.append(flight)
        self._marks.add(mark)
        self._bytes += size
        alike = self._by_length[len(flight.vector)]
        alike.setdefault(flight.flight_id, flight)
        self._most_alike = max(self._most_alike, alike, key=len)
        return None

    @property
    def usable(self) -> int:
        return len(self._most_alike)

    def history(self) -> tuple[Flight, ...]:
        """The distinct flights of the commonest length."""
        return tuple(self._most_alike.values())


def fit_itself(fleet: str, history: tuple[Flight, ...], settings: Settings) -> FleetModel:
    """A model of flights that come with no names or units: each value is its own parameter."""
    hashes = Counter(flight.layout for flight in history if flight.layout is not None)
    layout_hash = max(hashes, key=hashes.__getitem__, default=None)
    vectors = np.array(
        [flight.vector for flight in history if flight.layout in (None, layout_hash)],
        dtype=np.float64,
    )
    model = fit_model(fleet, Layout.unnamed(vectors.shape[1]), vectors, settings, now=0.0)
    return replace(model, cause=Cause.WARM_UP, reviewed=False, layout_hash=layout_hash)
