"""What every file here needs for working with arrays."""

from dataclasses import dataclass, fields
from math import ceil, floor
from typing import cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Caching:
    """Keeps cached properties out of copies and pickles, so that scoring leaves no trace."""

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def single(values: Floats | Singles) -> Floats:
    """In single precision, for code that works alike in both."""
    return cast(Floats, values.astype(np.float32, copy=False))


def quantile(values: Floats | Singles, share: float) -> float:
    """As `np.quantile` of a vector, whose checks take far longer than the work on a short one."""
    place = share * (len(values) - 1)
    ordered = np.partition(values, ceil(place))
    high = float(ordered[ceil(place)])
    low = float(ordered[: floor(place) + 1].max())
    return low + (high - low) * (place % 1)
