"""Alembic runs this file. The migrations share the caller's transaction, so a crash undoes them."""

from alembic import context

from stream_igmm.store.database import VERSION_TABLE

context.configure(context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()
