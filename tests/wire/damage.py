"""Ways to damage messages and stored values, to test their decoders."""

import zlib

import msgpack
import numpy as np
from hypothesis import strategies as st

plain_data = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=8)
    | st.binary(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3)
    ),
    max_leaves=5,
)


@st.composite
def damaged(draw, whole):
    """`whole` with a few bytes cut out, put in or changed."""
    start = draw(st.integers(0, len(whole) - 1))
    return whole[:start] + draw(st.binary(max_size=4)) + whole[start + draw(st.integers(0, 4)) :]


def resealed(data, change):
    """As another program might write it: the body is changed, and the checksum is right."""
    envelope = msgpack.unpackb(data)
    body = msgpack.unpackb(envelope["body"])
    change(body)
    body = msgpack.packb(body)
    return msgpack.packb(envelope | {"body": body, "crc32": zlib.crc32(body)})


def places(tree, rng, path=()):
    """The path and value of every field in a tree of maps, and of one random item of each list."""
    if isinstance(tree, dict) and not _is_array(tree):
        keys = list(tree)
    else:
        keys = [int(rng.integers(len(tree)))] if isinstance(tree, list) and tree else []
    for key in keys:
        yield (*path, key), tree[key]
        yield from places(tree[key], rng, (*path, key))


def changed_values(value, rng):
    """Wrong values for a field, each with a description. `...` stands for leaving it out."""
    yield from (("left out", ...), ("null", None), ("a map", {"a": 1}))
    if _is_array(value):
        array = np.frombuffer(value["data"], value["dtype"]).reshape(value["shape"])
        yield "too few bytes", value | {"data": value["data"][:-1]}
        for how, other in _changed_arrays(array, rng):
            yield how, {"dtype": other.dtype.str, "shape": other.shape, "data": other.tobytes()}
    elif isinstance(value, list):
        yield from (("emptied", []), ("reversed", value[::-1]), ("longer", value + value[-1:]))
    elif isinstance(value, bool):
        yield "negated", not value
    elif not isinstance(value, dict):
        others = {
            int: [0, -1, 1, 1000, 2**40, 2**64 - 1, 0.5],
            float: _NUMBERS,
            str: ["", "other", "x" * 300],
        }
        yield from ((repr(other), other) for other in others.get(type(value), [0, -1.0, "x", []]))


_NUMBERS = [0.0, -1.0, 1e-300, 1e-9, 1e9, -1e9, 1e300, np.inf, np.nan]


def _is_array(value):
    return isinstance(value, dict) and value.keys() == {"dtype", "shape", "data"}


@np.errstate(all="ignore")
def _cast(values, dtype):
    return np.asarray(values).astype(dtype)


def _changed_arrays(array, rng):
    yield from (("emptied", array[:0]), ("shorter", array[1:]), ("narrower", array[..., 1:]))
    yield from (("transposed", array.T), ("with another axis", array[None]))
    yield "a single number", np.zeros((), array.dtype)
    yield "reversed", array[::-1]
    for dtype in ("<f4", "<f8", "<i8", "|i1", "|b1"):
        if array.dtype != dtype:
            yield f"as {dtype}", _cast(array, dtype)
    for number in _NUMBERS if array.size else ():
        one = array.copy()
        one.flat[rng.integers(array.size)] = _cast(number, array.dtype)
        yield f"one value {number}", one
        yield f"times {number}", _cast(_cast(array, "<f8") * number, array.dtype)
