"""`stream-igmm check`"""

from itertools import chain

from typer import Exit

from stream_igmm.app.deployment import Deployment
from stream_igmm.cli.kafka import SchemaRegistry, SchemaRegistryConfig, kafka_options
from stream_igmm.cli.options import Json
from stream_igmm.cli.terminal import emit_json, say


@kafka_options
def check(
    deployment: Deployment,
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
