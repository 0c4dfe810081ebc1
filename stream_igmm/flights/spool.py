"""Bulky data in temporary files, so that memory does not grow with a user's files.

A file's text, its columns and its flights' vectors each wait here for the next step. They are
mapped into memory, so they are read like any array, and `unload` gives back what has been read.

No flight is used until every file has been read, because a later file can fail the command, or
settle how an earlier one is meant.
"""

import mmap
import pickle
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from tempfile import TemporaryFile
from typing import IO, Any, TypeVar
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Floats

T = TypeVar("T")
Contents = bytearray | mmap.mmap

MOST_IN_MEMORY = 16 << 20
"""Bytes."""
_BLOCKS_IN_MEMORY = 8
_ALIGNMENT = 64

_mapped: WeakSet[mmap.mmap] = WeakSet()


class Spool:
    """Bytes that are added in parts, and then taken as a whole."""

    def __init__(self) -> None:
        self.size = 0
        self._unwritten = bytearray()
        self._file: IO[bytes] | None = None

    def add(self, data: bytes | memoryview) -> None:
        self.size += len(data)
        if self.size <= MOST_IN_MEMORY:
            self._unwritten += data
            return
        try:
            self._file = self._file or TemporaryFile()  # noqa: SIM115
            self._file.writelines([self._unwritten, data])
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"can't keep the flights in a temporary file: {error.strerror}. Set TMPDIR to a "
                "folder with room, or give fewer or smaller files."
            ) from error
        self._unwritten.clear()
        unload()

    def add_rows(self, vectors: Floats) -> None:
        for block in in_blocks(vectors):
            self.add(np.ravel(block.astype(np.float64, copy=False)).view(np.uint8).data)

    def contents(self) -> Contents:
        """They outlive `close`."""
        if not self._file:
            return self._unwritten
        _mapped.add(mapped := mmap.mmap(self._file.fileno(), 0))
        return mapped

    def rows(self, width: int) -> Floats:
        return np.frombuffer(self.contents()).reshape(-1, width)

    def close(self) -> None:
        if self._file:
            with suppress(OSError):  # Closing writes again what `add` has failed to.
                self._file.close()


def joined(parts: Iterable[bytes]) -> Contents:
    with closing(Spool()) as spool:
        for part in parts:
            spool.add(part)
        return spool.contents()


def stacked(blocks: Iterable[Floats], width: int) -> Floats:
    with closing(Spool()) as spool:
        for block in blocks:
            spool.add_rows(block)
        return spool.rows(width)


def spooled(items: Iterable[T], size: int) -> list[T]:
    """The same items, with their arrays in a spool unless their `size` in bytes is small."""
    if size <= MOST_IN_MEMORY:
        return list(items)
    places = []
    with closing(Spool()) as spool:

        def keep(array: pickle.PickleBuffer) -> None:
            spool.add(bytes(-spool.size % _ALIGNMENT))
            places.append(slice(spool.size, spool.size + len(array.raw())))
            spool.add(array.raw())

        # Pickling finds the arrays in any object. The pickles themselves never leave memory.
        outlines = [pickle.dumps(item, protocol=5, buffer_callback=keep) for item in items]
        arrays = map(memoryview(spool.contents()).__getitem__, places)
    return [pickle.loads(outline, buffers=arrays) for outline in outlines]


def unload() -> None:
    """Take what has been read of any spool out of memory. It comes back when it is next used."""
    for mapped in list(_mapped):
        mapped.madvise(mmap.MADV_DONTNEED)


def block_slices(count: int, row_bytes: int) -> Iterator[slice]:
    """Of so many rows. What one block has read leaves memory as the next is asked for."""
    rows = max(MOST_IN_MEMORY // _BLOCKS_IN_MEMORY // (row_bytes or 1), 1)
    for start in range(0, count, rows):
        yield slice(start, start + rows)
        unload()


def in_blocks(array: NDArray[Any]) -> Iterator[NDArray[Any]]:
    return (array[rows] for rows in block_slices(len(array), array[:1].nbytes))
