"""What the readers have to tell the user."""

from collections.abc import Sequence
from dataclasses import dataclass, field

_MOST_NOTES_OF_A_KIND = 20


@dataclass
class Remarks:
    """Everything that was left out, repaired or assumed, so that none of it goes unreported."""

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


def listing(names: Sequence[str], most: int = 40) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
