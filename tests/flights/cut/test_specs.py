"""Specs cut flights from whole logs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

from stream_igmm.errors import InputError
from stream_igmm.flights.reading import read_flights, read_history
from stream_igmm.flights.spec import load_spec, shipped_specs

SPEC = """
[log]
rate = 1
speed = "speed"
wheels = "wow"

[anchor]
before = "on ground"
after = "airborne"

[window]
start = -5
end = 5

[parameters]
row = {}
speed = { unit = "kt" }
"""
LANDING = SPEC.replace('"on ground"\nafter = "airborne"', '"airborne"\nafter = "on ground"')


@pytest.fixture
def log():
    """Two circuits: lift-offs at rows 50 and 150, touchdowns at 100 and 200."""
    airborne = np.arange(250) // 50 % 2
    return pd.DataFrame({"row": range(250), "speed": 30 + 90 * airborne, "wow": 1 - airborne})


@pytest.fixture
def cut(save):
    def read(table, spec=SPEC, **options):
        paths = table if isinstance(table, list) else save(table, "N123.csv")
        return read_history(paths, spec=load_spec(*save(spec, "spec.toml")), **options)[1]

    return read


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("flickers", [[], [20, 51, 75, 101, 103]])
def test_each_event_is_a_flight_whatever_the_switch_does(inverted, flickers, log, cut):
    log.loc[flickers, "wow"] ^= 1
    log["wow"] ^= inverted
    takeoffs = cut(log)
    assert takeoffs.ids == ("N123", "N123#2")
    assert takeoffs.vectors[:, :11].tolist() == [list(range(45, 56)), list(range(145, 156))]
    assert cut(log, LANDING).vectors[:, 5].tolist() == [100, 200]


def test_unsigned_integers_in_a_mat_file_do_not_overflow(log, cut, tmp_path):
    structs = {name: {"data": log[name].to_numpy(np.uint8)[:, None], "Rate": 1} for name in log}
    savemat(tmp_path / "N123.mat", structs)
    flights = cut([tmp_path / "N123.mat"], SPEC.replace("row = {}", 'row = { kind = "relative" }'))
    assert flights.vectors[:, :11].tolist() == [list(range(-5, 6))] * 2


def test_a_damaged_mat_file_is_refused(cut, save):
    with pytest.raises(InputError, match="damaged"):
        cut(save(b"MATLAB 5.0 MAT-file" + bytes(200), "N123.mat"))


def test_a_log_with_no_event_is_listed_with_the_reason(log, cut, save):
    flights = cut(save(log, "flown.csv") + save(log[:40], "taxi.csv"))
    assert len(flights) == 2
    assert flights.refused == (("taxi", "no anchor event: the wheels switch never changes"),)
    with pytest.raises(InputError, match="N123: no anchor event: 'airborne' never follows"):
        cut(log[60:140])


def test_a_window_past_the_end_of_the_log_is_missing_there(log, cut):
    np.testing.assert_array_equal(cut(log[:54]).vectors[0, 7:11], [52, 53, np.nan, np.nan])


def test_a_window_by_distance_follows_the_speed(log, cut):
    spec = LANDING.replace("start = -5\nend = 5", 'unit = "nm"\nstart = -1\nend = 0\nrate = 2')
    flights = cut(log.assign(speed=log.speed.mask(log.row == 100, 120)), spec)
    np.testing.assert_allclose(flights.vectors[0, :3], [70, 85, 100])


def test_kinds_codes_and_peaks_survive_a_change_of_rate(cut):
    t = np.arange(0, 10.1, 0.25)
    table = pd.DataFrame(
        {
            "clock": t,
            "heading": np.where(t % 2 == 0, (355 + 5 * t) % 360, np.nan),
            "gear": np.where(t % 2 == 0, t >= 4, np.nan),
            "load": np.select([t == 2.25, t == 3.75], [1.9, -3.375], 1.0),
            "oil": np.select([t == 2, t == 4], [-390, 999], 80.0),
        }
    )
    spec = """
        log.time = "clock"
        window = { start = 0, end = 5 }
        parameters.heading.kind = "angle"
        parameters.gear.kind = "discrete"
        parameters.load = { peaks = true, no_data = -3.375 }
        parameters.oil = { valid = [-400, 200], no_data = [-390] }
    """
    heading, gear, load, oil = cut(table, spec).vectors.reshape(4, 6)
    assert (heading - heading[1]).tolist() == [-5, 0, 5, 10, 15, 20]
    assert gear.tolist() == [0, 0, 0, 0, 1, 1]
    assert load.tolist() == [1, 1, 1.9, 1, 1, 1]
    np.testing.assert_array_equal(oil, [80, 80, np.nan, 80, np.nan, 80])


def test_an_ignored_parameter_can_still_place_the_anchor(log, cut):
    assert cut(log, ignore=["speed"]).vectors[:, 5:].tolist()[0] == list(range(50, 56))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("end = 5", "end = -9", "window: start, end and rate"),
        ("end = 5", "end = ", "not valid TOML.*line 13"),
        ("unit =", "units =", r"parameters\.speed\.units"),
        ("row = {}", 'row = { kind = "angel" }', "'angle'"),
        ("row = {}", "row = { valid = [9, 1] }", "lowest, highest"),
        ('"airborne"', '"flying"', 'like "height > 50"'),
        ('wheels = "wow"', "", "need `wheels`"),
        ('"airborne"', '"altitude > 5"', "no column altitude"),
        ("rate = 1", "", "no time column"),
    ],
)
def test_a_mistake_in_a_spec_is_named(old, new, cause, log, cut):
    with pytest.raises(InputError, match=cause):
        cut(log, SPEC.replace(old, new))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_spec_reads_the_same_from_any_editor(encoding, save):
    saved = ("# Décollage" + SPEC).replace("\n", "\r\n").replace(" = ", " =\xa0").encode(encoding)
    assert load_spec(*save(saved, "a.toml")) == load_spec(*save(SPEC, "b.toml"))


def test_shipped_specs_load_by_name_and_an_unknown_name_lists_them():
    assert all(load_spec(name).whole_log == name.endswith("-flight") for name in shipped_specs())
    assert all(spec.anchor or spec.whole_log for spec in map(load_spec, shipped_specs()))
    with pytest.raises(InputError, match="one of a320-landing, dashlink-approach"):
        load_spec("takeoff")


@pytest.mark.parametrize(("event", "seconds"), [("takeoff", 5), ("approach", 10)])
@pytest.mark.parametrize("name", ["c172_file_10", "pa44_file_12"])
def test_the_listed_ngafid_events_are_found(event, seconds, name, data):
    path = data / "ngafid" / "raw" / f"{name}.csv.gz"
    layout, flights, _ = read_history([path], spec=load_spec(f"ngafid-{event}"))
    pitch = flights.vectors.reshape(len(flights), -1, 90)[:, layout.names.index("pitch")]
    stretches = np.lib.stride_tricks.sliding_window_view(pd.read_csv(path).Pitch.to_numpy(), 90)
    found = [(stretches == series).all(axis=1).argmax() - layout.times[0] for series in pitch]
    events = pd.read_csv(data / "ngafid" / "events.csv")
    listed = events.row[(events.source_file == f"{name}.csv") & (events.event == event)]
    np.testing.assert_allclose(found, listed, rtol=0, atol=seconds)


def test_the_dashlink_recording_gives_its_takeoff_and_landing(data):
    path = data / "dashlink" / "raw" / "666200402020631.mat"
    recorded = loadmat(path, simplify_cells=True, variable_names=["CAS"])["CAS"]

    _, takeoffs, _ = read_history([path], spec=load_spec("dashlink-takeoff"))
    [(height, airspeed, *_, load)] = takeoffs.vectors.reshape(-1, 8, 90)
    assert airspeed[0] < 20 < airspeed[1]
    assert abs(height[:20]).max() < 30 < 1000 < height[-1]
    assert np.nanmin(load) > 0.5

    _, landings, _ = read_history([path], spec=load_spec("dashlink-approach"))
    [(height, airspeed, *_)] = landings.vectors.reshape(-1, 8, 121)
    assert airspeed[-1] == recorded["data"][6110 * recorded["Rate"]]
    assert height[60] == pytest.approx(3 * 318, rel=0.25)  # A 3 degree slope, 3 nm out.


def test_one_dashlink_spec_reads_the_mat_file_and_the_csv_export(data):
    folder = data / "dashlink" / "raw"
    layout, _, _ = read_history(folder.glob("*.mat"), spec=load_spec("dashlink-takeoff"))
    flights = read_flights([folder], layout)
    assert (flights.ids, flights.refused) == (("655200207210903", "666200402020631"), ())


def test_the_a320_spec_finds_every_touchdown_and_keeps_its_peak(data):
    path = data / "a320" / "landings.csv.gz"
    _, flights, _ = read_history([path], spec=load_spec("a320-landing"))
    recorded = pd.read_csv(path).groupby("flight_id", sort=False)[["label", "VRTG"]].max()
    peaks, hard = flights.vectors.reshape(42, 7, 121)[:, -1].max(axis=1), recorded.label == 1
    np.testing.assert_array_equal(peaks[hard], recorded.VRTG[hard])


def test_the_manuals_spec_reads_a_real_log(data, cut):
    manual = (Path(__file__).parents[3] / "docs/reference/specs.md").read_text()
    spec = manual.split("```toml")[1].split("```")[0]
    [flight] = cut([data / "dashlink" / "raw" / "666200402020631.mat"], spec).vectors
    assert flight[30] == 0 < 1000 < flight[89]
