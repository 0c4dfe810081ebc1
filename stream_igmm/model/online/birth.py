"""Birth: outliers that lie behind a gap, crowd one place or share a habit become a cluster."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.cluster import Cluster, Pattern, Status
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Floats, Ints, Mask, quantile
from stream_igmm.model.numerics.division import valley_evidence
from stream_igmm.model.numerics.gaussian import Moments, reach, squared_norms
from stream_igmm.model.online.classify import Classified
from stream_igmm.model.online.departures import departures, unlikeness
from stream_igmm.model.projection import Offsets, Points
from stream_igmm.model.sample import Pool, Sample
from stream_igmm.model.state import UpdateScope


def birth(batch: Classified, scope: UpdateScope) -> tuple[Mixture, Pool]:
    """The mixture with new clusters from old and new outliers, and the pool of the others."""
    state = scope.before
    pool = state.pool + batch.outliers(state)
    if len(pool) < tuning.MIN_POINTS or not pool.due(scope.seen, state.settings.alpha):
        return state.mixture, pool
    # The search compares all pairs, so of a huge batch it sees only the end.
    searched = np.arange(len(pool)) >= len(pool) - 2 * tuning.POOL_FLIGHTS
    latest, kept, born = pool[searched], np.ones(len(pool), dtype=bool), []
    points = latest.points(state.projection)
    room = tuning.MOST_CLUSTERS + tuning.SPARE_CLUSTERS - len(state.mixture.clusters)
    for founders in islice(_founders(points, latest.arrivals, batch, scope), max(room, 0)):
        born.append(_found(latest[founders], scope))
        kept[searched] &= ~founders
    mixture = state.mixture.with_clusters([*state.mixture.clusters, *born])
    return mixture, replace(pool[kept], searched=scope.seen)


def _founders(
    points: Points, arrivals: Ints, batch: Classified, scope: UpdateScope
) -> Iterator[Mask]:
    projection, mixture = scope.before.projection, scope.before.mixture
    # Whole flights, in units of the variation within a cluster.
    whitening = mixture.shape.whitening
    places, centres = points.components @ whitening, mixture.means @ whitening
    if projection.summaries:
        places = np.hstack([places, projection.residuals(points) / projection.residual_grain])
        centres = np.hstack([centres, mixture.offsets.values / projection.residual_grain])

    ordinary = projection.freedom
    ages, distances = scope.seen - arrivals, _squared_distances(places)
    summaries = projection.summarise(points, mixture.offsets)
    reaches = np.sqrt(mixture.distances(points.components, summaries))

    def nearest(rows: Ints) -> int:
        return int(squared_norms(centres - places[rows].mean(axis=0)).argmin())

    def weakest_gap(group: Ints) -> tuple[float, Mask]:
        """As seen from the clusters nearest to the group, and then to what is left of it.

        A group may hold the tails of several clusters, each of which is far from the others.
        """
        flights = span(ages[group])
        asked: set[int] = set()
        evidence, founders = np.inf, np.zeros(len(places), dtype=bool)
        while near := {nearest(group), int(reaches[:, group].sum(axis=1).argmin())} - asked:
            gaps = []
            for k in sorted(near):
                members = partial(_members, k, flights, batch, mixture, whitening)
                gaps.append(gap_evidence(places - centres[k], group, members, ordinary))
            weakest, founders = min(gaps, key=lambda gap: gap[0])
            evidence, group, asked = min(evidence, weakest), np.flatnonzero(founders), asked | near
            if evidence < tuning.BIRTH_EVIDENCE:
                break
        return evidence, founders

    def candidates() -> Iterator[Mask]:
        for group in _groups(distances):
            if not taken[group].any() and arrivals[group].max() >= scope.before.pool.searched:
                evidence, founders = weakest_gap(group)
                if evidence >= _evidence_needed(ages[founders], scope.before.settings.alpha):
                    yield founders
        yield from crowds(places, distances, ages, ordinary, scope.before.settings.alpha)

    taken = np.zeros(len(points), dtype=bool)
    for candidate in candidates():
        founders = candidate & ~taken
        if (
            founders.sum() >= max(tuning.MIN_POINTS, candidate.sum() / 2)
            and not _is_noise(points.values[founders])
            and _alike(places[founders] - centres[nearest(np.flatnonzero(founders))], ordinary)
        ):
            taken |= founders
            yield founders
    # What a newborn left behind is mostly its own edge. That departs alike, but is no habit.
    if not taken.any():
        yield from _habits(points, arrivals, scope)


def _habits(points: Points, arrivals: Ints, scope: UpdateScope) -> Iterator[Mask]:
    """Each chain of outliers that depart alike, and come surely faster than alpha allows.

    A cluster's own tail departs alike too, but all tails together hold only the share alpha. And
    hundreds of scattered outliers form chains by chance, but none that holds much of them.
    """
    state, ages = scope.before, scope.seen - arrivals
    projection, alpha = state.projection, state.settings.alpha
    # What the fit left out of the history was never held to alpha.
    rows = np.flatnonzero(arrivals >= state.trail[0].seen)
    excess = _surely_more(np.arange(1, len(rows) + 1), alpha * np.sort(ages[rows]).astype(float))
    if not excess[tuning.LEAST_HABIT - 1 :].any():
        return  # No number of the latest came too fast, so a calm stream pays for no search.
    residuals = projection.residuals(points)[rows]
    ways = departures(points.components[rows], residuals, state.mixture, projection)
    for group in (rows[each] for each in dbscan(unlikeness(ways, ways, projection), 1.0)):
        flights = span(ages[group])
        lately = np.sum(ages[group] <= flights), np.sum(ages[rows] <= flights)
        if (
            len(group) >= tuning.LEAST_HABIT
            and _surely_more(len(group), alpha * flights)
            and lately[0] >= tuning.HABIT_SHARE * lately[1]
            and not _is_noise(points.values[group])
        ):
            yield np.isin(np.arange(len(points)), group)


def _is_noise(values: Floats) -> bool:
    """Whether scaled flights (n, D) are spread far more widely than the whole history."""
    return bool(values.var(axis=0).mean() > tuning.WIDEST_BIRTH**2)


def _surely_more(count: Ints | int, expected: Floats | float) -> Mask:
    """Whether a Poisson count is above what was expected, with the evidence that a birth needs."""
    evidence = count * np.log(count / expected) - count + expected
    return np.asarray((count > expected) & (evidence >= tuning.BIRTH_EVIDENCE))


def _evidence_needed(ages: Ints, alpha: float) -> float:
    """More for a large group that came no faster than ordinary outliers do.

    The tails of a bent cluster share a residual, and enough of them make even a slight gap certain.
    """
    slow = len(ages) > 0 and len(ages) < alpha * span(ages)
    return max(tuning.BIRTH_EVIDENCE, slow * tuning.SLOW_BIRTH_EVIDENCE * len(ages))


def _squared_distances(places: Floats) -> Floats:
    products = places @ places.T
    squares = products.diagonal()
    distances: Floats = np.maximum(squares[:, None] + squares - 2 * products, 0)
    np.fill_diagonal(distances, 0)
    return distances


def _groups(distances: Floats) -> list[Ints]:
    """DBSCAN's groups at several densities, densest first."""
    epsilons = sorted({quantile(core_distances(distances), share) for share in tuning.CORE_SHARES})
    return [
        group
        for epsilon in epsilons
        for group in sorted(dbscan(distances, epsilon), key=len, reverse=True)
        if len(group) >= tuning.MIN_POINTS
    ]


