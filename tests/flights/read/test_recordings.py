"""Rows are grouped into the recordings that they came from, and no two are sorted together."""

import numpy as np
import pandas as pd
import pytest

from stream_igmm import InputError
from stream_igmm.flights.layout import Layout
from stream_igmm.flights.reading import read_flights, read_history
from tests.flights.logs import cut, takeoff, window_of

USUAL, STEEP = takeoff(), takeoff(rotation=18)


@pytest.mark.parametrize(("first", "second"), [(0, 0), (5.06, 7.44), (500, 0), (0, 7200)])
def test_a_restart_or_a_long_pause_starts_a_new_recording(first, second, save):
    log = pd.concat([USUAL.assign(t=USUAL.t + first), STEEP.assign(t=STEEP.t + second)])
    flights, notes = cut(save(log, "log.csv"))
    assert flights.ids == ("log", "log#2")
    np.testing.assert_array_equal(flights.vectors, [window_of(USUAL), window_of(STEEP)])
    assert "row 72" in notes


@pytest.mark.parametrize("later", [0, 5 * 3600])
def test_an_id_that_is_used_again_gives_another_flight(later, long, values, save):
    again = long.assign(flight_id=long.flight_id.replace("Zoë", "007"))
    again.loc[40:, "t"] += later
    _, flights, _ = read_history(save(again))
    assert flights.ids == ("007", "007#2", "654200108221320")
    np.testing.assert_array_equal(flights.vectors, values[[0, 2, 1]].reshape(3, -1))


@pytest.mark.parametrize(
    "saved",
    [
        USUAL[::-1],
        pd.concat([USUAL[35:], USUAL[:35]]),
        pd.concat([USUAL[:20], USUAL[40:], USUAL[20:40]]),
        pd.concat([USUAL[:45], USUAL[25:]]),
        pd.concat([USUAL.drop(30), USUAL.loc[[30]]]),
        pd.concat([USUAL[["t", "IAS"]], USUAL[["t", "Pitch"]]]),
    ],
    ids=["newest first", "halves", "block", "overlap", "one row", "a block per parameter"],
)
def test_one_recording_out_of_order_is_not_split(saved, save):
    np.testing.assert_array_equal(cut(save(saved))[0].vectors, [window_of(USUAL)])


@pytest.mark.parametrize("stamps", [{25: 24}, {25: 26}, {25: 24, 26: 25, 27: 26}, {22: 21, 40: 41}])
def test_a_second_that_repeats_where_another_is_skipped_changes_nothing(stamps, save):
    flights, notes = cut(save(USUAL.assign(t=USUAL.t.replace(stamps))))
    np.testing.assert_array_equal(flights.vectors, [window_of(USUAL)])
    assert "the clock repeats a time" in notes


def test_an_extra_row_within_a_second_shifts_no_other(save):
    log = pd.concat([USUAL[:23], USUAL[22:23].assign(Pitch=0.5), USUAL[23:]])
    np.testing.assert_array_equal(cut(save(log))[0].vectors, [window_of(USUAL)])


@pytest.fixture
def reports():
    """State vectors of four aircraft, interleaved, ten seconds apart."""
    time, aircraft = np.divmod(np.arange(48), 4)
    return pd.DataFrame(
        {
            "time": 1_710_000_000 + 10 * time,
            "icao24": np.array(["001234", "4e1234", "abc123", "abc124"])[aircraft],
            "callsign": np.array(["AAA1    ", "BBB2    ", "CCC3    ", "CCC3    "])[aircraft],
            "baroaltitude": 1000.0 * aircraft + 30 * time,
            "squawk": 7000 + aircraft,
            "lastcontact": 1_709_999_999.5 + 10 * time,
        }
    )


