"""`stream-igmm serve`: the options, the signals and the deadline for stopping."""

import os
import re
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import ExitStack
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

from typer import Option

from stream_igmm.cli.kafka import (
    PREFIX,
    CreateTopics,
    KafkaConfig,
    Partitions,
    Prefix,
    Servers,
    connect,
)
from stream_igmm.cli.options import AutoAccept, BatchSize
from stream_igmm.errors import InputError
from stream_igmm.service.runtime.background import in_background

if TYPE_CHECKING:
    from stream_igmm.kafka.connection import Connection
    from stream_igmm.service.options import Options

_GRACE = 5.0
_METRICS_PORT = 9464
_WARM_UP = 100
_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}


class Level(StrEnum):
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def serve(
    bootstrap_servers: Servers = None,
    prefix: Prefix = PREFIX,
    kafka_config: KafkaConfig = None,
    batch_size: BatchSize = 100,
    batch_timeout: Annotated[
        str,
        Option(metavar="TIME", help="Learn from an unfinished batch after 90 (s), 30m, 24h, 7d..."),
    ] = "24h",
    warm_up: Annotated[
        int, Option(help="Flights that a fleet with no model fits itself on; 0 waits for install.")
    ] = _WARM_UP,
    alpha: Annotated[
        float, Option(help="The share of ordinary flights that alert, in a fleet that warms up.")
    ] = 0.01,
    auto_accept: AutoAccept = False,
    create_topics: CreateTopics = True,
    partitions: Partitions = 1,
    max_fleets: Annotated[int, Option(min=1, help="On one partition.")] = 1000,
    keep_snapshots: Annotated[int, Option(min=1, help="Versions of each fleet's model.")] = 100,
    skip_expired: Annotated[
        bool, Option("--skip-expired", help="Go on past flights that Kafka deleted unread.")
    ] = False,
    metrics_host: Annotated[str, Option(help="Where the metrics port listens.")] = "127.0.0.1",
    metrics_port: Annotated[
        int | None,
        Option(help=f"For /metrics, /healthz and /readyz. [default: {_METRICS_PORT}, if free]"),
    ] = None,
    log_level: Annotated[
        Level, Option(case_sensitive=False, help="The least that is logged.")
    ] = Level.INFO,
) -> None:
    """Score flights from Kafka as they arrive, and keep learning from them."""

    def run(stop: threading.Event) -> None:
        from stream_igmm.engine import Policy
        from stream_igmm.model import Settings
        from stream_igmm.service.observe.logs import configure_logs
        from stream_igmm.service.options import Options

        options = Options(
            policy=Policy(
                batch_size=batch_size,
                batch_timeout=_seconds(batch_timeout),
                warm_up=warm_up,
                auto_accept=auto_accept,
                settings=Settings(alpha=alpha),
            ),
            create_topics=create_topics,
            partitions=partitions,
            max_fleets=max_fleets,
            keep_snapshots=keep_snapshots,
            skip_expired=skip_expired,
        )
        configure_logs(log_level)
        with connect(bootstrap_servers, prefix, kafka_config) as connection:
            _serve(connection, options, stop, metrics_host, metrics_port)

    _until_signalled(run)


def _serve(
    connection: "Connection", options: "Options", stop: threading.Event, host: str, port: int | None
) -> None:
    import structlog

    from stream_igmm.service import server
    from stream_igmm.service.observe.health import Health, endpoints
    from stream_igmm.service.observe.metrics import Metrics

    log, metrics, health = structlog.get_logger(), Metrics(), Health()
    if 0 < options.policy.warm_up < _WARM_UP:
        log.warning("short warm-up", detail=f"fewer than {_WARM_UP} flights make a rough model")
    with ExitStack() as stack:
        try:
            wanted = _METRICS_PORT if port is None else port
            port = stack.enter_context(endpoints(host, wanted, metrics.registry, health))
        except InputError:
            if port is not None:
                raise
            port = stack.enter_context(endpoints(host, 0, metrics.registry, health))
            log.warning("metrics port taken", wanted=wanted, using=port)
        log.info("starting", prefix=connection.prefix, metrics=f"{host}:{port}")
        server.serve(connection, options, stop, metrics, health)
    log.info("stopped")


def _until_signalled(run: Callable[[threading.Event], None]) -> None:
    """Run on another thread, so that this one can keep the deadline whatever that one waits for.

    Cutting the service short loses nothing: it is what `kill -9` does.
    """
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    ended = in_background(lambda: run(stop))
    while not stop.is_set():
        if wait([ended], 0.1).done and not stop.is_set():
            return ended.result()
    wait([ended], _GRACE)
    sys.stderr.flush()
    # An ordinary exit would wait for an update in progress, and for clients without a broker.
    os._exit(0)


def _seconds(text: str) -> float:
    if match := re.fullmatch(r"(\d+\.?\d*(?:e\d\d?)?|\.\d+) ?([smhd]?)", text.strip().lower()):
        return float(match[1]) * _SECONDS[match[2]]
    raise InputError(f"--batch-timeout {text!r} is not a time. Write 90 (seconds), 30m, 24h or 7d.")
