"""Which alerts of an incident are news, and the summary of those that are held back.

Nothing is stored but a `Bookmark`, beside the partition's committed offset. After a restart the
alerts since the bookmark are read again, unsent, which restores all that was known and held.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from stream_igmm.formatting import counted, utc
from stream_igmm.notify.message import Notice
from stream_igmm.timestamps import DAY

SOONEST_SUMMARY, LATEST_SUMMARY = 3600.0, float(DAY)
_BACK_OFF = 4
"""An alert waits for its summary this many times as long as its incident has lasted."""
_REMEMBERED_ALERTS = 20_000
"""How far back a restart reads, unless older alerts are still held."""


class Bookmark(NamedTuple):
    recall_from: int
    """The offset of the first alert of the oldest incident that is remembered."""
    summarised_to: int
    """No alert before this offset is still held."""
    due: int = 0
    """When the next summary is, in seconds since the epoch. 0 if nothing is held."""


@dataclass
class _Held:
    worst: Notice
    latest: Notice
    alerts: int = 0
    flights: int = 0


@dataclass
class _Incident:
    first_offset: int
    began: float
    last: float
    rank: int = -1
    patterns: set[int] = field(default_factory=set)


class Incidents:
    """Those of one partition. Times are seconds since the epoch."""

    def __init__(self, sent_to: int, bookmark: Bookmark) -> None:
        """All news before the offset `sent_to` has been delivered."""
        self._sent_to = sent_to
        self.position, self._summarised_to, self._due = bookmark
        """The next offset to read."""
        self._known: dict[str, _Incident] = {}
        self._held: dict[str, _Held] = {}

    @property
    def recalling(self) -> bool:
        """Whether it is reading what an earlier process has dealt with."""
        return self.position < self._sent_to

    @property
    def bookmark(self) -> Bookmark:
        oldest = next((each.first_offset for each in self._known.values()), self.position)
        if not (self._held or self.recalling):
            return Bookmark(oldest, self.position)
        return Bookmark(oldest, self._summarised_to, self._due)

    def admit(self, offset: int, notice: Notice, raised: float, now: float) -> bool:
        """Whether to send an alert now. `raised` is when it reached Kafka."""
        if not notice.incident:
            return offset >= self._sent_to
        incident = self._incident(notice.incident, offset, raised)
        is_new_pattern = notice.new_pattern not in (None, *incident.patterns)
        resumes = raised - incident.last > LATEST_SUMMARY
        is_news = notice.is_stated or notice.rank > incident.rank or is_new_pattern or resumes
        incident.rank, incident.last = max(incident.rank, notice.rank), max(incident.last, raised)
        if resumes:
            incident.began = raised
        if notice.new_pattern is not None:
            incident.patterns.add(notice.new_pattern)
        if not is_news and offset >= self._summarised_to:
            self._hold(offset, notice)
            pause = min(max(_BACK_OFF * (raised - incident.began), SOONEST_SUMMARY), LATEST_SUMMARY)
            self._due = int(min(now + pause, self._due or now + pause))
        return is_news and offset >= self._sent_to

    def summaries(self, now: float) -> list[Notice]:
        """Once any incident's is due, all are given, so that they share a message."""
        if self.recalling or not self._held or now < self._due:
            return []
        held, self._held = self._held, {}
        self._summarised_to, self._due = self.position, 0
        return [_summary(each, self._known[id_]) for id_, each in held.items()]

    def _incident(self, id_: str, offset: int, raised: float) -> _Incident:
        while self._known and not self.recalling:
            oldest, incident = next(iter(self._known.items()))
            if oldest in self._held or incident.first_offset >= offset - _REMEMBERED_ALERTS:
                break
            del self._known[oldest]
        return self._known.setdefault(id_, _Incident(offset, raised, raised))

    def _hold(self, offset: int, notice: Notice) -> None:
        if not self._held:
            self._summarised_to = offset
        held = self._held.setdefault(notice.incident, _Held(notice, notice))
        held.worst, held.latest = max(notice, held.worst, key=lambda each: each.rank), notice
        held.alerts += 1
        held.flights += len(notice.flights)


def _summary(held: _Held, incident: _Incident) -> Notice:
    if held.alerts == 1:
        return held.latest
    more = f"{counted(held.alerts, 'more alert')}, which name {counted(held.flights, 'flight')}"
    return replace(
        held.latest,
        kind="summary",
        severity=held.worst.severity,
        summary=f"{more}, of an incident that began at {utc(incident.began)}",
        flights=(),
        details=(("latest", held.latest.summary), *held.latest.details),
    )
