"""A fleet's checkpoint as records by key, of which a commit writes only those that changed.

`head` is small and names the live records, so a stale one that was never deleted does no harm.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

from stream_igmm.engine import Checkpoint, FleetModel, Flight
from stream_igmm.engine.batch import Batch, Run, Sighting
from stream_igmm.engine.seen_flights import Pages
from stream_igmm.errors import InputError
from stream_igmm.wire.codec import narrowed, seal, unseal

T = TypeVar("T")


@dataclass(frozen=True)
class _Head:
    fleet: str
    has_model: bool
    runs: int
    sightings: tuple[Sighting, ...]
    opened_at: float | None
    timed_out: bool
    first_page: int
    pages: int
    kept: int
    released: int
    retry_at: int


def state_changes(before: Checkpoint | None, after: Checkpoint) -> dict[str, bytes | None]:
    """The records to write, and with None those to delete, to get from one to the other."""
    old, new = _parts(before) if before else {}, _parts(after)
    changes: dict[str, bytes | None] = dict.fromkeys(key for key in old if key not in new)
    for key, part in new.items():
        # Models, runs and flights compare by identity, so this never looks at their numbers.
        if part != old.get(key):
            stored = (
                replace(part, vectors=narrowed(part.vectors)) if isinstance(part, Run) else part
            )
            changes[key] = seal("state", stored)
    return changes


def restore_checkpoint(records: Mapping[str, bytes]) -> Checkpoint:
    def read(key: str, kind: type[T]) -> T:
        try:
            if key not in records:
                raise InputError("it is missing")
            return unseal("state", records[key], kind)
        except InputError as error:
            raise InputError(f"the state record {key} can't be used: {error}.") from error

    head = read("head", _Head)
    runs = tuple(read(f"batch/{n}", Run) for n in range(head.runs))
    size = sum(len(run.flight_ids) for run in runs)
    pages = range(head.first_page, head.first_page + head.pages)
    return Checkpoint(
        name=head.fleet,
        model=read("model", FleetModel) if head.has_model else None,
        batch=Batch(runs, size, head.sightings, head.opened_at, head.timed_out),
        memory=Pages(head.first_page, tuple(read(f"memory/{n}", bytes) for n in pages)),
        kept=tuple(read(f"kept/{n}", Flight) for n in range(head.kept)),
        released=head.released,
        retry_at=head.retry_at,
    )


def _parts(checkpoint: Checkpoint) -> dict[str, object]:
    batch, memory = checkpoint.batch, checkpoint.memory
    parts: dict[str, object] = {"model": checkpoint.model} if checkpoint.model else {}
    parts |= {f"batch/{n}": run for n, run in enumerate(batch.runs)}
    parts |= {f"memory/{n}": page for n, page in enumerate(memory.pages, memory.first)}
    parts |= {f"kept/{n}": flight for n, flight in enumerate(checkpoint.kept)}
    parts["head"] = _Head(
        fleet=checkpoint.name,
        has_model=checkpoint.model is not None,
        runs=len(batch.runs),
        sightings=batch.sightings,
        opened_at=batch.opened_at,
        timed_out=batch.timed_out,
        first_page=memory.first,
        pages=len(memory.pages),
        kept=len(checkpoint.kept),
        released=checkpoint.released,
        retry_at=checkpoint.retry_at,
    )
    return parts
