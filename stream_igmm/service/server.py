"""The service. Whatever goes wrong with Kafka, it drops its memory, rejoins and restores."""

import gc
import threading
import time
from contextlib import closing

import structlog
from confluent_kafka import KafkaError, KafkaException
from threadpoolctl import threadpool_limits

from stream_igmm.errors import InputError
from stream_igmm.kafka.connection import (
    PATIENCE,
    Connection,
    Unreachable,
    ignored,
    refused_property,
)
from stream_igmm.kafka.topics import (
    NoTopic,
    TopicShape,
    keep_deletions,
    prepare,
    store_unpacked,
    stored_packed,
    unchecked_settings,
)
from stream_igmm.service.observe.health import KAFKA, Health
from stream_igmm.service.observe.metrics import Metrics
from stream_igmm.service.options import Options
from stream_igmm.service.runtime.session import Session
from stream_igmm.service.runtime.shared import CommitBudget, KeptMemory, Shared

_REJOIN_DELAY = 0.5
# Seconds for which a topic that vanishes is waited for, since someone may be making it again.
_TOPIC_PATIENCE = 60.0
_FORBIDDEN = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
)
_OUTAGE = (
    KafkaError._ALL_BROKERS_DOWN,
    KafkaError._TIMED_OUT,
    KafkaError._TIMED_OUT_QUEUE,
    KafkaError._TRANSPORT,
    KafkaError._WAIT_COORD,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.KAFKA_STORAGE_ERROR,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.REQUEST_TIMED_OUT,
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
    connection.check_properties()
    for sentence in ignored(connection.properties, connection.bootstrap_servers):
        log.warning("setting ignored", detail=sentence)
    # Kafka that can't be reached at the start is probably a mistake. Later it is an outage.
    connection.reach(PATIENCE)
    shape: TopicShape | None = prepare(
        connection, create=options.create_topics, partitions=options.partitions
    )
    if not connection.embedded and (warning := unchecked_settings(connection)):
        log.warning("topics not checked", detail=warning)
    shared = Shared(
        connection,
        None if connection.embedded else connection.admin(),
        metrics,
        health,
        CommitBudget(connection.transaction_timeout),
        KeptMemory(options.max_kept_mib << 20),
    )
    missing_since: float | None = None
    # Small matrices gain nothing from more threads, and fleets are updated side by side.
    with threadpool_limits(1):
        while not stop.is_set():
            try:
                shape = shape or prepare(connection)
                missing_since = None
                _mend_topic_settings(connection, options)
                with closing(Session(shape, options, shared)) as session:
                    session.run(stop)
            except NoTopic as missing:
                if missing_since is None:
                    missing_since = time.monotonic()
                    log.warning("waiting for topic", detail=str(missing))
                elif time.monotonic() - missing_since > _TOPIC_PATIENCE:
                    raise
            except Unreachable as outage:
                health.waiting_for(KAFKA)
                log.warning("rejoining", cause=str(outage))
            except KafkaException as failure:
                _raise_if_permanent(connection, failure.args[0], shape)
                if failure.args[0].code() in _OUTAGE:
                    health.waiting_for(KAFKA)
                log.warning("rejoining", cause=connection.redact(failure.args[0].str()))
            health.ready, shape = False, None
            health.beat()
            if not stop.wait(_REJOIN_DELAY):
                # Free the fleets before they are restored. A traceback holds them in a cycle.
                gc.collect()


def _mend_topic_settings(connection: Connection, options: Options) -> None:
    changed = store_unpacked(connection) if options.create_topics else []
    if changed:
        log.info("topics set to compression.type=uncompressed", topics=changed)
    # Brokers hear of the change a moment later.
    if warning := stored_packed(connection, but=changed):
        log.warning("memory not bounded", detail=warning)
    if warning := keep_deletions(connection, alter=options.create_topics):
        log.warning("deletions not kept", detail=warning)


def _raise_if_permanent(
    connection: Connection, error: KafkaError, shape: TopicShape | None
) -> None:
    cause = connection.redact(error.str())
    if error.code() in _FORBIDDEN:
        raise InputError(
            f"Kafka denies the service access ({cause}). It needs Read and Write on the topics, "
            f"the group and the transactional ids that start with `{connection.prefix}.`."
        ) from None
    if refusal := refused_property(error):
        raise InputError(connection.redact(refusal)) from None
    if error.code() == KafkaError.INVALID_RECORD:
        prepare(connection)
        raise InputError(
            f"the broker refuses a message of the service as invalid ({cause}). Check that "
            f"{connection.topics.dead_letters} has cleanup.policy=delete, and that the broker "
            "validates no schema on the service's topics."
        ) from None
    # A limit that was lowered since the session began is no reason to stop: the next one heeds it.
    if error.code() == KafkaError.MSG_SIZE_TOO_LARGE and prepare(connection) == shape:
        raise InputError(
            f"a message of the service is too large for its topic ({cause}). Set "
            "max.message.bytes to Kafka's default of 1048588 or more on all of its topics."
        ) from None
