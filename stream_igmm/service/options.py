"""How the service is run."""

from dataclasses import dataclass, field

from stream_igmm.engine import Policy
from stream_igmm.kafka.connection import Topics
from stream_igmm.kafka.topics import Shape


@dataclass(frozen=True, kw_only=True)
class Options:
    policy: Policy = field(default_factory=Policy)
    create_topics: bool = True
    partitions: int = 1
    """Of the topics that are created."""
    max_fleets: int = 1000
    """On one partition."""
    keep_snapshots: int = 100
    """Versions of each fleet's model."""
    skip_expired: bool = False
    """Whether to go on when Kafka has deleted flights that were never read."""


@dataclass(frozen=True)
class PartitionContext:
    """One partition of one deployment."""

    partition: int
    topics: Topics
    shape: Shape
    options: Options
