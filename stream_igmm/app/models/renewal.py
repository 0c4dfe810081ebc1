"""Renewing a model from its store: advice, a trial, and then the change.

It needs the `console` extra. Nothing is written, and no lock is held, before `apply_renewal`.
"""

import time
from dataclasses import dataclass
from itertools import compress

import numpy as np

from stream_igmm.app.feedback import SILENT, Feedback
from stream_igmm.app.models.sources import Changeable, ChangeResult, change
from stream_igmm.engine import FleetModel
from stream_igmm.engine.alerting.findings import pattern_label
from stream_igmm.engine.renewal import Rejudged, refit
from stream_igmm.engine.review.carrying_out import carry_out
from stream_igmm.engine.review.commands import Renew
from stream_igmm.engine.review.decision_log import UNSIGNED, Signature
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Mask
from stream_igmm.formatting import counted, listing
from stream_igmm.model import tuning
from stream_igmm.store.database import Store
from stream_igmm.store.queries.population import population_of
from stream_igmm.store.queries.renewal import StoredFlights

STALE = 1.15
"""The staleness from which a renewal is advised."""
_STALE_PATTERN = 1.25
_FRESHER = 1.05
_UNFAMILIAR_SHARE = 0.1
_FEWEST_TO_TELL = 20
_MOST_NAMED = 5


@dataclass(frozen=True)
class Advice:
    helps: bool
    reason: str
    """A sentence, whether or not it would help."""


@dataclass(frozen=True)
class Performance:
    """Of one model, on the recent flights."""

    alerts: int
    """How many of them any alert would name."""
    alert_rate: float
    outlier_rate: float
    staleness: float
    """Of the approved ones."""


@dataclass(frozen=True)
class Trial:
    fleet: str
    version: int
    """The version that was renewed."""
    flights_fitted: int
    flights_tried: int
    """The recent flights, on which neither model was fitted."""
    old: Performance
    new: Performance
    newly_alerting: list[str]
    """This and the next two have flights' ids."""
    no_longer_alerting: list[str]
    confirmed_lost: list[str]
    """Of all flights with a confirmed alert, however old."""
    confirmed_tried: int
    confirmed_untried: int
    """Those whose vectors have gone, or were cut in another way."""
    patterns_lost: list[int]
    """Flagged and unreviewed patterns, of whose flights many would stop alerting."""
    improves: bool
    """Whether the new model suits the recent flights better, with no flood of outliers."""

    @property
    def losses(self) -> str:
        """In words, or empty if there are none."""
        lost = []
        if ids := self.confirmed_lost:
            named = listing(ids, _MOST_NAMED)
            lost.append(f"the confirmed alerts of {counted(len(ids), 'flight')} ({named})")
        lost += [f"many alerts on pattern {id_}" for id_ in self.patterns_lost]
        return " and ".join(lost)


@dataclass(frozen=True)
class Renewal:
    trial: Trial
    fitted: FleetModel
    """It gets the fleet's decisions only when it is applied."""


def renewal_advice(store: Store, model: FleetModel) -> Advice:
    """Whether recent approved flights have left what the fit knew. It reads at most a thousand."""
    with population_of(store, model.fleet) as population:
        return _advice(*_recent(StoredFlights(population, model), model))


def _advice(recent: Rejudged, approved: Mask) -> Advice:
    model = recent.model
    if approved.sum() < _FEWEST_TO_TELL:
        return Advice(False, "The store has too few approved flights to tell.")
    if (staleness := recent.staleness(approved)) > STALE:
        return Advice(True, f"Staleness is {staleness:.2f} on recent approved flights.")
    since_the_fit = (each for each in model.log if each.lineage == model.lineage)
    accepted = {id_ for each in since_the_fit if each.action == "accept" for id_ in each.patterns}
    for id_ in sorted(accepted):
        own = approved & (recent.scores.pattern == id_)
        if own.sum() >= _FEWEST_TO_TELL and (ratio := recent.staleness(own)) > _STALE_PATTERN:
            label = pattern_label(model.state.mixture.pattern(id_))
            return Advice(True, f"Staleness is {ratio:.2f} in {label}, accepted since the fit.")
    if (share := recent.in_new_context[approved].mean()) > _UNFAMILIAR_SHARE:
        return Advice(True, f"{share:.0%} of recent flights met conditions that the fit lacked.")
    return Advice(False, f"The fit still suits recent flights: staleness is {staleness:.2f}.")


