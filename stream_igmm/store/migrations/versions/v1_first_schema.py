"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None

_KEY = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_TEXT = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "alerts",
        sa.Column("key", _KEY, nullable=False),
        sa.Column("alert_id", _TEXT, nullable=False),
        sa.Column("fleet", sa.BigInteger(), nullable=False),
        sa.Column("kind", _TEXT, nullable=False),
        sa.Column("severity", sa.Text(), nullable=False),
        sa.Column("rank", sa.Double(), nullable=False),
        sa.Column("time", sa.Double(), nullable=False),
        sa.Column("received", sa.Double(), nullable=False),
        sa.Column("dated_by", sa.BigInteger(), nullable=True),
        sa.Column("flight", sa.BigInteger(), nullable=True),
        sa.Column("pattern", sa.BigInteger(), nullable=True),
        sa.Column("alike", sa.Text(), nullable=False),
        sa.Column("verdict", sa.Text(), nullable=False),
        sa.Column("verdict_by", _TEXT, nullable=True),
        sa.Column("verdict_at", sa.Double(), nullable=True),
        sa.Column("comments", sa.Integer(), nullable=False),
        sa.Column("tags", sa.Text(), nullable=False),
        sa.Column("words", _TEXT, nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("key"),
    )
    op.create_index("alerts_by_dating_flight", "alerts", ["dated_by"])
    op.create_index("alerts_by_id", "alerts", ["alert_id"], unique=True)
    op.create_index("alerts_by_rank", "alerts", ["rank", "key"])
    op.create_index("alerts_by_time", "alerts", ["time", "key"])
    op.create_index("alerts_by_verdict", "alerts", ["verdict", "fleet", "severity"])
    op.create_table(
        "blocks",
        sa.Column("fleet", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("number", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("fleet", "name", "number"),
    )
    op.create_index("blocks_by_revision", "blocks", ["fleet", "name", "revision"])
    op.create_table(
        "decisions",
        sa.Column("key", _KEY, nullable=False),
        sa.Column("fleet", sa.BigInteger(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("entry", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("key"),
    )
    op.create_index("decisions_by_digest", "decisions", ["fleet", "digest"], unique=True)
    op.create_table(
        "fleets",
        sa.Column("key", _KEY, nullable=False),
        sa.Column("name", _TEXT, nullable=False),
        sa.Column("deleted", sa.Boolean(), nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("last_heard", sa.Double(), nullable=True),
        sa.Column("last_scored", sa.BigInteger(), nullable=True),
        sa.Column("current", sa.BigInteger(), nullable=True),
        sa.Column("fields", sa.Text(), nullable=False),
        sa.Column("sketched", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("key"),
    )
    op.create_index("fleets_by_name", "fleets", ["name"], unique=True)
    op.create_table(
        "flights",
        sa.Column("key", _KEY, autoincrement=False, nullable=False),
        sa.Column("fleet", sa.BigInteger(), nullable=False),
        sa.Column("flight_id", _TEXT, nullable=False),
        sa.Column("time", sa.Double(), nullable=False),
        sa.Column("dated", sa.Boolean(), nullable=False),
        sa.Column("meta", sa.Text(), nullable=True),
        sa.Column("context", sa.Text(), nullable=True),
        sa.Column("vector_hashes", sa.Text(), nullable=False),
        sa.Column("score_hashes", sa.Text(), nullable=False),
        sa.Column("judged_vector", sa.Integer(), nullable=True),
        sa.PrimaryKeyConstraint("key"),
    )
    op.create_index("flights_by_id", "flights", ["fleet", "flight_id"], unique=True)
    op.create_table(
        "mentions",
        sa.Column("flight", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("alert", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.PrimaryKeyConstraint("flight", "alert"),
    )
    op.create_table(
        "models",
        sa.Column("key", _KEY, autoincrement=False, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("key"),
    )
    op.create_table(
        "notes",
        sa.Column("key", _KEY, nullable=False),
        sa.Column("alert", sa.BigInteger(), nullable=False),
        sa.Column("verdict", sa.Text(), nullable=True),
        sa.Column("comment", _TEXT, nullable=False),
        sa.Column("author", _TEXT, nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("key"),
    )
    op.create_index("notes_by_alert", "notes", ["alert"])
    op.create_table(
        "offsets",
        sa.Column("topic", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("partition", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("topic_id", sa.Text(), nullable=False),
        sa.Column("next", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("topic", "partition"),
    )
    op.create_table(
        "profiles",
        sa.Column("key", _KEY, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("key"),
    )
    op.create_table(
        "scores",
        sa.Column("flight", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("number", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("log_likelihood", sa.Double(), nullable=False),
        sa.Column("threshold", sa.Double(), nullable=False),
        sa.Column("outlier", sa.Boolean(), nullable=False),
        sa.Column("cluster", sa.BigInteger(), nullable=False),
        sa.Column("model_version", sa.BigInteger(), nullable=False),
        sa.Column("cluster_status", _TEXT, nullable=False),
        sa.Column("novelty", sa.Double(), nullable=False),
        sa.Column("pattern", sa.BigInteger(), nullable=False),
        sa.Column("pattern_name", _TEXT, nullable=True),
        sa.Column("filled", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("flight", "number"),
    )
    op.create_table(
        "vectors",
        sa.Column("flight", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("number", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("received", sa.Double(), nullable=False),
        sa.Column("size", sa.Integer(), nullable=False),
        sa.Column("layout", _TEXT, nullable=True),
        sa.Column("time", sa.Double(), nullable=True),
        sa.Column("meta", sa.Text(), nullable=True),
        sa.Column("context", sa.Text(), nullable=True),
        sa.Column("private_context", sa.Boolean(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("flight", "number"),
    )
    op.create_index("vectors_by_age", "vectors", ["received"])
    op.create_table(
        "versions",
        sa.Column("key", _KEY, nullable=False),
        sa.Column("fleet", sa.BigInteger(), nullable=False),
        sa.Column("version", sa.BigInteger(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("lineage", _TEXT, nullable=False),
        sa.Column("created", sa.Double(), nullable=False),
        sa.Column("cause", sa.Text(), nullable=False),
        sa.Column("flights_seen", sa.BigInteger(), nullable=False),
        sa.Column("threshold", sa.Double(), nullable=False),
        sa.Column("alpha", sa.Double(), nullable=False),
        sa.Column("frozen", sa.Boolean(), nullable=False),
        sa.Column("surging", sa.Boolean(), nullable=False),
        sa.Column("lasting", sa.Boolean(), nullable=False),
        sa.Column("numbering", sa.BigInteger(), nullable=False),
        sa.Column("numbered_since", sa.BigInteger(), nullable=False),
        sa.Column("clusters", sa.Text(), nullable=False),
        sa.Column("joined", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("key"),
    )
    op.create_index("versions_by_lineage", "versions", ["fleet", "lineage", "version"])
    op.create_index("versions_by_number", "versions", ["fleet", "version", "digest"], unique=True)
    _forbid_changes("notes", "decisions")


def _forbid_changes(*tables: str) -> None:
    refusal = "'verdicts, comments and decisions are only ever added to'"
    if op.get_bind().dialect.name == "sqlite":
        for table in tables:
            for change in ("update", "delete"):
                op.execute(
                    f"CREATE TRIGGER no_{change}_of_{table} BEFORE {change} ON {table} "
                    f"BEGIN SELECT RAISE(ABORT, {refusal}); END"
                )
        return
    op.execute(
        "CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql "
        f"AS $$ BEGIN RAISE EXCEPTION {refusal}; END $$"
    )
    for table in tables:
        op.execute(
            f"CREATE TRIGGER no_change_of_{table} BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
            "EXECUTE FUNCTION refuse_change()"
        )
