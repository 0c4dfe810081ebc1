"""A fleet's checkpoint as separate records, so that a commit writes only the parts that changed.

    head         small values, and how many of each other record there are
    model        the fleet's model, with `array/...`: see `model_records`
    batch/<n>    flights that arrived together, and that the next update will learn from
    memory/<n>   a page of fingerprints, by which repeated flights are recognised
    incident/<n> a run of alerts that have one cause
    details/<n>  a page of the latest flights' `timestamp` and `meta`, as JSON
    kept/<n>     a flight that waits for the fleet's first model
    description  what its programme last said of the fleet

Only the records that `head` counts are read, so an old one that was never deleted does no harm.
"""

from collections.abc import Callable
from math import inf
from typing import Annotated, Any, NamedTuple, Self, TypeVar

from msgspec import Meta, json

from stream_igmm.engine import Checkpoint, Description, FleetModel, Flight
from stream_igmm.engine.alerting.details import DetailPages, Details
from stream_igmm.engine.alerting.incidents import Incident, KnownIncidents
from stream_igmm.engine.batch import Batch, Burst, Run, Sighting
from stream_igmm.engine.review.decision_log import Decision
from stream_igmm.engine.seen_flights import Pages
from stream_igmm.errors import InputError
from stream_igmm.wire.copying import copied
from stream_igmm.wire.descriptions import decode_description, encode_description
from stream_igmm.wire.encoding import (
    DECODING_ERRORS,
    Array,
    Count,
    Finite,
    Schema,
    Shape,
    Values,
    check_arrays,
    float32_if_exact,
    require,
    seal,
    unseal,
)
from stream_igmm.wire.flights import StoredSource
from stream_igmm.wire.model_format.root import StoredDecision
from stream_igmm.wire.state.model_records import STATE_VERSION, ModelRecords

Stored = TypeVar("Stored")
Loaded = TypeVar("Loaded")

_READINGS = Values(-inf, inf, allow_nan=True)
_FINGERPRINT_BYTES = 16
_PAGE_BYTES = 256 * _FINGERPRINT_BYTES
_PAGE_GROWTH = 16 * _FINGERPRINT_BYTES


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
    burst_start: Count = 0
    backoff: Annotated[int, Meta(ge=0, le=64)] = 0
    newest_fingerprints: bytes = b""
    """The end of the last page of `memory`, which would else be written again for each flight."""
    judged: Count = 0
    incidents: Count = 0
    pattern_incidents: tuple[tuple[str, str], ...] = ()
    first_details: Count = 0
    details: Count = 0
    has_description: bool = False

    @property
    def format_version(self) -> int:
        return STATE_VERSION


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
    log_id: str | None = None
    log_span: tuple[Finite, Finite] | None = None
    description: bytes | None = None
    tested: bool = False


class StoredIncident(Schema, frozen=True):
    id: str
    subject: str
    last: Count
    flights: tuple[str, ...]
    outline: Annotated[Array | None, Shape(2, "P", "S"), Values(0)]
    was_high: bool


class _StoredLog(Schema, frozen=True):
    log: tuple[StoredDecision, ...] = ()


_Part = StoredHead | Run | bytes | Flight | Incident | Description


class FleetRecords:
    """Remembers what has been stored of one fleet, and so knows what a commit must write."""

    def __init__(self, name: str) -> None:
        self.checkpoint = Checkpoint(name)
        self._parts: dict[str, _Part] = {}
        self._model = ModelRecords()

    @property
    def names(self) -> list[str]:
        return [*self._model.names, *self._parts]

    def save(self, checkpoint: Checkpoint) -> dict[str, bytes | None]:
        """The records that store `checkpoint` in place of the last one. None deletes a record."""
        old, new = self._parts, _parts(checkpoint)
        self.checkpoint, self._parts = checkpoint, new
        changes = self._model.save(checkpoint.model) | {key: None for key in old if key not in new}
        for key, part in new.items():
            # Runs and flights compare by identity, so this never looks at their numbers.
            if part != old.get(key):
                changes[key] = seal("state", _store_part(part))
        return changes

    @classmethod
    def restore(cls, records: dict[str, bytes]) -> Self:
        """It takes each record out of `records` to decode it, so both are never held in full."""
        head = _read(records, "head", StoredHead, _checked_head)
        restored = cls(head.fleet)

        def read_all(kind: str, numbers: range, schema: type[Stored], load: Any) -> tuple[Any, ...]:
            parts = {f"{kind}/{n}": _read(records, f"{kind}/{n}", schema, load) for n in numbers}
            restored._parts |= parts
            return tuple(parts.values())

        runs = read_all("batch", range(head.runs), StoredRun, _load_run)
        page_numbers = range(head.first_page, head.first_page + head.pages)
        pages = read_all("memory", page_numbers, bytes, _checked_page)
        if head.newest_fingerprints:
            pages = (*pages[:-1], _checked_page(pages[-1] + head.newest_fingerprints))
        incidents = read_all("incident", range(head.incidents), StoredIncident, _load_incident)
        detail_numbers = range(head.first_details, head.first_details + head.details)
        details = read_all("details", detail_numbers, bytes, _checked_details)
        restored._parts["head"] = head
        description = None
        if head.has_description:
            description = _read(records, "description", bytes, decode_description)
            restored._parts["description"] = description
        restored.checkpoint = Checkpoint(
            name=head.fleet,
            model=_restore_model(records, restored._model) if head.has_model else None,
            batch=Batch(
                runs=runs,
                size=sum(len(run.flight_ids) for run in runs),
                sightings=tuple(Sighting(each.cluster, each.flight_id) for each in head.sightings),
                opened_at=head.opened_at,
                timed_out=head.timed_out,
                burst=Burst(head.burst_start, head.outliers, head.backoff),
            ),
            fingerprints=Pages(first=head.first_page, pages=pages),
            kept=read_all("kept", range(head.kept), StoredFlight, _load_flight),
            released=head.released,
            retry_at=head.retry_at,
            incidents=KnownIncidents(head.judged, incidents, dict(head.pattern_incidents)),
            details=DetailPages(head.first_details, details),
            description=description,
        )
        return restored


