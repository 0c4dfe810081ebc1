"""The record of what became of a file. The console lists it, and `ingest` remembers by it."""

from enum import StrEnum
from typing import NamedTuple

import msgspec

from stream_igmm.engine import Description
from stream_igmm.errors import InputError
from stream_igmm.wire.encoding import DECODING_ERRORS, Count, Finite, NonNegative, Schema


class LogStatus(StrEnum):
    READ = "read"
    REFUSED = "refused"
    UNMATCHED = "unmatched"
    DUPLICATE = "duplicate"


class Cut(Schema, frozen=True):
    """A flight of a log. `start` and `end` are in seconds from the log's first row."""

    phase: str
    fleet: str
    flight_id: str
    start: Finite
    end: Finite
    whole: bool = False
    """Whether its spec has no window."""


class Trace(Schema, frozen=True):
    """A parameter for the log's chart, evenly spaced from the log's first row to its last."""

    name: str
    unit: str
    values: tuple[Finite | None, ...]


class LogRecord(Schema, frozen=True):
    """A later record with the same `file` and `number` takes this one's place."""

    file: str
    """Its path below the folder, with / between the parts."""
    number: Count
    """Counts from 0 under one path. A name may be used again, and a file may hold several logs."""
    status: LogStatus
    seen: Finite
    """When `ingest` came to it, in seconds since 1970."""
    aircraft: str | None = None
    """The name of its type in the programme."""
    log_id: str | None = None
    """A duplicate has that of the log which it repeats."""
    reason: str | None = None
    """Why the file gave nothing, or why some of its phases did."""
    started: Finite | None = None
    """The time of its first row, in seconds since 1970."""
    duration: NonNegative = 0.0
    flights: tuple[Cut, ...] = ()
    traces: tuple[Trace, ...] = ()
    """Height and speed, as far as the specs have them."""

    stamp: str = ""
    """The file's size and time. While they stay the same, it is not opened again."""
    rules: str = ""
    """A hash of what the programme said of the file."""
    engines: Count = 0
    """How many its columns show, if they do."""
    name: str = ""
    """What the log or its file is called. `log_id` differs if another log had that name."""
    digest: str = ""
    """The same for the same log, under any name."""
    length: Count = 0
    marks: bytes = b""
    """Checksums of ever more of the file's `length` unpacked bytes, which show a cut copy."""

    @property
    def key(self) -> tuple[str, int]:
        return self.file, self.number


class Restated(NamedTuple):
    """The limits and measurements that a person gave a fleet with no model, for `ingest`."""

    fleet: str
    description: Description


RESTATED = b"/limits"
"""Ends the key of such a message, after its fleet's name. A record's key ends in a number."""

_decode = msgspec.json.Decoder(LogRecord).decode


def encode_log(record: LogRecord) -> bytes:
    return msgspec.json.encode(record)


def decode_log(value: bytes) -> LogRecord:
    try:
        return _decode(value)
    except DECODING_ERRORS as error:
        raise InputError(f"the message is not the record of a log ({error}).") from error
