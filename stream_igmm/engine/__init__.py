"""One fleet's life, the same for `serve` and `backtest`. Start at `fleet.py`."""

from stream_igmm.engine.events import (
    Alert,
    AlertKind,
    Event,
    Finding,
    Measured,
    NewModel,
    Outcome,
    Reason,
    Refused,
    Repeated,
    Scored,
    UpdateFailed,
)
from stream_igmm.engine.fleet import Checkpoint, Fleet, run_inline
from stream_igmm.engine.fleet_model import Cause, FleetModel, fit_model
from stream_igmm.engine.flight import Description, Flight, Source
from stream_igmm.engine.learning import Result, Work
from stream_igmm.engine.policy import Policy
from stream_igmm.engine.review.commands import Command, Freeze, Install, Review, Rollback

__all__ = [
    "Alert",
    "AlertKind",
    "Cause",
    "Checkpoint",
    "Command",
    "Description",
    "Event",
    "Finding",
    "Fleet",
    "FleetModel",
    "Flight",
    "Freeze",
    "Install",
    "Measured",
    "NewModel",
    "Outcome",
    "Policy",
    "Reason",
    "Refused",
    "Repeated",
    "Result",
    "Review",
    "Rollback",
    "Scored",
    "Source",
    "UpdateFailed",
    "Work",
    "fit_model",
    "run_inline",
]
