"""Commands on their way to a fleet, and their outcomes on the way back."""

from stream_igmm.engine import Command, Freeze, Install, Outcome, Review, Rollback
from stream_igmm.engine.fleet import Delete
from stream_igmm.errors import InputError
from stream_igmm.model import Status
from stream_igmm.wire.envelope import seal, unseal
from stream_igmm.wire.model_format.conversion import from_stored, to_stored
from stream_igmm.wire.model_format.root import StoredModel
from stream_igmm.wire.model_format.scoring import StatusName
from stream_igmm.wire.schema import Schema


class StoredInstall(Schema, frozen=True):
    fleet: str
    model: StoredModel
    force: bool


class StoredReview(Schema, frozen=True):
    fleet: str
    clusters: tuple[int, ...]
    status: StatusName


class StoredFreeze(Schema, frozen=True):
    fleet: str
    frozen: bool


class StoredRollback(Schema, frozen=True):
    fleet: str
    model: StoredModel


class StoredDelete(Schema, frozen=True):
    fleet: str
    unless_it_has_a_model: bool


class StoredCommand(Schema, frozen=True):
    """A map with one key, which names the kind of command."""

    install: StoredInstall | None = None
    review: StoredReview | None = None
    freeze: StoredFreeze | None = None
    rollback: StoredRollback | None = None
    delete: StoredDelete | None = None

    @property
    def format_version(self) -> int:
        """A command is as new as the model that it carries."""
        carrier = self.install or self.rollback
        return carrier.model.format_version if carrier else 1


class StoredOutcome(Schema, frozen=True):
    fleet: str
    ok: bool
    message: str
    version: int


def encode_command(command: Command | Delete) -> bytes:
    return seal("command", _store_command(command))


def decode_command(data: bytes) -> Command | Delete:
    try:
        return _load_command(unseal("command", data, StoredCommand))
    except InputError as error:
        raise InputError(
            f"the command can't be used: {error}. Send it again, with the release of stream-igmm "
            "that the service runs."
        ) from error


def encode_outcome(outcome: Outcome) -> bytes:
    stored = StoredOutcome(
        fleet=outcome.fleet, ok=outcome.ok, message=outcome.message, version=outcome.version
    )
    return seal("outcome", stored)


def decode_outcome(data: bytes) -> Outcome:
    try:
        stored = unseal("outcome", data, StoredOutcome)
    except InputError as error:
        raise InputError(f"the command's outcome can't be read: {error}.") from error
    return Outcome(fleet=stored.fleet, ok=stored.ok, message=stored.message, version=stored.version)


def _store_command(command: Command | Delete) -> StoredCommand:
    fleet = command.fleet
    match command:
        case Install():
            model = to_stored(command.model)
            return StoredCommand(install=StoredInstall(fleet, model, command.force))
        case Review():
            return StoredCommand(review=StoredReview(fleet, command.clusters, command.status.value))
        case Freeze():
            return StoredCommand(freeze=StoredFreeze(fleet, command.frozen))
        case Rollback():
            return StoredCommand(rollback=StoredRollback(fleet, to_stored(command.model)))
        case Delete():
            return StoredCommand(delete=StoredDelete(fleet, command.unless_it_has_a_model))


def _load_command(stored: StoredCommand) -> Command | Delete:
    if install := stored.install:
        return Install(fleet=install.fleet, model=from_stored(install.model), force=install.force)
    if review := stored.review:
        return Review(fleet=review.fleet, clusters=review.clusters, status=Status(review.status))
    if freeze := stored.freeze:
        return Freeze(fleet=freeze.fleet, frozen=freeze.frozen)
    if rollback := stored.rollback:
        return Rollback(fleet=rollback.fleet, model=from_stored(rollback.model))
    if delete := stored.delete:
        return Delete(fleet=delete.fleet, unless_it_has_a_model=delete.unless_it_has_a_model)
    raise InputError("it is of a kind that this release doesn't know")
