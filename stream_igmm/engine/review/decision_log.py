"""The record of who changed a model, when and why. It is kept in the model, and only grows."""

from dataclasses import dataclass

from stream_igmm.errors import InputError
from stream_igmm.formatting import utc
from stream_igmm.model import Status

AUTO_ACCEPT = "auto-accept"
"""Stands in a decision's `by` where no person made it."""
REPLACEMENTS = ("install", "rollback")
"""The actions that replace the whole model."""

_LONGEST_BY = 200
_LONGEST_REASON = 2_000


def check_text(text: str, what: str, longest: int) -> None:
    if len(text) > longest:
        raise InputError(f"{what} has at most {longest:,} characters, not {len(text):,}.")
    # This is how Python hands over an argument in another encoding, and no message can carry it.
    if any("\ud800" <= character <= "\udfff" for character in text):
        raise InputError(f"{what} {text!a} is not UTF-8 text. Type it in UTF-8.")


@dataclass(frozen=True)
class Signature:
    """Who asks for a change, why, and what they were looking at."""

    by: str = ""
    """Empty if unknown, as in the commands of release 1.0.0."""
    reason: str = ""
    lineage: str | None = None
    """If given, the change is refused for a model that descends from another fit."""
    version: int | None = None
    """If given, the change is refused if a decision that bears on it made a later version."""
    statuses: tuple[tuple[int, Status], ...] = ()
    """The change is refused unless each of these patterns has this status."""

    def __post_init__(self) -> None:
        check_text(self.by, "--by", _LONGEST_BY)
        check_text(self.reason, "--reason", _LONGEST_REASON)
        check_text(self.lineage or "", "--lineage", _LONGEST_BY)


UNSIGNED = Signature()


class Stale(InputError):
    """Refuses a change because what its sender saw no longer holds at `version`."""

    def __init__(self, message: str, version: int) -> None:
        super().__init__(message)
        self.version = version


@dataclass(frozen=True, kw_only=True)
class Decision:
    time: float
    """When it took effect, in seconds since the epoch."""
    by: str
    action: str
    """accept, flag, name, join, install, renew, rollback, (un)freeze, limits or (un)watch."""
    patterns: tuple[int, ...]
    summary: str
    reason: str
    version: int
    """The version of the model that it made."""
    lineage: str
    watch: str = ""
    """The name of the watch that it started or stopped."""

    def __str__(self) -> str:
        why = f' Reason: "{self.reason}".' if self.reason else ""
        return f"By {self.by or 'someone'} at {utc(self.time)}: {self.summary}{why}"
