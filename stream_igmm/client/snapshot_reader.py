"""The service's models, for programs downstream."""

from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path

from stream_igmm.client import live, newest
from stream_igmm.estimator import IncrementalGMM
from stream_igmm.kafka.connection import Connection
from stream_igmm.kafka.properties import read_properties
from stream_igmm.kafka.reading import watch
from stream_igmm.kafka.snapshots import Snapshot, assemble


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
        found, starts = newest.search_all(self._connection), {}
        for part in found:
            starts[part.partition] = part.resume
            for fleet, snapshot in part.snapshots.items():
                if snapshot.value is None:
                    # The fleet was deleted, but its snapshots stay until the log is compacted.
                    self._last_version[fleet] = snapshot.version
                elif self._last_version.get(fleet, snapshot.version) < snapshot.version:
                    starts[part.partition] = 0
        for snapshot in sorted(each for part in found for each in part.snapshots.values()):
            if snapshot.fleet not in self._last_version:
                yield self._deliver(snapshot)
        messages = watch(self._connection, self._connection.topics.snapshots, starts)
        for snapshot in assemble(m for m in messages if m is not None and not m.error()):
            if snapshot.value and snapshot.version > self._last_version.get(snapshot.fleet, 0):
                yield self._deliver(snapshot)

    def _deliver(self, snapshot: Snapshot) -> IncrementalGMM:
        # Recorded before decoding, so that the next iteration skips a snapshot that is damaged.
        self._last_version[snapshot.fleet] = snapshot.version
        return IncrementalGMM._of(live.model_of(snapshot))
