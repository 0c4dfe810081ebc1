"""`stream-igmm serve`, and `stream-igmm check`, which says whether it would work."""

import threading
from dataclasses import replace
from itertools import chain
from typing import Annotated

from typer import Exit, Option

from stream_igmm.background import run_until_signalled
from stream_igmm.cli.options import (
    CreateTopics,
    Json,
    Kafka,
    Learning,
    Level,
    LogLevel,
    MetricsHost,
    Partitions,
    SchemaRegistry,
    SchemaRegistryConfig,
)
from stream_igmm.cli.terminal import emit_json, say

_METRICS_PORT = 9464


def serve(
    *,
    deployment: Kafka,
    schema_registry: SchemaRegistry = None,
    schema_registry_config: SchemaRegistryConfig = None,
    learning: Learning,
    warm_up: Annotated[
        int, Option(help="Flights that a fleet with no model fits itself on; 0 waits for install.")
    ] = 100,
    create_topics: CreateTopics = True,
    partitions: Partitions = 1,
    max_fleets: Annotated[int, Option(min=1, help="On one partition.")] = 1000,
    max_kept_mib: Annotated[
        int, Option(min=1, help="Memory for the flights of all fleets that have no model yet.")
    ] = 512,
    keep_snapshots: Annotated[int, Option(min=1, help="Versions of each fleet's model.")] = 100,
    skip_expired: Annotated[
        bool, Option("--skip-expired", help="Go on past flights that Kafka deleted unread.")
    ] = False,
    metrics_host: MetricsHost = "127.0.0.1",
    metrics_port: Annotated[
        int | None,
        Option(help=f"For /metrics, /healthz and /readyz. [default: {_METRICS_PORT}, if free]"),
    ] = None,
    log_level: LogLevel = Level.INFO,
) -> None:
    """Score flights from Kafka as they arrive, and keep learning from them."""

    def run(stop: threading.Event) -> None:
        from stream_igmm.app.live.schema_registry import open_schema_registry
        from stream_igmm.app.live.serve import serve
        from stream_igmm.service.observe.logs import configure_logs
        from stream_igmm.service.options import Options

        options = Options(
            policy=replace(learning, warm_up=warm_up),
            create_topics=create_topics,
            partitions=partitions,
            max_fleets=max_fleets,
            max_kept_mib=max_kept_mib,
            keep_snapshots=keep_snapshots,
            skip_expired=skip_expired,
        )
        configure_logs(log_level)
        with open_schema_registry(schema_registry, schema_registry_config) as translate:
            serve(
                deployment,
                replace(options, translate=translate),
                stop,
                host=metrics_host,
                port=_METRICS_PORT if metrics_port is None else metrics_port,
                any_port_if_taken=metrics_port is None,
            )

    run_until_signalled(run)


def check(
    deployment: Kafka,
    schema_registry: SchemaRegistry = None,
    schema_registry_config: SchemaRegistryConfig = None,
    as_json: Json = False,
) -> None:
    """Check that the service would work here.

    It tests the broker, credentials, topics, transactions, models and schema registry, and
    changes nothing. The exit status is 1 if anything failed; warnings don't count.
    """
    from stream_igmm.app.live.schema_registry import check_schema_registry
    from stream_igmm.client.preflight import Grade, preflight

    checks = []
    with deployment.connect() as connection:
        registry = check_schema_registry(schema_registry, schema_registry_config)
        for each in chain(preflight(connection), registry):
            checks.append(each)
            if not as_json:
                say(f"{each.result:8} {each.check:13} {each.detail}")
    if as_json:
        emit_json(checks)
    if any(each.result is Grade.FAILED for each in checks):
        raise Exit(1)
