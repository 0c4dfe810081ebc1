"""Commands on their way to a fleet, and their outcomes on the way back."""

from typing import Any

from msgspec import structs

from stream_igmm.engine import Command, Freeze, Install, Outcome, Review, Rollback
from stream_igmm.engine.review.commands import (
    Delete,
    Join,
    Rename,
    Renew,
    SetLimits,
    StartWatch,
    StopWatch,
)
from stream_igmm.engine.review.decision_log import Signature
from stream_igmm.errors import InputError
from stream_igmm.model import Status
from stream_igmm.wire.copying import copied
from stream_igmm.wire.encoding import Schema, seal, unseal
from stream_igmm.wire.model_format.conversion import from_stored, to_stored
from stream_igmm.wire.model_format.layout import StoredLimit, StoredMeasurement
from stream_igmm.wire.model_format.root import StoredModel
from stream_igmm.wire.model_format.scoring import StatusName
from stream_igmm.wire.model_format.watches import StoredWatch, load_watch, store_watch


class StoredInstall(Schema, frozen=True):
    fleet: str
    model: StoredModel
    force: bool


class StoredReview(Schema, frozen=True):
    fleet: str
    clusters: tuple[int, ...]
    status: StatusName
    patterns: tuple[int, ...] = ()


class StoredRename(Schema, frozen=True):
    fleet: str
    pattern: int
    name: str


class StoredJoin(Schema, frozen=True):
    fleet: str
    patterns: tuple[int, ...]


class StoredFreeze(Schema, frozen=True):
    fleet: str
    frozen: bool


class StoredRollback(Schema, frozen=True):
    fleet: str
    model: StoredModel
    force: bool = False


class StoredRenew(Schema, frozen=True):
    fleet: str
    model: StoredModel


class StoredSetLimits(Schema, frozen=True):
    fleet: str
    limits: tuple[StoredLimit, ...]
    measurements: tuple[StoredMeasurement, ...]
    layout_hash: str


class StoredStartWatch(Schema, frozen=True):
    fleet: str
    watch: StoredWatch
    layout_hash: str


class StoredStopWatch(Schema, frozen=True):
    fleet: str
    name: str


class StoredDelete(Schema, frozen=True):
    fleet: str
    unless_it_has_a_model: bool


class StoredCommand(Schema, frozen=True):
    """A map with one key that names the kind of command, and the signature's fields."""

    install: StoredInstall | None = None
    review: StoredReview | None = None
    freeze: StoredFreeze | None = None
    rollback: StoredRollback | None = None
    delete: StoredDelete | None = None
    rename: StoredRename | None = None
    join: StoredJoin | None = None
    start_watch: StoredStartWatch | None = None
    stop_watch: StoredStopWatch | None = None
    renew: StoredRenew | None = None
    set_limits: StoredSetLimits | None = None
    by: str = ""
    reason: str = ""
    lineage: str | None = None
    if_version: int | None = None
    if_statuses: tuple[tuple[int, StatusName], ...] = ()

    @property
    def format_version(self) -> int:
        """That of its model, or 3 if it has a condition, which an older service would ignore."""
        if self.if_version is not None or self.if_statuses:
            return 3
        carrier = self.install or self.rollback or self.renew
        return carrier.model.format_version if carrier else 1


class StoredOutcome(Schema, frozen=True):
    fleet: str
    ok: bool
    message: str
    version: int
    stale: bool = False


_KINDS: dict[str, tuple[type[Command | Delete], type[Any]]] = {
    "install": (Install, StoredInstall),
    "review": (Review, StoredReview),
    "freeze": (Freeze, StoredFreeze),
    "rollback": (Rollback, StoredRollback),
    "delete": (Delete, StoredDelete),
    "rename": (Rename, StoredRename),
    "join": (Join, StoredJoin),
    "start_watch": (StartWatch, StoredStartWatch),
    "stop_watch": (StopWatch, StoredStopWatch),
    "renew": (Renew, StoredRenew),
    "set_limits": (SetLimits, StoredSetLimits),
}
"""By their key in `StoredCommand`."""


def encode_command(command: Command | Delete) -> bytes:
    signature = command.signature
    stored = structs.replace(
        _store_command(command),
        by=signature.by,
        reason=signature.reason,
        lineage=signature.lineage,
        if_version=signature.version,
        if_statuses=signature.statuses,
    )
    return seal("command", stored)


def decode_command(data: bytes) -> Command | Delete:
    try:
        stored = unseal("command", data, StoredCommand)
        statuses = tuple((id_, Status(status)) for id_, status in stored.if_statuses)
        signature = Signature(stored.by, stored.reason, stored.lineage, stored.if_version, statuses)
        return _load_command(stored, signature)
    except InputError as error:
        raise InputError(
            f"the command can't be used: {error}. Send it again, with the release of stream-igmm "
            "that the service runs."
        ) from error


def encode_outcome(outcome: Outcome) -> bytes:
    return seal("outcome", copied(outcome, StoredOutcome))


def decode_outcome(data: bytes) -> Outcome:
    try:
        stored = unseal("outcome", data, StoredOutcome)
    except InputError as error:
        raise InputError(f"the command's outcome can't be read: {error}.") from error
    return copied(stored, Outcome)


def _store_command(command: Command | Delete) -> StoredCommand:
    [(key, schema)] = [(key, s) for key, (kind, s) in _KINDS.items() if isinstance(command, kind)]
    parts: dict[str, object] = {}
    if isinstance(command, Install | Rollback | Renew):
        parts["model"] = to_stored(command.model)
    elif isinstance(command, StartWatch):
        parts["watch"] = store_watch(command.watch)
    return StoredCommand(**{key: copied(command, schema, **parts)})


def _load_command(stored: StoredCommand, signature: Signature) -> Command | Delete:
    for key, (kind, _) in _KINDS.items():
        if isinstance(part := getattr(stored, key), StoredInstall | StoredRollback):
            model, first = from_stored(part.model), part.model.state.mixture.clusters[0]
            stripped = first.pattern is None
            return copied(part, kind, signature=signature, model=model, stripped=stripped)
        if isinstance(part, StoredRenew):
            return copied(part, kind, signature=signature, model=from_stored(part.model))
        if isinstance(part, StoredStartWatch):
            return copied(part, kind, signature=signature, watch=load_watch(part.watch, "watch"))
        if part:
            return copied(part, kind, signature=signature)
    raise InputError("it is of a kind that this release doesn't know")
