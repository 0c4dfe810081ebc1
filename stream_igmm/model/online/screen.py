"""Screen: which clusters are worth the tests for a merge, a split and news.

Those tests cost many times what learning does. So a cluster is examined only if a cheap look says
that something has changed, and on a sparse schedule besides.
"""

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.cluster import Cluster
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Floats, quantile, single
from stream_igmm.model.numerics.gaussian import reach, squared_norms
from stream_igmm.model.state import State, UpdateScope


def screen(mixture: Mixture, scope: UpdateScope) -> None:
    """Choose the clusters that are `examined`, and those that are only `watched` for news."""
    state = scope.before
    earlier = {cluster.id: cluster.unexamined for cluster in state.mixture.clusters}
    for k, cluster in enumerate(mixture.clusters):
        new = cluster.unexamined
        if cluster.suspected or new < tuning.LEAST_PART:
            continue
        if new >= min(cluster.count * tuning.UNEXAMINED_SHARE, tuning.MOST_UNEXAMINED):
            scope.examined.add(cluster.id)
        elif not _is_due(cluster, earlier.get(cluster.id, 0)):
            continue
        elif (
            _may_hide_a_change(k, mixture, scope)
            or _residual_has_moved(k, mixture, state)
            or _flights_have_changed(k, mixture)
        ):
            scope.examined.add(cluster.id)
        elif _is_flown_more(k, mixture, scope.seen):
            if not cluster.young:
                # Only an examination starts the count again, which an old cluster would long await.
                scope.examined.add(cluster.id)
            elif np.count_nonzero(mixture.pattern_ids == cluster.pattern.id) > 1:
                # Growth is news only beside the other clusters of its pattern.
                scope.watched.add(cluster.id)


def _is_due(cluster: Cluster, earlier: int) -> bool:
    """Whether to screen it, if only `earlier` of its flights were unexamined before this batch.

    The first look comes when it has grown by a fifth, or its whole sample is new. An old cluster's
    schedule is the sparsest, so it is screened from halfway. Later looks wait for more flights.
    """
    sample = max(len(cluster.recent), 1)
    first = min(cluster.count * (1 - 1 / tuning.GROWTH), sample) / (1 if cluster.young else 2)
    step = min(cluster.count * tuning.SCREEN_STEP, sample)
    looks = (cluster.unexamined - first) // step
    return looks >= 0 and looks > (earlier - first) // step


def _is_flown_more(k: int, mixture: Mixture, seen: int) -> bool:
    """Whether an accepted cluster's new flights have come faster than its weight explains."""
    arrivals = mixture.clusters[k].recent.arrivals[-mixture.clusters[k].unexamined :]
    if not (mixture.accepted[k] and len(arrivals)):
        return False
    expected = tuning.SCREEN_RATIO * mixture.weights[k] * (seen - arrivals[0])
    return bool(len(arrivals) > expected + np.sqrt(expected))


def _may_hide_a_change(k: int, mixture: Mixture, scope: UpdateScope) -> bool:
    """Whether the cluster could need a merge or a split though its flights look as they did.

    In few dimensions clusters are often packed so that one spans two. And a fit that was told the
    number of clusters may have cut one in halves, which shows early or never: so that is looked for
    only when the cluster's flights since the fit have tripled.
    """
    if mixture.dimensions <= tuning.DIRECTIONS:
        return True
    since_fit = mixture.weights[k] * (scope.seen - scope.before.trail[0].seen)
    return bool(
        scope.before.settings.n_components is not None
        and mixture.clusters[k].unexamined >= tuning.UNEXAMINED_SHARE * since_fit
        and np.count_nonzero(mixture.separations[k] < tuning.OVERLAP_SIGMAS**2) > 1
    )


def _residual_has_moved(k: int, mixture: Mixture, state: State) -> bool:
    """Whether its recent mean residual has left the long-run one by more than chance."""
    if not state.projection.summaries:
        return False
    cluster = mixture.clusters[k]
    noise = 2 * cluster.mean[mixture.dimensions] ** 2 / max(len(cluster.recent), 1)
    gap = squared_norms(cluster.recent_offset - cluster.offset) - noise
    return bool(gap > (tuning.SCREEN_SIGMAS * state.projection.residual_grain) ** 2)


def _flights_have_changed(k: int, mixture: Mixture) -> bool:
    """Whether its latest flights, whitened to z, are off centre, lopsided or widely spread.

    A small group to one side hardly moves Σz, but it does Σ(‖z‖² − mean)·z, the skewness of Móri,
    Rohatgi and Székely. Over its standard error and squared, each is χ² with d degrees of freedom.
    """
    cluster, d = mixture.clusters[k], mixture.dimensions
    # A young cluster's whole sample would only show the shape that it has always had.
    latest = cluster.recent.coordinates[-cluster.unexamined if cluster.young else 0 :, :d]
    if not len(latest):
        return False
    places = (latest - single(mixture.means[k])) @ single(mixture.whitening[k])
    squares = squared_norms(places).astype(np.float64)
    bound = reach(d, tuning.YOUNG_SCREEN_LEVEL if cluster.young else tuning.SCREEN_LEVEL) / d

    def leans(weights: Floats) -> bool:
        return bool(squared_norms(single(weights) @ places) > bound * (weights**2 @ squares))

    wider = quantile(squares, 0.5) > tuning.SCREEN_WIDTH**2 * reach(d, 0.5)
    return wider or leans(np.ones(len(places))) or leans(squares - squares.mean())
