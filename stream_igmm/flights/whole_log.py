"""A log from its first row to its last: its events, its measurements and its packed rows.

Events and measurements are found where the log is read, on every row as it was recorded. So they
are exact even for a log whose rows must be thinned to fit in a message.
"""

import math
import struct
import zlib
from dataclasses import dataclass

import numpy as np
from zlib_ng import zlib_ng

from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Floats
from stream_igmm.flights.limits import Limits, Spell
from stream_igmm.flights.measurements import Measurements, Taken
from stream_igmm.flights.rows import Rows

# A broker takes a million bytes by default, and the flight's other fields need room too.
_MOST_BYTES = 850_000
_FEWEST_BYTES = 50_000
_BYTES_PER_SPELL, _BYTES_PER_READING = 32, 20
_MOST_VALUES = 8_000_000
_HEADER = struct.Struct("<IId?")
"""The numbers of columns and rows, the step, and whether the rows are exact."""


@dataclass(frozen=True, eq=False)
class WholeLog:
    rows: bytes
    """`unpack_rows` opens them."""
    spells: tuple[Spell, ...]
    measurements: Taken


def examine(rows: Rows, limits: Limits, measurements: Measurements) -> WholeLog:
    spells = limits.spells(rows)
    taken = sum(_BYTES_PER_SPELL + _BYTES_PER_READING * len(each.readings) for each in spells)
    packed = pack_rows(rows, max(_MOST_BYTES - taken, _FEWEST_BYTES))
    return WholeLog(packed, spells, measurements.of_rows(rows)[0])


def pack_rows(rows: Rows, most_bytes: int = _MOST_BYTES) -> bytes:
    """With no loss if that takes at most `most_bytes`, and otherwise thinned until it does."""
    stretch = 2 * math.ceil((rows.values.size + len(rows.times)) / _MOST_VALUES)
    while True:
        packed = _packed(thinned(rows, stretch) if stretch > 2 else rows)
        if len(packed) <= most_bytes or stretch >= len(rows.times):
            return packed
        stretch *= max(2, len(packed) // most_bytes)


def unpack_rows(packed: bytes) -> Rows:
    """Times are in seconds from the log's first row."""
    try:
        width, length, step, exact = _HEADER.unpack_from(packed)
        data = zlib.decompressobj().decompress(packed[_HEADER.size :], 32 * _MOST_VALUES)
        planes = np.frombuffer(data, np.uint8, 4 * width * length).reshape(4, -1)
        changes = planes.T.copy().view("<u4").astype(np.int64).reshape(width, length)
        places = ((changes >> 1) ^ -(changes & 1)).cumsum(axis=1)
        columns = np.frombuffer(data, "<f8", offset=planes.size)[places]
        return Rows(columns[0].cumsum() / 1e6, columns[1:], step, exact)
    except (struct.error, zlib.error, ValueError, IndexError, OverflowError) as error:
        raise InputError(f"the log's rows are damaged ({error}). Ingest it again.") from error


def _packed(rows: Rows) -> bytes:
    """Each column as its distinct values, and the change in rank among them from row to row.

    A recorder has few levels and moves among them in small steps, so that most bytes are zero.
    """
    microseconds = np.diff(np.round(rows.times * 1e6), prepend=0)
    levels, places, count = [], [], 0
    for column in (microseconds, *rows.values):
        distinct, ranks = np.unique(column, return_inverse=True)
        levels.append(distinct.astype("<f8"))
        places.append(ranks.astype(np.int32) + count)
        count += len(distinct)
    changes = np.diff(places, prepend=np.int32(0))
    zigzag = ((changes << 1) ^ (changes >> 31)).astype("<u4")
    planes = zigzag.view(np.uint8).reshape(-1, 4).T
    data = zlib_ng.compress(planes.tobytes() + np.concatenate(levels).tobytes(), 2)
    return _HEADER.pack(*changes.shape, rows.step, rows.exact) + data


def thinned(rows: Rows, stretch: int) -> Rows:
    """Two rows for each stretch: every parameter's extremes in it, in the order that they came."""
    count = len(rows.times)
    starts = np.arange(0, count, stretch)
    padding = ((0, 0), (0, -count % stretch))
    blocks: Floats = np.pad(rows.values, padding, "edge").reshape(-1, len(starts), stretch)
    missing = np.isnan(blocks)
    lowest = np.where(missing, np.inf, blocks).argmin(axis=2)
    highest = np.where(missing, -np.inf, blocks).argmax(axis=2)
    values = np.take_along_axis(blocks, np.sort(np.stack([lowest, highest], axis=2)), axis=2)
    kept = np.minimum(starts[:, None] + [0, stretch // 2], count - 1).ravel()
    step = rows.step * stretch / 2
    return Rows(rows.times[kept], values.reshape(len(blocks), -1), step, exact=False)
