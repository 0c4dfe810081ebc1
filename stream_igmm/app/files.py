"""Telling users what was read of their files, and protecting those from being overwritten."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from stream_igmm.app.feedback import Feedback
from stream_igmm.engine import FleetModel
from stream_igmm.engine.alerting.findings import pattern_label
from stream_igmm.engine.review.decision_log import AUTO_ACCEPT
from stream_igmm.errors import InputError
from stream_igmm.flights.cut.cutting import Flights
from stream_igmm.wire.atomic import locked, replacing
from stream_igmm.wire.models import is_model_file, load_model

_MOST_DECISIONS_QUOTED = 5


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path]) -> None:
    """Refuse to write over an input, or to write two results to one file."""
    taken = {path.resolve() for path in inputs}
    for output in filter(None, outputs):
        if output.resolve() in taken and not output.is_char_device():
            raise InputError(
                f"{output} is named twice, and would be overwritten. Use another name."
            )
        taken.add(output.resolve())


def note_reading(flights: Flights, feedback: Feedback) -> None:
    """Pass on the reader's notes, and each flight, row or file that it skipped."""
    feedback.notes(flights.notes, "notes")
    feedback.notes([f"Skipped {what}: {why}" for what, why in flights.refused], "skipped")


def writing_result(path: Path) -> AbstractContextManager[BinaryIO]:
    """Open a file that a command writes, and that is no model. It never replaces one."""
    if is_model_file(path):
        raise InputError(f"{path} is a model, and would be overwritten. Use another name.")
    return replacing(path)


@contextmanager
def writing_model(path: Path, kept: FleetModel | None, *, force: bool) -> Iterator[BinaryIO]:
    """Open the model file that a command writes. It replaces `path` when the block ends.

    Without `force`, refuse to write over decisions on patterns or watches that `kept` lacks.
    """
    if not force:
        _refuse_to_drop_decisions(path, kept)
    with ExitStack() as held, replacing(path) as file:
        yield file
        # Someone may have decided while the command was at work.
        if not force and path.is_file():
            held.enter_context(locked(path))
            _refuse_to_drop_decisions(path, kept)


def _refuse_to_drop_decisions(path: Path, kept: FleetModel | None) -> None:
    try:
        if not path.is_file():
            return
        old = load_model(path)
    except InputError:
        return  # It is not a usable model, so there are no decisions to lose.
    known = set(kept.log if kept else ())
    logged = [d for d in old.log if (d.patterns or d.watch) and d.by != AUTO_ACCEPT]
    lost = [decision.summary for decision in logged if decision not in known]
    if not logged:
        # Release 1.0.0 kept no log.
        same = kept.state.mixture.patterns if kept and kept.lineage == old.lineage else {}
        decided = [p for p in old.state.mixture.patterns.values() if p.decided or p.name]
        lost = [f"It has {pattern_label(p)} {p.status}." for p in decided if same.get(p.id) != p]
    if lost:
        quoted = " ".join(lost[-_MOST_DECISIONS_QUOTED:])
        raise InputError(
            f"{path} holds review decisions, which this would drop. {quoted} "
            "Give another --out, or add --force."
        )
