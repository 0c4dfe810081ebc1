"""How a function tells its front end what is happening before it has a result."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext


class Feedback:
    """Discards everything. A front end overrides the methods for what it wants to show."""

    def note(self, line: str) -> None:
        """A warning or remark that is not part of the result."""

    def notes(self, lines: Sequence[str], what: str) -> None:
        """Notes of one kind, of which there may be thousands. `what` names them, in the plural."""

    def early_result(self, line: str) -> None:
        """A part of the result that the user needs even if the rest of the work fails."""

    def progress(self, label: str) -> AbstractContextManager[Callable[[int, int], None]]:
        """Surrounds a long step, and gives it a function to call with `(done, total)`."""
        return nullcontext(lambda done, total: None)


SILENT = Feedback()
