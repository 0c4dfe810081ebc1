"""`stream-igmm demo` and `stream-igmm feed`: the product at work on simulated take-offs."""

from typing import Annotated

from typer import Option

from stream_igmm.app.deployment import DEFAULT_PREFIX, Deployment
from stream_igmm.cli.commands.console import Port
from stream_igmm.cli.kafka import KafkaConfig, Prefix, kafka_options
from stream_igmm.cli.options import Seed
from stream_igmm.cli.signals import run_until_signalled
from stream_igmm.cli.terminal import TERMINAL, note, say
from stream_igmm.console.access.settings import DEFAULT_PORT, Access
from stream_igmm.formatting import counted


def demo(
    servers: Annotated[
        str | None,
        Option("--bootstrap-servers", metavar="HOST:PORT", help="A real broker to run on."),
    ] = None,
    prefix: Prefix = DEFAULT_PREFIX,
    kafka_config: KafkaConfig = None,
    seed: Seed = 0,
    console: Annotated[
        bool, Option("--console", help="Open the console on months of history, until Ctrl-C.")
    ] = False,
    port: Port = DEFAULT_PORT,
) -> None:
    """Watch it work on simulated take-offs; needs no set-up."""
    if console:
        from stream_igmm.demo.console import run_console_demo
        from stream_igmm.service.observe.logs import configure_logs

        if servers or kafka_config:
            note("This demo uses no broker. To try yours, run `serve`, `feed` and `console`.")
        configure_logs("warning")
        run_until_signalled(lambda stop: run_console_demo(Access(port=port), seed, stop, TERMINAL))
        return

    from stream_igmm.demo.script import run_demo

    run_demo(Deployment(servers, prefix, kafka_config), seed, TERMINAL)


@kafka_options
def feed(
    fleet: Annotated[str, Option("--fleet", help="The fleet to feed.")] = "simulated-takeoff",
    rate: Annotated[float, Option("--rate", min=0.001, help="Flights a second.")] = 2.0,
    count: Annotated[int | None, Option("--count", min=1, help="Stop after this many.")] = None,
    seed: Seed = 0,
    *,
    deployment: Deployment,
) -> None:
    """Try a deployment out with simulated take-offs.

    A fleet with no model gets one. A few flights have faults, and a new procedure starts after 600.
    """
    from stream_igmm.demo.feed import feed

    with deployment.connect() as connection:
        note(f"Sending {rate:g} take-offs a second to fleet {fleet}. Ctrl-C stops it.")
        sent = feed(connection, fleet, rate=rate, count=count, seed=seed)
    say(f"Sent {counted(sent, 'flight')} to fleet {fleet}.")
