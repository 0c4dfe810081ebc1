"""The ways in which docs/reference/compatibility.md lets a later release change a stored format."""

import msgpack
import numpy as np
import pytest

from stream_igmm.wire.encoding import (
    NEWEST_VERSION,
    Array,
    NewerFormat,
    Schema,
    convert,
    pack,
    parse,
    seal,
    unseal,
)


class First(Schema, frozen=True):
    feet: float
    values: Array


class Extended(First, frozen=True):
    runway: str = ""
    correction: float | None = None

    @property
    def format_version(self):
        return 1 if self.correction is None else 2


def test_an_optional_field_can_be_added_with_no_new_version():
    old, new = seal("state", First(1.0, np.ones(2))), seal("state", Extended(2.0, np.ones(2), "27"))
    assert unseal("state", old, Extended).runway == ""
    assert unseal("state", new, Extended).runway == "27"
    assert unseal("state", new, First).feet == 2.0


def test_an_optional_field_that_is_not_used_changes_no_byte():
    assert seal("state", Extended(1.0, np.ones(2))) == seal("state", First(1.0, np.ones(2)))


def test_only_a_value_that_needs_a_new_version_is_refused_by_older_readers(monkeypatch):
    corrected = seal("model", Extended(1.0, np.ones(2), correction=0.5))
    assert msgpack.unpackb(corrected)["format_version"] == 2
    monkeypatch.setitem(NEWEST_VERSION, "model", 1)
    with pytest.raises(NewerFormat):
        unseal("model", corrected, First)
    monkeypatch.setitem(NEWEST_VERSION, "model", 2)
    assert unseal("model", corrected, Extended).correction == 0.5
    assert unseal("model", seal("model", First(1.0, np.ones(2))), Extended).correction is None


def test_an_array_is_stored_little_endian_in_row_major_order_and_loaded_without_a_copy():
    values = np.arange(6.0).astype(">f8").reshape(2, 3).T
    parsed = parse(pack(First(1.0, values)))
    data = np.array([0, 3, 1, 4, 2, 5], "<f8").tobytes()
    assert parsed["values"] == {"dtype": "<f8", "shape": [3, 2], "data": data}
    loaded = convert(parsed, First).values
    np.testing.assert_array_equal(loaded, values)
    assert np.shares_memory(loaded, np.frombuffer(parsed["values"]["data"]))
