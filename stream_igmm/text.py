"""The one place where the bytes of a user's file become text."""

import io
from codecs import getincrementaldecoder
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from stream_igmm.errors import FileError, InputError

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
_ALWAYS_TRIED, _MOST_TRIED = 8 << 20, 32 << 20
"""Bytes."""


class Decoded(NamedTuple):
    text: str
    encoding: str


def decode(data: bytes, name: object) -> Decoded:
    """The text of a file in UTF-8, UTF-16 or Windows-1252. `name` is what an error calls it."""
    encoding = encoding_of([data], name)
    return Decoded(data.decode(encoding, errors="replace"), encoding)


def encoding_of(blocks: Iterable[bytes], name: object) -> str:
    """Of a file in successive blocks. Past a long file's start, those of ASCII tell nothing."""
    import chardet  # Most runs of the service read no such file.

    telling = io.BytesIO()
    for block in blocks:
        if telling.tell() < _ALWAYS_TRIED or not block.isascii():
            telling.write(block)
        if telling.tell() > _MOST_TRIED:
            break
    found = chardet.detect(telling.getvalue(), max_bytes=_MOST_TRIED, include_encodings=_ENCODINGS)
    if not (encoding := found["encoding"]):
        raise FileError(name, "it is not text. Save it as UTF-8.")
    return encoding


def decode_blocks(blocks: Iterable[bytes], encoding: str) -> Iterator[str]:
    """Every kind of line break becomes a line feed."""
    decoder = io.IncrementalNewlineDecoder(getincrementaldecoder(encoding)("replace"), True)
    yield from map(decoder.decode, blocks)
    yield decoder.decode(b"", final=True)


def read_text(path: Path, option: str) -> str:
    """Of the file that a command's `option` names."""
    try:
        return decode(path.read_bytes(), path).text
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check {option}.") from None
