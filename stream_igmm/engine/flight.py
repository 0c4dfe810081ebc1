"""A flight as the engine receives it, and what it may tell its fleet about itself."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_hexdigest

from stream_igmm.flights.details.context import Context
from stream_igmm.flights.layout import Kind, Layout, Limit, Parameter, Spec
from stream_igmm.flights.limits import Limits, Spell, limits_of
from stream_igmm.flights.measurements import Measurements, Taken
from stream_igmm.flights.rows import Rows
from stream_igmm.flights.whole_log import WholeLog

Timestamp = str | int | float
Meta = dict[str, Any]


class Source(NamedTuple):
    """The message that a flight came in, so that a refusal can park it as it was received."""

    topic: str
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None


@dataclass(frozen=True)
class Description:
    """What a sender knows of a fleet. Each flight carries it, so none can arrive before it."""

    layout: Layout
    """With the names, units and context, and in its spec the limits and measurements."""
    history: int | None = None
    """How many flights the fleet waits for before it fits itself, if not the service's number."""
    from_programme: bool = False
    """A programme's limits and measurements replace a model's. Those of a model file don't."""
    overrules: str = ""
    """If a person has stated these limits and measurements: the `stated` of the programme's."""
    decided: float = 0.0
    """When they did, in seconds since 1970."""

    @classmethod
    def of_spec(cls, spec: Spec, history: int | None = None) -> Self:
        """Of a programme's fleet."""
        layout = Layout.of_spec(replace(spec, context=()))
        parameters = tuple(map(_as_on_a_compass, layout.parameters))
        return cls(replace(layout, parameters=parameters, context=spec.context), history, True)

    @cached_property
    def stated(self) -> str:
        """A hash of the programme's own cut, limits and measurements."""
        facts = self.layout.hash, limits_of(self.layout), self.layout.measurements
        return self.overrules or xxh3_64_hexdigest(ascii(facts).encode())

    def restated(self, layout: Layout, now: float) -> Self:
        """With that layout's limits and measurements, until the programme changes its own."""
        changed = self.layout.with_limits(layout.limits, layout.measurements)
        return replace(self, layout=changed, overrules=self.stated, decided=now)

    def overrides(self, other: Self) -> bool:
        return self.stated == other.stated and self.decided > other.decided

    def __hash__(self) -> int:
        return hash(self.layout.hash)

    def __getstate__(self) -> dict[str, object]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def limits(self) -> Limits:
        return Limits(self.layout)

    @cached_property
    def measurements(self) -> Measurements:
        return Measurements(self.layout)


# Not frozen: one is made per message, and a frozen dataclass takes four times as long to make.
@dataclass(slots=True, eq=False)
class Flight:
    flight_id: str
    fleet: str
    vector: NDArray[np.floating[Any]]
    """Parameter-major, with NaN for a missing value. A whole log has each parameter's mean."""
    timestamp: Timestamp | None = None
    meta: Meta | None = None
    layout: str | None = None
    """The hash of the layout that the vector was cut by, if the sender gave one."""
    source: Source | None = None
    context: Context | None = None
    private_context: bool = False
    """Whether the sender wants the values in `context` kept out of alerts."""
    log_id: str | None = None
    log_span: tuple[float, float] | None = None
    """Where it starts and ends, in seconds from its log's first row."""
    description: Description | None = None
    log: WholeLog | None = None
    """Given if, and only if, its description is that of a whole log."""
    tested: bool = False
    """Whether its description's limits have raised their alerts, while it waited for a model."""

    def was_tested_by(self, limit: Limit) -> bool:
        """A limit that a programme gained later doesn't reach back to it."""
        own = self.description if self.tested else None
        return own is not None and (
            own.from_programme or any(limit.name == each.name for each in own.limits.in_force)
        )

    def spells(self) -> tuple[Spell, ...]:
        """Its events, by the limits of its own description."""
        if self.log:
            return self.log.spells
        if not (self.description and self.description.limits.in_force):
            return ()
        rows = Rows.of_vectors(self.description.layout, self.vector.astype(np.float64))
        return self.description.limits.spells(rows)

    def measurements(self) -> Taken | None:
        """Those of its own description, if that states any."""
        if self.log:
            return self.log.measurements or None
        if not self.description:
            return None
        return self.description.measurements.of_vectors(self.vector[None].astype(np.float64))[0]


def _as_on_a_compass(parameter: Parameter) -> Parameter:
    """With no history to choose from, an angle wraps at north, unless it can be negative."""
    if parameter.kind is not Kind.ANGLE or (parameter.valid and parameter.valid[0] < 0):
        return parameter
    return replace(parameter, centre=parameter.circle / 2)
