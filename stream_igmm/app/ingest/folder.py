"""The files below a folder, each offered once it has stopped changing."""

import os
import re
import stat
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from math import inf
from pathlib import Path
from typing import NamedTuple

from stream_igmm.errors import InputError

_LOOK_EVERY_MS = 1000
_RETRY_AFTER = 60.0
_MOST_TIME_LOOKING = 0.05
# Hidden files, a system's own, and those that a copying program or SQLite is at work on.
_PASSED_OVER = re.compile(
    r"[.$~].*|System Volume Information|__MACOSX|Thumbs\.db|desktop\.ini"
    r"|.*(\.(part|partial|filepart|crdownload|tmp)|-(wal|shm|journal))",
    re.IGNORECASE | re.DOTALL,
)


class File(NamedTuple):
    name: str
    """Its path below the folder."""
    path: str
    size: int
    modified_ns: int
    changed_ns: int
    """When it last changed here. A copy may keep its original's `modified_ns`."""

    @classmethod
    def at(cls, name: str, path: str) -> "File | None":
        """None if it has gone, or is no regular file."""
        with suppress(OSError):
            if stat.S_ISREG((found := Path(path).stat()).st_mode):
                return cls(name, path, found.st_size, found.st_mtime_ns, found.st_ctime_ns)
        return None

    @property
    def stamp(self) -> str:
        return f"{self.size}:{self.modified_ns}"

    def has_changed(self) -> bool:
        return File.at(self.name, self.path) != self

    def was_moved_from(self, name: str) -> bool:
        """Whether that path below the folder had this file's name, and has gone."""
        former = Path(self.path).parents[self.name.count("/")] / name
        return former.name == Path(self.name).name and not os.path.lexists(former)


class Folder:
    def __init__(self, path: Path, settle: float, own_files: Iterable[Path] = ()) -> None:
        """A file must stay unchanged for `settle` seconds. `own_files` are no logs."""
        if not path.is_dir():
            raise InputError(f"there is no folder {path}. Give the folder that holds the logs.")
        self.path, self._settle = path.resolve(), settle
        self._own = {str(file.resolve()) for file in own_files}
        self._due: dict[File, float] = {}
        """When each file may be offered, by the monotonic clock."""
        self._seconds_to_look: float | None = None
        self.problems: list[str] = []
        """What the last look could not see."""

    def look(self) -> list[File]:
        """The files that are not `done`, whether or not they have settled."""
        started, due, self.problems = time.monotonic(), {}, []
        is_first = self._seconds_to_look is None
        for file in self._walk():
            # A share's clock may be wrong, so it is believed only for what came before we looked.
            age = max(0.0, time.time() - file.changed_ns / 1e9) if is_first else 0.0
            due[file] = self._due.get(file, time.monotonic() + self._settle - age)
        self._due, self._seconds_to_look = due, time.monotonic() - started
        return [file for file, at in due.items() if at < inf]

    def seconds_until_settled(self, file: File) -> float:
        return max(0.0, self._due[file] - time.monotonic())

    def done(self, file: File) -> None:
        self._due[file] = inf

    def retry_later(self, file: File) -> None:
        self._due[file] = time.monotonic() + _RETRY_AFTER

    def watch(self, stop: threading.Event) -> Iterator[None]:
        """Yields whenever it is worth looking again, until `stop`.

        A network share sends no events, and no event says that a file has settled. So it also
        yields every second, or less often if looking takes long.
        """
        import watchfiles

        looked = -inf
        try:
            for changes in watchfiles.watch(
                self.path,
                stop_event=stop,
                yield_on_timeout=True,
                ignore_permission_denied=True,
                rust_timeout=_LOOK_EVERY_MS,
                debounce=_LOOK_EVERY_MS,
            ):
                rest = (self._seconds_to_look or 0.0) / _MOST_TIME_LOOKING
                if changes or time.monotonic() - looked > rest:
                    yield
                    looked = time.monotonic()
        except OSError as error:
            raise InputError(
                f"cannot watch {self.path}: {error}. Set WATCHFILES_FORCE_POLLING=true."
            ) from error

    def _walk(self) -> Iterator[File]:
        visited = set()
        for folder, folders, names in os.walk(self.path, onerror=self._unseen, followlinks=True):
            if (real := os.path.realpath(folder)) in visited:
                folders.clear()
                continue
            visited.add(real)
            folders[:] = sorted(name for name in folders if not _PASSED_OVER.fullmatch(name))
            for path in (f"{folder}/{name}" for name in names if not _PASSED_OVER.fullmatch(name)):
                below = os.fsencode(path.removeprefix(str(self.path)).lstrip("/"))
                file = File.at(below.decode(errors="backslashreplace"), path)
                if file and path not in self._own:
                    yield file

    def _unseen(self, error: OSError) -> None:
        self.problems.append(f"cannot list {error.filename}: {error.strerror}.")
