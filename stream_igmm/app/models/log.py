"""The decision log of a model file or a live fleet."""

from stream_igmm.app.feedback import SILENT, Feedback
from stream_igmm.app.models.sources import ModelSource
from stream_igmm.engine.review.summaries import LogEntry, summarise_decision

__all__ = ["LogEntry", "decision_log"]


def decision_log(source: ModelSource, feedback: Feedback = SILENT) -> list[LogEntry]:
    """Every decision, in the order in which the model took them on."""
    return list(map(summarise_decision, source.decisions(feedback)))
