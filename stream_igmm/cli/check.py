"""`stream-igmm check`"""

from dataclasses import asdict

from typer import Exit

from stream_igmm.cli.kafka import PREFIX, KafkaConfig, Prefix, Servers, connect
from stream_igmm.cli.options import Json
from stream_igmm.cli.terminal import emit_json, say


def check(
    servers: Servers = None,
    prefix: Prefix = PREFIX,
    kafka_config: KafkaConfig = None,
    as_json: Json = False,
) -> None:
    """Check that the service would work here.

    It tests the broker, credentials, topics, transactions and models, and changes nothing.
    The exit status is 1 if anything failed; warnings don't count.
    """
    from stream_igmm.client.preflight import Grade, preflight

    findings = []
    with connect(servers, prefix, kafka_config) as connection:
        for finding in preflight(connection):
            findings.append(finding)
            if not as_json:
                say(f"{finding.result:8} {finding.check:13} {finding.detail}")
    if as_json:
        emit_json([asdict(finding) for finding in findings])
    if any(finding.result is Grade.FAILED for finding in findings):
        raise Exit(1)
