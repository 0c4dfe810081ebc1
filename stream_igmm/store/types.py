"""Column types that hold any value of a user's, alike on SQLite and PostgreSQL."""

import re
from typing import Any

import msgspec
from sqlalchemy import BigInteger, Dialect, Integer, Text, TypeDecorator

Key = BigInteger().with_variant(Integer(), "sqlite")
"""A 64-bit primary key. SQLite stores rows in its order only if the type is named INTEGER."""

# PostgreSQL refuses NUL, and neither database takes a lone surrogate. U+0001 starts an escape.
_UNSTORABLE = re.compile("[\x00\x01\ud800-\udfff]")
_ESCAPE = re.compile("\x01([0-9a-f]{4})")


class UserText(TypeDecorator[str]):
    """Text that comes back exactly as it was given, and that compares by code point."""

    impl = Text().with_variant(Text(collation="C"), "postgresql")
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return value and _UNSTORABLE.sub(lambda match: f"\x01{ord(match[0]):04x}", value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> str | None:
        return value and _ESCAPE.sub(lambda match: chr(int(match[1], 16)), value)


class JsonText(TypeDecorator[Any]):
    """JSON kept as text, since PostgreSQL's `jsonb` refuses \\u0000 and reorders keys."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: Dialect) -> str | None:
        return None if value is None else msgspec.json.encode(value).decode()

    def process_result_value(self, value: str | None, dialect: Dialect) -> Any:
        return None if value is None else msgspec.json.decode(value)
