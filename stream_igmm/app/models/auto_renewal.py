"""Renewing unattended: only where it would help, and only if the trial loses nothing."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from stream_igmm.app.feedback import SILENT, Feedback
from stream_igmm.app.models.renewal import apply_renewal, renewal_advice, try_renewal
from stream_igmm.app.models.sources import ModelSource
from stream_igmm.app.store import RecordedModel
from stream_igmm.background import repeating
from stream_igmm.engine.review.decision_log import Signature
from stream_igmm.errors import InputError
from stream_igmm.store.database import Store, StoreUnavailable
from stream_igmm.store.queries.population import all_populations

SourceOf = Callable[[str], ModelSource | RecordedModel]
"""Finds a fleet's model by the fleet's name."""

AUTO_RENEW = "auto-renew"
"""Stands in the decision's `by`."""

_SECONDS_BETWEEN_LOOKS = 5.0
_FLIGHTS_BETWEEN_LOOKS = 100, 2_000
_GROWTH_BETWEEN_LOOKS = 0.1


class AutoRenewal:
    def __init__(self, store: Store, source_of: SourceOf, feedback: Feedback = SILENT) -> None:
        self._store, self._source_of, self._feedback = store, source_of, feedback
        self._due_at: dict[str, float] = {}
        """How many flights each fleet must have to be looked at again."""

    def look(self) -> None:
        """Consider each fleet that has had enough new flights, and renew it if that is safe."""
        with all_populations(self._store) as populations:
            sizes = {each.fleet.name: each.fleet.size for each in populations if each.modelled}
        fewest, most = _FLIGHTS_BETWEEN_LOOKS
        for name, size in sizes.items():
            if size < self._due_at.get(name, 0):
                continue
            self._due_at[name] = size + min(max(_GROWTH_BETWEEN_LOOKS * size, fewest), most)
            try:
                self._renew(self._source_of(name))
            except Exception as error:  # One fleet's trouble must not end the others' renewals.
                self._feedback.note(f"Warning: fleet {name} was not renewed: {error}")

    def running(self) -> AbstractContextManager[None]:
        """Go on looking, on a thread."""

        def look() -> None:
            try:
                self.look()
            except StoreUnavailable as error:
                self._feedback.note(f"Warning: nothing can be renewed: {error}")

        return repeating(look, _SECONDS_BETWEEN_LOOKS)

    def _renew(self, source: ModelSource | RecordedModel) -> None:
        model = source.load()
        # Bad data is the usual reason for a freeze.
        if model.frozen or not (advice := renewal_advice(self._store, model)).helps:
            return
        renewal = try_renewal(self._store, model)
        if losses := renewal.trial.losses:
            raise InputError(f"that would lose {losses}. `model renew` shows the trial.")
        if renewal.trial.improves:
            signature = Signature(AUTO_RENEW, advice.reason)
            self._feedback.note(apply_renewal(source, renewal, signature=signature).message)
