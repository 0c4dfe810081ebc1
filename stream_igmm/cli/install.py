"""`stream-igmm install`"""

from typing import Annotated

from typer import Option

from stream_igmm.cli.kafka import (
    PREFIX,
    CreateTopics,
    KafkaConfig,
    Partitions,
    Prefix,
    Servers,
    Wait,
    connect,
    submit,
)
from stream_igmm.cli.options import ModelFile


def install(
    model_file: ModelFile,
    fleet: Annotated[
        str | None, Option("--fleet", help="Another fleet than the one that the model names.")
    ] = None,
    force: Annotated[bool, Option("--force", help="Even if it drops review decisions.")] = False,
    wait: Wait = None,
    create_topics: CreateTopics = True,
    partitions: Partitions = 1,
    servers: Servers = None,
    prefix: Prefix = PREFIX,
    kafka_config: KafkaConfig = None,
) -> None:
    """Make a model its fleet's current one.

    With no service running, it is queued, and takes effect before the first flight.
    """
    from stream_igmm.engine import Install
    from stream_igmm.kafka.topics import prepare
    from stream_igmm.wire.models import load_model

    model = load_model(model_file)
    with connect(servers, prefix, kafka_config) as connection:
        prepare(connection, create=create_topics, partitions=partitions)
        submit(connection, Install(fleet or model.fleet, model, force), wait)
