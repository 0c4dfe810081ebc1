"""A flight as the engine receives it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_igmm.flights.details.context import Context

Timestamp = str | int | float
Meta = dict[str, Any]


class Source(NamedTuple):
    """The message that a flight came in, so that a refusal can park it as it was received."""

    topic: str
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None


# Not frozen: one is made per message, and a frozen dataclass takes four times as long to make.
@dataclass(slots=True, eq=False)
class Flight:
    flight_id: str
    fleet: str
    vector: NDArray[np.floating[Any]]
    """Parameter-major, with NaN for a missing value."""
    timestamp: Timestamp | None = None
    meta: Meta | None = None
    layout: str | None = None
    """The hash of the layout that the vector was cut by, if the sender gave one."""
    source: Source | None = None
    context: Context | None = None
    private_context: bool = False
    """Whether the sender wants the values in `context` kept out of alerts."""
