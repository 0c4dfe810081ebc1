"""From the store of release 1.1 to that of 1.2."""

import msgspec
import sqlalchemy as sa
from alembic import op

from stream_igmm.store.tables import JsonText, UserText
from stream_igmm.store.triage import search_text
from stream_igmm.wire.alerts import read_alert

revision = "2"
down_revision = "1"

_AT_ONCE = 2000


def upgrade() -> None:
    _index_every_word()


def _index_every_word() -> None:
    """A search finds every word that the inbox shows of an alert."""
    connection, last = op.get_bind(), -1
    key, message = sa.column("key", sa.BigInteger), sa.column("message", JsonText)
    alerts = sa.table("alerts", key, message, sa.column("words", UserText))
    query = sa.select(key, message).order_by(key).limit(_AT_ONCE)
    while rows := connection.execute(query.where(key > last)).all():
        words = [
            {"of": row.key, "words": search_text(read_alert(msgspec.json.encode(row.message))[0])}
            for row in rows
        ]
        connection.execute(sa.update(alerts).where(key == sa.bindparam("of")), words)
        last = rows[-1].key
