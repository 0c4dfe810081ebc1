"""What a rate counts: flights that alerted, follow a pattern, passed a limit or match a watch."""

import re
from dataclasses import dataclass
from typing import NamedTuple, Self

from stream_igmm.app.queries.watches import watch_matches
from stream_igmm.engine import AlertKind
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Mask
from stream_igmm.store.columns import ALERT_KINDS
from stream_igmm.store.queries import NotFound
from stream_igmm.store.queries.population import Population

KINDS_WITHOUT_A_MODEL = (AlertKind.EXCEEDANCE.value,)


class Counted(NamedTuple):
    """Each has an item for each of the fleet's flights."""

    hits: Mask
    among: Mask
    """The flights that could have been hits. One that awaits a fit can't be an outlier."""


@dataclass(frozen=True)
class Measure:
    """Give at most one field. With none, it counts the flights that any alert names."""

    kind: str | None = None
    pattern: int | None = None
    limit: str | None = None
    watch: str | None = None
    """As it is now taught, and so also for flights from before it was started."""

    def __post_init__(self) -> None:
        if self.kind not in (None, *ALERT_KINDS):
            raise InputError(
                f"{self.kind!r:.80} is not a kind of alert that a flight can have. Use one of "
                f"{', '.join(ALERT_KINDS)}, or pattern.ID, limit.NAME or watch.NAME."
            )

    @classmethod
    def read(cls, key: str) -> Self:
        """The inverse of `key`."""
        match key.partition("."):
            case "pattern", _, number if re.fullmatch("[0-9]{1,9}", number):
                return cls(pattern=int(number))
            case "limit", ".", name:
                return cls(limit=name)
            case "watch", ".", name:
                return cls(watch=name)
        return cls(None if key == "any" else key)

    @property
    def key(self) -> str:
        """Such as "any", "outlier" or "limit.go-around"."""
        named = (f"{field}.{name}" for field, name in vars(self).items() if name is not None)
        return self.kind or next(named, "any")

    @property
    def needs_model(self) -> bool:
        return self.limit is None and self.key not in ("any", *KINDS_WITHOUT_A_MODEL)

    def count(self, population: Population) -> Counted:
        among = population.scored if self.needs_model else population.checked
        if self.watch is not None:
            hits, among = watch_matches(population, self.watch)
        elif self.pattern is not None:
            hits = population.patterns == self.pattern
        elif self.limit is None:
            hits = population.alerted(self.kind)
        elif self.limit in population.limits:
            hits, among = population.passed(self.limit), population.tested(self.limit)
        else:
            raise NotFound(f'fleet {population.fleet.name} has no limit "{self.limit:.100}".')
        return Counted(hits & among, among)

    def label(self, population: Population) -> str:
        if self.watch is not None:
            return f'flights that match the watch "{self.watch}"'
        if self.pattern is not None:
            return f"flights in {population.label(self.pattern)}"
        if self.limit is not None:
            return f'flights that passed the limit "{self.limit}"'
        return f"flights with {self.kind.replace('_', ' ') + ' ' if self.kind else ''}alerts"


ANY_ALERT = Measure()
