"""Flights that only the holder of a key can link to an aircraft, a place or a day."""

import hmac
import re
from collections.abc import Sequence
from dataclasses import replace

from stream_igmm.errors import InputError
from stream_igmm.flights.cut.cutting import Flights
from stream_igmm.flights.details.columns import Detail, Label
from stream_igmm.flights.details.context import Value, as_category
from stream_igmm.flights.layout import ContextKind

_SHORTEST_KEY = 16
_PSEUDONYM = re.compile(r"[0-9a-f]{24}")


def check_key(key: bytes) -> bytes:
    if len(key) < _SHORTEST_KEY:
        raise InputError(
            f"the de-identification key has {len(key)} bytes, so it could be guessed. "
            f"Use at least {_SHORTEST_KEY}, for example from `openssl rand -hex 32`."
        )
    return key


def pseudonym(text: str, key: bytes) -> str:
    """A keyed hash: always the same for one key, so that repeats are still noticed."""
    return hmac.digest(check_key(key), text.encode(errors="surrogatepass"), "sha256")[:12].hex()


def is_pseudonym(text: str) -> bool:
    return bool(_PSEUDONYM.fullmatch(text))


def deidentified(flights: Flights, key: bytes) -> Flights:
    """With hashes for ids, meta and categories. A time identifies as surely, so none is kept."""
    return replace(
        flights,
        ids=tuple(pseudonym(flight_id, key) for flight_id in flights.ids),
        log_ids=tuple(pseudonym(log_id, key) for log_id in flights.log_ids),
        timestamps=(None,) * len(flights),
        details={
            detail: _hashed(detail, values, key)
            for detail, values in flights.details.items()
            if not (isinstance(detail, Label) and detail.is_time)
        },
    )


def _hashed(detail: Detail, values: Sequence[Value], key: bytes) -> Sequence[Value]:
    if isinstance(detail, Label):
        return [None if value is None else pseudonym(str(value), key) for value in values]
    if detail.kind is ContextKind.CATEGORY:
        return [name and pseudonym(name, key) for name in map(as_category, values)]
    # Text among numbers is of no use to the model, and might say anything.
    return [None if isinstance(value, str) else value for value in values]
