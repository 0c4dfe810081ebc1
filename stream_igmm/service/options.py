"""How the service is run."""

from dataclasses import dataclass, field

from stream_igmm.engine import Policy
from stream_igmm.kafka.connection import Topics
from stream_igmm.kafka.topics import TopicShape
from stream_igmm.wire.framing import Translate


@dataclass(frozen=True, kw_only=True)
class Options:
    policy: Policy = field(default_factory=Policy)
    create_topics: bool = True
    partitions: int = 1
    """How many partitions new topics get."""
    max_fleets: int = 1000
    """The most fleets that one partition takes."""
    max_kept_mib: int = 512
    """The memory for the flights of all fleets that have no model yet, in one process."""
    keep_snapshots: int = 100
    """How many versions of each fleet's model stay on the snapshots topic."""
    skip_expired: bool = False
    """Whether to go on when Kafka has deleted flights that were never read."""
    translate: Translate | None = None
    """A schema registry's, for Avro flights."""


@dataclass(frozen=True)
class PartitionSetup:
    """One partition of one deployment."""

    partition: int
    topics: Topics
    shape: TopicShape
    options: Options
    topic_ids: dict[str, str] = field(default_factory=dict)
    """As a position stores them."""
