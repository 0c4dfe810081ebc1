"""One full online update: the paper's Algorithm 2, and the repairs that let it run for years."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import ThreadpoolController

from stream_igmm.model import tuning
from stream_igmm.model.approval.decisions import decide
from stream_igmm.model.cluster import Status
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Floats
from stream_igmm.model.online.absorb import absorb, forget, reclassify
from stream_igmm.model.online.birth import birth
from stream_igmm.model.online.classify import classify
from stream_igmm.model.online.merge import merge
from stream_igmm.model.online.news import News, announce, find_news, place_newborn, try_suspects
from stream_igmm.model.online.screen import screen
from stream_igmm.model.online.split import refine, split
from stream_igmm.model.state import State, Step, UpdateScope
from stream_igmm.model.threshold import Assignments, recent_mean, retune

_BLAS = ThreadpoolController().select(user_api="blas")


@dataclass(frozen=True)
class Changes:
    news: tuple[News, ...] = ()
    accepted: tuple[int, ...] = ()
    """The patterns that `auto_accept` accepted."""
    added: tuple[int, ...] = ()
    """The new clusters, whether they are news or detail."""
    merged: tuple[tuple[int, int], ...] = ()
    """Pairs of the cluster that is gone and the cluster that it became part of."""
    retired: tuple[int, ...] = ()
    surge: bool = False
    """Whether a surge began."""


def update(state: State, vectors: Floats, names: Sequence[str] = ()) -> tuple[State, Changes]:
    """Learn from raw vectors (n, D). `state` is left untouched, so a failure loses nothing.

    The same values give the same model, bit for bit, whether they come as float32 or float64.
    """
    if not len(vectors):
        return state, Changes()
    # The matrices are small, and NumPy and SciPy each have threads that spin while the other works.
    threaded = any(library.num_threads > 1 for library in _BLAS.lib_controllers)
    with _BLAS.limit(limits=1) if threaded else nullcontext():
        return _update(state, vectors, tuple(names) or ("",) * len(vectors))


def _update(state: State, vectors: Floats, names: tuple[str, ...]) -> tuple[State, Changes]:
    scope = UpdateScope.of(state, len(vectors))

    # The paper's algorithm.
    flights = classify(vectors, names, np.arange(state.seen, scope.seen), state.mixture, state)
    batch = flights.assignments
    mixture, pool = birth(flights, scope)
    if mixture is not state.mixture:
        flights = classify(vectors, names, flights.arrivals, mixture, state)
    mixture = absorb(mixture, replace(flights, members=batch.members), scope)
    del flights  # The steps below need the memory.
    if pool.searched == scope.seen:
        mixture, pool = reclassify(mixture, pool, scope)
    screen(mixture, scope)
    mixture = try_suspects(mixture, scope)
    mixture, merged = merge(mixture, scope)

    # The repairs.
    mixture = place_newborn(mixture, scope)
    mixture = split(mixture, scope)
    mixture = refine(mixture, scope)
    mixture = find_news(mixture, scope)
    mixture, retired = forget(mixture, scope)
    threshold = retune(state.threshold, batch, state.mixture, mixture, merged, state.settings)

    mixture, news = announce(mixture, scope)
    updated = replace(
        state,
        mixture=mixture,
        threshold=threshold,
        pool=pool.bounded(scope.seen),
        seen=scope.seen,
        next_id=scope.next_id,
        staleness=_staleness(state, batch),
        trail=_extended_trail(state, batch, mixture, threshold.r),
    )
    waiting = [p.id for p in mixture.patterns.values() if p.status is Status.PROVISIONAL]
    accepted = tuple(waiting if state.settings.auto_accept else ())
    if accepted:
        updated = decide(updated, accepted, Status.ACCEPTED, by_person=False)
    added = tuple(mixture.ids[mixture.ids >= state.next_id].tolist())
    surge = threshold.surging and not state.threshold.surging
    return updated, Changes(news, accepted, added, merged, retired, surge)


def _staleness(state: State, batch: Assignments) -> float:
    """The mean size of recent flights' residuals, over that of the history's."""
    if not state.projection.summaries:
        return state.staleness
    return recent_mean(state.staleness, state.projection.staleness(batch.residual_squares))


def _extended_trail(
    state: State, batch: Assignments, mixture: Mixture, r: float
) -> tuple[Step, ...]:
    """Add a step. A full trail joins the two neighbouring updates that hold the fewest flights."""
    flights, outliers = len(batch.members), int(np.sum(batch.log_likelihood <= state.threshold.r))
    ids, counts = zip(*((cluster.id, cluster.count) for cluster in mixture.clusters), strict=True)
    steps = [*state.trail, Step(state.seen + flights, flights, outliers, r, ids, counts)]
    if len(steps) > tuning.TRAIL_STEPS:
        i = min(range(1, len(steps) - 1), key=lambda i: steps[i].flights + steps[i + 1].flights)
        first, second = steps[i : i + 2]
        flights, outliers = first.flights + second.flights, first.outliers + second.outliers
        steps[i : i + 2] = [replace(second, flights=flights, outliers=outliers)]
    return tuple(steps)
