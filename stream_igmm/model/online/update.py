"""One full online update: the paper's Algorithm 2, and the repairs that let it run for years."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stream_igmm.model.approval.decisions import decide
from stream_igmm.model.cluster import Status
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Floats, Mask
from stream_igmm.model.online.absorb import absorb, reclassify
from stream_igmm.model.online.birth import emerging_clusters
from stream_igmm.model.online.changes import Changes, announce
from stream_igmm.model.online.classify import Assignments, Classified, classify
from stream_igmm.model.online.forget import forget
from stream_igmm.model.online.merge import merge
from stream_igmm.model.online.monitoring import extend_trail, staleness
from stream_igmm.model.online.news import find_news, place_newborn
from stream_igmm.model.online.refine import refine
from stream_igmm.model.online.retune import retune
from stream_igmm.model.online.scope import UpdateScope
from stream_igmm.model.online.split import split
from stream_igmm.model.pool import Pool
from stream_igmm.model.scoring import blocks, scaled_values
from stream_igmm.model.state import State


def update(state: State, vectors: Floats, names: Sequence[str] = ()) -> tuple[State, Changes]:
    """Learn from raw vectors (n, D). `state` is left untouched, so a failure loses nothing."""
    if not len(vectors):
        return state, Changes()
    scope = UpdateScope.of(state, len(vectors))
    vectors, names = np.asarray(vectors, dtype=np.float64), tuple(names) or ("",) * len(vectors)

    # The paper's algorithm.
    mixture, pool, batch = _classify_found_and_absorb(vectors, names, scope)
    mixture, pool = reclassify(mixture, pool, scope)
    mixture, merged = merge(mixture)

    # The repairs.
    mixture = place_newborn(mixture, scope)
    mixture = split(mixture, scope)
    mixture = refine(mixture, scope)
    mixture = find_news(mixture, scope)
    mixture, retired = forget(mixture, scope)
    threshold = retune(batch, mixture, merged, scope)

    mixture, news = announce(mixture, scope)
    updated = replace(
        state,
        mixture=mixture,
        threshold=threshold,
        pool=pool.bounded(scope.seen),
        seen=scope.seen,
        next_id=scope.next_id,
        staleness=staleness(state, batch),
        trail=extend_trail(state, batch, mixture, threshold.r),
    )
    waiting = [p.id for p in mixture.patterns.values() if p.status is Status.PROVISIONAL]
    accepted = tuple(waiting if state.settings.auto_accept else ())
    if accepted:
        updated = decide(updated, accepted, Status.ACCEPTED, by_person=False)
    added = tuple(mixture.ids[mixture.ids >= state.next_id].tolist())
    surge = threshold.surging and not state.threshold.surging
    return updated, Changes(news, accepted, added, merged, retired, surge)


def _classify_found_and_absorb(
    vectors: Floats, names: tuple[str, ...], scope: UpdateScope
) -> tuple[Mixture, Pool, Assignments]:
    """The steps that need the whole vectors."""
    state, mixture = scope.before, scope.before.mixture
    arrivals = np.arange(state.seen, scope.seen)

    def values(rows: slice | Mask) -> Floats:
        return scaled_values(state, vectors[rows])

    def classified(mixture: Mixture) -> Classified:
        return classify(blocks(state, vectors, quick=True), values, names, arrivals, mixture, state)

    flights = batch = classified(mixture)
    born, pool = emerging_clusters(batch, scope)
    if born:
        mixture = mixture.with_clusters([*mixture.clusters, *born])
        flights = replace(classified(mixture), members=batch.members)
    return absorb(mixture, flights, scope), pool, batch.assignments
