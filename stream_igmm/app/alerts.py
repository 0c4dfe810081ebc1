"""Reading alerts, from a deployment or from the file that a backtest wrote."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from confluent_kafka import Message

from stream_igmm.app.deployment import Deployment
from stream_igmm.app.feedback import SILENT, Feedback
from stream_igmm.app.models.fleets import no_such_fleet
from stream_igmm.client import fleets
from stream_igmm.engine import AlertKind
from stream_igmm.errors import FileError, InputError
from stream_igmm.formatting import counted
from stream_igmm.kafka.connection import Connection
from stream_igmm.kafka.positions import UNKNOWN, TopicIds, TopicsChanged, replacement
from stream_igmm.kafka.reading import follow, read
from stream_igmm.kafka.topics import await_topic, beginning
from stream_igmm.text import decode
from stream_igmm.timestamps import ALWAYS, Period, seconds_of
from stream_igmm.wire.alerts import AlertFields, read_alert


@dataclass(frozen=True)
class ReceivedAlert:
    alert: AlertFields
    message: bytes
    """The JSON as it was written, including any fields that this release doesn't know."""
    sent: float | None
    """Kafka's timestamp, in seconds since the epoch. An alert in a file has none."""

    @property
    def time(self) -> float | None:
        """When its flight took place, or else when it was sent."""
        return seconds_of(self.alert.timestamp) or self.sent


class _RawAlert(NamedTuple):
    place: str
    message: bytes
    sent: float | None = None


def read_alerts(
    source: Path | Deployment,
    *,
    fleet: str | None = None,
    kind: str | None = None,
    flight: str | None = None,
    period: Period = ALWAYS,
    follow: bool = False,
    feedback: Feedback = SILENT,
) -> Iterator[ReceivedAlert]:
    """The alerts that match, each fleet's in order. With `follow`, it waits for more for ever.

    The alerts of a `flight` include the digests that name it. An alert is dated by its flights'
    timestamps, or else by when it was sent.

    A message that is not an alert is skipped with a note. A `fleet` that doesn't exist is an
    error, which comes after the last alert.
    """
    if kind not in (None, *AlertKind):
        raise InputError(f"{kind} is not a kind of alert. Use one of {', '.join(AlertKind)}.")
    if isinstance(source, Path) and follow:
        raise InputError("--follow is for Kafka's alerts. Leave out either it or the file.")
    found = _in_file(source) if isinstance(source, Path) else _on_topic(source, follow, feedback)
    if fleet is not None and follow:
        # Only a warning, since a follower may be started before the fleet's first flight.
        _check_fleet(source, fleet, set(), feedback, certain=False)
    seen: set[str] = set()
    undated = 0
    for raw in found:
        try:
            alert, _ = read_alert(raw.message)
        except InputError as error:
            feedback.note(f"Skipped {raw.place}: {error}")
            continue
        seen.add(alert.fleet)
        if fleet not in (None, alert.fleet) or kind not in (None, alert.kind):
            continue
        if flight not in (None, alert.flight_id, *alert.flights):
            continue
        received = ReceivedAlert(alert, raw.message, raw.sent)
        if period == ALWAYS or (received.time and period.start <= received.time < period.end):
            yield received
        elif received.time is None:
            undated += 1
    if undated:
        feedback.note(
            f"Left out {counted(undated, 'alert')} with no time. Flights get theirs from their "
            "files or from `backtest --timestamp`."
        )
    if fleet is not None and fleet not in seen:
        _check_fleet(source, fleet, seen, feedback, certain=True)


def _check_fleet(
    source: Path | Deployment, fleet: str, alerted: set[str], feedback: Feedback, *, certain: bool
) -> None:
    """Tell a fleet that has had no alert from a name that is misspelt."""
    if isinstance(source, Path):
        if alerted:
            raise InputError(f"in {source} {no_such_fleet(fleet, alerted)}")
        return
    with source.connect() as connection:
        known = fleets.known(connection)
    if fleet in known.names:
        return
    message = no_such_fleet(fleet, known.names | alerted)
    if certain and known.complete:
        raise InputError(message)
    feedback.note(f"Warning: as far as can be seen, {message}")


def _in_file(path: Path) -> Iterator[_RawAlert]:
    remedy = "Give a file that `stream-igmm backtest --alerts` wrote."
    try:
        text = decode(path.read_bytes(), path).text
    except OSError as error:
        raise InputError(f"can't read {path}: {error.strerror}. {remedy}") from error
    except FileError as error:
        raise InputError(f"{path} is not text. {remedy}") from error
    # As text, it would also be split at line separators that JSON allows inside a string.
    lines = map(bytes.strip, text.encode().splitlines())
    found = [_RawAlert(f"line {n}", line) for n, line in enumerate(lines, 1) if line]
    if found and not found[0].message.startswith(b"{"):
        raise InputError(f"{path} does not hold alerts. {remedy}")
    return iter(found)


def _on_topic(deployment: Deployment, follow: bool, feedback: Feedback) -> Iterator[_RawAlert]:
    with deployment.connect() as connection:
        topic = connection.topics.alerts
        if follow:
            messages = follow_alerts(connection, feedback.note)
        else:
            messages = read(connection, topic, beginning(connection, topic))
        for message in messages:
            place = f"{topic}/{message.partition()}@{message.offset()}"
            yield _RawAlert(place, message.value() or b"", message.timestamp()[1] / 1000)


def follow_alerts(
    connection: Connection, note: Callable[[str], None], *, longest_silence: float = 30.0
) -> Iterator[Message]:
    """Every message on the alerts topic, from the first, for ever.

    An outage must not look like a quiet day. So after `longest_silence` seconds with no message
    the broker is asked whether it is there, and `note` is told if it is not.
    """
    last_heard, down = time.monotonic(), False
    for message in _messages(connection, note):
        if message is None and time.monotonic() - last_heard < longest_silence:
            continue
        try:
            if message is None:
                connection.reach()
        except InputError as outage:
            note(f"Warning: alerts can't arrive, but will follow later: {outage}")
            down = True
        else:
            if down:
                note("Kafka answers again.")
            down = False
        if message is not None:
            yield message
        last_heard = time.monotonic()


def _messages(connection: Connection, note: Callable[[str], None]) -> Iterator[Message | None]:
    topic, topic_id = connection.topics.alerts, UNKNOWN
    reached: dict[int, int] = {}
    while True:
        await_topic(connection, topic, note)
        ids = TopicIds(connection, [topic])
        if ids.replaced(topic, topic_id):
            note(f"Warning: {replacement(topic)}.")
            reached = {}
        topic_id, starts = ids.ids[topic], dict.fromkeys(range(ids.partitions[topic]), 0) | reached
        with suppress(TopicsChanged):
            for message in follow(connection, ids, topic, starts):
                if message is not None:
                    reached[message.partition() or 0] = (message.offset() or 0) + 1
                yield message
