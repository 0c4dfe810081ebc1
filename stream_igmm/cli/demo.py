"""`stream-igmm demo` and `stream-igmm feed`: the product at work on simulated take-offs."""

import uuid
from dataclasses import replace
from typing import Annotated

from typer import Option

from stream_igmm.cli.kafka import PREFIX, KafkaConfig, Prefix, Servers, connect
from stream_igmm.cli.options import Seed
from stream_igmm.cli.terminal import note, say
from stream_igmm.formatting import counted


def demo(
    servers: Annotated[
        str | None,
        Option("--bootstrap-servers", metavar="HOST:PORT", help="A real broker to run on."),
    ] = None,
    prefix: Prefix = PREFIX,
    kafka_config: KafkaConfig = None,
    seed: Seed = 0,
) -> None:
    """Watch it work on simulated take-offs; needs no set-up."""
    from stream_igmm.demo.embedded import embedded_broker
    from stream_igmm.demo.script import tell

    if servers is None and kafka_config is None:
        with embedded_broker(prefix) as connection:
            return tell(connection, seed)
    with connect(servers, prefix, kafka_config) as connection:
        # The demo's service would take a share of any deployment that it joined.
        if connection.reach().topics.keys() & set(connection.topics):
            connection = replace(connection, prefix=f"{prefix}-demo-{uuid.uuid4().hex[:6]}")
            note(f"The prefix {prefix} is in use, so the demo takes {connection.prefix}.")
        return tell(connection, seed)


def feed(
    fleet: Annotated[str, Option("--fleet", help="The fleet to feed.")] = "simulated-takeoff",
    rate: Annotated[float, Option("--rate", min=0.001, help="Flights a second.")] = 2.0,
    count: Annotated[int | None, Option("--count", min=1, help="Stop after this many.")] = None,
    seed: Seed = 0,
    servers: Servers = None,
    prefix: Prefix = PREFIX,
    kafka_config: KafkaConfig = None,
) -> None:
    """Try a deployment out with simulated take-offs.

    A fleet with no model gets one. A few flights have faults, and a new procedure starts after 600.
    """
    from stream_igmm.demo.feed import feed

    with connect(servers, prefix, kafka_config) as connection:
        note(f"Sending {rate:g} take-offs a second to fleet {fleet}. Ctrl-C stops it.")
        sent = feed(connection, fleet, rate=rate, count=count, seed=seed)
    say(f"Sent {counted(sent, 'flight')} to fleet {fleet}.")
