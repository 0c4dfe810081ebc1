"""The values of a context, and their kinds."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import isfinite, nan

from stream_igmm.flights.layout import ContextField, ContextKind
from stream_igmm.flights.read.names import loose_name, words_of

Value = str | int | float | None
"""None is a missing value."""
Context = Mapping[str, Value]
"""One flight's context, by name."""

_WHOLE_NUMBER = re.compile(r"[0-9]{1,15}(?:\.0+)?")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_CATEGORY_NAME = re.compile(
    r"(.* )?(runway|rwy|airport|aerodrome|airfield|origin|destination|type|variant|tail|"
    r"registration|aircraft|flaps?|conf|config|configuration|sid)( (id|no|number|code|setting))?"
)
_ANGLE_NAME = re.compile(r"wd|wnddr|winddir(ection)?(deg)?|.*(heading|hdg|bearing)")
_WEATHER_OR_LOAD_NAME = re.compile(
    r"oat|sat|tat|((outside|ambient|static|total)?(air)?temp(erature)?)[cf]?|isadev(iation)?|"
    r"(head|cross|tail)?(wind|wnd).*|win(alg|crs)|w[sd]|qnh|humidity|densityalt(itude)?|"
    r"(field|airport|runway)?elev(ation)?|(gross|takeoff|landing)?(weight|mass)|gw|tow"
)


def as_number(value: Value) -> float:
    """NaN unless the value is a finite number, or text that spells one."""
    if value is None or (isinstance(value, str) and not _NUMBER.fullmatch(value.strip())):
        return nan
    return number if isfinite(number := float(value)) else nan


def as_category(value: Value) -> str | None:
    """One spelling for each category, so that runway 8, 8.0 and "08" are the same."""
    if value is None or (isinstance(value, float) and not isfinite(value)):
        return None
    text = str(int(value) if isinstance(value, bool) else value).strip()
    return str(int(float(text))) if _WHOLE_NUMBER.fullmatch(text) else text or None


def kind_by_name(name: str) -> ContextKind:
    if _CATEGORY_NAME.fullmatch(" ".join(words_of(name))):
        return ContextKind.CATEGORY
    return ContextKind.ANGLE if _ANGLE_NAME.fullmatch(loose_name(name)) else ContextKind.NUMBER


def settled(context_field: ContextField, values: Iterable[Value]) -> ContextField:
    """The field as a category, if most of its values are not numbers."""
    given = [value for value in values if as_category(value) is not None]
    words = sum(not isfinite(as_number(value)) for value in given)
    return (
        replace(context_field, kind=ContextKind.CATEGORY)
        if 2 * words > len(given)
        else context_field
    )


def sounds_like_context(name: str) -> bool:
    """Whether the name is that of the weather, the load or the place."""
    is_place = re.search("runway|rwy|airport|aerodrome|airfield|type$", loose_name(name))
    return bool(is_place or _WEATHER_OR_LOAD_NAME.fullmatch(loose_name(name)))
