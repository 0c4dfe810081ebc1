"""`stream-igmm alerts`"""

import json
import time
from codecs import BOM_UTF8
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from typer import Argument, Option

from stream_igmm.cli.kafka import PREFIX, KafkaConfig, Prefix, Servers, connect
from stream_igmm.cli.options import Json
from stream_igmm.cli.terminal import emit_json, note, say
from stream_igmm.errors import InputError
from stream_igmm.formatting import counted, utc

if TYPE_CHECKING:
    from confluent_kafka import Message

    from stream_igmm.kafka.connection import Connection

_LONGEST_SILENCE = 30.0


class _Entry(NamedTuple):
    place: str
    value: bytes
    sent: float | None = None


def alerts(
    alerts_file: Annotated[
        Path | None,
        Argument(metavar="[JSONL]", help="A file from `backtest --alerts`, in place of Kafka."),
    ] = None,
    follow: Annotated[
        bool, Option("--follow", "-f", help="Go on to show new alerts as they come.")
    ] = False,
    fleet: Annotated[str | None, Option("--fleet", help="Only this fleet's.")] = None,
    kind: Annotated[str | None, Option("--kind", help="Only this kind, such as outlier.")] = None,
    as_json: Json = False,
    servers: Servers = None,
    prefix: Prefix = PREFIX,
    kafka_config: KafkaConfig = None,
) -> None:
    """Show the alerts that Kafka or a file holds.

    Each fleet's come in order. With --json, each line is an alert as it is on the topic.
    """
    from stream_igmm.cli.views import alert_line
    from stream_igmm.engine import AlertKind
    from stream_igmm.wire.outputs import decode_alert

    if kind not in (None, *AlertKind):
        raise InputError(f"{kind} is not a kind of alert. Use one of {', '.join(AlertKind)}.")
    if alerts_file and follow:
        raise InputError("--follow is for Kafka's alerts. Leave out either it or the file.")
    kafka = connect(servers, prefix, kafka_config)
    shown = 0
    for entry in _in_file(alerts_file) if alerts_file else _on_topic(kafka, follow):
        try:
            alert = decode_alert(entry.value)
        except InputError as error:
            note(f"Skipped {entry.place}: {error}")
            continue
        if fleet in (None, alert.fleet) and kind in (None, alert.kind):
            shown += 1
            if as_json:
                emit_json(json.loads(entry.value))
            else:
                say((f"{utc(entry.sent)}  " if entry.sent else "") + alert_line(alert))
    note(f"{counted(shown, 'alert')}.")


def _in_file(path: Path) -> Iterator[_Entry]:
    remedy = "Give a file that `stream-igmm backtest --alerts` wrote."
    try:
        lines = path.read_bytes().removeprefix(BOM_UTF8).splitlines()
    except OSError as error:
        raise InputError(f"can't read {path}: {error.strerror}. {remedy}") from error
    entries = [_Entry(f"line {n}", line) for n, line in enumerate(lines, 1) if line.strip()]
    if entries and not entries[0].value.startswith(b"{"):
        raise InputError(f"{path} does not hold alerts. {remedy}")
    return iter(entries)


def _on_topic(kafka: AbstractContextManager["Connection"], follow: bool) -> Iterator[_Entry]:
    from stream_igmm.kafka.reading import read
    from stream_igmm.kafka.topics import beginning

    with kafka as connection:
        topic = connection.topics.alerts
        starts = (_once_created if follow else beginning)(connection, topic)
        for message in (_follow if follow else read)(connection, topic, starts):
            place = f"{topic}/{message.partition()}@{message.offset()}"
            yield _Entry(place, message.value() or b"", message.timestamp()[1] / 1000)


def _once_created(connection: "Connection", topic: str) -> dict[int, int]:
    """A follower may well start before the service has made its topics."""
    from stream_igmm.kafka.topics import beginning, partition_counts

    if not partition_counts(connection).get(topic):
        note(f"Waiting for the topic {topic}. If the service runs, check --prefix and the ACLs.")
        while not partition_counts(connection).get(topic):
            time.sleep(0.5)
    return beginning(connection, topic)


def _follow(connection: "Connection", topic: str, starts: dict[int, int]) -> Iterator["Message"]:
    """An outage must not look like a quiet day, so after a silence the broker is asked."""
    from stream_igmm.kafka.reading import watch

    heard, down = time.monotonic(), False
    for message in watch(connection, topic, starts):
        if message is None and time.monotonic() - heard < _LONGEST_SILENCE:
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
        if message is not None and not message.error():
            yield message
        heard = time.monotonic()
