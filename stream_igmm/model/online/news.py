"""Which clusters are news against what people approved, and which are only more detail of it.

Today's mixture sorts the approved flights into its clusters. A cluster is news if

- it was born among the outliers, and is no approved flying that has come back;
- it has far more of its pattern's recent flights than of its approved ones; or
- its recent flights have drifted away from the approved ones.

News becomes a provisional pattern.

Growth is first only suspected. The search for a split picks whichever part is fullest by chance,
hundreds of times in a model's life, so a test on the same flights proves little.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal
from zlib import crc32

import numpy as np
from scipy.special import betainc, kolmogorov

from stream_igmm.model import tuning
from stream_igmm.model.approval.record import ApprovedFlights, in_blocks, kept_distances
from stream_igmm.model.cluster import Cluster, Pattern, Status
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Floats, Ints, Mask, quantile, single
from stream_igmm.model.numerics.gaussian import Moments, reach, squared_norms, whitener
from stream_igmm.model.online.departures import departures, unlikeness
from stream_igmm.model.state import State, UpdateScope

NewsCause = Literal["born", "split", "drifted", "grew"]


@dataclass(frozen=True)
class News:
    """A pattern that is new, or that took in flights which have had no alert."""

    pattern: int
    cause: NewsCause
    flights: tuple[str, ...]


def place_newborn(mixture: Mixture, scope: UpdateScope) -> Mixture:
    """A cluster born in this update joins the pattern of the approved flights that it explains.

    Failing that, it joins a pattern that awaits review, if most of its flights depart as that does.
    """
    state, clusters = scope.before, list(mixture.clusters)
    newborn = [
        k
        for k, cluster in enumerate(clusters)
        if min(cluster.id, cluster.pattern.id) >= state.next_id
    ]
    if not newborn:
        return mixture
    homes = state.approved.homes(mixture, state.projection).tolist()
    for k in newborn:
        if k in homes:
            approved = state.record.clusters[homes.index(k)].pattern
            clusters[k] = replace(clusters[k], pattern=approved, newcomers=())
        elif pattern := _waiting_and_alike(clusters[k], clusters[:k], mixture, state):
            clusters[k] = replace(clusters[k], pattern=pattern)
    return mixture.relabelled(clusters)


def _waiting_and_alike(
    newborn: Cluster, older: list[Cluster], mixture: Mixture, state: State
) -> Pattern | None:
    def ways(cluster: Cluster) -> Floats:
        components = cluster.recent.points[:, : mixture.dimensions]
        return departures(components, cluster.offset, mixture, state.projection)

    waiting = [c for c in older if c.status is Status.PROVISIONAL and len(c.recent)]
    if not waiting:
        return None
    own = ways(newborn)
    gaps = [quantile(unlikeness(own, ways(c), state.projection).min(axis=1), 0.5) for c in waiting]
    return waiting[int(np.argmin(gaps))].pattern if min(gaps) <= 1 else None


def find_news(mixture: Mixture, scope: UpdateScope) -> Mixture:
    """Test each accepted cluster that the screen chose for growth and for drift."""
    state, clusters, chosen = scope.before, list(mixture.clusters), scope.examined | scope.watched
    due = [k for k, c in enumerate(clusters) if c.id in chosen and c.status is Status.ACCEPTED]
    if not due:
        return mixture
    shares = state.approved.shares(mixture, state.projection)
    for k in due:
        cluster = clusters[k]
        if _has_grown(k, mixture, shares.sum(axis=1)):
            sure = cluster.id in scope.distinct or _came_in_a_spell(k, mixture)
            clusters[k] = (
                _as_news(cluster, scope) if sure else replace(cluster, suspected=scope.seen)
            )
        elif _has_drifted(k, mixture, shares[k], scope):
            clusters[k] = _as_approved(cluster, shares[k], state.approved)
            moments, offset = Moments.of(cluster.recent.points), cluster.recent_offset
            drifted = replace(
                cluster, id=scope.take_id(), moments=moments, offset=offset, origin="drifted"
            )
            clusters.append(_as_news(drifted, scope))
            scope.examined.add(drifted.id)
    return mixture.with_clusters(clusters)


def has_grown(indices: Iterable[int], mixture: Mixture, state: State) -> bool:
    """Whether any of these clusters is news for having grown."""
    approved = state.approved.shares(mixture, state.projection).sum(axis=1)
    return any(_has_grown(k, mixture, approved) for k in indices)


def try_suspects(mixture: Mixture, scope: UpdateScope) -> Mixture:
    """Test each suspect on the flights that have come since."""
    clusters = list(mixture.clusters)
    for k, suspect in enumerate(mixture.clusters):
        if not suspect.suspected:
            continue
        accepted = suspect.status is Status.ACCEPTED
        chance, flights = _chance_since_suspected(k, mixture, scope.before)
        if accepted and chance < tuning.NEWS_LEVEL:
            clusters[k] = _as_news(_released(suspect), scope)
        elif not accepted or flights >= tuning.TRIAL_FLIGHTS:
            clusters[k] = _released(suspect)
            scope.cleared.add(suspect.id)
        else:
            continue
        scope.examined.add(suspect.id)
    return mixture.with_clusters(clusters)


def _released(suspect: Cluster) -> Cluster:
    """No longer a suspect: it learns the flights that it was tested on."""
    later = suspect.recent.points[suspect.recent.arrivals >= suspect.suspected]
    moments = suspect.moments + Moments.of(later) if len(later) else suspect.moments
    return replace(suspect, moments=moments, suspected=0)


def _chance_since_suspected(k: int, mixture: Mixture, state: State) -> tuple[float, int]:
    """The p-value for suspect k's growth among later flights, and how many its pattern has had.

    The size of the growth has been tested already. This asks only whether there is more than any
    cluster shows that the approved flights had no part in shaping.
    """
    recent, since = _recent_in_pattern(k, mixture), mixture.clusters[k].suspected
    siblings, counts = list(recent), [int(np.sum(each >= since)) for each in recent.values()]
    if not sum(counts):
        return 1.0, 0
    share = mixture.weights[k] / mixture.weights[siblings].sum()

    def sorted_out(distances: Floats) -> Ints:
        log_joint = mixture.log_joint(distances)
        log_joint[k] += max(np.log(tuning.SUSPECT_SHARE / share), 0)
        return np.bincount(log_joint.argmax(axis=0), minlength=len(log_joint))

    samples = (mixture.clusters[j].recent.latest(n) for j, n in zip(siblings, counts, strict=True))
    later, offsets = [single(s.coordinates) for s in samples], mixture.offsets.values[siblings]
    now = sorted_out(kept_distances(later, offsets, mixture, state.projection))
    then = sorted_out(state.approved.distances(mixture, state.projection))
    chance = _chance(now[k], sum(counts), then[k], then[siblings].sum(), tuning.SUSPECT_RATIO)
    return chance, sum(counts)


def _has_grown(k: int, mixture: Mixture, approved: Floats) -> bool:
    """Whether cluster k seems to have grown, given how many `approved` flights (k,) each holds."""
    recent = _recent_in_pattern(k, mixture)
    flights, in_pattern = sum(map(len, recent.values())), approved[list(recent)].sum()
    chance = _chance(len(recent[k]), flights, approved[k], in_pattern, tuning.NEWS_RATIO)
    return chance < tuning.NEWS_LEVEL


def _chance(a: float, recent: float, h: float, approved: float, ratio: float) -> float:
    """The p-value for a cluster's share of its pattern being at most `ratio` times as large.

    It has a of the pattern's A `recent` flights, and h of its H `approved` ones. At that ratio, a
    is binomial among the a + h with p = ratio·A / (ratio·A + H). Shares are taken within the
    pattern, since it is no news when an approved pattern is flown more often.
    """
    scaled = ratio * recent
    return float(betainc(a, h + 1, scaled / (scaled + approved))) if a > 0 else 1.0


def _came_in_a_spell(k: int, mixture: Mixture) -> bool:
    """Whether its flights came at other times than the rest of its pattern's, by Smirnov's test.

    The search for a split is blind to time, so this needs no later flights, which may never come.
    """
    recent = _recent_in_pattern(k, mixture)
    own = recent.pop(k)
    if not any(map(len, recent.values())):
        return False
    others = np.sort(np.concatenate(list(recent.values())))
    lead = np.searchsorted(others, own) / len(others) - (np.arange(len(own)) + 0.5) / len(own)
    statistic = np.abs(lead).max() / np.sqrt(1 / len(own) + 1 / len(others))
    return bool(kolmogorov(statistic) < tuning.SPELL_LEVEL)


def _recent_in_pattern(k: int, mixture: Mixture) -> dict[int, Ints]:
    """The arrivals of the recent flights in each cluster of k's pattern, by the cluster's index.

    They are of one stretch of the stream, which all of those clusters' samples cover.
    """
    siblings = {
        j: c for j, c in enumerate(mixture.clusters) if c.pattern.id == mixture.pattern_ids[k]
    }
    arrivals = np.sort(np.concatenate([c.recent.arrivals for c in siblings.values()]))
    covered = [c.recent.arrivals[0] for c in siblings.values() if len(c.recent) and not c.young]
    start = max([0, *arrivals[-tuning.RECENT_FLIGHTS :][:1], *covered])
    return {j: c.recent.arrivals[c.recent.arrivals >= start] for j, c in siblings.items()}


def _has_drifted(k: int, mixture: Mixture, shares: Floats, scope: UpdateScope) -> bool:
    """Whether cluster k's recent flights lie far from its approved ones, or much more widely.

    The squared shift is that of the components plus that of the mean residual, each in approved
    standard deviations, and less what chance would give.
    """
    cluster, d, state = mixture.clusters[k], mixture.dimensions, scope.before
    if len(cluster.recent) < tuning.DRIFT_FLIGHTS or shares.sum() < 1:
        return False
    then = _as_approved(cluster, shares, state.approved)
    whitening = whitener(state.record.shape.shrunk(then.moments.leading(d)))
    places = (cluster.recent.coordinates[:, :d] - then.mean[:d]) @ whitening
    errors = 1 / shares.sum() + 1 / len(places)
    # The median along the mean's direction, as a few strange flights can move the mean itself.
    centre = places.mean(axis=0)
    axis = centre / max(np.linalg.norm(centre), 1e-300)
    shift = quantile(places @ axis, 0.5) ** 2 - reach(d, tuning.NEWS_LEVEL) * errors
    room = tuning.DRIFT_SIGMAS**2
    if state.projection.summaries:
        gap = squared_norms(cluster.recent_offset - then.offset)
        noise = 2 * cluster.mean[d] ** 2 * errors
        room -= max(gap - noise, 0) / state.projection.residual_grain**2
    width = quantile(squared_norms(places), 0.5)
    wider = width > tuning.DRIFT_WIDTH**2 * reach(d, 0.5) + tuning.DRIFT_SIGMAS**2
    if wider and shares.sum() >= tuning.DRIFT_FLIGHTS:
        return True
    slid = shift > max(room, 0) and _slid_onto_approved(cluster, then, whitening, scope)
    return bool((0.0 if slid else shift) > room)


def _slid_onto_approved(
    cluster: Cluster, then: Cluster, whitening: Floats, scope: UpdateScope
) -> bool:
    """Whether the leading half of a moved cluster is about as common among approved flights.

    A cluster also moves when it takes over flying that its neighbours used to explain.
    """
    approved, d = scope.before.approved, len(whitening)
    centre = cluster.recent.points[:, :d].mean(axis=0)
    ahead = whitening @ ((centre - then.mean[:d]) @ whitening)
    radius = quantile(squared_norms(cluster.recent.points[:, :d] - centre), 0.9)

    def leading(coordinates: Floats) -> Mask:
        places = coordinates[:, :d] - centre
        inside: Mask = (places @ ahead > 0) & (squared_norms(places) <= radius)
        return inside

    now = leading(cluster.recent.points)
    before = np.concatenate([leading(block) for _, block in in_blocks(approved.parts)])
    rate = now.sum() / (scope.seen - cluster.recent.arrivals[0])
    return bool(rate < tuning.NEWS_RATIO * (approved.weights @ before))


def _as_approved(cluster: Cluster, shares: Floats, approved: ApprovedFlights) -> Cluster:
    """The cluster that its approved flights alone would make, given their shares (n,) in it."""
    weights = np.bincount(approved.components, shares)
    offset = weights @ approved.record.offsets.values / weights.sum()
    moments = approved.moments(shares)
    return replace(cluster.without_flights(), moments=moments, offset=offset, recent_offset=offset)


def _as_news(cluster: Cluster, scope: UpdateScope) -> Cluster:
    """Taken out of its accepted pattern, with all its recent flights to be named."""
    id_ = cluster.id if cluster.id >= scope.before.next_id else scope.take_id()
    return replace(
        cluster, pattern=Pattern(id_, Status.PROVISIONAL), newcomers=cluster.recent.names
    )


def announce(mixture: Mixture, scope: UpdateScope) -> tuple[Mixture, tuple[News, ...]]:
    """The news of each provisional pattern, and the mixture with nothing left to tell."""
    news = []
    for pattern in mixture.patterns.values():
        clusters = mixture.clusters_of(pattern.id)
        names = dict.fromkeys(name for cluster in clusters for name in cluster.newcomers)
        if names and pattern.status is Status.PROVISIONAL:
            origin = clusters[0].origin
            cause: NewsCause = "split" if origin == "history" else origin
            known = pattern.id < scope.before.next_id
            news.append(News(pattern.id, "grew" if known else cause, tuple(filter(None, names))))
    told = tuple(_told(cluster, scope) for cluster in mixture.clusters)
    return mixture.relabelled(told), tuple(news)


def _told(cluster: Cluster, scope: UpdateScope) -> Cluster:
    if cluster.id >= scope.before.next_id:
        cluster = replace(cluster, origin_hash=crc32(cluster.mean.tobytes()))
    if cluster.id in scope.examined:
        cluster = replace(cluster, unexamined=0)
    return replace(cluster, newcomers=()) if cluster.newcomers else cluster
