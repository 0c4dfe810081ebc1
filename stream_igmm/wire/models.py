"""Reading and writing model files and snapshots, as docs/reference/snapshots.md specifies."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from stream_igmm.engine import FleetModel
from stream_igmm.errors import InputError
from stream_igmm.model import without_flights
from stream_igmm.wire.atomic import replacing
from stream_igmm.wire.encoding import NewerFormat, seal, unseal
from stream_igmm.wire.model_format.conversion import from_stored, to_stored
from stream_igmm.wire.model_format.root import StoredModel

DECISIONS_IN_SNAPSHOT = 200
"""Every update publishes a snapshot, so it must not grow with the log."""


def encode_model(model: FleetModel) -> bytes:
    return seal("model", to_stored(model))


def encode_snapshot(model: FleetModel) -> bytes:
    """The model for anyone to read: it scores the same, but holds no flight's id or vector."""
    log = model.log[-DECISIONS_IN_SNAPSHOT:]
    return encode_model(replace(model, state=without_flights(model.state), log=log))


def decode_model(data: bytes, name: str = "the model") -> FleetModel:
    try:
        return from_stored(unseal("model", data, StoredModel))
    except NewerFormat as error:
        raise InputError(f"{name} can't be used: {error}. Upgrade stream-igmm.") from error
    except InputError as error:
        raise InputError(
            f"{name} can't be used: {error}. Get a whole copy, or make one with "
            "`stream-igmm fit` or `stream-igmm model pull`."
        ) from error


def save_model(model: FleetModel, path: str | PathLike[str]) -> None:
    with replacing(Path(path)) as file:
        file.write(encode_model(model))


def is_model_file(path: Path) -> bool:
    """By its first bytes, so a damaged model and a newer release's count too."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return b"stream-igmm model" in file.read(64)


def load_model(path: str | PathLike[str]) -> FleetModel:
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(
            f"can't read the model file {path}: {error.strerror}. "
            "Give a file that `stream-igmm fit` wrote."
        ) from error
    return decode_model(data, str(path))
