"""What people said about alerts. It is only ever added to."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import Connection, func, insert, select, update

from stream_igmm.errors import InputError
from stream_igmm.formatting import counted, utc
from stream_igmm.store.database import AnyRow, Store, in_parts
from stream_igmm.store.queries import NotFound
from stream_igmm.store.tables import alerts, notes
from stream_igmm.timestamps import moment, seconds

LONGEST_COMMENT = 10_000


class Verdict(StrEnum):
    CONFIRMED = "confirmed"
    FALSE_ALARM = "false_alarm"
    DATA_PROBLEM = "data_problem"
    OPEN = "open"
    """Takes back the verdict before it."""


MEANINGS = {Verdict.CONFIRMED.value: True, Verdict.FALSE_ALARM.value: False}
"""The verdicts that say whether a flight matters."""


@dataclass(frozen=True)
class Note:
    alert_id: str
    verdict: Verdict | None
    """None for a comment alone."""
    comment: str
    by: str
    at: datetime


class VerdictChanged(InputError):
    """Some alerts don't have the verdict that the sender saw."""

    def __init__(self, standing: list[Note]) -> None:
        self.standing = standing
        """For each such alert, the note with its verdict. `by` is empty if it never had one."""
        first = standing[0]
        state = f"alert {first.alert_id} is {first.verdict}"
        if first.by:
            state += f", by {first.by} at {utc(seconds(first.at))}"
        if first.comment:
            state += f' ("{first.comment:.200}")'
        if standing[1:]:
            state += f", and the verdict differs on {counted(len(standing) - 1, 'other alert')} too"
        super().__init__(f"nothing was changed: {state}. Look again, and then decide.")


def add_verdict(
    store: Store,
    alert_ids: Sequence[str],
    verdict: Verdict | None,
    comment: str,
    by: str,
    *,
    if_verdict: Verdict | list[Verdict] | None = None,
    at: datetime | None = None,
) -> list[Note]:
    """Add it to all of the alerts or to none. It is on disk when this returns.

    `if_verdict` is the verdict that all must have now, or each one's in turn.
    """
    if verdict is None and not comment.strip():
        raise InputError("there is nothing to record. Give a verdict or a comment.")
    if len(comment) > LONGEST_COMMENT:
        raise InputError(f"a comment has at most {LONGEST_COMMENT:,} characters. Shorten it.")
    verdict = None if verdict is None else Verdict(verdict)
    each = if_verdict if isinstance(if_verdict, list) else [if_verdict] * len(alert_ids)
    if len(each) != len(alert_ids):
        raise InputError("if_verdict is not as long as alert_ids. Give a verdict for each alert.")
    seen = dict(zip(alert_ids, each, strict=True))
    # There is one writer at a time, so no verdict can come between the check and the change.
    with store.writing() as connection:
        rows = _states(connection, list(seen))
        if changed := [row for row in rows if seen[row.alert_id] not in (None, row.verdict)]:
            raise VerdictChanged(_standing(connection, changed))
        when = seconds(at) if at else time.time()
        record_notes(connection, [row.key for row in rows], verdict, comment, by, when)
    return [Note(row.alert_id, verdict, comment, by, moment(when)) for row in rows]


def record_notes(
    connection: Connection,
    keys: list[int],
    verdict: Verdict | None,
    comment: str,
    by: str,
    at: float,
) -> None:
    state: dict[str, Any] = {"comments": alerts.c.comments + int(bool(comment))}
    if verdict:
        state |= {"verdict": verdict.value, "verdict_by": by, "verdict_at": at}
    note = {"verdict": verdict and verdict.value, "comment": comment, "author": by, "at": at}
    for part in in_parts(keys):
        connection.execute(insert(notes), [note | {"alert": key} for key in part])
        connection.execute(update(alerts).where(alerts.c.key.in_(part)).values(state))


def verdict_history(store: Store, alert_id: str) -> list[Note]:
    """Oldest first."""
    with store.reading() as connection:
        [alert] = _states(connection, [alert_id])
        rows = connection.execute(select(notes).filter_by(alert=alert.key).order_by(notes.c.key))
        return [_note(alert_id, row) for row in rows]


def no_alert(alert_id: str) -> NotFound:
    return NotFound(f"the store has no alert {alert_id[:80]}. It may not have been read yet.")


def _states(connection: Connection, alert_ids: list[str]) -> list[AnyRow]:
    query = select(alerts.c.alert_id, alerts.c.key, alerts.c.verdict, alerts.c.received)
    found = {
        row.alert_id: row
        for part in in_parts(alert_ids)
        for row in connection.execute(query.where(alerts.c.alert_id.in_(part)))
    }
    try:
        return [found[alert_id] for alert_id in alert_ids]
    except KeyError as missing:
        raise no_alert(missing.args[0]) from None


def _standing(connection: Connection, states: list[AnyRow]) -> list[Note]:
    latest = select(func.max(notes.c.key)).where(notes.c.verdict.is_not(None))
    given: dict[int, AnyRow] = {}
    for part in in_parts(state.key for state in states):
        keys = latest.where(notes.c.alert.in_(part)).group_by(notes.c.alert)
        rows = connection.execute(select(notes).where(notes.c.key.in_(keys)))
        given |= {row.alert: row for row in rows}
    return [
        _note(state.alert_id, given[state.key])
        if state.key in given
        else Note(state.alert_id, Verdict.OPEN, "", "", moment(state.received))
        for state in states
    ]


def _note(alert_id: str, row: AnyRow) -> Note:
    verdict = row.verdict and Verdict(row.verdict)
    return Note(alert_id, verdict, row.comment, row.author, moment(row.at))
