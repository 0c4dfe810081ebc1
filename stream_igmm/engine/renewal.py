"""A fleet's model, fitted again on stored flights. `review/replacement.py` puts it in place."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from stream_igmm.engine.alerting.alerts import RULES, JudgedRun
from stream_igmm.engine.context import fit_in_context, in_drawn_contexts
from stream_igmm.engine.fleet_model import FleetModel, lineage_of, log_numbers
from stream_igmm.engine.flight import Flight
from stream_igmm.engine.watches import flight_features
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Floats, Mask
from stream_igmm.formatting import counted
from stream_igmm.model import Status, fit, tuning
from stream_igmm.model.approval.carrying import by_its_flights
from stream_igmm.model.offline.renewal import complete_history, recalibrated, with_ids_of
from stream_igmm.model.scoring import project

FEWEST_FLIGHTS = 50


class Rejudged:
    """What a model makes of stored flights today, whatever it made of them when they came."""

    def __init__(self, model: FleetModel, flights: Sequence[Flight]) -> None:
        self.model, self.flights = model, flights
        self.received = np.array([each.vector for each in flights]).reshape(-1, model.layout.size)
        self.assessed = model.assess(self.received, [flight.context for flight in flights])
        self.scores = self.assessed.scores

    @property
    def unapproved(self) -> Mask:
        """The flights that follow a flagged or unreviewed pattern."""
        patterns = self.model.state.mixture.patterns.values()
        ids = [pattern.id for pattern in patterns if pattern.status is not Status.ACCEPTED]
        return np.isin(self.scores.pattern, ids)

    @cached_property
    def objectionable(self) -> Mask:
        """Those too, and the flights that have a sensor fault, pass a limit or match a watch."""
        model, assessed = self.model, self.assessed
        found = self.unapproved | ~assessed.sound
        found[list(model.limits.breaches(self.received))] = True
        if model.watches and self.flights:
            features = flight_features(model.layout, assessed.mended, assessed.faults)
            found |= np.any(model.watch_panel.matches(features), axis=0)
        return found

    @cached_property
    def alerting(self) -> Mask:
        """The flights that any alert would name. Explaining is slow, so the plain ones skip it."""
        found: Mask = self.objectionable | self.scores.outlier
        if others := np.flatnonzero(~found).tolist():
            run = JudgedRun(self.model, self.flights, self.received, self.assessed, others, {})
            found[[row for rule in RULES for row, _ in rule(run)]] = True
        return found

    @property
    def in_new_context(self) -> Mask:
        """The flights that can't be learned from, though their whole context is known."""
        fields = [each.name for each in self.model.layout.context]
        stated = ((flight.context or {}).get for flight in self.flights)
        known = [all(value_of(name) is not None for name in fields) for value_of in stated]
        return np.where(known, ~self.assessed.adjusted.learnable, False)

    def staleness(self, among: Mask) -> float:
        state = self.model.state
        if not (state.projection.summaries and among.any()):
            return 1.0
        squares = project(state, self.assessed.adjusted.scored[among]).residual_squares
        return float(state.projection.staleness(squares).mean())


@dataclass(frozen=True)
class Drawn:
    """A sample of a store's flights, oldest first."""

    flights: Sequence[Flight]
    weights: Floats
    """How many stored flights each stands for."""
    cleared: Mask
    """Whether nothing that the store knows of it speaks against it."""


def refit(old: FleetModel, drawn: Drawn) -> tuple[FleetModel, int]:
    """The model fitted again, and on how many stored flights. Its version is the one it renews.

    The sensor checks stay, since no flight that fails them is ever learned or approved.
    """
    judged, layout, settings = Rejudged(old, drawn.flights), old.layout, old.state.settings
    suspects = [cluster.id for cluster in old.state.mixture.clusters if cluster.suspected]
    # A cluster that may be news has yet to be shown to anyone.
    harmless = ~judged.objectionable & ~np.isin(judged.scores.cluster, suspects)
    approved = drawn.cleared & harmless
    if approved.sum() < FEWEST_FLIGHTS:
        raise InputError(
            f"the store has {counted(int(approved.sum()), 'approved flight')} of fleet {old.fleet} "
            f"to fit on, and a renewal needs {FEWEST_FLIGHTS}. A flight counts if its vector is "
            "kept, it was cut as the model expects, and no alert or review on it is open."
        )
    mended, contexts = judged.assessed.mended, [flight.context for flight in drawn.flights]
    scored = judged.assessed.adjusted.scored[approved]
    stand_ins, known, sources = complete_history(old.state, scored, drawn.weights[approved])
    logs = log_numbers([each.log_id for each in compress(drawn.flights, approved)])[sources]
    if old.context is None:
        history = np.vstack([mended[approved], stand_ins])
        effects, state = (
            None,
            fit(history, settings, samples=layout.samples, known=known, logs=logs),
        )
    else:
        flown, their_contexts = in_drawn_contexts(layout, old.context, stand_ins)
        history = np.vstack([mended[approved], flown])
        all_contexts = [*compress(contexts, approved), *their_contexts]
        effects, state = fit_in_context(layout, history, all_contexts, settings, known, logs)
    state = with_ids_of(old.state, state)
    model = replace(old, state=state, context=effects, log=(), watches=())

    def as_scored(rows: Mask) -> Floats:
        return model.adjusted(mended[rows], list(compress(contexts, rows))).scored

    carried, members = [], judged.assessed.sound & ~judged.scores.outlier
    for cluster in old.state.mixture.clusters:
        rows = members & (judged.scores.cluster == cluster.id)
        enough = max(min(cluster.count / 2, tuning.LEAST_RENEWED), tuning.MIN_POINTS)
        if cluster.status is not Status.ACCEPTED and rows.sum() >= enough:
            names = [flight.flight_id for flight in compress(drawn.flights, rows)]
            carried.append(by_its_flights(cluster, state, as_scored(rows), names))
    state = replace(state, mixture=state.mixture.with_clusters([*state.mixture.clusters, *carried]))

    state = recalibrated(old.state, state)
    lineage = f"{old.first_fit}-{lineage_of(state, layout)}"
    return replace(model, state=state, lineage=lineage), int(approved.sum())
