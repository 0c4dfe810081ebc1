"""Parquet's types, exports with a file per parameter, and files that expand without bound."""

import gzip
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.io import savemat

from stream_igmm import InputError
from stream_igmm.flights.layout import Axis
from stream_igmm.flights.read.formats import source
from stream_igmm.flights.reading import read_flights, read_history
from stream_igmm.flights.spec import load_spec
from tests.flights.logs import START, cut, takeoff, window_of


@pytest.mark.parametrize(
    "clock",
    [pa.timestamp("ns", "UTC"), pa.timestamp("ms"), pa.time64("us"), pa.duration("ns")],
    ids=str,
)
def test_parquet_is_read_whatever_its_arrow_types(clock, long, values, save):
    elapsed = pd.to_timedelta(long.t, unit="s")
    times = elapsed if pa.types.is_duration(clock) else START + elapsed
    arrays = {
        "flight_id": pa.array(long.flight_id).dictionary_encode(),
        "time": pa.array(times).cast(clock),
        "height": pa.array(long.height.map(Decimal), pa.decimal128(9, 2)),
        "roll": pa.array(long.roll, pa.float32()),
        "serials": pa.array([[1, 2]] * 60),
        "source": pa.array([{"kind": "a"}] * 60),
        "raw": pa.array([b"\xff"] * 60),
        "nothing": pa.nulls(60),
    }
    frame = pa.table(arrays).to_pandas(types_mapper=pd.ArrowDtype)
    _, flights, notes = read_history(save(frame.to_parquet()))
    np.testing.assert_array_equal(flights.vectors, values.reshape(3, -1))
    assert any("left out (lists or structures): serials, source" in note for note in notes)


def matrix(rows):
    return pd.DataFrame(rows).add_prefix("T")


def test_matrices_of_one_parameter_each_are_joined_at_their_own_rates(values, save, tmp_path):
    save(matrix(values[:, 0]).assign(Label=1), "may_height.csv")
    save(matrix(values[:, 1, ::2]).assign(Label=1), "may_roll_angle.csv")
    layout, flights, _ = read_history([tmp_path])
    assert (layout.names, layout.times[-1]) == (("height", "roll_angle"), 9.5)
    assert flights.ids == ("may_00", "may_01", "may_02")
    np.testing.assert_array_equal(flights.vectors[:, :20], values[:, 0])
    np.testing.assert_array_equal(flights.vectors[:, 20::2], values[:, 1, ::2])
    np.testing.assert_array_equal(read_flights([tmp_path], layout).vectors, flights.vectors)

    save(matrix(values[:2, 0]), "may_height.csv")
    with pytest.raises(InputError, match="one row for each flight"):
        read_flights([tmp_path], layout)


@pytest.mark.parametrize("names", [("day1", "day2"), ("train", "test")])
def test_wide_tables_of_different_flights_are_not_joined(names, values, save, tmp_path):
    for name, shift in zip(names, (0, 1), strict=True):
        save(matrix(values[:, 0] + shift), f"{name}.csv")
    layout, flights, _ = read_history([tmp_path])
    assert (layout.axis, len(flights)) == (Axis.NONE, 6)


@pytest.mark.parametrize("heading", ["value", None])
def test_series_of_one_parameter_each_are_joined_by_time(heading, save, tmp_path):
    logs = {"first": takeoff(), "second": takeoff(rotation=18)}
    for folder, log in logs.items():
        for name in ("IAS", "Pitch"):
            save(log[["t", name]].rename(columns={name: heading or name}), f"{folder}/{name}.csv")
    flights, _ = cut([tmp_path])
    assert flights.ids == tuple(logs)
    np.testing.assert_array_equal(flights.vectors, list(map(window_of, logs.values())))


def test_the_a320_export_gives_the_vectors_of_its_long_table(data):
    spec = load_spec("a320-landing")
    joined = read_history([data / "a320" / "raw"], spec=spec)[1]
    long = read_history([data / "a320" / "landings.csv.gz"], spec=spec)[1]
    assert sorted(joined.ids) == sorted(long.ids)
    np.testing.assert_allclose(*(f.vectors[np.argsort(f.ids)] for f in (joined, long)), atol=1e-9)


BOMBS = {
    "gzip": lambda path: path.write_bytes(gzip.compress(b"t,IAS\n" + b"0,1\n" * 5_000_000)),
    "parquet": lambda path: pq.write_table(pa.table({"IAS": np.zeros(5_000_000)}), path),
    "mat": lambda path: savemat(path, {"IAS": np.zeros(3_000_000)}, False, do_compression=True),
    "short rows": lambda path: path.write_text(
        ",".join(f"c{n}" for n in range(1000)) + "\n" + ("1," * 999 + "1\n") * 20 + "1\n" * 50_000
    ),
}


@pytest.mark.parametrize("kind", BOMBS)
def test_a_small_file_that_expands_without_bound_is_refused_early(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "ALWAYS_ALLOWED", 1_000_000)
    BOMBS[kind](tmp_path / "bomb")
    tracemalloc.start()
    with pytest.raises(InputError, match=r"expands to more than .* The limit is 100 times"):
        cut([tmp_path / "bomb"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (100e6 if kind == "short rows" else 16e6)


@pytest.mark.parametrize("packed", [bytes, gzip.compress])
@pytest.mark.parametrize(("before", "end"), [(0, b"\n"), (5000, b"\r\n"), (5000, b"\r")])
def test_a_line_past_the_limit_is_refused_wherever_it_is(before, end, packed, save):
    content = (b"1,2" + end) * before + b"1," + b"2" * 3_999_999 + end + b"1,2"
    with pytest.raises(InputError, match=f"line {before + 1} is longer than the limit"):
        read_history(save(packed(content)))


@pytest.mark.filterwarnings("error")
def test_an_absurd_time_in_one_parameters_file_is_left_out(save, tmp_path):
    for name in ("speed", "pitch"):
        save(pd.DataFrame({"t": [0, 1, 2, 1e308], name: [5, 6, 7, 8]}), f"{name}.csv")
    spec = "window = { start = 0, end = 2 }\nparameters = { speed = {}, pitch = {} }"
    flights, notes = cut([tmp_path], spec)
    assert flights.vectors.tolist() == [[5, 6, 7] * 2]
    assert "the time is missing or unreadable" in notes


EMPTY = {
    "mat": lambda path: savemat(path, {"OTHER": {"data": np.arange(9.0), "Rate": 1}}),
    "parquet": lambda path: pd.DataFrame({"CAS": np.empty(0)}).to_parquet(path),
}


@pytest.mark.parametrize("kind", EMPTY)
def test_a_file_that_gives_no_rows_is_refused_by_name(kind, tmp_path):
    EMPTY[kind](path := tmp_path / f"nothing.{kind}")
    with pytest.raises(InputError, match=f"nothing.{kind}.*no rows"):
        read_history([path], spec=load_spec("dashlink-takeoff"))
