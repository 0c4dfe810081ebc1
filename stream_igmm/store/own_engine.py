"""Whether a store runs its own engine, and by what policy.

Such a store takes nothing from Kafka or a backtest, which would give one fleet two histories.
"""

import msgspec
from sqlalchemy import Connection, select, update

from stream_igmm.engine import Policy
from stream_igmm.errors import InputError
from stream_igmm.store import tables
from stream_igmm.store.database import Store, upsert


def has_own_engine(store: Store) -> bool:
    with store.reading() as connection:
        return stored_policy(connection) is not None


def holds_only_backtests(store: Store) -> bool:
    with store.reading() as connection:
        return stored_policy(connection) is None and not _follows_kafka(connection)


def _follows_kafka(connection: Connection) -> bool:
    return connection.execute(select(tables.offsets).limit(1)).first() is not None


def stored_policy(connection: Connection) -> Policy | None:
    """Whichever process runs a fleet does so by this."""
    stored = connection.scalar(select(tables.own_engine.c.policy))
    return None if stored is None else msgspec.convert(stored, Policy)


def give_own_engine(store: Store, policy: Policy) -> None:
    with store.writing() as connection:
        before = stored_policy(connection)
        if before is None:
            _check_unused(store, connection)
        if before != policy:
            upsert(connection, tables.own_engine, [{"key": 1, "policy": policy}])
            # Every process restores its fleets, and looks for what the new policy makes due.
            revision = tables.states.c.revision + 1
            connection.execute(update(tables.states).values(revision=revision, deadline=0.0))


def refuse_own_engine(store: Store, connection: Connection | None = None) -> None:
    if stored_policy(connection) if connection else has_own_engine(store):
        raise InputError(
            f"the store {store.name} is filled by `ingest --store`, and keeps its own models. "
            "It takes nothing from Kafka, a backtest or a model file: give those another --store."
        )


def _check_unused(store: Store, connection: Connection) -> None:
    if _follows_kafka(connection):
        raise InputError(
            f"the store {store.name} follows Kafka, where its models are. Leave out --store to "
            "send the logs there, or name a new store."
        )
    if connection.execute(select(tables.fleets.c.key).limit(1)).first():
        raise InputError(f"the store {store.name} holds a backtest. Name a new store.")
