"""What our own senders add to a flight: its fleet's description, and a whole log."""

import zlib
from functools import lru_cache
from typing import Annotated, NamedTuple

from msgspec import Meta

from stream_igmm.engine.flight import Description
from stream_igmm.engine.policy import MOST_KEPT
from stream_igmm.errors import InputError
from stream_igmm.flights.whole_log import WholeLog
from stream_igmm.wire.copying import copied
from stream_igmm.wire.encoding import Count, Finite, Schema, pack, require, unpack
from stream_igmm.wire.model_format.conversion import load_layout
from stream_igmm.wire.model_format.layout import StoredLayout
from stream_igmm.wire.model_format.validation import check_layout

LARGEST_DESCRIPTION = 64 * 2**10
_LARGEST_UNPACKED = 2**20
_CACHED = 1024


class StoredDescription(Schema, frozen=True):
    layout: StoredLayout
    history: Annotated[int, Meta(ge=1, le=MOST_KEPT)] | None = None
    from_programme: bool = False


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


class StoredLog(Schema, frozen=True):
    rows: bytes
    spells: tuple[StoredSpell, ...]
    measurements: dict[str, Finite | None]


# Every flight of a fleet carries the same bytes, so each way is worked out once.
@lru_cache(_CACHED)
def encode_description(description: Description) -> bytes:
    plain = pack(copied(description, StoredDescription))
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


def store_log(log: WholeLog) -> StoredLog:
    return copied(log, StoredLog)


def load_log(stored: StoredLog, description: Description) -> WholeLog:
    limits, parameters = len(description.limits.in_force), len(description.layout.parameters)
    for spell in stored.spells:
        known = spell.limit < limits and all(r.parameter < parameters for r in spell.readings)
        require(known, "spells", "name its description's limits and parameters")
    return copied(stored, WholeLog)
