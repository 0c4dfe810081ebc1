"""Text, columns and vectors wait in temporary files, so that large inputs take little memory."""

import io
import sys
import tempfile
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Kind, Layout
from stream_igmm.flights.reading import read_flights
from stream_igmm.flights.simulator import LAYOUT, long_table, simulate
from stream_igmm.flights.spool import in_blocks, stacked

SMALL = 100_000


@pytest.fixture
def small_spool(monkeypatch):
    monkeypatch.setattr("stream_igmm.flights.spool.MOST_IN_MEMORY", SMALL)
    monkeypatch.setattr("stream_igmm.text._ALWAYS_TRIED", SMALL)
    for name, size in {
        "formats.source._BLOCK": 10_000,
        "formats.lines._BYTES_AT_A_TIME": 10_000,
        "formats.lines._MOST_TOP_LINES": 50,
        "formats.lines._LINES_AT_A_TIME": 100,
        "formats.delimited.CELLS_AT_A_TIME": 20_000,
        "table.CELLS_AT_A_TIME": 20_000,
        "cells._MOST_CELLS_KEPT": 10_000,
    }.items():
        monkeypatch.setattr(f"stream_igmm.flights.read.{name}", size)


def resident_file_kilobytes():
    status = Path("/proc/self/status").read_text().splitlines()
    return sum(int(x.split()[1]) for x in status if x.startswith(("RssFile", "RssShmem")))


def untidy_table():
    """Its flights' rows are interleaved, and its flaws all come late."""
    text = b"".join(long_table(simulate(40)))
    rows = pd.read_csv(io.BytesIO(text), skiprows=[1], dtype=object)
    rows = rows.iloc[np.argsort(np.arange(len(rows)) % 180 % 90, stable=True)]
    rows.loc[3000:3004, "pitch"] = None
    rows.loc[3050, "flight_id"] = None
    rows.loc[3140, "t"] = None
    rows.loc[3599, "airspeed"] = "défaut; voir"
    return rows.drop(index=range(3400, 3410))


SAVED_AS = {
    "plain": lambda rows, path: rows.to_csv(path, index=False),
    "windows": lambda rows, path: rows.to_csv(
        path, index=False, sep=";", encoding="cp1252", lineterminator="\r\n"
    ),
    "utf-16": lambda rows, path: rows.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "two headers": lambda rows, path: path.write_text(
        rows[:2000].to_csv(index=False) + rows[2000:].iloc[:, :-1].to_csv(index=False)
    ),
    "padded": lambda rows, path: path.write_bytes(
        rows.to_csv(index=False).encode() + bytes(25_000)
    ),
    "parquet": lambda rows, path: rows.to_parquet(path, index=False),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_read_in_blocks_gives_the_same_flights_and_messages(tmp_path, request, form):
    SAVED_AS[form](untidy_table(), file := tmp_path / "flights")
    whole = read_flights([file], LAYOUT)

    request.getfixturevalue("small_spool")
    in_parts = read_flights([file], LAYOUT)

    assert (len(whole), len(whole.refused)) == (40, 1)
    assert any("défaut; voir" in note for note in whole.notes)
    np.testing.assert_equal(vars(in_parts), vars(whole))


@pytest.mark.usefixtures("small_spool")
@pytest.mark.parametrize(("flights", "samples"), [(45, 90), (4050, 1)], ids=["long", "wide"])
def test_one_large_file_is_read_in_less_memory_than_its_cells_take(tmp_path, flights, samples):
    cells = np.random.default_rng(0).integers(99, size=(flights * samples, 100)) / 4
    layout = Layout.wide([f"sensor {n}a" for n in range(100)])
    rows = pd.DataFrame(cells, columns=layout.names)
    rows["flight_id"] = np.repeat(range(flights), samples)
    if samples > 1:
        rows["t"] = np.tile(range(samples), flights)
        layout = replace(LAYOUT, parameters=layout.parameters, spec=None)
    rows.to_csv(file := tmp_path / "year.csv", index=False)
    read_flights([file], layout)

    tracemalloc.start()
    vectors = read_flights([file], layout).vectors
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    np.testing.assert_array_equal(vectors.reshape(flights, 100, -1).mT.reshape(cells.shape), cells)
    assert peak < cells.nbytes


def test_flights_that_were_spooled_equal_those_kept_in_memory(tmp_path, request):
    for first in (0, 20, 40):
        (tmp_path / f"{first}.csv").write_bytes(b"".join(long_table(simulate(20, first=first))))
    roll = replace(LAYOUT.parameters[LAYOUT.names.index("roll")], kind=Kind.ANGLE, centre=720.0)
    layout = replace(LAYOUT, parameters=(*LAYOUT.parameters[:5], roll))
    kept = read_flights([tmp_path], layout)

    request.getfixturevalue("small_spool")
    spooled = read_flights([tmp_path], layout)

    assert kept.vectors.nbytes > 2 * SMALL
    assert kept.vectors[:, -layout.samples :].min() > 600
    assert spooled.ids == kept.ids
    np.testing.assert_array_equal(np.vstack(list(in_blocks(spooled.vectors))), kept.vectors)


@pytest.mark.usefixtures("small_spool")
def test_the_vectors_of_many_files_are_not_held_in_memory(tmp_path):
    layout, file = Layout.wide([f"c{n}" for n in range(100)]), tmp_path / "day.csv"
    rows = np.random.default_rng(0).integers(9, size=(200, 100))
    np.savetxt(file, rows, "%d", ",", header=",".join(layout.names), comments="")
    read_flights([file], layout)

    tracemalloc.start()
    vectors = read_flights([file] * 10, layout).vectors
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()

    np.testing.assert_array_equal(vectors, np.tile(rows, (10, 1)))
    assert held < vectors.nbytes / 2


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.usefixtures("small_spool")
def test_blocks_that_were_read_leave_memory():
    vectors, before = stacked([np.ones((5000, 1000))], 1000), resident_file_kilobytes()

    assert sum(block.sum() for block in in_blocks(vectors)) == vectors.size
    assert 1024 * (resident_file_kilobytes() - before) < vectors.nbytes / 10


@pytest.mark.usefixtures("small_spool")
def test_only_a_large_input_needs_a_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    assert stacked([np.ones((10, 100))], 100).sum() == 1000
    with pytest.raises(InputError, match="TMPDIR"):
        stacked([np.ones((10, 100)), np.ones((1000, 100))], 100)
