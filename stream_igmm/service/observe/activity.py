"""What the metrics must remember of a fleet: when things happened, and which flights alerted."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from stream_igmm.engine import Alert, AlertKind, Event, FleetModel, Measured, Scored
from stream_igmm.model import Status

_REMEMBERED = 2_500


@dataclass(frozen=True)
class Times:
    """In seconds since the epoch. They are stored with the fleet, so a restart resets no rule."""

    last_flight: float | None = None
    """When a flight was last scored. None if none was since these times have been stored."""
    unreviewed: dict[int, float] = field(default_factory=dict)
    """Since when each pattern has awaited review, by its id."""

    def after(self, model: FleetModel | None, events: Iterable[Event], now: float) -> "Times":
        """Once the events have happened, and have left the fleet with this model."""
        scored = any(isinstance(event, Scored | Measured) for event in events)
        unreviewed = {}
        if model:
            for id_, pattern in model.state.mixture.patterns.items():
                if pattern.status is Status.PROVISIONAL:
                    unreviewed[id_] = self.unreviewed.get(id_, model.created)
        return Times(now if scored else self.last_flight, unreviewed)


class NamedFlights:
    """Counts each scored flight at most once, under the kind of the first alert that names it.

    It remembers the latest flights that no alert has named yet, and not those that one has. So a
    digest can't count a flight again that alerted before a restart, or long ago.
    """

    def __init__(self) -> None:
        self._newer: set[str] = set()
        self._older: set[str] = set()

    def count(self, events: Iterable[Event]) -> Counter[AlertKind]:
        """The flights that these events name for the first time."""
        if len(self._newer) > _REMEMBERED:
            self._older, self._newer = self._newer, set()
        counts: Counter[AlertKind] = Counter()
        awaiting_digest = []
        for event in events:
            if isinstance(event, Scored):
                self._newer.update(event.flight_ids)
                awaiting_digest += _in_unreviewed_patterns(event)
            elif isinstance(event, Measured):
                self._newer.add(event.flight.flight_id)
            elif isinstance(event, Alert):
                own = [] if event.flight_id is None else [event.flight_id]
                counts[event.kind] += self._name([*own, *event.flights])
        # Their digest may be hours away, and a share needs both of its counts at the same time.
        counts[AlertKind.NEW_PATTERN] += self._name(awaiting_digest)
        return counts

    def _name(self, flight_ids: Sequence[str]) -> int:
        fresh = self._newer.intersection(flight_ids) | self._older.intersection(flight_ids)
        self._newer -= fresh
        self._older -= fresh
        return len(fresh)


def _in_unreviewed_patterns(scored: Scored) -> list[str]:
    clusters = {id_ for id_, each in scored.patterns.items() if each.status is Status.PROVISIONAL}
    if not clusters:
        return []
    flights = zip(scored.flight_ids, scored.cluster.tolist(), strict=True)
    return [flight_id for flight_id, cluster in flights if cluster in clusters]
