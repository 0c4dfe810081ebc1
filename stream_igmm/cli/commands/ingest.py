"""`stream-igmm ingest`"""

import threading
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from stream_igmm.background import run_until_signalled
from stream_igmm.cli.options import AutoRenew, CreateTopics, Kafka, Learning, Partitions
from stream_igmm.cli.terminal import TERMINAL, note, say
from stream_igmm.errors import InputError
from stream_igmm.formatting import counted, listing

if TYPE_CHECKING:
    from stream_igmm.app.ingest.run import Ingested


def ingest(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="The logs, at any depth.")],
    *,
    programme: Annotated[
        str, Option(metavar="FILE", help="A TOML file, or garmin, ngafid or dashlink.")
    ],
    store: Annotated[
        str | None,
        Option(metavar="FILE_OR_URL", help="Use no Kafka: judge the flights, and keep all here."),
    ] = None,
    follow: Annotated[bool, Option("--follow", help="Go on watching the folder.")] = False,
    settle: Annotated[
        float,
        Option(min=0, max=86_400, metavar="SECONDS", help="How long a file must stay unchanged."),
    ] = 5.0,
    auto_renew: AutoRenew = False,
    learning: Learning,
    deployment: Kafka,
    create_topics: CreateTopics = True,
    partitions: Partitions = 1,
) -> None:
    """Read each new log in a folder, cut all its phases, and send them to Kafka or a store.

    It exits with 1 if it refused a log. The options for batches and --alpha apply to a store;
    with Kafka, those of `serve` do.
    """
    from stream_igmm.app.ingest.destinations import ToKafka, ToStore, to_store
    from stream_igmm.app.ingest.folder import Folder
    from stream_igmm.app.ingest.programme import load_programme
    from stream_igmm.app.ingest.run import Ingest

    if auto_renew and not store:
        raise InputError("--auto-renew needs --store. With Kafka, give it to `console` instead.")
    loaded = load_programme(programme)
    logs = Folder(folder, settle, [*loaded.files, *([Path(store)] if store else [])])
    kafka = ToKafka(deployment.connect, create_topics, partitions)
    if store and deployment.is_named:
        note("Warning: with --store, nothing is sent to Kafka.")

    def run(stop: threading.Event | None = None) -> None:
        with to_store(store, learning) if store else nullcontext(kafka) as where:
            ingesting = Ingest(logs, loaded, where, TERMINAL)
            renewal = where.renewal(TERMINAL) if auto_renew and isinstance(where, ToStore) else None
            if stop:
                with renewal.running() if renewal else nullcontext():
                    ingesting.follow(stop, _report)
                return
            _report(result := ingesting.once())
            if renewal:
                renewal.look()
        if result.problems:
            raise Exit(1)

    run_until_signalled(run) if follow else run()


def _report(result: "Ingested") -> None:
    found = f"{counted(result.logs['read'], 'log')}, with {counted(result.flights, 'new flight')}"
    say(f"Read {found}" + (f" and {counted(result.alerts, 'alert')}." if result.alerts else "."))
    if result.fitted:
        say(f"Fitted a first model for {listing(result.fitted)}.")
    others = {
        "Refused": result.logs["refused"],
        "Taken before": result.logs["duplicate"],
        "Of no aircraft type in the programme": result.logs["unmatched"],
        "Still being written, and left for later": result.growing,
        "Unchanged since an earlier run": result.unchanged,
    }
    for what, number in others.items():
        if number:
            say(f"{what}: {counted(number, 'file')}.")
