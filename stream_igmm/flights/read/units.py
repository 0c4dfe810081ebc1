"""Units of measurement, in the spellings that files use."""

import re

# Each string lists the spellings of one unit. A heading such as "height (ft)" loses these from
# its name. Column names are part of a layout's hash, so new spellings go in the next table.
_UNITS_CUT_FROM_HEADINGS = (
    "s sec secs second seconds", "ms", "min", "h", "hz", "hh:mm:ss", "utc",
    "ft feet", "m", "km", "nm", "kt kts kn knot knots", "km/h kph", "mph", "m/s", "mach",
    "ft/min fpm", "ft/s", "m/s2 m/s² m/s^2", "g", "deg ° degree degrees", "rad", "deg/s °/s",
    "kg", "t tonnes", "lb lbs", "gal gals", "l", "kg/h", "lb/h pph", "gal/h gph",
    "c °c degc", "f °f degf", "k", "psi", "hpa mb mbar", "inhg", "pa", "bar",
    "% pct percent", "rpm", "v volts", "a amps", "ddm", "counts", "- unit units",
)  # fmt: skip
# These are compared without their spaces. Each string starts with the unit's usual spelling.
_FURTHER_SPELLINGS = (
    "ms msec millis millisecond milliseconds", "us μs usec micros microsecond microseconds",
    "ns nsec nanos nanosecond nanoseconds", "min mins minute minutes", "h hr hrs hour hours",
    "ft foot ftmsl ftbaro ftwgs ftagl", "m meter meters metre metres", "m/s m/sec mps",
    "ft/min feet/min feetperminute", "deg/s deg/sec", "rad radians", "c celsius", "f fahrenheit",
    "gal gallons", "gal/h gal/hr gal/hour gallonsperhour", "inhg inchhg", "mhz",
    "rpm rotationsperminute", "km/h kmh km/hr", "m/s2 m/s/s",
)  # fmt: skip
_SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}

_CUT_FROM_HEADINGS = {word for unit in _UNITS_CUT_FROM_HEADINGS for word in unit.split()}
_USUAL_SPELLING = {
    word: unit.split()[0]
    for unit in _UNITS_CUT_FROM_HEADINGS + _FURTHER_SPELLINGS
    for word in unit.split()
}
_BRACKETED_END = re.compile(r"(.+?) ?[(\[]([^()\[\]]+)[)\]]")


def bare_unit(cell: str) -> str:
    """A unit without the brackets or the comment mark that a header puts around it."""
    return cell.strip("#()[] ")


def known_unit(text: str) -> str | None:
    """The usual spelling of a unit, or None if the text is not known to be one."""
    return _USUAL_SPELLING.get(bare_unit(text).replace(" ", "").casefold())


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, or None for any other text."""
    return _SECONDS_IN.get(known_unit(unit) or "")


def split_brackets(heading: str) -> tuple[str, str]:
    """The heading without the brackets at its end, and what they hold."""
    match = _BRACKETED_END.fullmatch(heading)
    return (match[1], match[2]) if match else (heading, "")


def split_unit(heading: str) -> tuple[str, str]:
    """The column's name and its unit, for a heading such as "height (ft)"."""
    name, unit = split_brackets(heading)
    return (name, unit) if bare_unit(unit).casefold() in _CUT_FROM_HEADINGS else (heading, "")


def unit_in_brackets(heading: str) -> str:
    """The unit at the end of a heading, in any known spelling, or else nothing."""
    unit = split_brackets(heading)[1]
    return unit if known_unit(unit) else ""
