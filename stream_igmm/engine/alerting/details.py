"""The `timestamp` and `meta` of a fleet's latest flights, and what a digest says of them.

Any flight may later turn out to belong to a pattern, and the model knows it only by its id.
"""

import json
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from stream_igmm.engine.alerting.findings import one_line
from stream_igmm.engine.events import Alert, Scored
from stream_igmm.engine.flight import Meta, Timestamp
from stream_igmm.formatting import as_text, percent, utc
from stream_igmm.model import Status, tuning
from stream_igmm.timestamps import seconds_of

PAGE_FLIGHTS = 100
MOST_BYTES = 16 * 2**20

_COMPARED_FLIGHTS, _FEWEST_COMPARED = 200, 10
_NEARLY_ALL = 0.8
_MOST_TRAITS = 2
_LONGEST_WORD = 40

_encode = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


class Details(NamedTuple):
    flight_id: str
    timestamp: Timestamp | None = None
    meta: Meta | None = None
    ordinary: bool = False
    """Whether it was no outlier, and of an accepted pattern."""


class DetailPages(NamedTuple):
    """`RecentDetails` as stored, oldest page first. `first` counts those that were forgotten."""

    first: int = 0
    pages: tuple[bytes, ...] = ()


class RecentDetails:
    """In pages of JSON, which take little memory, and of which only the newest ever changes."""

    def __init__(self, stored: DetailPages) -> None:
        pages = stored.pages
        self._first, self._full = stored.first, list(pages[:-1])
        self._newest: list[Sequence[object]] = json.loads(pages[-1]) if pages else []
        self._stored: DetailPages | None = stored

    def stored(self) -> DetailPages:
        if self._stored is None:
            self._stored = DetailPages(self._first, (*self._full, _encode(self._newest).encode()))
        return self._stored

    def add(self, scored: Scored, batch_size: int) -> None:
        """Keep them for as long as an outlier may wait for its pattern."""
        if not (any(scored.timestamps) or any(scored.metas)):
            return
        accepted = [id_ for id_, each in scored.patterns.items() if each.status is Status.ACCEPTED]
        ordinary = (np.isin(scored.cluster, accepted) & ~scored.outlier).tolist()
        rows = zip(scored.flight_ids, scored.timestamps, scored.metas, ordinary, strict=True)
        self._newest += [row for row in rows if row[1] or row[2]]
        self._stored = None
        while len(self._newest) >= PAGE_FLIGHTS:
            self._full.append(_encode(self._newest[:PAGE_FLIGHTS]).encode())
            del self._newest[:PAGE_FLIGHTS]
            most = (tuning.POOL_LIFETIME + batch_size) // PAGE_FLIGHTS + 1
            while len(self._full) > most or sum(map(len, self._full)) > MOST_BYTES:
                del self._full[0]
                self._first += 1

    def find(self, flight_ids: Collection[str]) -> tuple[list[Details], list[Details]]:
        """Those of these flights, and of the latest ordinary flights besides."""
        wanted, others = set(flight_ids), list[Details]()
        found: dict[str, Details] = {}
        for each in self._newest_first():
            if each.flight_id in wanted:
                found.setdefault(each.flight_id, each)
            elif len(others) < _COMPARED_FLIGHTS and each.ordinary:
                others.append(each)
            if len(found) == len(wanted) and len(others) == _COMPARED_FLIGHTS:
                break
        return [found.get(id_) or Details(id_) for id_ in flight_ids], others

    def _newest_first(self) -> Iterator[Details]:
        for page in chain([self._newest], map(json.loads, reversed(self._full))):
            yield from map(Details._make, reversed(page))


def with_details(digest: Alert, details: RecentDetails) -> Alert:
    """With the times of its flights, and what they share."""
    flights, others = details.find(digest.flights)
    when = [f"flown {span}"] if (span := _span_in_words(flights)) else []
    remarks = [*when, *_traits(flights, others)]
    return replace(
        digest,
        summary="; ".join([digest.summary, *remarks]),
        timestamp=_newest_timestamp(flights),
        meta=_shared_meta(flights),
    )


def _newest_timestamp(flights: Sequence[Details]) -> Timestamp | None:
    """Of timestamps that can't be read as times, the last."""
    given = [each.timestamp for each in reversed(flights) if each.timestamp]
    return max(given, key=lambda each: seconds_of(each) or 0, default=None)


def _shared_meta(flights: Sequence[Details]) -> Meta | None:
    first, *others = [each.meta or {} for each in flights] or [{}]
    return {
        name: value
        for name, value in first.items()
        if all(name in other and other[name] == value for other in others)
    } or None


def _span_in_words(flights: Iterable[Details]) -> str:
    """Such as "from 2019-08-02T06:10:00Z to 2019-08-02T09:45:00Z". Empty if they have no times."""
    times = [time for each in flights if (time := seconds_of(each.timestamp))]
    if not times:
        return ""
    first, last = utc(min(times)), utc(max(times))
    return f"at {last}" if first == last else f"from {first} to {last}"


def _traits(flights: Sequence[Details], others: Sequence[Details]) -> list[str]:
    """Such as "all 212 have flow east; 0% of the others do". The most telling come first."""
    size, ours, theirs = len(flights), _fields(flights), _fields(others)
    common = [field for field, count in ours.items() if count >= max(_NEARLY_ALL * size, 2)]
    elsewhere = {field: theirs[field] / max(len(others), 1) for field in common}
    compared = len(others) >= _FEWEST_COMPARED
    telling = [f for f in common if not compared or elsewhere[f] <= ours[f] / size / 2]
    telling.sort(key=lambda field: elsewhere[field] - ours[field] / size)
    traits = []
    for field in telling[:_MOST_TRAITS]:
        who = f"all {size:,}" if ours[field] == size else f"{ours[field]:,} of {size:,}"
        trait = one_line([who, "have", *(word[:_LONGEST_WORD] for word in field)])
        traits.append(
            f"{trait}; {percent(elsewhere[field])} of the others do" if compared else trait
        )
    return traits


def _fields(flights: Iterable[Details]) -> Counter[tuple[str, str]]:
    return Counter(
        (name, as_text(value))
        for each in flights
        for name, value in (each.meta or {}).items()
        if isinstance(value, str | int | float) and value != ""
    )
