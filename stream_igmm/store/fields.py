"""A flight's `meta` and `context` as fields to group by."""

from collections.abc import Mapping
from typing import Any

from xxhash import xxh3_64_intdigest

MOST_FIELDS = 64
"""A fleet's further fields are kept with each flight, but can't be grouped by."""


def field_values(meta: Any, context: Any = None) -> dict[str, str]:
    """Text, numbers and booleans as text. Lists, maps and nulls are left out."""
    return {
        name: _as_text(value)
        for source in (context, meta)
        if isinstance(source, Mapping)
        for name, value in source.items()
        if isinstance(value, str | int | float)
    }


def code(text: str) -> int:
    """A 64-bit hash that is never 0."""
    return xxh3_64_intdigest(text.encode(errors="surrogatepass")) or 1


def tag(name: str, value: str) -> str:
    return f"<{code(name) ^ code(f'={value}'):x}>"


def tags(values: Mapping[str, str]) -> str:
    """Text that contains `tag(name, value)` for exactly these fields."""
    return "".join(tag(name, value) for name, value in values.items())


def _as_text(value: str | float) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
