"""The offline part of the method, from raw flights to a model that is ready to score and learn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stream_igmm.errors import InputError
from stream_igmm.model import tuning
from stream_igmm.model.approval.record import is_smooth, record_of, with_envelopes
from stream_igmm.model.cluster import Cluster, Pattern, Status
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Floats, Ints, Mask
from stream_igmm.model.numerics.gaussian import Moments
from stream_igmm.model.numerics.robust import weighted_moments
from stream_igmm.model.offline.components import bases, plausible, standardise
from stream_igmm.model.offline.selection import find_clusters, k_means
from stream_igmm.model.offline.validation import (
    hold_out,
    make_folds,
    measure,
    summarise,
    unseen_excess,
    unseen_summaries,
)
from stream_igmm.model.projection import Projection
from stream_igmm.model.sample import Pool, Sample, draw
from stream_igmm.model.settings import Settings
from stream_igmm.model.state import State, Step
from stream_igmm.model.threshold import calibrate

_WIDEST_RANGE = 1e150
"""Beyond this, a sum of squares overflows."""


@dataclass(frozen=True, eq=False)
class Known:
    """What an earlier model knows of each flight of a history, when that model is renewed."""

    shares: Floats
    """(k, n): responsibilities, which are all zero for an outlier."""
    typical: Mask
    """(n,): a fair sample of the real flights. The history has more of what is rare."""

    def __getitem__(self, rows: Ints) -> "Known":
        return Known(self.shares[:, rows], self.typical[rows])


def fit(
    history: Floats,
    settings: Settings,
    *,
    samples: int = 1,
    known: Known | None = None,
    logs: Ints | None = None,
) -> State:
    """Fit on raw vectors (n, D) that hold `samples` values of each parameter in context.

    `logs` (n,) are equal for flights that were cut from one log, which are held out together.
    """
    logs = np.arange(len(history)) if logs is None else logs
    if known is None:
        history = np.asarray(history, dtype=np.float64)
        if not (kept := _usable(history, samples, settings)).all():
            history, logs = history[kept], logs[kept]
    rng = np.random.default_rng(settings.random_state)
    # Files are often sorted, and every bounded sample below should be a fair one.
    order = rng.permutation(len(history))
    values, centre, scale, limit = standardise(history[order], samples)

    folds, known = make_folds(logs[order], rng), known and known[order]
    typical = known.typical if known else np.ones(len(values), dtype=bool)
    basis, *fold_bases = bases(values, settings.pca_variance, folds, rng)
    components = values @ basis
    shares = known.shares if known else find_clusters(components, settings, rng)
    held = hold_out(values, shares, folds, fold_bases)

    members, means = shares.any(axis=0), shares @ values / shares.sum(axis=1, keepdims=True)
    offsets = means - means @ basis @ basis.T
    usual = np.flatnonzero(members & typical)[: tuning.RESIDUAL_FLIGHTS]
    sizes = measure(held.residuals[usual], offsets[held.clusters[usual]], samples)
    projection = Projection(centre, scale, limit, basis, *sizes)
    # In a long history, no one flight has much say in the sizes that it is measured against.
    if is_short := typical.sum() < tuning.SHORT_HISTORY:
        summaries = unseen_summaries(projection, held.residuals, usual, folds)
    else:
        summaries = summarise(projection, held.residuals)
    coordinates, drawn = np.hstack([components, summaries]), draw(shares, rng)
    flights = Sample.of(coordinates, np.arange(len(values)), extremes=projection.extremes(values))
    clusters = _clusters(flights, coordinates, shares, drawn, offsets)
    mixture = Mixture.of(clusters, projection.dimensions)

    if is_short:
        excess = unseen_excess(mixture, coordinates, shares, held.clusters, folds)
    else:
        excess = mixture.summary_distances(summaries[None])[held.clusters, np.arange(len(values))]
    distances = held.distances + excess
    threshold = calibrate(held.clusters[typical], distances[typical], mixture, settings.alpha)
    nearest = np.where(~members & (distances < 2 * threshold.furthest), held.clusters, drawn)

    n, outliers = len(values), np.flatnonzero(~members)
    pool = Pool(values[outliers].astype(np.float32), outliers, ("",) * len(outliers)).bounded(n)
    counts = tuple(cluster.count for cluster in clusters)
    step = Step(n, n, len(outliers), threshold.r, tuple(range(len(clusters))), counts)
    return State(
        settings,
        projection,
        mixture,
        record=_first_record(clusters, flights, coordinates, drawn, nearest, projection, rng),
        threshold=threshold,
        pool=pool,
        seen=n,
        next_id=len(clusters),
        staleness=1.0,
        trail=(step,),
    )


def flights_wanted(state: State) -> int:
    """A history that would show five flights below r, and five per dimension in each cluster."""
    per_cluster = 5 * state.projection.dimensions
    return max(round(5 / state.settings.alpha), per_cluster * len(state.mixture.clusters))


def _usable(history: Floats, samples: int, settings: Settings) -> Mask:
    if history.ndim != 2 or not history.shape[1] or history.shape[1] % samples:
        raise InputError(
            f"the history has the shape {history.shape}, but must have a row for each flight, "
            f"with {samples} values for each parameter."
        )
    needed = max(tuning.FEWEST_FLIGHTS, 2 * (settings.n_components or 0))
    kept = plausible(history, samples) if len(history) else np.zeros(0, dtype=bool)
    if kept.sum() < needed:
        raise InputError(
            f"the history has {kept.sum()} usable flights (n_samples={len(history)}), but a fit "
            f"needs at least {needed}, and a hundred make a fair start. Add more flights."
        )
    check_ranges(history, [f"parameter {n + 1}" for n in range(history.shape[1] // samples)])
    return kept


def check_ranges(history: Floats, names: Sequence[str]) -> None:
    """Refuse a parameter too vast to compute with. A few wild flights are only left out."""
    if len(history) and _vast_columns(history).size:
        samples = history.shape[1] // len(names)
        usable = history[plausible(history, samples)]
        if len(usable) and (vast := _vast_columns(usable)).size:
            raise InputError(
                f"{names[vast[0] // samples]} varies by more than {_WIDEST_RANGE:g} in the "
                "history, which no measurement does. Correct it, or leave it out."
            )


def _vast_columns(history: Floats) -> Ints:
    half_ranges = np.fmax.reduce(history) / 2 - np.fmin.reduce(history) / 2
    return np.flatnonzero(half_ranges > _WIDEST_RANGE / 2)


def _clusters(
    flights: Sample, coordinates: Floats, shares: Floats, drawn: Ints, offsets: Floats
) -> list[Cluster]:
    """Each cluster of the history starts as an accepted pattern of its own."""
    return [
        Cluster(
            k,
            Pattern(k, Status.ACCEPTED),
            weighted_moments(coordinates, share),
            offset=offsets[k],
            recent_offset=offsets[k],
            recent=flights[drawn == k].bounded(),
            last_flight=len(coordinates),
        )
        for k, share in enumerate(shares)
    ]


def _first_record(
    clusters: Sequence[Cluster],
    history: Sample,
    coordinates: Floats,
    owners: Ints,
    nearest: Ints,
    projection: Projection,
    rng: np.random.Generator,
) -> Mixture:
    """The first approved record: the history, less its gross outliers.

    `coordinates` (n, d + s) are the history's in full precision, and `owners` (n,) its clusters.
    An outlier has no owner, but a `nearest` cluster unless it is gross. It still shapes the
    component that it falls in, since it shows in which directions real tails are long.

    k-means cuts each cluster into smaller components, which follow lumps and bends that one
    Gaussian would paper over. Smooth flights have too many dimensions to gain from that.
    """
    d = projection.dimensions
    wanted = min(tuning.RECORD_COMPONENTS, tuning.RECORD_VALUES / d**2)
    components = []
    for k, cluster in enumerate(clusters):
        rows = np.flatnonzero(owners == k)
        count = min(round(wanted * len(rows) / len(owners)), len(rows) // tuning.LEAST_PART)
        if count < 2 or is_smooth(projection):
            components.append(replace(cluster, recent=history[rows]))
            continue
        rows = np.flatnonzero(nearest == k)
        for part in k_means(coordinates[rows, :d], count, 1, rng):
            own = rows[part > 0]
            members = own[owners[own] == k]
            if len(members) >= len(own) / 2:
                moments = Moments.of(coordinates[own])
                components.append(replace(cluster, moments=moments, recent=history[members]))
    outliers = history.extremes[owners == len(clusters)]
    return record_of(with_envelopes(components, outliers), projection)
