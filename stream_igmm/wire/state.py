"""A fleet's checkpoint as separate records, so that a commit writes only the parts that changed.

    head         small values, and how many of each other record there are
    model        the fleet's model
    batch/<n>    flights that arrived together, and that the next update will learn from
    memory/<n>   a page of fingerprints, by which repeated flights are recognised
    kept/<n>     a flight that waits for the fleet's first model

Only the records that `head` counts are read, so an old one that was never deleted does no harm.
"""

from collections.abc import Callable
from math import inf
from typing import Annotated, Any, NamedTuple, TypeVar

from msgspec import Meta

from stream_igmm.engine import Checkpoint, FleetModel, Flight
from stream_igmm.engine.batch import Batch, Run, Sighting
from stream_igmm.engine.seen_flights import Pages
from stream_igmm.errors import InputError
from stream_igmm.wire.codec import float32_if_exact
from stream_igmm.wire.envelope import seal, unseal
from stream_igmm.wire.model_format.conversion import from_stored, to_stored
from stream_igmm.wire.model_format.root import StoredModel
from stream_igmm.wire.schema import (
    Array,
    Count,
    Finite,
    Schema,
    Shape,
    Values,
    check_arrays,
    require,
)
from stream_igmm.wire.sources import StoredSource, load_source, store_source

Stored = TypeVar("Stored")
Loaded = TypeVar("Loaded")

_READINGS = Values(-inf, inf, allow_nan=True)
_FINGERPRINT_BYTES = 16
_PAGE_BYTES = 256 * _FINGERPRINT_BYTES


class StoredSighting(NamedTuple):
    cluster: int
    flight_id: str


class StoredHead(Schema, frozen=True):
    fleet: str
    has_model: bool
    runs: Count
    sightings: tuple[StoredSighting, ...]
    opened_at: Finite | None
    timed_out: bool
    first_page: Count
    pages: Count
    kept: Count
    released: Count
    retry_at: Count
    outliers: Count = 0
    backoff: Annotated[int, Meta(ge=0, le=64)] = 0


class StoredRun(Schema, frozen=True):
    flight_ids: Annotated[tuple[str, ...], Shape("n")]
    vectors: Annotated[Array, Shape("n", "D"), _READINGS]


class StoredFlight(Schema, frozen=True):
    flight_id: str
    fleet: str
    vector: Annotated[Array, Shape("D"), _READINGS]
    timestamp: str | int | float | None
    meta: dict[str, Any] | None
    layout: str | None
    source: StoredSource | None
    context: dict[str, str | bool | int | Finite | None] | None = None
    private_context: bool = False


_Part = StoredHead | FleetModel | Run | bytes | Flight


def state_changes(before: Checkpoint | None, after: Checkpoint) -> dict[str, bytes | None]:
    """The records that turn one stored checkpoint into the other. None deletes a record."""
    old, new = _parts(before) if before else {}, _parts(after)
    changes: dict[str, bytes | None] = dict.fromkeys(key for key in old if key not in new)
    for key, part in new.items():
        # Models, runs and flights compare by identity, so this never looks at their numbers.
        if part != old.get(key):
            changes[key] = seal("state", _store_part(part))
    return changes


def part_names(checkpoint: Checkpoint) -> list[str]:
    return list(_parts(checkpoint))


