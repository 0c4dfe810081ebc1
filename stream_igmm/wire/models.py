"""The one format of model files and snapshots, specified in docs/snapshots.md."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from stream_igmm.engine import FleetModel
from stream_igmm.errors import InputError
from stream_igmm.flights.quality.checks import inspect
from stream_igmm.model import score, without_flights
from stream_igmm.wire.atomic import replacing
from stream_igmm.wire.codec import NewerFormat, seal, unseal


def encode_model(model: FleetModel) -> bytes:
    return seal("model", model)


def encode_snapshot(model: FleetModel) -> bytes:
    """The model for anyone to read: it scores the same, but holds no flight's id or vector."""
    return encode_model(replace(model, state=without_flights(model.state)))


def decode_model(data: bytes, name: str = "the model") -> FleetModel:
    try:
        model = unseal("model", data, FleetModel)
        try_out(model)
    except NewerFormat as error:
        raise InputError(f"{name} can't be used: {error}. Upgrade stream-igmm.") from error
    except InputError as error:
        raise InputError(
            f"{name} can't be used: {error}. Get a whole copy, or make one with "
            "`stream-igmm fit` or `stream-igmm model pull`."
        ) from error
    return model


def save_model(model: FleetModel, path: str | PathLike[str]) -> None:
    with replacing(Path(path)) as file:
        file.write(encode_model(model))


def load_model(path: str | PathLike[str]) -> FleetModel:
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(
            f"can't read the model file {path}: {error.strerror}. "
            "Give a file that `stream-igmm fit` wrote."
        ) from error
    return decode_model(data, str(path))


def try_out(model: FleetModel) -> None:
    """Type hints say nothing of arrays' shapes or values, but judging one flight tests them."""
    try:
        with np.errstate(all="ignore"):
            vectors, _, _ = inspect(model.baseline, np.zeros((1, model.layout.size)))
            scores = score(model.state, vectors)
        finite = np.isfinite([scores.log_likelihood[0], model.state.threshold.r]).all()
    except Exception as error:
        raise InputError(f"its parts don't fit together ({error})") from error
    if not finite:
        raise InputError("it holds numbers that aren't finite")
