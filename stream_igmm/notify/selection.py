"""Which alerts are sent."""

from dataclasses import dataclass

from stream_igmm.engine import AlertKind
from stream_igmm.errors import InputError
from stream_igmm.notify.notice import SEVERITIES, Notice
from stream_igmm.severity import Severity


@dataclass(frozen=True, kw_only=True)
class Selection:
    """An empty set of kinds or fleets selects all of them, including those yet to be added."""

    kinds: frozenset[str] = frozenset()
    fleets: frozenset[str] = frozenset()
    min_severity: Severity = Severity.LOW

    def __post_init__(self) -> None:
        if unknown := self.kinds.difference(AlertKind):
            raise InputError(
                f"{min(unknown)} is not a kind of alert. Use one of {', '.join(AlertKind)}."
            )

    def includes(self, notice: Notice) -> bool:
        return (
            (not self.kinds or notice.kind in self.kinds)
            and (not self.fleets or notice.fleet in self.fleets)
            and notice.rank >= SEVERITIES.index(self.min_severity)
        )
