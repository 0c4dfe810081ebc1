"""Storing alerts. The first message with an `alert_id` is the one that is kept."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec
from sqlalchemy import Connection, insert, select

from stream_igmm.engine.review.decision_log import AUTO_ACCEPT, Decision
from stream_igmm.model import Status
from stream_igmm.store import columns, triage
from stream_igmm.store.arrivals import AlertArrival, pattern_of
from stream_igmm.store.database import in_parts
from stream_igmm.store.fields import field_values, tags
from stream_igmm.store.models import Version, clusters_of
from stream_igmm.store.queries.verdicts import Verdict, record_notes
from stream_igmm.store.tables import FleetRow, alerts, decisions, mentions, position_of
from stream_igmm.store.writing.flights import FlightEntry, FlightWriter
from stream_igmm.timestamps import seconds_of

_VERDICTS = {Status.ACCEPTED.value: Verdict.FALSE_ALARM, Status.FLAGGED.value: Verdict.CONFIRMED}


class AlertWriter:
    """Gathers one transaction's new alerts of one fleet, and writes them in `finish`."""

    def __init__(
        self,
        connection: Connection,
        fleet: FleetRow,
        flights: FlightWriter,
        arrivals: Sequence[AlertArrival],
    ) -> None:
        self._connection, self._fleet, self._flights = connection, fleet, flights
        self._known = set(self._keys(arrival.alert.alert_id for arrival in arrivals))
        self._new: list[tuple[AlertArrival, list[FlightEntry], int | None]] = []

    def add(self, arrival: AlertArrival) -> None:
        alert = arrival.alert
        if alert.alert_id in self._known:
            return
        self._known.add(alert.alert_id)
        named = [self._flights.row(each, arrival.received) for each in alert.named_flights]
        if alert.flight_id and named[0].judged_vector is None:
            time = seconds_of(alert.timestamp)
            self._flights.describe(named[0], time, arrival.received, alert.meta, alert.context)
        self._new.append((arrival, named, self._fleet.last_scored))

    def finish(self) -> None:
        """Call it after the flights' `finish`, which settles their times."""
        if not self._new:
            return
        connection = self._connection
        connection.execute(insert(alerts), [self._values(*each) for each in self._new])
        keys = self._keys(arrival.alert.alert_id for arrival, _, _ in self._new)
        links, patterns = [], {}
        kinds: dict[int, int] = defaultdict(int)
        for arrival, named, _ in self._new:
            alert = arrival.alert
            for flight in named:
                links.append({"flight": flight.key, "alert": keys[alert.alert_id]})
                kinds[flight.position] |= columns.kind_bit(alert.kind)
                if alert.kind == "new_pattern" and pattern_of(alert) is not None:
                    patterns[flight.position] = pattern_of(alert)
        if links:
            connection.execute(insert(mentions), links)
        columns.KINDS.write(connection, self._fleet, kinds, add_bits=True)
        columns.DIGEST_PATTERN.write(connection, self._fleet, patterns)

    def _keys(self, alert_ids: Iterable[str]) -> dict[str, int]:
        """Of those that are stored."""
        query = select(alerts.c.alert_id, alerts.c.key)
        return {
            alert_id: key
            for part in in_parts(alert_ids)
            for alert_id, key in self._connection.execute(query.where(alerts.c.alert_id.in_(part)))
        }

    def _values(
        self, arrival: AlertArrival, named: list[FlightEntry], last_scored: int | None
    ) -> dict[str, Any]:
        alert = arrival.alert
        flight = named[0] if alert.flight_id else None
        dated_by, time = self._date(arrival, named, last_scored)
        return {
            "alert_id": alert.alert_id,
            "fleet": self._fleet.key,
            "kind": alert.kind,
            "severity": triage.severity(alert),
            "rank": triage.rank(alert),
            "time": time,
            "received": arrival.received,
            "dated_by": dated_by,
            "flight": flight.key if flight else None,
            "pattern": pattern_of(alert),
            "limit_name": alert.limit,
            "alike": triage.group_of(alert),
            "verdict": Verdict.OPEN.value,
            "comments": 0,
            "tags": tags(flight.values if flight else field_values(alert.meta)),
            "words": triage.search_text(alert),
            "message": arrival.message,
        }

    def _date(
        self, arrival: AlertArrival, named: list[FlightEntry], last_scored: int | None
    ) -> tuple[int | None, float]:
        """An alert has the time of the last flight that led to it, so that it lies in the same
        period also when old flights are replayed. If that is unknown, it has its own."""
        time = seconds_of(arrival.alert.timestamp)
        if time and not arrival.alert.flight_id:
            return None, time
        if time and not arrival.alert.modelled:  # It may be an event, hours into a whole log.
            return named[-1].key, time
        if named:
            return named[-1].key, named[-1].time
        if last_scored is not None:
            where = self._connection, self._fleet.key, position_of(last_scored)
            if int(columns.VERSION.cell(*where)) + 1 == arrival.alert.model_version:
                return last_scored, float(columns.TIME.cell(*where))
        return None, arrival.received


def close_decided_digests(connection: Connection, current: Version) -> None:
    """A person's decision on a pattern is also their verdict on its digests.

    A digest may be read before or after its decision. One that had a verdict is left alone.
    """
    statuses = {cluster.pattern: cluster.status for cluster in clusters_of(current)}
    today = {pattern: pattern for pattern in statuses} | dict(current.joined)
    decided = [then for then, now in today.items() if statuses.get(now) in _VERDICTS]
    query = select(alerts.c.key, alerts.c.pattern, alerts.c.message).filter_by(
        verdict=Verdict.OPEN.value, fleet=current.fleet, kind="new_pattern", verdict_by=None
    )
    waiting = defaultdict(list)
    for digest in connection.execute(query.where(alerts.c.pattern.in_(decided))):
        if digest.message.get("model_version", 0) >= current.numbered_since:
            waiting[today[digest.pattern]].append(digest.key)
    if not waiting:
        return
    latest_first = select(decisions.c.entry).order_by(decisions.c.key.desc())
    for entry in connection.scalars(latest_first.filter_by(fleet=current.fleet)).all():
        decision = msgspec.convert(entry, Decision)
        if decision.action == "name" or decision.version < current.numbered_since:
            continue
        for pattern in decision.patterns:
            # Nobody has looked at a pattern that was accepted without review.
            if (keys := waiting.pop(pattern, None)) and decision.by != AUTO_ACCEPT:
                comment = f"{decision.summary} {decision.reason}".strip()
                verdict, by = _VERDICTS[statuses[pattern]], decision.by or "someone"
                record_notes(connection, keys, verdict, comment, by, decision.time)
