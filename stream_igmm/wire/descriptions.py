"""What our own senders add to a flight: its fleet's description, and a whole log."""

import zlib
from functools import lru_cache
from typing import Annotated, NamedTuple

from msgspec import Meta

from stream_igmm.engine.flight import Description, Flight
from stream_igmm.engine.policy import MOST_KEPT
from stream_igmm.errors import InputError
from stream_igmm.flights.whole_log import WholeLog
from stream_igmm.wire.copying import copied
from stream_igmm.wire.encoding import Count, Finite, Schema, pack, require, unpack
from stream_igmm.wire.model_format.conversion import load_layout, store_layout
from stream_igmm.wire.model_format.layout import StoredLayout
from stream_igmm.wire.model_format.validation import check_layout

LARGEST_DESCRIPTION = 64 * 2**10
_LARGEST_UNPACKED = 2**20
_CACHED = 1024


class StoredDescription(Schema, frozen=True):
    layout: StoredLayout
    history: Annotated[int, Meta(ge=1, le=MOST_KEPT)] | None = None
    from_programme: bool = False
    overrules: str = ""
    decided: Finite = 0.0


class StoredReading(NamedTuple):
    parameter: Count
    value: Finite
    bound: Finite | None


class StoredSpell(NamedTuple):
    limit: Count
    start: Finite
    end: Finite
    worst: Finite
    readings: tuple[StoredReading, ...]


class StoredWholeLog(Schema, frozen=True):
    rows: bytes
    spells: tuple[StoredSpell, ...]
    measurements: dict[str, Finite | None]


class Additions(Schema, frozen=True, gc=False):
    """A flight's field `igmm`, a name that no producer has for a field of its own."""

    description: bytes | None = None
    log_span: tuple[Finite, Finite] | None = None
    log: StoredWholeLog | None = None


# Every flight of a fleet carries the same bytes, so each way is worked out once.
@lru_cache(_CACHED)
def encode_description(description: Description) -> bytes:
    plain = pack(copied(description, StoredDescription, layout=store_layout(description.layout)))
    packed = zlib.compress(plain)
    if len(plain) > _LARGEST_UNPACKED or len(packed) > LARGEST_DESCRIPTION:
        raise InputError("the spec is too large to go with each flight. Give it fewer parameters.")
    return packed


@lru_cache(_CACHED)
def decode_description(packed: bytes) -> Description:
    try:
        plain = zlib.decompressobj().decompress(packed, _LARGEST_UNPACKED)
    except zlib.error as error:
        raise InputError(f"it can't be unpacked ({error})") from error
    stored = unpack(plain, StoredDescription)
    check_layout(stored.layout)
    return copied(stored, Description, layout=load_layout(stored.layout))


def additions_of(flight: Flight) -> Additions | None:
    if flight.description is None:
        return None
    log = copied(flight.log, StoredWholeLog) if flight.log else None
    return Additions(encode_description(flight.description), flight.log_span, log)


def take_additions(flight: Flight, given: Additions) -> None:
    """Add them to a flight that has just been decoded, if they agree with it."""
    if given.description is None:
        return
    description = decode_description(given.description)
    layout, limits = description.layout, description.limits.in_force
    require(layout.size == len(flight.vector), "description", "be that of its vector")
    require(layout.hash == flight.layout, "description", "be that of its `layout`")
    require(layout.whole_log == bool(given.log), "log", "come with a spec that has no window")
    for spell in given.log.spells if given.log else ():
        named = all(each.parameter < len(layout.parameters) for each in spell.readings)
        require(named and spell.limit < len(limits), "spells", "name what its description has")
    flight.description, flight.log_span = description, given.log_span
    flight.log = copied(given.log, WholeLog) if given.log else None