def restore_checkpoint(records: dict[str, bytes]) -> Checkpoint:
    """It takes each record out of `records` as it decodes it, so both are never held in full."""

    def read(key: str, schema: type[Stored], load: Callable[[Stored], Loaded]) -> Loaded:
        try:
            if key not in records:
                raise InputError("it is missing")
            return load(unseal("state", records.pop(key), schema))
        except InputError as error:
            raise InputError(f"the state record {key} can't be used: {error}.") from error

    head = read("head", StoredHead, _checked_head)
    runs = tuple(read(f"batch/{n}", StoredRun, _load_run) for n in range(head.runs))
    page_numbers = range(head.first_page, head.first_page + head.pages)
    pages = tuple(read(f"memory/{n}", bytes, _checked_page) for n in page_numbers)
    return Checkpoint(
        name=head.fleet,
        model=read("model", StoredModel, from_stored) if head.has_model else None,
        batch=Batch(
            runs=runs,
            size=sum(len(run.flight_ids) for run in runs),
            sightings=tuple(Sighting(each.cluster, each.flight_id) for each in head.sightings),
            opened_at=head.opened_at,
            timed_out=head.timed_out,
            outliers=head.outliers,
            backoff=head.backoff,
        ),
        memory=Pages(first=head.first_page, pages=pages),
        kept=tuple(read(f"kept/{n}", StoredFlight, _load_flight) for n in range(head.kept)),
        released=head.released,
        retry_at=head.retry_at,
    )


def decode_stored_model(record: bytes) -> FleetModel:
    """A fleet's record `model` alone."""
    try:
        return from_stored(unseal("state", record, StoredModel))
    except InputError as error:
        raise InputError(f"the state record model can't be used: {error}.") from error


def _parts(checkpoint: Checkpoint) -> dict[str, _Part]:
    batch, memory = checkpoint.batch, checkpoint.memory
    parts: dict[str, _Part] = {"model": checkpoint.model} if checkpoint.model else {}
    parts |= {f"batch/{n}": run for n, run in enumerate(batch.runs)}
    parts |= {f"memory/{n}": page for n, page in enumerate(memory.pages, memory.first)}
    parts |= {f"kept/{n}": flight for n, flight in enumerate(checkpoint.kept)}
    parts["head"] = StoredHead(
        fleet=checkpoint.name,
        has_model=checkpoint.model is not None,
        runs=len(batch.runs),
        sightings=tuple(StoredSighting(each.cluster, each.flight_id) for each in batch.sightings),
        opened_at=batch.opened_at,
        timed_out=batch.timed_out,
        outliers=batch.outliers,
        backoff=batch.backoff,
        first_page=memory.first,
        pages=len(memory.pages),
        kept=len(checkpoint.kept),
        released=checkpoint.released,
        retry_at=checkpoint.retry_at,
    )
    return parts


def _store_part(part: _Part) -> Schema | bytes:
    match part:
        case FleetModel():
            return to_stored(part)
        case Run():
            return StoredRun(flight_ids=part.flight_ids, vectors=float32_if_exact(part.vectors))
        case Flight():
            return _store_flight(part)
        case StoredHead() | bytes():
            return part


def _checked_head(head: StoredHead) -> StoredHead:
    require(head.released <= head.kept, "released", "not exceed `kept`")
    return head


def _checked_page(page: bytes) -> bytes:
    if len(page) % _FINGERPRINT_BYTES or len(page) > _PAGE_BYTES:
        raise InputError(f"its {len(page)} bytes are not a page of fingerprints")
    return page


def _load_run(stored: StoredRun) -> Run:
    check_arrays(stored, {})
    return Run(flight_ids=stored.flight_ids, vectors=stored.vectors)


def _store_flight(flight: Flight) -> StoredFlight:
    return StoredFlight(
        flight_id=flight.flight_id,
        fleet=flight.fleet,
        vector=flight.vector,
        timestamp=flight.timestamp,
        meta=flight.meta,
        layout=flight.layout,
        source=store_source(flight.source) if flight.source else None,
        context=None if flight.context is None else dict(flight.context),
        private_context=flight.private_context,
    )


def _load_flight(stored: StoredFlight) -> Flight:
    check_arrays(stored, {})
    return Flight(
        flight_id=stored.flight_id,
        fleet=stored.fleet,
        vector=stored.vector,
        timestamp=stored.timestamp,
        meta=stored.meta,
        layout=stored.layout,
        source=load_source(stored.source) if stored.source else None,
        context=stored.context,
        private_context=stored.private_context,
    )