@pytest.mark.parametrize("numbered", [False, True])
def test_state_vectors_give_a_flight_per_track(numbered, reports, save):
    reports.loc[[0, 5, 21], "callsign"] = None
    table = reports.rename_axis("id").reset_index() if numbered else reports
    layout, flights, _ = read_history(save(table))
    assert layout.names == ("baroaltitude",)
    assert flights.ids[:2] == ("001234-AAA1-20240309T160000Z", "4e1234-BBB2-20240309T160000Z")
    assert flights.vectors.tolist() == [list(range(a, a + 360, 30)) for a in (0, 1000, 2000, 3000)]
    assert read_flights(save(table.sample(frac=1, random_state=0)), layout).vectors.shape == (4, 12)
    with pytest.raises(InputError, match="fitted on a wide table"):
        read_flights(save(table), Layout.wide(["baroaltitude"]))


def test_a_new_callsign_or_a_long_pause_is_a_new_track(reports, save):
    renamed = reports.assign(time=reports.time + 120, callsign="NEW" + reports.callsign)
    tomorrow = reports.assign(time=reports.time + 86_400)
    _, flights, _ = read_history(save(pd.concat([reports, renamed, tomorrow])))
    assert len(set(flights.ids)) == 12
    assert not np.isnan(flights.vectors).any()


def test_a_folder_with_a_track_per_file_is_a_set_of_flights(reports, save, tmp_path):
    for address, track in reports.groupby("icao24"):
        paths = save(track.drop(columns="icao24"), f"{address}.csv")
    assert read_history([tmp_path])[1].ids == ("001234", "4e1234", "abc123", "abc124")
    with pytest.raises(InputError, match="recorder log"):
        read_history(paths)


def test_a_list_of_flights_that_names_their_aircraft_stays_wide(reports, save):
    table = reports.assign(time=1_710_000_000 + 3000 * reports.index)
    table["baroaltitude"] = np.random.default_rng(0).normal(size=48)
    assert len(read_history(save(table), columns=["baroaltitude"])[1]) == 48


def test_an_empty_id_column_does_not_hide_the_tracks(reports, save):
    assert len(read_history(save(reports.assign(flight_id=None)))[1]) == 4


def test_tracks_on_a_clock_that_restarts_are_not_sorted_into_each_other(reports, save):
    first = reports.assign(time=reports.time - reports.time[0]).drop(columns="lastcontact")
    second = first.assign(baroaltitude=first.baroaltitude + 1)
    _, flights, _ = read_history(save(pd.concat([first, second])))
    assert flights.vectors[:, 0].tolist() == [0, 1, 1000, 1001, 2000, 2001, 3000, 3001]


def test_a_second_time_is_no_parameter_but_a_column_with_one_absurd_value_is(reports, save):
    reports.loc[7, "baroaltitude"] = 1e12
    for table in (reports, reports.rename(columns={"icao24": "flight_id"})):
        assert read_history(save(table.drop(columns="squawk")))[0].names == ("baroaltitude",)


def test_aircraft_under_an_unknown_heading_are_not_read_as_one_recording(reports, save):
    paths = save(reports.drop(columns="callsign").rename(columns={"icao24": "target_id"}))
    spec = "window = { start = 0, end = 60 }\nparameters.baroaltitude = {}"
    with pytest.raises(InputError, match="rows of the same time differ in target_id"):
        cut(paths, spec)
    with pytest.raises(InputError, match="call target_id flight_id"):
        read_history(paths)


def test_reports_that_often_arrive_late_are_one_recording(save):
    random = np.random.default_rng(0)
    times = np.round(np.arange(3000) - random.exponential(0.7, 3000) * 2, 1)
    times[2000:2003] -= 6
    log = pd.DataFrame(
        {"t": times, "IAS": np.clip(times - 1950, 0, 80), "Pitch": random.random(3000)}
    )
    flights, notes = cut(save(log))
    assert (len(flights), flights.refused) == (1, ())
    assert "goes back" not in notes


def test_an_id_in_the_next_days_file_is_another_flight_but_a_copy_is_not(long, save):
    today = long.assign(t=long.t + 1_710_000_000)
    paths = save(today, "a.csv") + save(today.assign(t=today.t + 86_400), "b.csv")
    ids = read_flights([*paths, *paths], read_history(paths)[0]).ids
    assert ids[::3] == ("007", "007#2", "007", "007#2")
