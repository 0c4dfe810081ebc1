"""One recording gives the same vector however it is written, and damage gives a clear error."""

import gzip
import io
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from stream_igmm import InputError
from stream_igmm.app.inspect import draft, inspect_files
from stream_igmm.flights.reading import read_history
from stream_igmm.flights.spec import load_spec, parse_spec
from tests.flights.logs import SPEC, cut, moments, takeoff, window_of

LOG = takeoff()
WITH_GEAR = SPEC + 'gear = { column = "Gear", kind = "discrete" }'
NEAR_MIDNIGHT = pd.Timestamp("2024-03-04 23:59:30")
# Each clock's columns, as (heading, unit, cells).
CLOCKS = [
    [("t", "s", LOG.t)],
    [("Session Time", "sec", LOG.t + 5.25)],
    [("timestamp", "us", (LOG.t + 400) * 10**6)],
    [("timestamp", "", (LOG.t + 112) * 10**6)],
    [("now", "", LOG.t + 1_710_000_000.5)],
    [("UTC", "", moments(LOG, "%H%M%S", NEAR_MIDNIGHT))],
    [("time_ms", "ms", LOG.t * 1000)],
    [("Timestamp", "ns", (LOG.t + 1_710_000_000) * 10**9)],
    [("UTC", "utc", moments(LOG, "%Y-%m-%dT%H:%M:%SZ"))],
    [("Time", "hh:mm:ss", moments(LOG, "%a %I:%M:%S %p", NEAR_MIDNIGHT))],
    [
        ("Lcl Date", "#yyy-mm-dd", moments(LOG, "%d/%m/%Y", NEAR_MIDNIGHT)),
        ("Lcl Time", "hh:mm:ss", moments(LOG, "%H:%M:%S", NEAR_MIDNIGHT)),
        ("UTCOfst", "hh:mm", ["-04:00"] * len(LOG)),
    ],
]
STATES = [(1, 0), ("DOWN", "UP"), ("On", "Off"), ("GND", "AIR"), ("true", "false")]
DIALECTS = [(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", ".")]


def written(random):
    """The take-off as text, with a random header, clock, states, separator and order."""

    def pick(options):
        return options[random.integers(len(options))]

    separator, decimal = pick(DIALECTS)
    gear = np.where(LOG.t < 40, *pick(STATES))
    columns = [("IAS", "kt", LOG.IAS), ("Pitch", "deg", LOG.Pitch), ("Gear", "", gear)]
    columns += pick(CLOCKS)
    names, units, cells = zip(*(columns[i] for i in random.permutation(len(columns))), strict=True)
    extras = [
        ["Exported by a recorder"],
        units,
        ["NUMBER"] * len(names),
        [f"Channel {letter}" for letter in "ABCDEF"[: len(names)]],
    ]
    header = [names, *(row for row in extras if random.random() < 0.5)]
    rows = [[str(cell).replace(".", decimal) for cell in row] for row in zip(*cells, strict=True)]
    lines = [header[i] for i in random.permutation(len(header))] + rows[:: pick([1, 1, -1])]
    width, end = pick([0, 12]), pick(["\n", "\r\n", f"{separator}\n"])
    return "".join(separator.join(cell.rjust(width) for cell in line) + end for line in lines)


@pytest.mark.parametrize("seed", range(4))
def test_every_way_of_writing_a_recording_gives_the_same_vector(seed, save):
    random = np.random.default_rng(seed)
    expected = [[*window_of(LOG), *(LOG.t[19:50] < 40)]]
    for _ in range(50):
        text = written(random)
        content = text.encode(random.choice(["utf-8", "utf-8-sig", "utf-16"]))
        flights, _ = cut(save(content), WITH_GEAR)
        np.testing.assert_allclose(flights.vectors, expected, atol=1e-5, err_msg=text[:600])


JUNK = [
    *(bytes([byte]) for byte in b',;\t\n\r"\0:-/.e#[]{}= \xff'),
    *(b"1e308", b"-1e308", b"1e-320", b"inf", b"nan", b"9" * 30, b"99:99:99", b"0000-00-00"),
    *(b"UP", b"true", b'"1.5,2.5"', b"time", b"flight_id", b"icao24", b"date", b"\n\n\n", b""),
]


def damaged(content, random):
    for _ in range(random.integers(1, 8)):
        # Most of the edits fall near the top, where a file's structure is decided.
        at = int(len(content) * random.random() ** 3)
        junk = JUNK[random.integers(len(JUNK))]
        if random.random() < 0.15:
            content = content.replace(content[at : at + random.integers(1, 5)] or b"\1", junk)
        else:
            content = content[:at] + junk + content[at + random.integers(0, 12) :]
    return content[: random.integers(len(content) + 1)] if random.random() < 0.1 else content


def mat_file():
    file, log = io.BytesIO(), LOG.assign(Gear=1).drop(columns="t")
    savemat(file, {name: {"data": log[name].to_numpy(), "Rate": 1} for name in log})
    return file.getvalue()


def sample_file(random, long):
    tracks = long.rename(columns={"flight_id": "icao24"}).assign(callsign="A1", pos="1.5,2.5")
    return [
        lambda: written(random).encode(),
        lambda: written(random).encode(),
        lambda: long.to_csv(index=False).encode(),
        lambda: long.assign(flight_id=long.index).to_csv(index=False).encode(),
        lambda: tracks.assign(t=moments(long, "%F %X")).to_csv(index=False).encode(),
        lambda: gzip.compress(long.to_csv().encode(), mtime=0),
        long.to_parquet,
        mat_file,
    ][random.integers(8)]()


@pytest.mark.parametrize("seed", range(3))
def test_a_damaged_file_is_read_or_refused_with_a_message(seed, long, save):
    random, read = np.random.default_rng(seed), 0
    for _ in range(40):
        paths = save(damaged(sample_file(random, long), random))
        for spec in (None, parse_spec(WITH_GEAR, "of the test")):
            with suppress(InputError):
                layout, flights, _ = read_history(paths, spec=spec)
                assert flights.vectors.shape == (len(flights.ids), layout.size)
                read += 1
        with suppress(InputError):
            assert inspect_files(paths).tables
            assert "[parameters]" in draft(paths)
    assert 0 < read < 80


@pytest.mark.parametrize("seed", range(2))
def test_a_damaged_spec_is_used_or_refused_with_a_message(seed, save):
    random, used = np.random.default_rng(seed), 0
    paths = save(LOG.assign(Gear="UP"))
    whole = '[log]\nrate = 1\nspeed = "speed"\n' + WITH_GEAR.replace(
        "[window]", "hold = 2\n[window]"
    )
    numbers = ["0", "-1", "1e308", "-1e308", "1e-320", "nan", "99999", "9" * 5000, "[" * 5000]
    for _ in range(300):
        content = damaged(whole.encode(), random)
        if random.random() < 0.5:
            old = random.choice(["= 1", "= 2", "= -10", "= 20", "< 40"])
            content = whole.replace(old, f"{old[:2]}{random.choice(numbers)}", 1).encode()
        with suppress(InputError):
            layout, flights, _ = read_history(paths, spec=load_spec(*save(content, "spec.toml")))
            assert flights.vectors.shape == (len(flights.ids), layout.size)
            used += 1
    assert 0 < used < 300
