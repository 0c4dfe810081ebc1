"""The decision log as plain values. The fields are the public keys of `review log --json`."""

from dataclasses import dataclass

from stream_igmm.app.feedback import SILENT, Feedback
from stream_igmm.app.models.sources import ModelSource
from stream_igmm.formatting import utc


@dataclass(frozen=True)
class LogEntry:
    time: str
    by: str | None
    """None for a command that named no one, such as those of release 1.0.0."""
    action: str
    patterns: list[int]
    summary: str
    reason: str | None
    version: int
    lineage: str


def decision_log(source: ModelSource, feedback: Feedback = SILENT) -> list[LogEntry]:
    """Every decision, in the order in which the model took them on."""
    return [
        LogEntry(
            time=utc(decision.time),
            by=decision.by or None,
            action=decision.action,
            patterns=list(decision.patterns),
            summary=decision.summary,
            reason=decision.reason or None,
            version=decision.version,
            lineage=decision.lineage,
        )
        for decision in source.decisions(feedback)
    ]
