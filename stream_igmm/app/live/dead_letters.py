"""Listing and replaying the messages that the service refused."""

from base64 import b64encode
from collections.abc import Iterator
from dataclasses import dataclass

from stream_igmm.app.deployment import Deployment
from stream_igmm.client.dead_letters import Letter, letters, replay
from stream_igmm.engine import Reason
from stream_igmm.errors import InputError
from stream_igmm.formatting import utc
from stream_igmm.kafka.dead_letters import ERROR, OFFSET, PARTITION, TOPIC


@dataclass(frozen=True)
class DeadLetterSummary:
    """The fields are the keys of `dead-letters list --json`."""

    time: str
    reason: str
    error: str | None
    source_topic: str | None
    source_partition: int | None
    source_offset: int | None
    replayed: bool
    truncated: bool
    key: str | None
    value_base64: str | None


@dataclass(frozen=True)
class ReplayResult:
    topic: str
    """Where the letters were sent."""
    sent: int
    truncated: int
    """Letters that were left out, because only the start of their message was kept."""


def list_dead_letters(
    deployment: Deployment, reason: str | None = None
) -> Iterator[DeadLetterSummary]:
    _check_reason(reason)
    with deployment.connect() as connection:
        yield from map(_summarise, letters(connection, reason))


def replay_dead_letters(
    deployment: Deployment, reason: str | None = None, *, again: bool = False
) -> ReplayResult:
    """Send letters to the flights topic. Those replayed before are sent only with `again`."""
    _check_reason(reason)
    with deployment.connect() as connection:
        chosen = (each for each in letters(connection, reason) if again or not each.replayed)
        sent, truncated = replay(connection, chosen)
    return ReplayResult(connection.topics.flights, sent, truncated)


def _check_reason(reason: str | None) -> None:
    if reason not in (None, *Reason):
        raise InputError(f"{reason} is not a reason. Use one of {', '.join(Reason)}.")


def _summarise(letter: Letter) -> DeadLetterSummary:
    def number(header: str) -> int | None:
        text = letter.headers.get(header, "")
        return int(text) if text.isdecimal() else None

    return DeadLetterSummary(
        time=utc(letter.time),
        reason=letter.reason,
        error=letter.headers.get(ERROR),
        source_topic=letter.headers.get(TOPIC),
        source_partition=number(PARTITION),
        source_offset=number(OFFSET),
        replayed=letter.replayed,
        truncated=not letter.whole,
        key=None if letter.key is None else letter.key.decode(errors="backslashreplace"),
        value_base64=None if letter.value is None else b64encode(letter.value).decode(),
    )
