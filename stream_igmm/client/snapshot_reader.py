"""The service's models, for programs downstream."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path

from stream_igmm.client import live, newest
from stream_igmm.estimator import IncrementalGMM
from stream_igmm.kafka.connection import Connection, read_properties
from stream_igmm.kafka.positions import UNKNOWN, TopicIds, TopicsChanged, replacement
from stream_igmm.kafka.reading import follow
from stream_igmm.kafka.snapshots import Snapshot, assemble
from stream_igmm.kafka.topics import await_topic

log = logging.getLogger("stream_igmm")


class SnapshotReader:
    """Gives models that score as the service does. It needs only to read the snapshots topic.

    `kafka_config` is librdkafka properties, or a file of them. Each model has `fleet_` and
    `version_`. No connection is held between calls.

    When a fleet whose model it has given is deleted, iteration logs a warning, calls `on_delete`
    with the fleet's name, and goes on.
    """

    def __init__(
        self,
        bootstrap_servers: str,
        prefix: str = "igmm",
        *,
        kafka_config: Mapping[str, str] | str | PathLike[str] | None = None,
        on_delete: Callable[[str], object] | None = None,
    ) -> None:
        if isinstance(kafka_config, str | PathLike):
            kafka_config = read_properties(Path(kafka_config))
        self._connection = Connection(bootstrap_servers, prefix, kafka_config or {})
        self._last_version: dict[str, int] = {}
        self._given: set[str] = set()
        """The fleets whose models the caller has, and takes to be in use."""
        self._on_delete = on_delete
        self._topic, self._topic_id = self._connection.topics.snapshots, UNKNOWN

    def latest(self, fleet: str) -> IncrementalGMM:
        """The fleet's current model. Raises `InputError` if it has none."""
        self._identify_topic()
        model = live.current(self._connection, fleet)
        self._last_version[fleet] = model.version
        self._given.add(fleet)
        return IncrementalGMM._of(model)

    def __iter__(self) -> Iterator[IncrementalGMM]:
        """Each version newer than the last that this reader gave for its fleet, for ever.

        A fleet that it has given nothing for starts at its current version.
        """
        while True:
            with suppress(TopicsChanged):
                yield from self._follow(self._identify_topic())
            await_topic(self._connection, self._topic, log.warning)

    def _identify_topic(self) -> TopicIds:
        """On a new topic, versions may count from 1 again."""
        self._connection.reach()
        ids = TopicIds(self._connection, [self._topic])
        if ids.replaced(self._topic, self._topic_id):
            log.warning(replacement(self._topic))
            self._last_version = dict.fromkeys(self._last_version, 0)
        self._topic_id = ids.ids[self._topic]
        return ids

    def _follow(self, ids: TopicIds) -> Iterator[IncrementalGMM]:
        found, starts = newest.search_all(self._connection), {}
        current = {f: s.version for part in found for f, s in part.snapshots.items() if s.value}
        # The service may not yet have put a fleet on a topic that was made again.
        for fleet in sorted(f for f in self._given - current.keys() if self._last_version[f]):
            self._report_deletion(fleet)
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
        messages = follow(self._connection, ids, self._topic, starts)
        for snapshot in assemble(m for m in messages if m is not None):
            fleet, version, value = snapshot
            last = self._last_version.get(fleet, 0)
            if value and version > last:
                yield self._deliver(snapshot)
            # Old versions are deleted all the time, but the current one only with its fleet.
            elif not value and fleet in self._given and version >= max(last, current.get(fleet, 0)):
                self._report_deletion(fleet)

    def _report_deletion(self, fleet: str) -> None:
        self._given.remove(fleet)
        log.warning("fleet %r was deleted, so its model is no longer in use", fleet)
        if self._on_delete:
            self._on_delete(fleet)

    def _deliver(self, snapshot: Snapshot) -> IncrementalGMM:
        # Recorded before decoding, so that the next iteration skips a snapshot that is damaged.
        self._last_version[snapshot.fleet] = snapshot.version
        self._given.add(snapshot.fleet)
        return IncrementalGMM._of(live.model_of(snapshot))
