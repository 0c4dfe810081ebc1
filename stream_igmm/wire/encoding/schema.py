"""What stored formats are declared with: a base class, and the rules that a field can carry.

msgspec checks types and the ranges of plain numbers while it decodes. Shapes and the values in
arrays are declared with `Shape` and `Values`, and checked by `check_arrays`.
"""

import sys
from collections.abc import Mapping, Sized
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, get_type_hints

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from stream_igmm.errors import InputError

LARGEST_FLOAT = sys.float_info.max

Array = NDArray[Any]
Finite = Annotated[float, Meta(ge=-LARGEST_FLOAT, le=LARGEST_FLOAT)]
NonNegative = Annotated[float, Meta(ge=0, le=LARGEST_FLOAT)]
Positive = Annotated[float, Meta(gt=0, le=LARGEST_FLOAT)]
# Far enough below 2**63 that counting on from a stored value never overflows.
Count = Annotated[int, Meta(ge=0, le=2**60)]


class Schema(Struct, frozen=True, omit_defaults=True):
    """A stored msgpack map. Its keys are the fields' names, in the order of their declaration.

    A field with a default is optional: it is left out while it has that value, and data that was
    stored without it reads as that value. Keys that a schema doesn't declare are ignored.
    """

    @property
    def format_version(self) -> int:
        """The lowest format version whose readers understand this value."""
        return 1


class Shape:
    """The sizes of an array, or the length of a list, as numbers or names: `Shape("K", "d")`.

    A name that `check_arrays` isn't given, such as "n", is any size on which the fields of one
    map agree.
    """

    def __init__(self, *sizes: str | int) -> None:
        self.sizes = sizes


@dataclass(frozen=True)
class Values:
    """What an array may hold. The default is any finite float."""

    low: float = -LARGEST_FLOAT
    high: float = LARGEST_FLOAT
    kind: type[np.generic] = np.floating
    allow_nan: bool = False


def check_arrays(stored: Schema, sizes: Mapping[str, int], path: str = "") -> None:
    """Raise InputError at the first field, at any depth, that breaks its `Shape` or `Values`."""
    own_sizes = dict(sizes)
    for name, (shape, values) in _rules(type(stored)).items():
        value = getattr(stored, name)
        if shape and value is not None:
            _check_shape(value, shape, own_sizes, path + name)
        if isinstance(value, np.ndarray):
            _check_values(value, values, path + name)
        elif isinstance(value, Schema):
            check_arrays(value, sizes, f"{path}{name}.")
        elif isinstance(value, tuple) and value and isinstance(value[0], Schema):
            for index, item in enumerate(value):
                check_arrays(item, sizes, f"{path}{name}[{index}].")


def require(holds: object, path: str, rule: str) -> None:
    """Unless `holds`, raise an InputError such as "its `scale` must be positive"."""
    if not holds:
        raise InputError(f"its `{path}` must {rule}")


@cache
def _rules(schema: type[Schema]) -> dict[str, tuple[Shape | None, Values]]:
    hints = get_type_hints(schema, include_extras=True)
    rules = {}
    for name in schema.__struct_fields__:
        by_type = {type(rule): rule for rule in getattr(hints[name], "__metadata__", ())}
        rules[name] = by_type.get(Shape), by_type.get(Values, Values())
    return rules


def _check_shape(value: Sized, shape: Shape, sizes: dict[str, int], path: str) -> None:
    actual = value.shape if isinstance(value, np.ndarray) else (len(value),)
    for size, found in zip(shape.sizes, actual, strict=False):
        if isinstance(size, str):
            sizes.setdefault(size, found)
    wanted = [sizes.get(size, size) if isinstance(size, str) else size for size in shape.sizes]
    require(list(actual) == wanted, path, f"have the shape {wanted}, not {list(actual)}")


def _check_values(array: Array, values: Values, path: str) -> None:
    kind = values.kind.__name__
    require(np.issubdtype(array.dtype, values.kind), path, f"hold {kind} values, not {array.dtype}")
    if values.allow_nan:
        array = array[~np.isnan(array)]
    # A NaN anywhere makes both extremes NaN, which fails every comparison.
    for extreme in map(float, (array.min(), array.max()) if array.size else ()):
        if not values.low <= extreme <= values.high:
            limits = f"numbers from {values.low:g} to {values.high:g}"
            wanted = "finite numbers" if values == Values() else limits
            require(False, path, f"hold {wanted}, not {extreme:g}")
