"""The service's models, for programs downstream."""

from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path

from stream_igmm.client import live
from stream_igmm.estimator import IncrementalGMM
from stream_igmm.kafka.connection import Connection
from stream_igmm.kafka.properties import read_properties
from stream_igmm.kafka.reading import watch
from stream_igmm.kafka.snapshots import Snapshot, assemble
from stream_igmm.kafka.topics import beginning


class SnapshotReader:
    """Gives models that score as the service does. It needs only to read the snapshots topic.

    `kafka_config` is librdkafka properties, or a file of them. Each model has `fleet_` and
    `version_`. No connection is held between calls.
    """

    def __init__(
        self,
        bootstrap_servers: str,
        prefix: str = "igmm",
        *,
        kafka_config: Mapping[str, str] | str | PathLike[str] | None = None,
    ) -> None:
        if isinstance(kafka_config, str | PathLike):
            kafka_config = read_properties(Path(kafka_config))
        self._connection = Connection(bootstrap_servers, prefix, kafka_config or {})
        self._last_version: dict[str, int] = {}

    def latest(self, fleet: str) -> IncrementalGMM:
        """The fleet's current model. Raises `InputError` if it has none."""
        model = live.current(self._connection, fleet)
        self._last_version[fleet] = model.version
        return IncrementalGMM._of(model)

    def __iter__(self) -> Iterator[IncrementalGMM]:
        """Each version newer than the last that this reader gave for its fleet, for ever.

        A fleet that it has given nothing for starts at its current version.
        """
        for fleet, newest in live.last_versions(self._connection).items():
            if newest.value is None:
                # The fleet was deleted, but its snapshots stay in the log until it is compacted.
                self._last_version[fleet] = newest.version
            elif fleet not in self._last_version:
                yield self._deliver(newest)
        topic = self._connection.topics.snapshots
        messages = watch(self._connection, topic, beginning(self._connection, topic))
        for snapshot in assemble(m for m in messages if m is not None and not m.error()):
            if snapshot.value and snapshot.version > self._last_version.get(snapshot.fleet, 0):
                yield self._deliver(snapshot)

    def _deliver(self, snapshot: Snapshot) -> IncrementalGMM:
        # Recorded before decoding, so that the next iteration skips a snapshot that is damaged.
        self._last_version[snapshot.fleet] = snapshot.version
        return IncrementalGMM._of(live.model_of(snapshot))
