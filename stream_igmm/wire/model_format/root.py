"""A whole stored model: the scoring model's maps, extended with the learner's private fields.

Outside programs ignore those. One that is marked as retired is no longer written.
"""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from stream_igmm.wire.encoding import Array, Count, NonNegative, Schema, Shape, Values
from stream_igmm.wire.model_format.context import StoredEffects
from stream_igmm.wire.model_format.layout import StoredBaseline, StoredLayout
from stream_igmm.wire.model_format.scoring import (
    COORDINATES,
    LARGEST,
    LARGEST_ID,
    SMALLEST,
    SPREADS,
    ClusterId,
    LogLikelihood,
    ScoringCluster,
    ScoringMixture,
    ScoringMoments,
    ScoringProjection,
    ScoringSettings,
    ScoringThreshold,
)
from stream_igmm.wire.model_format.watches import StoredWatch

_DISTANCES = Values(-(LARGEST**2), LARGEST**2)
_EXTREMES = Values(-LARGEST, LARGEST, allow_nan=True)
_Ratio = Annotated[float, Meta(gt=0, le=LARGEST**2)]

_YEAR_9999 = 253_370_764_800

Time = Annotated[float, Meta(ge=0, le=_YEAR_9999)]


class StoredSettings(ScoringSettings, frozen=True):
    n_components: int | None
    pca_variance: float | None
    fixed_threshold: bool
    auto_accept: bool
    random_state: int


class StoredProjection(ScoringProjection, frozen=True):
    residual_sizes: Annotated[Array, Shape("D"), SPREADS]
    residual_grain: Annotated[float, Meta(ge=1e-4, le=LARGEST)]
    residual_norm: Annotated[float, Meta(ge=0, le=LARGEST)]


class StoredMoments(ScoringMoments, frozen=True):
    scatter: Annotated[Array, Shape("d+s", "d+s"), Values(-(LARGEST**3), LARGEST**3)]


class StoredSample(Schema, frozen=True):
    """A cluster's latest flights. It is empty in a snapshot."""

    coordinates: Annotated[Array, Shape("n", "d+s"), COORDINATES]
    names: Annotated[tuple[str, ...], Shape("n")]
    arrivals: Annotated[Array | None, Shape("n"), Values(0, 2**60, np.signedinteger)] = None
    extremes: Annotated[Array | None, Shape("n", 2, "P"), _EXTREMES] = None


class StoredUpperTail(Schema, frozen=True):
    flights: Annotated[int, Meta(ge=2, le=2**60)]
    mean: Annotated[Array, Shape(2, "P"), COORDINATES]
    scale: Annotated[Array, Shape(2, "P"), COORDINATES]


class StoredEnvelope(Schema, frozen=True):
    """How high and how low each parameter goes in an approved component's flights."""

    flights: Annotated[int, Meta(ge=1, le=2**60)]
    mean: Annotated[Array, Shape(2, "P"), COORDINATES]
    spread: Annotated[Array, Shape(2, "P"), SPREADS]
    tail: StoredUpperTail
    tail_with_outliers: StoredUpperTail


class StoredCluster(ScoringCluster, frozen=True, kw_only=True):
    moments: StoredMoments
    recent: StoredSample
    last_flight: Count
    unexamined: Count
    decided: bool
    origin: Literal["history", "born", "split", "drifted"]
    newcomers: tuple[str, ...] | None = None
    """Retired."""
    birthmark: Annotated[int, Meta(ge=0)]
    """A hash of the cluster's origin, which tells apart two clusters that were given one id."""
    recent_offset: Annotated[Array | None, Shape("D"), COORDINATES] = None
    """Left out while it is `offset`."""
    group_means: Annotated[Array | None, Shape("m", "d+s"), COORDINATES] = None
    envelope: StoredEnvelope | None = None
    suspected: Count = 0
    boost: Annotated[float, Meta(ge=1, le=LARGEST)] = 1.0
    """`moments.count` is this many times the flights that the moments are of."""


class StoredMixture(ScoringMixture, frozen=True):
    clusters: Annotated[tuple[StoredCluster, ...], Meta(min_length=1), Shape("K")]


class StoredTail(Schema, frozen=True):
    """Recent flights' distances from their clusters, from which r is estimated."""

    clusters: Annotated[Array, Shape("n"), Values(0, LARGEST_ID, np.signedinteger)]
    ratios: Annotated[Array, Shape("n"), _DISTANCES]
    latest: Annotated[Array, Shape("m"), _DISTANCES]


class StoredThreshold(ScoringThreshold, frozen=True, kw_only=True):
    observed_rate: Annotated[float, Meta(ge=0, le=1)]
    tail: StoredTail
    first: _Ratio | None = None
    """Retired, like `waiting` and `settling`."""
    ceiling: _Ratio
    waiting: Count | None = None
    """How many flights at the end of the tail release 1.0.0 was holding back."""
    settling: Count | None = None
    evidence: NonNegative
    surging: bool


class StoredPool(Schema, frozen=True):
    """Outliers that may yet form a cluster. It is empty in a snapshot."""

    values: Annotated[Array, Shape("n", "D"), COORDINATES]
    arrivals: Annotated[Array, Shape("n"), Values(0, 2**60, np.signedinteger)]
    names: Annotated[tuple[str, ...], Shape("n")]
    searched: Count


class StoredStep(Schema, frozen=True):
    """A summary of the model after its fit or an update, for the report's trends."""

    seen: Count
    flights: Annotated[int, Meta(ge=1, le=2**60)]
    outliers: Count
    r: LogLikelihood
    ids: Annotated[tuple[ClusterId, ...], Shape("K")]
    counts: Annotated[tuple[Annotated[float, Meta(ge=SMALLEST, le=LARGEST)], ...], Shape("K")]


class StoredDecision(Schema, frozen=True):
    time: Time
    by: str
    action: str
    """Plain text, so that a later release may add actions."""
    patterns: tuple[ClusterId, ...]
    summary: str
    reason: str
    version: Count
    lineage: str
    watch: str = ""


class StoredState(Schema, frozen=True):
    settings: StoredSettings
    projection: StoredProjection
    mixture: StoredMixture
    yardstick: StoredMixture
    """The approved record, against which `novelty` is measured."""
    threshold: StoredThreshold
    pool: StoredPool
    seen: Count
    next_id: ClusterId
    staleness: NonNegative
    trail: Annotated[tuple[StoredStep, ...], Meta(min_length=1)]


class StoredModel(Schema, frozen=True):
    fleet: str
    version: Annotated[int, Meta(ge=1, le=2**60)]
    cause: Literal[
        "fit", "warm_up", "update", "install", "review", "freeze", "unfreeze", "rollback"
    ]
    created: Time
    lineage: str
    reviewed: bool
    frozen: bool
    layout_hash: str | None
    layout: StoredLayout
    baseline: StoredBaseline
    state: StoredState
    log: tuple[StoredDecision, ...] = ()
    context: StoredEffects | None = None
    watches: tuple[StoredWatch, ...] = ()

    @property
    def format_version(self) -> int:
        return self.layout.format_version
