"""The stored form of the decision log."""

from typing import Annotated

from msgspec import Meta

from stream_igmm.engine.review.decision_log import Decision
from stream_igmm.wire.encoding.schema import Count, Schema
from stream_igmm.wire.model_format.scoring import ClusterId

_YEAR_9999 = 253_370_764_800

Time = Annotated[float, Meta(ge=0, le=_YEAR_9999)]


class StoredDecision(Schema, frozen=True):
    time: Time
    by: str
    action: str
    """Plain text, so that a later release may add actions."""
    patterns: tuple[ClusterId, ...]
    summary: str
    reason: str
    version: Count
    lineage: str


def store_decision(decision: Decision) -> StoredDecision:
    return StoredDecision(
        time=decision.time,
        by=decision.by,
        action=decision.action,
        patterns=decision.patterns,
        summary=decision.summary,
        reason=decision.reason,
        version=decision.version,
        lineage=decision.lineage,
    )


def load_decision(stored: StoredDecision) -> Decision:
    return Decision(
        time=stored.time,
        by=stored.by,
        action=stored.action,
        patterns=stored.patterns,
        summary=stored.summary,
        reason=stored.reason,
        version=stored.version,
        lineage=stored.lineage,
    )
