"""The service. Whatever goes wrong with Kafka, it drops its memory, rejoins and restores."""

import threading
from contextlib import closing

import structlog
from confluent_kafka import KafkaError, KafkaException
from threadpoolctl import threadpool_limits

from stream_igmm.errors import InputError
from stream_igmm.kafka.connection import PATIENCE, Connection, Unreachable
from stream_igmm.kafka.topics import Shape, prepare
from stream_igmm.service.observe.health import Health
from stream_igmm.service.observe.metrics import Metrics
from stream_igmm.service.options import Options
from stream_igmm.service.runtime.session import Session

_REJOIN_DELAY = 0.5
_FORBIDDEN = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
)

log = structlog.get_logger()


def serve(
    connection: Connection,
    options: Options,
    stop: threading.Event,
    metrics: Metrics,
    health: Health,
) -> None:
    """Serve until `stop` is set. Raises `InputError` for what only an operator can mend."""
    # Kafka that can't be reached at the start is probably a mistake. Later it is an outage.
    connection.reach(PATIENCE)
    shape: Shape | None = prepare(
        connection, create=options.create_topics, partitions=options.partitions
    )
    failed = False
    # Small matrices gain nothing from more threads, and fleets are updated side by side.
    with threadpool_limits(1):
        while not stop.is_set():
            try:
                shape = shape or prepare(connection)
                with closing(Session(connection, shape, options, metrics)) as session:
                    session.run(stop, health, after_failure=failed)
            except Unreachable as outage:
                log.warning("rejoining", cause=str(outage))
            except KafkaException as failure:
                _raise_if_permanent(connection, failure.args[0], shape)
                log.warning("rejoining", cause=connection.redact(failure.args[0].str()))
            health.ready, shape, failed = False, None, True
            stop.wait(_REJOIN_DELAY)


def _raise_if_permanent(connection: Connection, error: KafkaError, shape: Shape | None) -> None:
    cause = connection.redact(error.str())
    if error.code() in _FORBIDDEN:
        raise InputError(
            f"Kafka denies the service access ({cause}). It needs Read and Write on the topics, "
            f"the group and the transactional ids that start with `{connection.prefix}.`."
        ) from None
    # A limit that was lowered since the session began is no reason to stop: the next one heeds it.
    if error.code() == KafkaError.MSG_SIZE_TOO_LARGE and prepare(connection) == shape:
        raise InputError(
            f"a message of the service is too large for its topic ({cause}). Set "
            "max.message.bytes to Kafka's default of 1048588 or more on all of its topics."
        ) from None