def _alike(departures: Floats, ordinary: float) -> bool:
    """Whether flights (n, p) are strange mostly in one shared way, rather than each in its own."""
    shared = squared_norms(departures.mean(axis=0))
    return bool(departures.var(axis=0).sum() - ordinary < shared)


def _members(
    k: int, span: float, batch: Classified, mixture: Mixture, whitening: Floats
) -> tuple[Floats, Floats]:
    """Whitened components (m, d) and weights (m,) for a cluster's flights among the last `span`."""
    earlier = mixture.clusters[k].recent.points[:, : mixture.dimensions]
    now = batch.components[batch.members & (batch.nearest == k)]
    weight = max(span - len(batch.names), 0) * mixture.weights[k] / max(len(earlier), 1)
    places = (np.vstack([earlier, now]) - mixture.means[k]) @ whitening
    return places, np.repeat([weight, 1.0], [len(earlier), len(now)])


def _found(founders: Pool, scope: UpdateScope) -> Cluster:
    projection, names, n = scope.before.projection, founders.names, len(founders)
    points = founders.points(projection)
    offset = projection.residuals(points).mean(axis=0)
    # Each founder drew the mean towards itself, and a later flight will not have.
    summaries = projection.summarise(points, Offsets(offset[None]))[0] * n / (n - 1)
    coordinates = np.hstack([points.components, summaries])
    sample = Sample.of(coordinates, founders.arrivals, names, projection.extremes(points.values))
    id_ = scope.take_id()
    return Cluster(
        id_,
        Pattern(id_, Status.PROVISIONAL),
        Moments.of(coordinates),
        offset=offset,
        recent_offset=offset,
        recent=sample.bounded(),
        last_flight=scope.seen,
        unexamined=n,
        origin="born",
        newcomers=names,
    )


def core_distances(distances: Floats) -> Floats:
    """The least ε (n,) at which each point is a core point, from distances (n, n)."""
    return np.partition(distances, tuning.MIN_POINTS - 1, axis=1)[:, tuning.MIN_POINTS - 1]


