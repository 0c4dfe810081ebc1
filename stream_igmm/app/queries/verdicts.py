"""What people said about alerts. It is only ever added to."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import Connection, insert, select, update

from stream_igmm.app.queries import NotFound
from stream_igmm.app.queries.periods import moment, seconds
from stream_igmm.errors import InputError
from stream_igmm.store.database import Store, in_parts
from stream_igmm.store.tables import alerts, notes

LONGEST_COMMENT = 10_000


class Verdict(StrEnum):
    CONFIRMED = "confirmed"
    FALSE_ALARM = "false_alarm"
    DATA_PROBLEM = "data_problem"
    OPEN = "open"
    """Takes back the verdict before it."""


@dataclass(frozen=True)
class Note:
    alert_id: str
    verdict: Verdict | None
    """None for a comment alone."""
    comment: str
    by: str
    at: datetime


def add_verdict(
    store: Store,
    alert_ids: Sequence[str],
    verdict: Verdict | None,
    comment: str,
    by: str,
    *,
    at: datetime | None = None,
) -> list[Note]:
    """Add it to all of the alerts or to none. It is on disk when this returns."""
    if verdict is None and not comment.strip():
        raise InputError("there is nothing to record. Give a verdict or a comment.")
    if len(comment) > LONGEST_COMMENT:
        raise InputError(f"a comment has at most {LONGEST_COMMENT:,} characters. Shorten it.")
    verdict = None if verdict is None else Verdict(verdict)
    with store.writing() as connection:
        when = seconds(at) if at else time.time()
        state: dict[str, Any] = {"comments": alerts.c.comments + int(bool(comment))}
        if verdict:
            state |= {"verdict": verdict.value, "verdict_by": by, "verdict_at": when}
        note = {"verdict": verdict and verdict.value, "comment": comment, "author": by, "at": when}
        for part in in_parts(dict.fromkeys(alert_ids)):
            keys = _keys(connection, part)
            connection.execute(insert(notes), [note | {"alert": key} for key in keys])
            connection.execute(update(alerts).where(alerts.c.key.in_(keys)).values(state))
    return [Note(each, verdict, comment, by, moment(when)) for each in dict.fromkeys(alert_ids)]


def verdict_history(store: Store, alert_id: str) -> list[Note]:
    """Oldest first."""
    with store.reading() as connection:
        [key] = _keys(connection, [alert_id])
        rows = connection.execute(select(notes).filter_by(alert=key).order_by(notes.c.key))
        return [
            Note(alert_id, r.verdict and Verdict(r.verdict), r.comment, r.author, moment(r.at))
            for r in rows
        ]


def no_alert(alert_id: str) -> NotFound:
    return NotFound(f"the store has no alert {alert_id[:80]}. It may not have been read yet.")


def _keys(connection: Connection, alert_ids: list[str]) -> list[int]:
    query = select(alerts.c.alert_id, alerts.c.key).where(alerts.c.alert_id.in_(alert_ids))
    keys: dict[str, int] = dict(connection.execute(query).all())
    for alert_id in alert_ids:
        if alert_id not in keys:
            raise no_alert(alert_id)
    return list(keys.values())
