"""One recording gives the same vector however it is written, and damage gives a clear error."""

import gzip
import io
import re
from contextlib import suppress

import numpy as np
import pytest
from scipy.io import savemat

from stream_igmm import InputError
from stream_igmm.app.inspect import draft, inspect_files
from stream_igmm.flights.read.files import FORMATS, reader_of, source_of
from stream_igmm.flights.read.remarks import Remarks
from stream_igmm.flights.reading import read_history
from stream_igmm.flights.spec import load_spec, parse_spec
from tests.flights.logs import NEAR_MIDNIGHT, SPEC, cut, gpx, igc, moments, takeoff, ulog, window_of

LOG = takeoff()
TRACK = LOG.assign(latitude=-33.5, longitude=151.0, altitude=LOG.t)
WITH_GEAR = SPEC + 'gear = { column = "Gear", kind = "discrete" }'
# The time of the anchor, and the clock's columns as (heading, unit, cells).
CLOCKS = [
    (None, [("t", "s", LOG.t)]),
    (None, [("Session Time", "sec", LOG.t + 5.25)]),
    (None, [("timestamp", "us", (LOG.t + 400) * 10**6)]),
    (None, [("timestamp", "", (LOG.t + 112) * 10**6)]),
    (None, [("UTC", "", moments(LOG, "%H%M%S", NEAR_MIDNIGHT))]),
    (None, [("time_ms", "ms", LOG.t * 1000)]),
    (None, [("Time", "hh:mm:ss", moments(LOG, "%a %I:%M:%S %p", NEAR_MIDNIGHT))]),
    ("09T16:00:29.500000", [("now", "", LOG.t + 1_710_000_000.5)]),
    ("09T16:00:29", [("Timestamp", "ns", (LOG.t + 1_710_000_000) * 10**9)]),
    ("14T09:00:29", [("UTC", "utc", moments(LOG, "%Y-%m-%dT%H:%M:%SZ"))]),
    ("14T07:00:29", [("timestamp", "", moments(LOG, "%F %X UTC+2"))]),
    ("14T08:00:29", [("timestamp", "", moments(LOG, "%F %X")), ("tz", "", ["Europe/Rome"] * 70)]),
    (
        "15T03:59:59",
        [
            ("Lcl Date", "#yyy-mm-dd", moments(LOG, "%d/%m/%Y", NEAR_MIDNIGHT)),
            ("Lcl Time", "hh:mm:ss", moments(LOG, "%H:%M:%S", NEAR_MIDNIGHT)),
            ("UTCOfst", "hh:mm", ["-04:00"] * len(LOG)),
        ],
    ),
]
STATES = [(1, 0), ("DOWN", "UP"), ("On", "Off"), ("GND", "AIR"), ("true", "false")]
DIALECTS = [(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", ".")]
SPEEDS = [("kt", 1), ("knots", 1), ("km/h", 1.852), ("m/s", 1852 / 3600), ("furlongs", 8)]
PITCHES = [("deg", 1), ("rad", np.pi / 180)]
LATITUDES = [
    lambda minutes: 47 + minutes / 60,
    lambda minutes: minutes.map("47°{:05.2f}'N".format),
    lambda minutes: minutes.map("N47.{:05.2f}".format),
]
MINUTES = LOG.t * 0.07
WITH_EVERYTHING = (
    WITH_GEAR.replace('"IAS"', '"IAS", unit = "kt"').replace('"Pitch"', '"Pitch", unit = "deg"')
    + "\nlatitude = {}\naltitude = {}"
)


def written(random):
    """The take-off as text in a random mix of forms, its time, and any cause to refuse it."""

    def pick(options):
        return options[random.integers(len(options))]

    (separator, decimal), (time, clock) = pick(DIALECTS), pick(CLOCKS)
    (speed_unit, knot), (pitch_unit, degree) = pick(SPEEDS), pick(PITCHES)
    columns = [
        ("IAS", speed_unit, LOG.IAS * knot),
        ("Pitch", pitch_unit, (LOG.Pitch * degree).round(9)),
        ("Gear", "", np.where(LOG.t < 40, *pick(STATES))),
        ("latitude", "", pick(LATITUDES)(MINUTES)),
        ("longitude", "", 8 + LOG.t / 4096),
        ("altitude", "ft", np.where(LOG.t < 45, pick([0, "ground"]), LOG.t)),
        *clock,
    ]
    names, units, cells = zip(*(columns[i] for i in random.permutation(len(columns))), strict=True)
    rows = [[str(cell).replace(".", decimal) for cell in row] for row in zip(*cells, strict=True)]
    shape = pick(["plain", "plain", "backwards", "records", "new header", "grows"])
    extras = [
        ["Exported by a recorder"],
        ["NUMBER"] * len(names),
        [f"Channel {n}" for n in "ABCDEFGHI"[: len(names)]],
    ]
    header = [names, units, *(row for row in extras if random.random() < 0.5)]
    header = [header[i] for i in random.permutation(len(header))]
    at = random.integers(5, 60)
    if shape == "records" and {"t", "timestamp", "Time"} & set(names):
        header = [["$COL", "NAV", *names], ["$UNIT", "NAV", *units]]
        rows = [["$NAV", *row] for row in rows]
    elif shape == "new header":
        rows[at:] = [row[::-1] for row in (names, units, *rows[at:])]
    elif shape == "grows":
        rows[at:] = [[row[0], "77", *row[1:]] for row in rows[at:]]
    lines = header + rows[:: -1 if shape == "backwards" else 1]
    width, end = pick([0, 12]), pick(["\n", "\r\n", f"{separator}\n"])
    text = "".join(separator.join(cell.rjust(width) for cell in line) + end for line in lines)
    cause = f"row {len(header) + at + 1}: " if shape == "grows" else "furlongs" * (knot == 8)
    return text, time, cause


@pytest.mark.parametrize("seed", range(2))
def test_a_recording_in_any_mix_of_forms_is_read_rightly_or_refused_with_the_cause(seed, save):
    random, window = np.random.default_rng(seed), LOG.t[19:50]
    further = [window < 40, 47 + MINUTES[19:50] / 60, window.where(window >= 45, 0)]
    for _ in range(60):
        text, time, cause = written(random)
        content = text.encode(random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        paths = save(gzip.compress(content) if random.random() < 0.2 else content)
        if cause:
            with pytest.raises(InputError, match=cause):
                cut(paths, WITH_EVERYTHING)
            continue
        flights, _ = cut(paths, WITH_EVERYTHING)
        expected = [np.concatenate([window_of(LOG), *further])]
        np.testing.assert_allclose(flights.vectors, expected, atol=1e-5, err_msg=text[:900])
        assert flights.timestamps == (time and f"2024-03-{time}+00:00",), text[:900]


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


def samples(random, long):
    tracks = long.rename(columns={"flight_id": "icao24"}).assign(callsign="A1", pos="1.5,2.5")
    return [
        lambda: written(random)[0].encode(),
        lambda: written(random)[0].encode(),
        lambda: gpx(TRACK).encode(),
        lambda: igc(TRACK).encode(),
        lambda: ulog(LOG),
        lambda: long.to_csv(index=False).encode(),
        lambda: long.assign(flight_id=long.index).to_csv(index=False).encode(),
        lambda: tracks.assign(t=moments(long, "%F %X")).to_csv(index=False).encode(),
        lambda: gzip.compress(long.to_csv().encode(), mtime=0),
        long.to_parquet,
        mat_file,
    ]


def test_every_format_has_a_sample_to_damage(long, save):
    files = (save(sample())[0] for sample in samples(np.random.default_rng(0), long))
    readers = {reader_of(source_of(file, None, (), Remarks())) for file in files}
    assert [each.suffixes for each in FORMATS if each.read not in readers] == []


def test_a_word_for_a_number_in_one_file_does_not_stop_a_folder(long, save, tmp_path):
    """Damage at random seldom gets past the syntax of a format such as XML."""
    save(LOG, "sound.csv")
    for index, sample in enumerate(samples(np.random.default_rng(0), long)):
        content = sample()
        for share in (25, 50, 99):
            at = len(content) * share // 100
            spoiled = content[:at] + re.sub(rb"\d+", b"x", content[at:], count=1)
            save(spoiled, f"{index}-{share}.csv")
    assert str(tmp_path / "sound.csv") in [each.source for each in inspect_files([tmp_path]).tables]


@pytest.mark.parametrize("seed", range(2))
def test_a_damaged_file_is_read_or_refused_with_a_message(seed, long, save):
    random, read = np.random.default_rng(seed), 0
    for _ in range(40):
        paths = save(damaged(random.choice(samples(random, long))(), random))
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
