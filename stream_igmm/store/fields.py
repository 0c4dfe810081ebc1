"""A flight's `meta` and `context` as fields to group by, and its `timestamp` as a time."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from xxhash import xxh3_64_intdigest

MOST_FIELDS = 64
"""A fleet's further fields are kept with each flight, but can't be grouped by."""

EARLIEST, LATEST = 1e8, 8e9
"""1973 and 2223. A number below is more likely a counter than a time."""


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


def seconds_of(timestamp: object) -> float | None:
    """From ISO 8601 (UTC unless it has a zone), or seconds to nanoseconds since the epoch."""
    if isinstance(timestamp, str):
        try:
            moment = datetime.fromisoformat(timestamp.strip())
            seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except (ValueError, OverflowError):
            seconds = 0
        if EARLIEST <= seconds < LATEST:
            return seconds
    try:
        number = float(timestamp)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return None
    in_seconds = (number / unit for unit in (1, 1e3, 1e6, 1e9))
    return next((each for each in in_seconds if EARLIEST <= each < LATEST), None)


def _as_text(value: str | float) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
