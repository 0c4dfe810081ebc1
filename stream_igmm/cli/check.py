"""`stream-igmm check`"""

from typer import Exit

from stream_igmm.app.deployment import Deployment
from stream_igmm.cli.kafka import kafka_options
from stream_igmm.cli.options import Json
from stream_igmm.cli.terminal import emit_json, say


@kafka_options
def check(
    deployment: Deployment,
    as_json: Json = False,
) -> None:
    """Check that the service would work here.

    It tests the broker, credentials, topics, transactions and models, and changes nothing.
    The exit status is 1 if anything failed; warnings don't count.
    """
    from stream_igmm.client.preflight import Grade, preflight

    checks = []
    with deployment.connect() as connection:
        for each in preflight(connection):
            checks.append(each)
            if not as_json:
                say(f"{each.result:8} {each.check:13} {each.detail}")
    if as_json:
        emit_json(checks)
    if any(each.result is Grade.FAILED for each in checks):
        raise Exit(1)
