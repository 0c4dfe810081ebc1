"""The Gaussian mixture, and how well it explains a flight."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np

from stream_igmm.errors import InputError
from stream_igmm.model import tuning
from stream_igmm.model.cluster import Cluster, Pattern, Status
from stream_igmm.model.numerics.arrays import Caching, Floats, Ints, Mask, single
from stream_igmm.model.numerics.gaussian import log_peak, squared_norms, whitener
from stream_igmm.model.numerics.shrinkage import Pooled
from stream_igmm.model.projection import Offsets

LEAST_SUMMARY_VARIANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Mixture(Caching):
    clusters: tuple[Cluster, ...]
    covariances: Floats
    """(k, d, d), of the principal components."""
    summary_variances: Floats
    """(k, summaries): the residual's summaries are taken as independent of all else."""
    boosts: Mapping[int, float] = field(default_factory=dict)
    """By a cluster's id: how many times its flights count in its prior, where that isn't once."""

    @classmethod
    def of(cls, clusters: Iterable[Cluster], dimensions: int) -> "Mixture":
        return cls((), np.empty((0, dimensions, dimensions)), np.empty(0)).with_clusters(clusters)

    def with_clusters(self, clusters: Iterable[Cluster], settled: Container[int] = ()) -> "Mixture":
        """Only new moments get a new covariance, in which unaccepted clusters have no say.

        The clusters whose ids are `settled` keep theirs even so.
        """
        clusters, d = tuple(clusters), self.dimensions
        if clusters == self.clusters:
            return self
        pooling = _accepted(clusters)
        counts = np.array([[cluster.count] for cluster in clusters])
        scatters = np.array([cluster.moments.scatter.diagonal()[d:] for cluster in clusters])
        shared = scatters[pooling].sum(axis=0) / counts[pooling].sum()
        variances = (scatters + tuning.PRIOR_FLIGHTS * shared) / (counts - 1 + tuning.PRIOR_FLIGHTS)

        covariances = np.empty((len(clusters), d, d))
        whitening = np.empty((d, len(clusters), d)).swapaxes(0, 1)
        mixture = Mixture(clusters, covariances, variances + LEAST_SUMMARY_VARIANCE, self.boosts)
        vars(mixture).update(whitening=whitening, accepted=pooling)
        known = {cluster.moments: k for k, cluster in enumerate(self.clusters)}
        for k, cluster in enumerate(clusters):
            old = self.index(cluster.id) if cluster.id in settled else known.get(cluster.moments)
            if old is None:
                part = cluster.moments.leading(d)
                covariances[k] = mixture.shape.shrunk(part, pooling=bool(pooling[k]))
                whitening[k] = whitener(covariances[k])
            else:
                covariances[k], whitening[k] = self.covariances[old], self.whitening[old]
        return mixture

    def relabelled(self, clusters: Iterable[Cluster]) -> "Mixture":
        """With the same covariances, and so without factorising them again."""
        clusters = tuple(clusters)
        if clusters == self.clusters:
            return self
        return self._with_the_same_covariances(clusters, self.boosts)

    def boosted(self, boosts: Mapping[int, float]) -> "Mixture":
        same = boosts == self.boosts
        return self if same else self._with_the_same_covariances(self.clusters, boosts)

    def _with_the_same_covariances(
        self, clusters: tuple[Cluster, ...], boosts: Mapping[int, float]
    ) -> "Mixture":
        mixture = replace(self, clusters=clusters, boosts=boosts)
        vars(mixture).update(whitening=self.whitening)
        return mixture

    def without_flights(self) -> "Mixture":
        return replace(self, clusters=tuple(c.without_flights() for c in self.clusters))

    def index(self, cluster_id: int) -> int:
        for index, cluster in enumerate(self.clusters):
            if cluster.id == cluster_id:
                return index
        known = ", ".join(str(cluster.id) for cluster in self.clusters)
        raise InputError(
            f"there is no cluster {cluster_id}; it may have merged or retired. "
            f"The clusters are {known}."
        )

    def cluster(self, cluster_id: int) -> Cluster:
        return self.clusters[self.index(cluster_id)]

    def pattern(self, pattern_id: int) -> Pattern:
        if pattern_id not in self.patterns:
            raise InputError(
                f"there is no pattern {pattern_id}; it may have joined another or retired. "
                f"The patterns are {', '.join(map(str, self.patterns))}."
            )
        return self.patterns[pattern_id]

    def clusters_of(self, pattern_id: int) -> list[Cluster]:
        """Largest first."""
        own = (cluster for cluster in self.clusters if cluster.pattern.id == pattern_id)
        return sorted(own, key=lambda cluster: -cluster.count)

    def distances(self, components: Floats, summaries: Floats) -> Floats:
        """Squared Mahalanobis distances (k, n), from components (n, d) and summaries (k, n, s)."""
        whitening, means = self._single if components.dtype == np.float32 else self._double
        whitened = components.dot(whitening)
        whitened -= means
        distances = self.summary_distances(summaries)
        distances += squared_norms(whitened.reshape(len(components), *self.means.shape)).T
        return distances

    def summary_distances(self, summaries: Floats) -> Floats:
        """A residual that is smaller than usual is nothing strange, so it adds no distance."""
        # With flights along the last axis, since NumPy is slow on an axis of two.
        excess = np.subtract(summaries.mT, self._summary_means, order="C")
        excess *= np.maximum(excess, 0.0)
        distances: Floats = (self._summary_precisions @ excess)[:, 0]
        return distances

    def log_joint(self, distances: Floats) -> Floats:
        """log(weight × density) (k, n)."""
        return self.peaks[:, None] - 0.5 * distances

    @property
    def dimensions(self) -> int:
        return int(self.covariances.shape[1])

    @cached_property
    def ids(self) -> Ints:
        return np.array([cluster.id for cluster in self.clusters], dtype=np.int64)

    @cached_property
    def patterns(self) -> dict[int, Pattern]:
        """By id, in rising order."""
        return dict(sorted({c.pattern.id: c.pattern for c in self.clusters}.items()))

    @cached_property
    def pattern_ids(self) -> Ints:
        """(k,): each cluster's pattern."""
        return np.array([cluster.pattern.id for cluster in self.clusters], dtype=np.int64)

    @cached_property
    def weights(self) -> Floats:
        """(k,): each cluster's share of the flights."""
        counts = np.array([cluster.count for cluster in self.clusters])
        weights: Floats = counts / counts.sum()
        return weights

    @cached_property
    def priors(self) -> Floats:
        """(k,): the weights that flights are scored with."""
        counts = np.array([c.count * self.boosts.get(c.id, 1.0) for c in self.clusters])
        priors: Floats = counts / counts.sum()
        return priors

    @cached_property
    def means(self) -> Floats:
        """(k, d)"""
        return np.array([cluster.mean[: self.dimensions] for cluster in self.clusters])

    @cached_property
    def offsets(self) -> Offsets:
        return Offsets(np.array([cluster.offset for cluster in self.clusters]))

    @cached_property
    def accepted(self) -> Mask:
        return _accepted(self.clusters)

    @cached_property
    def shape(self) -> Pooled:
        """What the accepted clusters have in common."""
        accepted = compress(self.clusters, self.accepted)
        return Pooled.of([cluster.moments.leading(self.dimensions) for cluster in accepted])

    @property
    def pooled(self) -> Floats:
        """(d, d): the covariance within accepted clusters."""
        return self.shape.covariance

    @cached_property
    def whitening(self) -> Floats:
        """(k, d, d), which lie side by side in memory, so that one product can apply them all."""
        return np.stack([whitener(each) for each in self.covariances], axis=1).swapaxes(0, 1)

    @cached_property
    def peaks(self) -> Floats:
        """(k,): log(weight × density) at each cluster's mean."""
        summaries = np.log(2 * np.pi * self.summary_variances).sum(axis=1) / 2
        peaks: Floats = np.log(self.priors) + log_peak(self.whitening) - summaries
        return peaks

    @cached_property
    def separations(self) -> Floats:
        """(k, k): squared distances between the means, in the wider of each pair's covariances.

        What the means' own errors add is taken off, as in many dimensions it would dominate.
        """
        errors = self.dimensions / np.array([cluster.count for cluster in self.clusters])
        apart = squared_norms((self.means - self.means[:, None]) @ self.whitening)
        separations: Floats = np.minimum(apart, apart.T) - errors - errors[:, None]
        return separations

    @cached_property
    def _double(self) -> tuple[Floats, Floats]:
        """All whitenings side by side (d, k × d), and the whitened means."""
        means = self.means[:, None] @ self.whitening
        return self.whitening.swapaxes(0, 1).reshape(self.dimensions, -1), means.reshape(1, -1)

    @cached_property
    def _single(self) -> tuple[Floats, ...]:
        return tuple(map(single, self._double))

    @cached_property
    def _summary_means(self) -> Floats:
        return np.array([cluster.mean[self.dimensions :, None] for cluster in self.clusters])

    @cached_property
    def _summary_precisions(self) -> Floats:
        return 1 / self.summary_variances[:, None]


def _accepted(clusters: tuple[Cluster, ...]) -> Mask:
    """Which clusters stand for normal flying: all of them, should a reviewer leave none."""
    accepted = np.array([cluster.status is Status.ACCEPTED for cluster in clusters], dtype=bool)
    return accepted if accepted.any() else ~accepted
