"""The documented scoring model. Outside programs read these fields, so they never change.

The sizes are those of docs/reference/snapshots.md: a flight has D values, T for each of P
parameters. They are reduced to d principal components and s summaries of the residual. A mixture
has K clusters.
"""

from math import inf
from typing import Annotated, Literal

from msgspec import Meta

from stream_igmm.wire.encoding import Array, Schema, Shape, Values

# Scaled values are clipped at a million, so a learned model lies far within these limits. Inside
# them, the squares and products that scoring and learning take can't overflow.
SMALLEST, LARGEST = 1e-12, 1e12
COORDINATES = Values(-LARGEST, LARGEST)
SPREADS = Values(SMALLEST, LARGEST)
VARIANCES = Values(SMALLEST**2, LARGEST**2)
COVARIANCES = Values(-(LARGEST**2), LARGEST**2)

# Learning builds a table that is indexed by cluster id.
LARGEST_ID = 2**24

ClusterId = Annotated[int, Meta(ge=0, le=LARGEST_ID)]
LogLikelihood = Annotated[float, Meta(ge=-(LARGEST**2), le=LARGEST**2)]
StatusName = Literal["accepted", "provisional", "flagged"]


class ScoringSettings(Schema, frozen=True):
    alpha: Annotated[float, Meta(gt=0, lt=0.5)]


class ScoringProjection(Schema, frozen=True):
    centre: Annotated[Array, Shape("D")]
    scale: Annotated[Array, Shape("D"), Values(1e-200, inf)]
    """Release 1.0.0 gives an infinite scale to a constant beyond 1e154, which is then ignored."""
    limit: Annotated[Array, Shape("D"), Values(1, 1e6)]
    basis: Annotated[Array, Shape("D", "d"), COORDINATES]
    windows: Annotated[Array, Shape("T", "w"), COORDINATES]
    window_sizes: Annotated[Array, Shape("P*w"), SPREADS]


class ScoringMoments(Schema, frozen=True):
    count: Annotated[float, Meta(ge=SMALLEST, le=LARGEST)]
    mean: Annotated[Array, Shape("d+s"), COORDINATES]


class ScoringCluster(Schema, frozen=True, kw_only=True):
    id: ClusterId
    status: StatusName
    moments: ScoringMoments
    offset: Annotated[Array, Shape("D"), COORDINATES]
    pattern: ClusterId | None = None
    """Without one, as in release 1.0.0, a cluster is a pattern of its own with the same id."""
    pattern_name: str = ""


class ScoringMixture(Schema, frozen=True):
    clusters: Annotated[tuple[ScoringCluster, ...], Shape("K")]
    covariances: Annotated[Array, Shape("K", "d", "d"), COVARIANCES]
    summary_variances: Annotated[Array, Shape("K", "s"), VARIANCES]


class ScoringThreshold(Schema, frozen=True):
    r: LogLikelihood
