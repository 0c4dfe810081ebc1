"""A file's bytes, and the limits that keep a small file from using up the memory."""

import importlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import IO, Any

import pandas as pd
from zlib_ng import gzip_ng

from stream_igmm.errors import FileError, InputError
from stream_igmm.flights.read.names import loose_name
from stream_igmm.flights.read.remarks import Remarks
from stream_igmm.flights.read.table import Table
from stream_igmm.flights.spool import Contents, joined
from stream_igmm.text import decode_blocks, encoding_of

MOST_TIMES_ITS_SIZE = 100
ALWAYS_ALLOWED = 64_000_000

_LONGEST_LINE = 4_000_000
_BLOCK = 1 << 20


def expansion_limit(size: int) -> int:
    return max(ALWAYS_ALLOWED, MOST_TIMES_ITS_SIZE * size)


@dataclass(frozen=True)
class Source:
    """A file on disk or in an archive, and what is asked of it."""

    name: str
    open: Callable[[], IO[bytes]]
    limit: int
    """The most bytes or cells that it may expand to."""
    wanted: Sequence[str] | None
    """Names that help to find a text file's header, and are all that is loaded of a binary log.
    None loads everything."""
    as_written: Sequence[str]
    """The columns that stay text, so that runway 08 does not become 8."""
    remarks: Remarks
    advance: Callable[[float], None] = lambda share: None
    """Is told the share of the file that has been read."""

    @property
    def stem(self) -> str:
        return Path(self.name.removesuffix(".gz")).stem

    def table(
        self, frame: pd.DataFrame, units: dict[str, str], kind: str, header: str, **details: Any
    ) -> Table:
        if frame.empty:
            raise self.error(
                "it has no rows, or none of the columns that are needed. "
                "`stream-igmm inspect` shows what a file holds."
            )
        details |= {"format": kind, "header": header, "remarks": self.remarks}
        return Table(self.name, self.stem, frame, units, **details)

    def error(self, reason: str) -> FileError:
        return FileError(self.name, reason)

    def note(self, note: str) -> None:
        self.remarks.note_on_file(self.name, note)

    def check(self, amount: int, what: str) -> None:
        """Refuse a file that holds this many bytes or cells, if that is out of proportion to it."""
        if amount > self.limit:
            raise self.error(
                f"it expands to more than {self.limit:,} {what}. The limit is "
                f"{MOST_TIMES_ITS_SIZE} times a file's size, or {ALWAYS_ALLOWED:,} if that is "
                "more. If it really holds flights, split it or save it as plain CSV."
            )

    def wanted_of_a_log(self) -> set[str] | None:
        """The loose names of the `wanted` columns, of which a binary log must be given some."""
        if self.wanted is not None and not self.wanted:
            raise self.error(
                "it is a recorder log, which needs a spec to cut flights from it. Fit with --spec. "
                "`stream-igmm inspect` names the shipped specs that suit it, or drafts one."
            )
        return None if self.wanted is None else set(map(loose_name, self.wanted))

    @contextmanager
    def read_with(self, module: str, extra: str, kind: str) -> Iterator[Any]:
        """A format's own library, which is imported only now, and whose errors mean damage."""
        try:
            library = importlib.import_module(module)
        except ImportError as error:
            remedy = f"pip install 'stream-igmm[{extra}]'"
            raise self.error(f"it is {kind}, which needs an extra: {remedy}") from error
        with self.parsing(kind):
            yield library

    @contextmanager
    def parsing(self, kind: str) -> Iterator[None]:
        """Any error in here means that the file is damaged, and refuses only this file."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # Parsers raise nearly every type of error on a damaged file.
            reason = f"it is {kind}, but damaged or cut short ({error}). Copy it again."
            raise self.error(reason) from error

    def blocks(self, size: int = _BLOCK) -> Iterator[bytes]:
        """The contents, unpacked if they are gzipped."""
        with self.open() as file:
            zipped = file.read(2) == b"\x1f\x8b"
            file.seek(0)
            stream = gzip_ng.GzipNGFile(fileobj=file) if zipped else file  # type: ignore[no-untyped-call]
            while block := stream.read(size):
                self.check(stream.tell(), "bytes")
                yield block

    def read(self) -> bytes:
        return b"".join(self.blocks())

    def read_text(self) -> tuple[Contents, str]:
        """The text in UTF-8, with a line feed after its last line, and the encoding that it had."""
        encoding = encoding_of(self._without_padding(pairs=True), self.name)
        blocks = self._without_padding(pairs=encoding.upper().startswith("UTF-16"))
        return joined(map(str.encode, chain(decode_blocks(blocks, encoding), "\n"))), encoding

    def _without_padding(self, *, pairs: bool) -> Iterator[bytes]:
        """The contents, without the NUL bytes in which a card that lost power ends.

        With `pairs`, a NUL stays if it is the second of two bytes, as in UTF-16.
        """
        start, given, line_start = 0, 0, 0
        for block in self.blocks(_BLOCK):
            if filled := len(block.rstrip(b"\0")):
                found = (find(mark) for find in (block.find, block.rfind) for mark in b"\n\r")
                breaks = [start + at for at in found if at >= 0]
                if min(breaks, default=start + filled) - line_start > _LONGEST_LINE:
                    raise self._long_line(line_start)
                line_start = max(breaks, default=line_start - 1) + 1
                filled += pairs and filled % 2
                yield bytes(start - given) + block[:filled]
                given = start + filled
            start += len(block)

    def _long_line(self, start: int) -> FileError:
        places = zip(range(0, start, _BLOCK), self.blocks(_BLOCK), strict=False)
        counts = [[block.count(mark, 0, start - at) for mark in b"\n\r"] for at, block in places]
        number = max(map(sum, zip(*counts, strict=True)), default=0) + 1
        return self.error(
            f"line {number} is longer than the limit of {_LONGEST_LINE:,} bytes. "
            "Give a table with a row on each line."
        )
