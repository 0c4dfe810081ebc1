"""Values as the pages write them."""

from collections.abc import Iterable
from datetime import UTC, datetime
from math import floor, log10

from stream_igmm.charts.plot import tick_label
from stream_igmm.formatting import label_of_pattern, percent

_UNITS = (("day", 86400), ("h", 3600), ("min", 60))


def moment(time: datetime) -> str:
    """In UTC, which the column's heading or the text around it says."""
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M}"


def day(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d}"


def ago(time: datetime) -> str:
    seconds = (datetime.now(UTC) - time).total_seconds()
    for unit, length in _UNITS:
        if (count := int(seconds // length)) >= 1:
            return f"{count:,} {unit}{'s' * (unit == 'day' and count > 1)} ago"
    return "just now"


def length_of_time(seconds: float) -> str:
    hours, minutes = divmod(round(seconds / 60), 60)
    return (
        f"{hours} h {minutes:02} min"
        if hours
        else f"{minutes} min"
        if minutes
        else f"{seconds:.0f} s"
    )


def label(name: str) -> str:
    """A name from a message, such as `false_alarm`, as words."""
    return name.replace("_", " ").capitalize()


def sentence(message: object) -> str:
    """Errors are written to follow "Error: " on a command line."""
    words = str(message)
    return words[:1].upper() + words[1:]


def number(value: float | None) -> str:
    """To three figures, or to the unit from 100 up."""
    if value is None:
        return "missing"
    return (f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}").replace("-", "−")


def told_apart(first: float | None, second: float | None) -> tuple[str, str]:
    """With enough figures to show their difference, as two latitudes need."""
    if first is None or second is None or not 0 < abs(first - second) < abs(second) / 20:
        return number(first), number(second)
    decimals = min(max(0, 1 - floor(log10(abs(first - second)))), 12)
    return tick_label(round(first, decimals)), tick_label(round(second, decimals))


def pattern_label(pattern: int, name: str | None) -> str:
    return sentence(label_of_pattern(pattern, name))


def pairs(values: Iterable[str], labelled: bool = False) -> list[tuple[str, str]]:
    """The choices of a menu: each value with its words."""
    return [(value, label(value) if labelled else value) for value in values]


def points(difference: float) -> str:
    """A difference between two shares, in percentage points and with its sign."""
    size = percent(abs(difference)).removesuffix("%")
    return size if size == "0" else f"{'−' if difference < 0 else '+'}{size}"
