"""What the readers have to tell the user, and what they take a command's files to share."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from stream_igmm.errors import InputError

T = TypeVar("T")

_MOST_NOTES_OF_A_KIND = 20


@dataclass
class Conventions:
    """Answers that one file leaves open and another shows, such as the order of day and month."""

    stated: dict[str, str] = field(default_factory=dict)
    """The spec's answers, by their keys under [log]."""
    shortest_flight: float = 1.0
    """In seconds."""
    files: int = 0
    units: dict[str, str] = field(default_factory=dict)
    """For each parameter that has no unit of its own, the first that a file gave it."""
    _shown: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    _taken: set[tuple[str, str | None]] = field(default_factory=set)

    def settle(self, question: str, shown: str | None = None) -> str | None:
        """The spec's answer, or else the one that this file has `shown`, or else the others'."""
        if question in self.stated:
            return self.stated[question]
        if shown:
            self._shown[question].add(shown)
        else:
            self._taken.add((question, self.agreed(question)))
        return shown or self.agreed(question)

    def agreed(self, question: str) -> str | None:
        return min(answers) if len(answers := self._shown[question]) == 1 else None

    def is_open(self, question: str) -> bool:
        return (question, None) in self._taken

    @property
    def outdated(self) -> bool:
        """Whether later files have changed an answer that an earlier one was read by."""
        return any(answer != self.agreed(question) for question, answer in self._taken)


@dataclass
class Remarks:
    """Everything that was left out, repaired or assumed, so that none of it goes unreported."""

    conventions: Conventions = field(default_factory=Conventions)
    notes: list[str] = field(default_factory=list)
    refused: list[tuple[str, str]] = field(default_factory=list)
    """Each file, flight or row that gave no vector, with the reason."""
    _first_of_its_kind: dict[str, tuple[int, str, int]] = field(default_factory=dict)
    """For each note on a file: its position in `notes`, the first such file, and their number."""

    def note_on_file(self, source: str, note: str) -> None:
        """The files of a folder are mostly alike, so those with the same note share one line."""
        position, first, count = self._first_of_its_kind.get(note, (len(self.notes), source, 0))
        self._first_of_its_kind[note] = position, first, count + 1
        files = f"{first} and {count:,} more" if count else first
        self.notes[position : position + 1] = [f"{files}: {note}"]

    def note_each(self, notes: Sequence[str]) -> None:
        """Add the first few of what may be thousands of similar notes, and count the rest."""
        self.notes += notes[:_MOST_NOTES_OF_A_KIND]
        if len(notes) > _MOST_NOTES_OF_A_KIND:
            self.notes.append(f"... and {len(notes) - _MOST_NOTES_OF_A_KIND:,} more like that")


def read_alike(
    read: Callable[[Remarks], T], conventions: Conventions, again: Callable[[], bool] = bool
) -> tuple[T, Remarks]:
    """Run `read`, and once more if later files change how earlier ones read, or `again` asks."""
    try:
        result = read(remarks := Remarks(conventions))
        if not (conventions.outdated or again()):
            return result, remarks
    except InputError:
        if not (conventions.outdated or again()):
            raise
    return read(remarks := Remarks(conventions)), remarks