def _restore_model(records: dict[str, bytes], into: ModelRecords) -> FleetModel:
    def read_block(key: str) -> bytes:
        return _read(records, key, bytes, bytes)

    return _read(records, "model", dict[str, Any], lambda tree: into.restore(tree, read_block))


def decode_stored_log(record: bytes) -> tuple[Decision, ...]:
    """The decision log in a fleet's record `model`."""
    stored = _read({"model": record}, "model", _StoredLog, lambda model: model.log)
    return tuple(copied(decision, Decision) for decision in stored)


def _read(
    records: dict[str, bytes], key: str, schema: type[Stored], load: Callable[[Stored], Loaded]
) -> Loaded:
    try:
        if key not in records:
            raise InputError("it is missing")
        return load(unseal("state", records.pop(key), schema))
    except InputError as error:
        raise InputError(f"the state record {key} can't be used: {error}") from error


def _parts(checkpoint: Checkpoint) -> dict[str, _Part]:
    batch, fingerprints = checkpoint.batch, checkpoint.fingerprints
    pages, newest = list(fingerprints.pages), b""
    if pages:
        end = len(pages[-1]) // _PAGE_GROWTH * _PAGE_GROWTH
        pages[-1], newest = pages[-1][:end], pages[-1][end:]
    parts: dict[str, _Part] = {f"batch/{n}": run for n, run in enumerate(batch.runs)}
    parts |= {f"memory/{n}": page for n, page in enumerate(pages, fingerprints.first)}
    parts |= {f"kept/{n}": flight for n, flight in enumerate(checkpoint.kept)}
    parts |= {"description": checkpoint.description} if checkpoint.description else {}
    incidents, details = checkpoint.incidents, checkpoint.details
    parts |= {f"incident/{n}": run for n, run in enumerate(incidents.runs)}
    parts |= {f"details/{n}": page for n, page in enumerate(details.pages, details.first)}
    parts["head"] = StoredHead(
        fleet=checkpoint.name,
        has_model=checkpoint.model is not None,
        runs=len(batch.runs),
        sightings=tuple(StoredSighting(each.cluster, each.flight_id) for each in batch.sightings),
        opened_at=batch.opened_at,
        timed_out=batch.timed_out,
        outliers=batch.burst.outliers,
        burst_start=batch.burst.start,
        backoff=batch.burst.backoff,
        first_page=fingerprints.first,
        pages=len(fingerprints.pages),
        kept=len(checkpoint.kept),
        released=checkpoint.released,
        retry_at=checkpoint.retry_at,
        newest_fingerprints=newest,
        judged=incidents.flights,
        incidents=len(incidents.runs),
        pattern_incidents=tuple(incidents.patterns.items()),
        first_details=details.first,
        details=len(details.pages),
        has_description=checkpoint.description is not None,
    )
    return parts


def _store_part(part: _Part) -> Schema | bytes:
    match part:
        case Run():
            return StoredRun(flight_ids=part.flight_ids, vectors=float32_if_exact(part.vectors))
        case Flight():
            context = None if part.context is None else dict(part.context)
            description = part.description and encode_description(part.description)
            return copied(part, StoredFlight, context=context, description=description)
        case Description():
            return encode_description(part)
        case Incident():
            return copied(part, StoredIncident)
        case StoredHead() | bytes():
            return part


def _checked_head(head: StoredHead) -> StoredHead:
    require(head.released <= head.kept, "released", "not exceed `kept`")
    require(head.pages or not head.newest_fingerprints, "pages", "count the newest page")
    return head


def _checked_page(page: bytes) -> bytes:
    if len(page) % _FINGERPRINT_BYTES or len(page) > _PAGE_BYTES:
        raise InputError(f"its {len(page)} bytes are not a page of fingerprints")
    return page


def _checked_details(page: bytes) -> bytes:
    try:
        json.decode(page, type=list[Details])
    except DECODING_ERRORS as error:
        raise InputError(f"it is not a page of flights' details ({error})") from error
    return page


def _load_incident(stored: StoredIncident) -> Incident:
    check_arrays(stored, {})
    return copied(stored, Incident)


def _load_run(stored: StoredRun) -> Run:
    check_arrays(stored, {})
    return Run(flight_ids=stored.flight_ids, vectors=stored.vectors)


def _load_flight(stored: StoredFlight) -> Flight:
    check_arrays(stored, {})
    description = decode_description(stored.description) if stored.description else None
    return copied(stored, Flight, description=description, log=None)
