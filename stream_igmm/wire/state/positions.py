"""The service's own state records: how far it has read, which snapshots exist, and some times."""

from stream_igmm.wire.encoding import Finite, Schema


class StoredBookmark(Schema, frozen=True):
    resume: int
    """The offset at which reading starts after a restart."""
    read: int
    """Records before this offset are done with, except those of the fleets in `waiting`."""
    waiting: dict[str, int]
    """For each fleet that is behind, the offset of its first record that isn't done with."""


class StoredPosition(Schema, frozen=True):
    flights: StoredBookmark
    inbox: StoredBookmark
    partitions: int
    fleets: int
    schemas: tuple[int, ...] = ()
    """The registry's ids of the schemas with which flights have been read."""
    without_model: dict[str, int] | None = None
    """How many flights each fleet with no model keeps, so that a client needn't read all state."""
    topic_ids: dict[str, str] | None = None
    """Kafka's ids of the topics that this position is in, by `flights`, `inbox` and `snapshots`."""


class StoredTimes(Schema, frozen=True):
    """Of one fleet, in seconds since the epoch. Releases 1.0.0 and 1.1.0 stored none."""

    last_flight: Finite | None
    unreviewed: dict[int, Finite]
    """Since when each pattern has awaited review, by its id."""


StoredVersions = dict[int, int]
"""For each version of a fleet on the snapshots topic, its number of chunks."""
