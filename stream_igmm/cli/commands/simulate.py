"""`stream-igmm simulate`: sample flights, for someone who has none at hand."""

from pathlib import Path
from typing import Annotated

from typer import Option

from stream_igmm.cli.options import Seed
from stream_igmm.cli.terminal import say
from stream_igmm.formatting import counted


def simulate(
    out: Annotated[Path, Option("--out", metavar="CSV", help="The file to write.")],
    count: Annotated[int, Option("--count", min=1, max=100_000, help="Take-offs.")] = 1000,
    first: Annotated[
        int, Option("--first", min=0, help="The first flight's number. Give each file its own.")
    ] = 0,
    faults: Annotated[
        float, Option("--faults", min=0, max=1, help="The share of flights with a planted fault.")
    ] = 0.0,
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
    """Write simulated take-offs, to try the other commands on."""
    from stream_igmm.app.simulate import write_takeoffs

    takeoffs = write_takeoffs(
        out, count, first=first, fault_rate=faults, procedures=procedure or (), seed=seed
    )
    planted = sum(fault is not None for fault in takeoffs.faults)
    say(f"Wrote {counted(count, 'take-off')} to {out}, {planted:,} with a planted fault.")
