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

    def note_each(self, notes: Sequence[str]) -> None:
        """Add the first few of what may be thousands of similar notes, and count the rest."""
        self.notes += notes[:_MOST_NOTES_OF_A_KIND]
        if len(notes) > _MOST_NOTES_OF_A_KIND:
            self.notes.append(f"... and {len(notes) - _MOST_NOTES_OF_A_KIND:,} more like that")


def listing(names: Sequence[str], most: int = 40) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
