"""Atomic file writes: after a failure or a crash, the old file is still there."""

import fcntl
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from secrets import token_hex
from typing import BinaryIO

from stream_igmm.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a temporary file, which replaces `path` if the block ends without an error."""
    try:
        if path.exists() and not path.is_file():
            # A pipe or a device such as /dev/stdout is written to, never replaced.
            with path.open("wb") as file:
                yield file
        else:
            with _draft_of(path.resolve()) as file:
                yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"can't write {path}: {error.strerror}. Name a file in a folder that exists and that "
            "you may write to."
        ) from error


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep others who lock this file waiting, from before it is read until it has been replaced."""
    # NFS locks only files that are open for writing.
    mode = "r+b" if os.access(path, os.W_OK) else "rb"
    while True:
        with ExitStack() as stack:
            try:
                file = stack.enter_context(path.open(mode, buffering=0))
                fcntl.flock(file, fcntl.LOCK_EX)
                # The previous holder may have put another file in its place.
                current = os.path.samestat(os.fstat(file.fileno()), path.stat())
            except OSError as error:
                raise InputError(
                    f"can't change {path}: {error.strerror}. Name a file that exists, on a file "
                    "system that has locks."
                ) from error
            if current:
                yield
                return


@contextmanager
def _draft_of(path: Path) -> Iterator[BinaryIO]:
    draft = path.with_name(f".{token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
