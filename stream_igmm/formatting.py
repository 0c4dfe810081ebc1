"""Numbers, times and users' text, as people read them in a terminal, a page or a spreadsheet."""

import json
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from math import floor

_FORMULA = re.compile(r"[\t\r]|\s*[=@]|\s*[+-](?!\d+\Z)")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def printable(text: object) -> str:
    """With line breaks, terminal escapes and direction overrides spelled out, as in `\\x1b`."""
    text = str(text)
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def csv_cell(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running text such as `=1+1`."""
    if _FORMULA.match(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def as_text(value: object) -> str:
    """A value from `meta`, which may be any JSON."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def listing(names: Sequence[str], most: int = 40) -> str:
    """Such as "a, b and 3 more"."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def label_of_pattern(pattern: int, name: str | None) -> str:
    """Such as "pattern 3", or "pattern 3 (late rotation)" once it has a name."""
    return f"pattern {pattern} ({name})" if name else f"pattern {pattern}"


def percent(share: float) -> str:
    """To two figures: 0.05%, 1%, 6.1%, 53%, 100%. Nearly all is not rounded up to all."""
    if 0.99 < share < 1:
        return f"{floor(share * 1000) / 10:g}%"
    return f"{float(f'{100 * share:.2g}'):g}%"


def percent_range(shares: tuple[float, float]) -> str:
    low, high = shares
    return f"{percent(low)} to {percent(high)}" if low else f"up to {percent(high)}"


def utc(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