def try_renewal(store: Store, model: FleetModel, feedback: Feedback = SILENT) -> Renewal:
    """Fit again on the store's approved flights, and compare the two models."""
    with population_of(store, model.fleet) as population:
        stored = StoredFlights(population, model)
        drawn, (before, approved) = stored.sample(), _recent(stored, model)
    with feedback.progress("Fitting again on the approved flights"):
        fitted, flights_fitted = refit(model, drawn)
    del drawn
    if not before.flights:
        raise InputError(
            f"the store has no flight of fleet {model.fleet} from after its fit, to try a renewal "
            "on. Wait for more flights."
        )
    renewed, _ = carry_out(model, Renew(model.fleet, fitted), time.time())
    after = Rejudged(renewed, before.flights)
    was, now = before.alerting, after.alerting

    lost, tried = [], 0
    with population_of(store, model.fleet) as population:
        stored = StoredFlights(population, model)
        confirmed = np.flatnonzero(stored.confirmed)
        for _, flights in stored.read(confirmed):
            silent = Rejudged(model, list(compress(flights, ~Rejudged(renewed, flights).alerting)))
            lost += _ids(silent, silent.alerting)
            tried += len(flights)
    trial = Trial(
        fleet=model.fleet,
        version=model.version,
        flights_fitted=flights_fitted,
        flights_tried=len(was),
        old=_performance(before, approved),
        new=_performance(after, approved),
        newly_alerting=_ids(before, now & ~was),
        no_longer_alerting=_ids(before, was & ~now),
        confirmed_lost=lost,
        confirmed_tried=tried,
        confirmed_untried=len(confirmed) - tried,
        patterns_lost=_patterns_lost(before, now),
        improves=_improves(before, after, approved),
    )
    return Renewal(trial, fitted)


def apply_renewal(
    target: Changeable, renewal: Renewal, *, force: bool = False, signature: Signature = UNSIGNED
) -> ChangeResult:
    """One logged decision, which keeps those that were made since the trial."""
    if (losses := renewal.trial.losses) and not force:
        raise InputError(f"this renewal would lose {losses}. Add --force to do it all the same.")
    return change(target, Renew, renewal.fitted, signature=signature)


def _recent(stored: StoredFlights, model: FleetModel) -> tuple[Rejudged, Mask]:
    """With which of them are approved."""
    parts = list(stored.read(stored.recent))
    judged = Rejudged(model, [flight for _, flights in parts for flight in flights])
    positions = [position for read, _ in parts for position in read]
    return judged, stored.cleared[positions] & ~judged.objectionable


def _performance(judged: Rejudged, approved: Mask) -> Performance:
    alerts, outliers = judged.alerting, judged.scores.outlier
    rates = float(alerts.mean()), float(outliers.mean())
    return Performance(int(alerts.sum()), *rates, judged.staleness(approved))


def _improves(before: Rejudged, after: Rejudged, approved: Mask) -> bool:
    cured = _advice(before, approved).helps and not _advice(after, approved).helps
    fresher = after.staleness(approved) < before.staleness(approved) / _FRESHER
    # Only approved flights count, since a sharper model finds more of the faults.
    was, now = (each.scores.outlier[approved].sum() for each in (before, after))
    usual = was + before.model.state.settings.alpha * approved.sum()
    return bool((cured or fresher) and now <= usual + 3 * np.sqrt(usual) + 1)


def _ids(judged: Rejudged, chosen: Mask) -> list[str]:
    return [flight.flight_id for flight in compress(judged.flights, chosen)]


def _patterns_lost(before: Rejudged, alerting: Mask) -> list[int]:
    members = np.where(before.unapproved & ~before.scores.outlier, before.scores.pattern, -1)
    patterns = np.unique(members[members >= 0]).tolist()
    silent = {id_: ~alerting[members == id_] for id_ in patterns}
    return [
        id_
        for id_, each in silent.items()
        if each.sum() > 1 and each.mean() > 1 - tuning.MATCHING_SHARE
    ]
