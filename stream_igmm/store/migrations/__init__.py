"""Alembic migrations. `open_store` applies those that a database lacks."""
