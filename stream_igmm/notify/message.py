"""Which alerts are sent, and the plain-text message about any number of them, worst first."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import NamedTuple
from urllib.parse import quote

from stream_igmm.engine import AlertKind
from stream_igmm.errors import InputError
from stream_igmm.formatting import as_text, counted, printable
from stream_igmm.severity import Severity
from stream_igmm.wire.alerts import read_alert

SEVERITIES = tuple(Severity)
UNRATED = "unrated"

LONGEST_TITLE = 100
_LONGEST_LINE = 1000


@dataclass(frozen=True, kw_only=True)
class Notice:
    kind: str
    summary: str
    fleet: str = ""
    severity: str = UNRATED
    alert_id: str = ""
    flights: tuple[str, ...] = ()
    details: tuple[tuple[str, str], ...] = ()
    """Names and values: the limit, the pattern, the flight's time and its `meta`."""
    incident: str = ""
    is_stated: bool = False
    """Whether a person asked for it, by a limit or a watch."""
    new_pattern: int | None = None
    """The pattern, in a digest."""

    @property
    def rank(self) -> int:
        """The place among `SEVERITIES`. An alert that has none of them, as release 1.0.0's don't,
        may be the worst, so it ranks highest and no `--min-severity` holds it back."""
        return SEVERITIES.index(self.severity if self.severity in SEVERITIES else SEVERITIES[-1])


def read_notice(value: bytes | None) -> Notice:
    alert, _ = read_alert(value or b"")
    details = [
        ("limit", alert.limit),
        ("watch", alert.watch),
        ("pattern", alert.pattern_name or alert.pattern),
        ("time", alert.timestamp),
        *(alert.meta or {}).items(),
    ]
    return Notice(
        kind=alert.kind,
        summary=alert.summary,
        fleet=alert.fleet,
        severity=alert.severity or UNRATED,
        alert_id=alert.alert_id,
        flights=tuple(alert.named_flights),
        details=tuple((name, as_text(value)) for name, value in details if value is not None),
        incident=alert.incident or "",
        is_stated=bool(alert.limit or alert.watch),
        new_pattern=(alert.pattern or 0) if alert.kind == AlertKind.NEW_PATTERN else None,
    )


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


class Message(NamedTuple):
    title: str
    body: str
    rank: int
    """Of its worst alert."""
    alerts: int = 0
    names_all: bool = True
    key: str | None = None
    """The same for any message about the same alerts."""


def worst_first(notices: Iterable[Notice]) -> list[Notice]:
    return sorted(notices, key=lambda notice: -notice.rank)


def compose(notices: Iterable[Notice], room: int, console_url: str = "") -> Message:
    """The body takes at most `room` characters.

    As many alerts as fit are described, and the rest are named by their flights. Where even the
    names don't fit, the worst alerts are described and the rest are counted. With the
    console's address, each alert that is described has a link to its page.
    """
    ranked = worst_first(notices)
    body, names_all = _body(ranked, room, console_url.rstrip("/"))
    identities = sorted(notice.alert_id or notice.summary for notice in ranked)
    key = sha256(ascii(identities).encode()).hexdigest()
    return Message(_title(ranked), body, ranked[0].rank, len(ranked), names_all, key)


def _title(notices: Sequence[Notice]) -> str:
    fleets = {notice.fleet for notice in notices} - {""}
    where = counted(len(fleets), "fleet") if len(fleets) > 1 else "".join(fleets)
    if len(notices) == 1:
        what = f"{notices[0].kind} ({notices[0].severity})"
    else:
        severities = Counter(notice.severity for notice in notices)
        shares = ", ".join(f"{count:,} {severity}" for severity, count in severities.items())
        what = f"{counted(len(notices), 'alert')} ({shares})"
    return _shortened(printable(f"{what} in {where}" if where else what), LONGEST_TITLE)


def _body(notices: Sequence[Notice], room: int, console: str) -> tuple[str, bool]:
    """And whether it names them all."""
    described = [_describe(notice, console) for notice in notices]
    if _fitting(described, room) == len(notices):
        return "\n\n".join(described), True
    for summarise in (_name, _count):
        # A summary of all the alerts is at least as long as one of those that are left over.
        if shown := _fitting(described, room - len(summarise(console, notices))):
            paragraphs = [*described[:shown], summarise(console, notices[shown:])]
            return "\n\n".join(paragraphs), summarise is _name
    return _shortened(described[0], room), len(notices) == 1


def _fitting(paragraphs: Sequence[str], room: int) -> int:
    """How many of the first paragraphs fit, each with a blank line after it."""
    for number, paragraph in enumerate(paragraphs):
        room -= len(paragraph) + 2
        if room < 0:
            return number
    return len(paragraphs)


def _describe(notice: Notice, console: str) -> str:
    # A digest's flights come after its summary, since there may be hundreds.
    flight = notice.flights[0] if len(notice.flights) == 1 else ""
    subject = ", ".join(filter(None, [notice.fleet, flight and f"flight {flight}"]))
    page = f"{console}/alerts/{quote(notice.alert_id, safe='', errors='replace')}"
    labelled = {
        f"{notice.kind} ({notice.severity})": subject,
        "Summary": notice.summary,
        "Details": "; ".join(f"{name}: {value}" for name, value in notice.details),
        counted(len(notice.flights), "flight"): "" if flight else ", ".join(notice.flights),
        "Alert id": notice.alert_id,
        "Incident": notice.incident,
        "Open": page if console and notice.alert_id else "",
    }
    lines = (printable(f"{label}: {text}") for label, text in labelled.items() if text)
    return "\n".join(_shortened(line, _LONGEST_LINE) for line in lines) or printable(notice.kind)


def _name(console: str, notices: Sequence[Notice]) -> str:
    names = defaultdict(list)
    for notice in notices:
        name = notice.flights[0] if len(notice.flights) == 1 else f"alert {notice.alert_id}"
        names[f"{notice.kind} ({notice.severity}): {notice.fleet}"].append(name)
    lines = (printable(f"{group}: {', '.join(each)}") for group, each in names.items())
    return "\n".join([_count(console, notices), *lines])


def _count(console: str, notices: Sequence[Notice]) -> str:
    how = f"open: {console}/alerts?verdict=open" if console else "run: stream-igmm alerts"
    return f"And {len(notices):,} more. For details, {how}"


def _shortened(text: str, room: int) -> str:
    return text if len(text) <= room else text[: room - 3] + "..."
