"""One partition's view of the session's two consumers."""

from collections.abc import Mapping

from confluent_kafka import Consumer, TopicPartition

from stream_igmm.kafka.connection import PATIENCE


class Inputs:
    """A topic is paused by unassigning it, so reading always resumes at an offset that we give."""

    def __init__(self, partition: int, reader: Consumer, member: Consumer) -> None:
        self._partition, self._reader, self._member = partition, reader, member
        self.topics: set[str] = set()

    def read(self, wanted: Mapping[str, int]) -> None:
        """Read just these topics. One that isn't being read yet starts at its offset."""
        if gone := [TopicPartition(t, self._partition) for t in self.topics if t not in wanted]:
            self._reader.incremental_unassign(gone)
        starts = [(topic, offset) for topic, offset in wanted.items() if topic not in self.topics]
        if new := [TopicPartition(topic, self._partition, offset) for topic, offset in starts]:
            self._reader.incremental_assign(new)
        self.topics = set(wanted)

    def offset_range(self, topic: str) -> tuple[int, int]:
        """The first offset and the end, counting the records of transactions still open."""
        return self._member.get_watermark_offsets(TopicPartition(topic, self._partition), PATIENCE)

    def last_known_end(self, topic: str) -> int:
        wanted = TopicPartition(topic, self._partition)
        return self._reader.get_watermark_offsets(wanted, cached=True)[1]

    def group_offsets(self, topic: str, partitions: int) -> dict[int, str | None]:
        """The partitions that the group has an offset for, and each offset's metadata."""
        everywhere = [TopicPartition(topic, partition) for partition in range(partitions)]
        offsets = self._member.committed(everywhere, PATIENCE)
        return {each.partition: each.metadata for each in offsets if each.offset >= 0}

    def group_metadata(self) -> object:
        return self._member.consumer_group_metadata()
