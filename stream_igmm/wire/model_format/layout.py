"""What a vector's values mean, how it is cut from a recording, and the limits of its sensors.

The fields that docs/reference/snapshots.md documents never change. The others are private.
"""

from math import inf
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from stream_igmm.wire.encoding import Array, Finite, NonNegative, Positive, Schema, Shape, Values

AxisName = Literal["none", "time", "track", "distance"]


class StoredParameter(Schema, frozen=True):
    name: str
    unit: str
    kind: Literal["continuous", "angle", "discrete", "relative"]
    columns: tuple[str, ...]
    valid: tuple[Finite, Finite] | None
    no_data: tuple[Finite, ...]
    peaks: bool
    centre: Finite
    longest_step: NonNegative | None
    states: tuple[tuple[str, Finite], ...] = ()
    expression: str = ""
    circle: Annotated[float, Meta(ge=6.28, le=360)] = 360.0


class StoredContextField(Schema, frozen=True):
    source: StoredParameter
    kind: Literal["number", "angle", "category"]
    at: Finite | None


class StoredCondition(Schema, frozen=True):
    column: str
    operator: Annotated[str, Meta(pattern=r"^(<=|>=|==|<|>)\Z")]
    value: Finite


class StoredAnchor(Schema, frozen=True):
    before: Annotated[tuple[StoredCondition, ...], Meta(min_length=1)]
    after: Annotated[tuple[StoredCondition, ...], Meta(min_length=1)]
    back_to: tuple[StoredCondition, ...]
    hold: NonNegative
    wheels: tuple[str, ...]


class StoredLimit(Schema, frozen=True):
    name: Annotated[str, Meta(min_length=1)]
    when: str
    start: Finite | None
    end: Finite | None
    hold: NonNegative
    severity: Literal["low", "medium", "high"]
    unless: str = ""


class StoredMeasurement(Schema, frozen=True):
    name: Annotated[str, Meta(min_length=1)]
    take: Literal["first", "last", "min", "max", "mean", "duration"]
    of: str = ""
    when: str = ""


class StoredSpec(Schema, frozen=True):
    parameters: Annotated[tuple[StoredParameter, ...], Meta(min_length=1)]
    start: Finite
    end: Finite
    step: Positive
    axis: AxisName
    anchor: StoredAnchor | None
    speed: tuple[str, ...]
    clock: tuple[str, ...]
    row_rate: Positive | None
    limits: tuple[StoredLimit, ...] | None = None
    """Retired: where release 1.1.0 kept the layout's limits."""
    time_unit: Literal["", "ns", "us", "ms", "s", "min", "h"] = ""
    date_order: Literal["", "dmy", "mdy"] = ""
    zone: str = ""


class StoredLayout(Schema, frozen=True):
    parameters: Annotated[tuple[StoredParameter, ...], Meta(min_length=1)]
    times: Annotated[tuple[Finite, ...], Meta(min_length=1)]
    axis: AxisName
    spec: StoredSpec | None
    named: bool
    context: tuple[StoredContextField, ...] = ()
    limits: tuple[StoredLimit, ...] | None = None
    """Written even if there are none. Release 1.0.0 has them neither here nor in the spec."""
    measurements: tuple[StoredMeasurement, ...] = ()

    @property
    def format_version(self) -> int:
        """A reader of version 1 would ignore context and expressions, and judge flights wrongly."""
        parameters = (*self.parameters, *(self.spec.parameters if self.spec else ()))
        return 2 if self.context or any(parameter.expression for parameter in parameters) else 1


class StoredBaseline(Schema, frozen=True, kw_only=True):
    """The limits of the data-quality checks. An infinite limit turns its check off."""

    layout: StoredLayout | None = None
    """Retired: a copy of the model's."""
    low: Annotated[Array, Shape("P")]
    high: Annotated[Array, Shape("P")]
    absurd: Annotated[Array, Shape("P"), Values(0, inf)]
    spike: Annotated[Array, Shape("P"), Values(0, inf)]
    stuck: Annotated[Array, Shape("P"), Values(0, inf)]
    changes: Annotated[Array, Shape("P", "T-1"), Values(0, 1)]
    rests: Annotated[Array, Shape("P", 2), Values(allow_nan=True)]
    expected: Annotated[Array, Shape("P", "T"), Values(kind=np.bool_)]
