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
_KEY = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_TEXT = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    _index_words_and_limits()
    _add_logs()
    _add_own_engine()
    _add_features()
    _add_answers()


def _index_words_and_limits() -> None:
    """A search finds every word that the inbox shows of an alert, and a trend its limit."""
    op.add_column("alerts", sa.Column("limit_name", _TEXT))
    connection, last = op.get_bind(), -1
    key, message = sa.column("key", sa.BigInteger), sa.column("message", JsonText)
    texts = (sa.column(name, UserText) for name in ("words", "limit_name"))
    alerts = sa.table("alerts", key, message, *texts)
    query = sa.select(key, message).order_by(key).limit(_AT_ONCE)
    while rows := connection.execute(query.where(key > last)).all():
        read = {row.key: read_alert(msgspec.json.encode(row.message))[0] for row in rows}
        cells = [{"of": k, "words": search_text(a), "limit_name": a.limit} for k, a in read.items()]
        connection.execute(sa.update(alerts).where(key == sa.bindparam("of")), cells)
        last = rows[-1].key
    op.create_index("alerts_by_limit", "alerts", ["fleet", "limit_name", "flight"])


def _add_logs() -> None:
    op.create_table(
        "logs",
        sa.Column("key", _KEY, primary_key=True, autoincrement=False),
        sa.Column("log_id", _TEXT),
        sa.Column("aircraft", _TEXT),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("time", sa.Double(), nullable=False),
        sa.Column("words", _TEXT, nullable=False),
    )
    op.create_index("logs_by_id", "logs", ["log_id"])
    op.create_index("logs_by_time", "logs", ["time", "key"])
    for name in ("log_records", "descriptions"):
        key = sa.Column("key", _KEY, primary_key=True, autoincrement=False)
        op.create_table(name, key, sa.Column("data", sa.LargeBinary(), nullable=False))
    op.add_column(
        "fleets", sa.Column("measurements", sa.Text(), nullable=False, server_default="[]")
    )
    op.add_column("fleets", sa.Column("description", sa.BigInteger()))
    op.add_column("fleets", sa.Column("aircraft", _TEXT))
    op.add_column("flights", sa.Column("log_id", _TEXT))
    some = sa.text("log_id IS NOT NULL")
    op.create_index(
        "flights_by_log", "flights", ["log_id"], sqlite_where=some, postgresql_where=some
    )
    op.add_column("flights", sa.Column("measurements", sa.Text()))
    op.add_column("vectors", sa.Column("description", sa.BigInteger()))
    op.add_column("vectors", sa.Column("log", sa.LargeBinary()))


def _add_own_engine() -> None:
    op.create_table(
        "own_engine",
        sa.Column("key", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("policy", sa.Text(), nullable=False),
    )
    op.create_table(
        "states",
        sa.Column("fleet", _TEXT, primary_key=True),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("deadline", sa.Double()),
        sa.Column("deleted_version", sa.BigInteger(), nullable=False),
    )
    op.create_table(
        "state_records",
        sa.Column("fleet", _TEXT, primary_key=True),
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )


def _add_features() -> None:
    """Stored flights get theirs as they are sketched again, which the console sees to."""
    op.create_table(
        "features",
        sa.Column("flight", _KEY, primary_key=True, autoincrement=False),
        sa.Column("layout", sa.Text(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )
    op.execute("UPDATE fleets SET sketched = 0")


def _add_answers() -> None:
    op.create_table(
        "answers",
        sa.Column("key", _KEY, primary_key=True),
        sa.Column("fleet", sa.BigInteger(), nullable=False),
        sa.Column("watch", _TEXT, nullable=False),
        sa.Column("flight", sa.BigInteger(), nullable=False),
        sa.Column("answer", sa.Boolean()),
        sa.Column("author", _TEXT, nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
    )
    op.create_index("answers_by_watch", "answers", ["fleet", "watch"])
    if op.get_bind().dialect.name == "sqlite":
        for change in ("update", "delete"):
            op.execute(
                f"CREATE TRIGGER no_{change}_of_answers BEFORE {change} ON answers "
                "BEGIN SELECT RAISE(ABORT, 'answers are only ever added to'); END"
            )
    else:
        op.execute(
            "CREATE TRIGGER no_change_of_answers BEFORE UPDATE OR DELETE OR TRUNCATE ON answers "
            "EXECUTE FUNCTION refuse_change()"
        )
