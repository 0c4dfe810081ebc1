"""`stream-igmm dead-letters`"""

from base64 import b64encode
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from stream_igmm.cli.kafka import PREFIX, KafkaConfig, Prefix, Servers, connect
from stream_igmm.cli.options import Json
from stream_igmm.cli.terminal import emit_json, note, say
from stream_igmm.errors import InputError
from stream_igmm.formatting import counted, utc

if TYPE_CHECKING:
    from stream_igmm.client.dead_letters import Letter

app = Typer(help="List or replay the messages that the service refused.", no_args_is_help=True)

_LINE = "{time}  {source_topic}/{source_partition}@{source_offset}  {reason}  {error}"

OnlyReason = Annotated[
    str | None, Option("--reason", help="Only letters with this reason, such as wrong_length.")
]


@app.command("list")
def list_letters(
    reason: OnlyReason = None,
    as_json: Json = False,
    servers: Servers = None,
    prefix: Prefix = PREFIX,
    kafka_config: KafkaConfig = None,
) -> None:
    """Show each refused message: when, from where and why.

    With --json there is an object per line, which also holds the message in Base64.
    """
    from stream_igmm.client.dead_letters import letters

    _check_reason(reason)
    count = 0
    with connect(servers, prefix, kafka_config) as connection:
        for letter in letters(connection, reason):
            count += 1
            facts = letter_facts(letter)
            if as_json:
                emit_json(facts)
            else:
                say(_LINE.format_map(facts) + "  (replayed)" * letter.replayed)
    note(f"{counted(count, 'dead letter')}.")


@app.command()
def replay(
    reason: OnlyReason = None,
    again: Annotated[bool, Option("--again", help="Also letters replayed before.")] = False,
    servers: Servers = None,
    prefix: Prefix = PREFIX,
    kafka_config: KafkaConfig = None,
) -> None:
    """Send refused messages to the service again, once their cause is mended.

    One that is still wrong comes back as a new dead letter.
    """
    from stream_igmm.client.dead_letters import letters, replay

    _check_reason(reason)
    with connect(servers, prefix, kafka_config) as connection:
        chosen = (each for each in letters(connection, reason) if again or not each.replayed)
        sent, cut = replay(connection, chosen)
    say(f"Replayed {counted(sent, 'dead letter')} to {connection.topics.flights}.")
    if cut:
        note(f"Left out {counted(cut, 'message')} too large to have been kept whole.")


def _check_reason(reason: str | None) -> None:
    from stream_igmm.engine import Reason

    if reason not in (None, *Reason):
        raise InputError(f"{reason} is not a reason. Use one of {', '.join(Reason)}.")


def letter_facts(letter: "Letter") -> dict[str, object]:
    from stream_igmm.kafka.dead_letters import ERROR, OFFSET, PARTITION, TOPIC

    def number(header: str) -> int | None:
        text = letter.headers.get(header, "")
        return int(text) if text.isdecimal() else None

    return {
        "time": utc(letter.time),
        "reason": letter.reason,
        "error": letter.headers.get(ERROR),
        "source_topic": letter.headers.get(TOPIC),
        "source_partition": number(PARTITION),
        "source_offset": number(OFFSET),
        "replayed": letter.replayed,
        "truncated": not letter.whole,
        "key": None if letter.key is None else letter.key.decode(errors="backslashreplace"),
        "value_base64": None if letter.value is None else b64encode(letter.value).decode(),
    }
