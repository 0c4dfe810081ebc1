"""`stream-igmm demo`, `feed` and `simulate`: simulated flights, for trying the product out."""

from pathlib import Path
from typing import Annotated

from typer import Option

from stream_igmm.app.deployment import DEFAULT_PREFIX, Deployment
from stream_igmm.background import run_until_signalled
from stream_igmm.cli.options import Kafka, KafkaConfig, Port, Prefix, Seed
from stream_igmm.cli.terminal import TERMINAL, note, say
from stream_igmm.console.access.settings import DEFAULT_PORT, Access
from stream_igmm.errors import InputError
from stream_igmm.formatting import counted

_TAKEOFFS, _LOGS, _FAULTS_IN_LOGS = 1000, 50, 0.05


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
    """Watch it work on simulated flights; needs no set-up."""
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


def feed(
    fleet: Annotated[str, Option("--fleet", help="The fleet to feed.")] = "simulated-takeoff",
    rate: Annotated[float, Option("--rate", min=0.001, help="Flights a second.")] = 2.0,
    count: Annotated[int | None, Option("--count", min=1, help="Stop after this many.")] = None,
    seed: Seed = 0,
    *,
    deployment: Kafka,
) -> None:
    """Try a deployment out with simulated take-offs.

    A fleet with no model gets one. A few flights have faults, and a new procedure starts after 600.
    """
    from stream_igmm.demo.feed import feed

    with deployment.connect() as connection:
        note(f"Sending {rate:g} take-offs a second to fleet {fleet}. Ctrl-C stops it.")
        sent = feed(connection, fleet, rate=rate, count=count, seed=seed)
    say(f"Sent {counted(sent, 'flight')} to fleet {fleet}.")


def simulate(
    out: Annotated[
        Path, Option("--out", metavar="PATH", help="The CSV file, or the folder of logs, to write.")
    ],
    logs: Annotated[
        bool, Option("--logs", help="Write a flying school's Garmin logs, for `ingest`.")
    ] = False,
    count: Annotated[
        int | None,
        Option(
            min=1, max=100_000, help=f"How many. [default: {_TAKEOFFS} take-offs, or {_LOGS} logs]"
        ),
    ] = None,
    first: Annotated[
        int, Option("--first", min=0, help="The first flight's number. Give each file its own.")
    ] = 0,
    faults: Annotated[
        float | None,
        Option(
            min=0,
            max=1,
            help="The share of flights with a planted fault. "
            f"[default: 0, or {_FAULTS_IN_LOGS} in logs]",
        ),
    ] = None,
    procedure: Annotated[
        list[str] | None,
        Option(
            "--procedure",
            metavar="NAME",
            help="Have one flight in ten fly noise_abatement or late_rotation. May be repeated.",
        ),
    ] = None,
    seed: Seed = 0,
) -> None:
    """Write simulated take-offs or logs, to try the other commands on."""
    from stream_igmm.app.simulate import write_logs, write_takeoffs

    if logs:
        if procedure:
            raise InputError("--procedure is for take-offs. Leave it out, or leave out --logs.")
        count, faults = count or _LOGS, _FAULTS_IN_LOGS if faults is None else faults
        planted = len(write_logs(out, count, first=first, fault_rate=faults, seed=seed))
        say(f"Wrote {counted(count, 'log')} to {out}, with {counted(planted, 'planted fault')}.")
        return
    count = count or _TAKEOFFS
    takeoffs = write_takeoffs(
        out, count, first=first, fault_rate=faults or 0.0, procedures=procedure or (), seed=seed
    )
    planted = sum(fault is not None for fault in takeoffs.faults)
    say(f"Wrote {counted(count, 'take-off')} to {out}, {planted:,} with a planted fault.")
