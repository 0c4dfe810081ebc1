"""A person's decision on a pattern is also their verdict on its digests."""

from collections import defaultdict

import msgspec
from sqlalchemy import Connection, select

from stream_igmm.engine.review.decision_log import AUTO_ACCEPT, Decision
from stream_igmm.model import Status
from stream_igmm.store.models import Version, clusters_of
from stream_igmm.store.queries.verdicts import Verdict, record_notes
from stream_igmm.store.tables import alerts, decisions

_VERDICTS = {Status.ACCEPTED.value: Verdict.FALSE_ALARM, Status.FLAGGED.value: Verdict.CONFIRMED}


def close_decided_digests(connection: Connection, current: Version) -> None:
    """A digest may be read before or after its decision. One that had a verdict is left alone."""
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
