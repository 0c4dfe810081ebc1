"""Finds unusual flights with a Gaussian mixture that keeps learning."""

from importlib import import_module
from typing import TYPE_CHECKING

from stream_igmm.errors import InputError

if TYPE_CHECKING:
    from stream_igmm.client.snapshot_reader import SnapshotReader
    from stream_igmm.estimator import IncrementalGMM

__all__ = ["IncrementalGMM", "InputError", "SnapshotReader"]

# Loaded on first use, so that the command line starts without scikit-learn and the estimator
# works without Kafka.
_HOMES = {"IncrementalGMM": "estimator", "SnapshotReader": "client.snapshot_reader"}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("stream-igmm")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