def dbscan(distances: Floats, epsilon: float) -> list[Ints]:
    """The rows of each group. A border point goes with its nearest core point.

    scikit-learn's gives the same groups, but its input checks take as long as a small update.
    """
    near = distances <= epsilon
    cores = np.flatnonzero(near.sum(axis=1) >= tuning.MIN_POINTS)
    if not len(cores):
        return []
    linked, labels = near[cores][:, cores], np.full(len(cores), -1)
    while labels.min() < 0:
        reached, label = linked[labels.argmin()], labels.max() + 1
        while reached.any():
            labels[reached] = label
            reached = linked[reached].any(axis=0) & (labels < 0)
    closest = distances[cores].argmin(axis=0)
    groups = np.where(near[cores].any(axis=0), labels[closest], -1)
    return [np.flatnonzero(groups == label) for label in range(labels.max() + 1)]


def gap_evidence(
    outliers: Floats, group: Ints, members: Callable[[], tuple[Floats, Floats]], ordinary: float
) -> tuple[float, Mask]:
    """The log-likelihood ratio for the weaker gap, and the outliers that lie with the group.

    On the way out from a cluster, tails thin out and scattered flights stay level at most. Only a
    cluster makes flights grow denser again, and only a cluster ends on all sides. So count the
    flights along a tube from the cluster to the group, and then outwards from the group's centre,
    and test in each whether there is a stretch with far fewer flights than the group's own.

    `outliers` (n, p) and the cluster's own `members()` (m, d) are whitened and measured from the
    cluster's mean; the members' further p − d coordinates are taken as zero. Each member stands
    for its weight (m,) in flights. `ordinary` is a member's usual squared length in all p.
    """
    inside = np.zeros(len(outliers), dtype=bool)
    inside[group] = True
    lengths = squared_norms(outliers)
    for _ in range(2):
        # A flight helps to point the axis at itself, which in many dimensions would open a gap
        # behind any group. So each of the group is placed on the axis of the others.
        total = inside @ outliers
        products, square = outliers @ total, float(total @ total)
        others = np.maximum(square - inside * (2 * products - lengths), 1e-300)
        along = (products - inside * lengths) / np.sqrt(others)
        across = np.maximum(lengths - along**2, 0)
        centre, width = _middle(along[inside])
        radius = 1.2 * quantile(across[inside], 0.9) + 1
        inside = (across <= radius) & (np.abs(along - centre) <= 3 * width)
        if centre < 2 * width or inside.sum() < 2:
            return 0.0, inside

    distances = np.sqrt((along - centre) ** 2 + across)
    middle, spread = _middle(distances[inside])
    beside = distances[(along > centre / 2) | (lengths > 2 * ordinary + 20)]
    edge = middle + 2 * spread
    around = valley_evidence(
        beside,
        np.ones(len(beside)),
        _core(middle, spread),
        (edge, edge + centre),
        tuning.GAP_DEPTH,
        anchored=True,
    )
    if around < tuning.BIRTH_EVIDENCE:
        return around, inside

    flights, weights = members()
    own = flights @ total[: flights.shape[1]] / np.sqrt(square)
    weights = weights * (squared_norms(flights) - own**2 <= radius)
    tube = along[across <= radius]
    places, counts = np.concatenate([tube, own]), np.concatenate([np.ones(len(tube)), weights])
    behind = valley_evidence(
        places, counts, _core(centre, width), (0, centre - width), tuning.GAP_DEPTH
    )
    return min(behind, around), inside


def _core(centre: float, width: float) -> tuple[float, float]:
    return centre - 1.5 * width, centre + 1.5 * width


def _middle(values: Floats) -> tuple[float, float]:
    """A robust mean and standard deviation."""
    median = quantile(values, 0.5)
    return median, max(1.5 * quantile(np.abs(values - median), 0.5), tuning.LEAST_GROUP_WIDTH)


def crowds(
    places: Floats, distances: Floats, ages: Ints, ordinary: float, alpha: float
) -> Iterator[Mask]:
    """Each crowd among whitened outliers (n, p), fullest first.

    Where clusters are packed close, a new one has no empty space around it. But all tails together
    hold only the share alpha of flights, so a place of one cluster's size that gathers several
    times that share is a cluster, whatever lies beside it.

    `distances` (n, n) are squared, and `ages` (n,) count the flights since each outlier arrived.
    `ordinary` is the usual squared distance of a flight from its cluster's mean.
    """
    squared_radius = reach(ordinary, tuning.CROWD_TAIL)
    near, free = distances < squared_radius + ordinary / 2, np.ones(len(places), dtype=bool)
    while free.sum() >= tuning.LEAST_PART:
        crowd = free & near[np.argmax(free * (near & free).sum(axis=1))]
        for _ in range(tuning.CENTRING_STEPS):
            centre = places[crowd].mean(axis=0)
            crowd = free & (squared_norms(places - centre) < squared_radius)
            if crowd.sum() < tuning.LEAST_PART:
                return
        if not _surely_more(crowd.sum(), tuning.NEWS_RATIO * alpha * span(ages[crowd])):
            return
        free &= ~crowd
        yield crowd


def span(ages: Ints) -> float:
    """Over how many flights a group has gathered, if it came at a steady rate."""
    return 2 * quantile(ages.astype(float), 0.5)
