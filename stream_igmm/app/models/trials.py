"""The trials of renewals that a console runs in the background, and keeps until one is applied."""

import secrets
import threading
from concurrent.futures import Future
from typing import NamedTuple

from stream_igmm.app.models.renewal import Advice, Renewal, renewal_advice, try_renewal
from stream_igmm.background import in_background
from stream_igmm.engine import FleetModel
from stream_igmm.errors import InputError
from stream_igmm.store.database import Store
from stream_igmm.store.queries.population import population_of
from stream_igmm.store.queries.renewal import StoredFlights


class Started(NamedTuple):
    id: str
    lineage: str
    result: Future[Renewal]


class Trials:
    """The latest of each fleet."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._started: dict[str, Started] = {}
        self._advice: dict[str, tuple[tuple[str, int], Advice]] = {}

    def advice(self, store: Store, model: FleetModel) -> Advice:
        """Worked out once for each version, since a page asks again every few seconds."""
        version, known = (model.lineage, model.version), self._advice.get(model.fleet)
        if known is None or known[0] != version:
            known = self._advice[model.fleet] = version, renewal_advice(store, model)
        return known[1]

    def start(self, store: Store, model: FleetModel) -> None:
        """Unless one of this fleet is running."""
        with self._lock:
            last = self._started.get(model.fleet)
            if last is None or last.result.done():
                result = in_background(lambda: try_renewal(store, model))
                self._started[model.fleet] = Started(secrets.token_hex(8), model.lineage, result)

    def of(self, model: FleetModel) -> Started | None:
        """One that ended says nothing of another fit."""
        last = self._started.get(model.fleet)
        return last if last and (last.lineage == model.lineage or not last.result.done()) else None

    def ready(self, store: Store, model: FleetModel, trial_id: str) -> Renewal:
        """The renewal that was shown, if what was shown still holds."""
        last = self.of(model)
        if not last or last.id != trial_id or not last.result.done():
            raise InputError("that trial is no longer the latest. Look at the fleet's model again.")
        renewal = last.result.result()
        with population_of(store, model.fleet) as population:
            confirmed = StoredFlights(population, model).confirmed.sum()
        if confirmed > renewal.trial.confirmed_tried + renewal.trial.confirmed_untried:
            raise InputError("more alerts have been confirmed since this trial. Run it again.")
        return renewal
