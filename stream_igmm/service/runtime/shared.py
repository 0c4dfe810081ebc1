"""What a process keeps from one session to the next, and shares among its partitions."""

from dataclasses import dataclass

from confluent_kafka.admin import AdminClient

from stream_igmm.kafka.connection import Connection
from stream_igmm.service.observe.health import Health
from stream_igmm.service.observe.metrics import Metrics
from stream_igmm.service.runtime.budgets import CommitBudget, KeptMemory


@dataclass(frozen=True)
class Shared:
    connection: Connection
    admin: AdminClient | None
    """None for the embedded broker, which takes no admin calls."""
    metrics: Metrics
    health: Health
    commit_budget: CommitBudget
    kept_memory: KeptMemory
