"""An odd clock gives the same vector, or a message that names the flight and the row."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from stream_igmm import InputError
from stream_igmm.flights.reading import read_flights, read_history
from stream_igmm.flights.spec import load_spec
from tests.flights.logs import cut, moments, takeoff, window_of


def dated(pattern, start="2024-03-14 23:59:50"):
    return lambda t: (pd.Timestamp(start) + pd.to_timedelta(t, unit="s")).dt.strftime(pattern)


CLOCKS = {
    "offset": lambda t: t + 5000,
    "from one": lambda t: t + 1,
    "epoch": lambda t: t + 1_710_000_000.1,
    "epoch milliseconds": lambda t: 1000 * t + 1_710_000_000_000,
    "spreadsheet days": lambda t: (45365.9999 + (t - 0.36) / 86400).round(6),
    "seconds past midnight": lambda t: (t + 86_390) % 86_400,
    "time of day past midnight": dated("%H:%M:%S"),
    "twelve hours": dated("%I:%M:%S %p"),
    "minutes": dated("%M:%S", "2024-03-14 00:00:50"),
    "iso": dated("%Y-%m-%dT%H:%M:%S+02:00"),
    "day first": dated("%d.%m.%Y %H:%M:%S"),
    "month first": dated("%m/%d/%Y %I:%M:%S %p"),
    "month names": dated("%d %b %Y %H:%M:%S"),
    "day or month first": dated("%d/%m/%Y %H:%M:%S", "2024-03-04 23:59:50"),
}


@pytest.fixture
def layout(long, save):
    return read_history(save(long, "history.csv"))[0]


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("shuffled", [False, True])
def test_any_clock_in_any_order_gives_the_same_vectors(clock, shuffled, long, values, layout, save):
    table = long.assign(t=CLOCKS[clock](long.t)).rename(columns={"t": "timestamp"})
    flights = read_flights(
        save(table.sample(frac=1, random_state=0) if shuffled else table), layout
    )
    np.testing.assert_array_equal(flights.vectors[np.argsort(flights.ids)], values.reshape(3, -1))


def test_dates_become_timestamps_unless_they_are_ambiguous(long, layout, save):
    flights = read_flights(save(long.assign(t=CLOCKS["iso"](long.t))), layout)
    assert flights.timestamps[0] == "2024-03-14T21:59:50+00:00"
    flights = read_flights(save(long.assign(t=CLOCKS["day or month first"](long.t))), layout)
    assert flights.timestamps[0] is None
    assert "day or the month first" in flights.notes[0]


def test_a_copied_row_is_merged_and_named(long, values, layout, save):
    flights = read_flights(save(pd.concat([long, long[4:5]])), layout)
    np.testing.assert_array_equal(flights.vectors, values.reshape(3, -1))
    assert "flight 007: merged rows that share a time, first row 62" in flights.notes[0]


def test_rows_that_contradict_each_other_refuse_only_their_flight(long, layout, save):
    long.loc[5, "t"] = 4
    flights = read_flights(save(long), layout)
    [(flight, reason)] = flights.refused
    assert (flight, len(flights)) == ("007", 2)
    assert "row 7 has the time of row 6" in reason


def test_a_clock_that_ticks_slower_than_its_rows_is_spread(long, values, layout, save):
    flights = read_flights(save(long.assign(t=long.t // 6 * 6)), layout)
    np.testing.assert_array_equal(flights.vectors, values.reshape(3, -1))


def test_skipped_rows_leave_gaps_and_shift_nothing(long, values, layout, save):
    flights = read_flights(save(long.drop([0, 1, 9, 19])), layout)
    values[0, :, [0, 1, 9, 19]] = np.nan
    np.testing.assert_array_equal(flights.vectors, values.reshape(3, -1))


def test_an_impossible_time_is_named(long, layout, save):
    long["t"] = CLOCKS["time of day past midnight"](long.t)
    long.loc[3, "t"] = "45:165:90"
    flights = read_flights(save(long), layout)
    assert np.argwhere(np.isnan(flights.vectors)).tolist() == [[0, 3], [0, 23]]
    assert "row 5: left out of flight 007" in flights.notes[0]


def test_rows_beyond_the_usual_length_are_named(long, layout, save):
    long.loc[17:19, "t"] += 50
    [note] = read_flights(save(long), layout).notes
    assert "flight 007: 3 row(s) lie outside the usual 19 s and are not used, first row 19" in note


def test_a_clock_in_another_unit_is_refused_until_it_names_it(long, values, layout, save):
    table = long.assign(t=long.t / 60)
    with pytest.raises(InputError, match=r"rows are .* apart, but the history's were 1 s"):
        read_flights(save(table), layout)
    named = table.rename(columns={"t": "t (min)"})
    np.testing.assert_allclose(read_flights(save(named), layout).vectors, values.reshape(3, -1))


def test_a_slower_rate_and_another_phase_are_named(long, layout, save):
    assert read_flights(save(long.assign(t=long.t + 5000)), layout).notes == ()
    assert "rows are 2 s apart" in read_flights(save(long[::2]), layout).notes[0]
    assert "start at -19 s" in read_flights(save(long.assign(t=long.t - 19)), layout).notes[0]


@pytest.mark.parametrize("clock", ["t", "offset"])
def test_a_long_table_with_unknown_headings_is_not_taken_for_a_wide_one(clock, long, save):
    table = long.rename(columns={"flight_id": "sortie", "t": clock})
    with pytest.raises(InputError, match=f"flight in sortie and the time in {clock}"):
        read_history(save(table))


LOG = takeoff()


@pytest.mark.parametrize(
    ("heading", "per_second", "start"),
    [
        ("time (us)", 1e6, 400),
        ("time [µs]", 1e6, 400),
        ("TimeUS", 1e6, 12),
        ("time_boot_ms", 1e3, 400_000),
        ("time(millisecond)", 1e3, 0),
        ("t_ns", 1e9, 400),
        ("timestamp", 1e3, 5),
        ("timestamp", 1e6, 400),
        ("timestamp", 1e9, 400),
    ],
)
def test_a_counter_is_read_in_its_unit_and_is_not_a_date(heading, per_second, start, save):
    log = LOG.assign(t=((LOG.t + start) * per_second).astype(int)).rename(columns={"t": heading})
    flights, notes = cut(save(log))
    np.testing.assert_allclose(flights.vectors, [window_of(LOG)])
    assert flights.timestamps == (None,)
    assert ("names no unit" in notes) == (heading == "timestamp")


@pytest.mark.parametrize("step", [40, 100, 3600])
def test_rows_further_apart_than_the_window_are_refused(step, save):
    with pytest.raises(InputError, match="more than the whole window"):
        cut(save(LOG.assign(t=LOG.t * step)))


def test_a_model_that_counts_in_milliseconds_goes_on_doing_so(long, values, layout, save):
    old = replace(layout, times=tuple(1000 * t for t in layout.times))
    flights = read_flights(save(long.assign(t=long.t * 1000)), old)
    np.testing.assert_array_equal(flights.vectors, values.reshape(3, -1))


@pytest.mark.parametrize(
    ("columns", "name", "expected"),
    [
        ({"Date": "%Y-%m-%d", "Time": "%H:%M:%S"}, "log", "03-04T09:00:29"),
        ({"Lcl Date": "%Y-%m-%d", "Lcl Time": "%X", "UTCOfst": "+05:30"}, "log", "03-04T03:30:29"),
        ({"Date": "%Y-%m-%d", "Time": "%H:%M:%S-04:00"}, "log", "03-04T13:00:29"),
        ({"Date": "%Y-%m-%d", "UTC Time": "%X", "UTC Offset": "-10:00"}, "log", "03-05T09:00:29"),
        ({"Date": "%d.%m.%Y", "Time": "%H:%M:%S"}, "log", "03-04T09:00:29"),
        ({"Date (dd/mm/yyyy)": "%d/%m/%Y", "Time": "%H:%M:%S"}, "log", "03-04T09:00:29"),
        ({"Date": "%d/%m/%Y", "Time": "%H:%M:%S"}, "log_240304_0900", "03-04T09:00:29"),
        ({"Date": "%m/%d/%y", "Time": "%H:%M:%S"}, "2024-03-04", "03-04T09:00:29"),
        ({"Date": "%d/%m/%Y", "Time": "%H:%M:%S"}, "log", None),
        ({"Time (EDT)": "%a %I:%M:%S %p"}, "log", None),
    ],
)
def test_a_flight_gets_the_time_of_its_anchor_from_the_log(columns, name, expected, save):
    start = pd.Timestamp("2024-03-04 09:00:00")
    times = {heading: moments(LOG, pattern, start) for heading, pattern in columns.items()}
    flights, _ = cut(save(LOG.drop(columns="t").assign(**times), f"{name}.csv"))
    np.testing.assert_array_equal(flights.vectors, [window_of(LOG)])
    assert flights.timestamps == (expected and f"2024-{expected}+00:00",)


def test_an_elapsed_clock_is_dated_by_another_column_that_starts_late(save):
    log = LOG.assign(**{"GPS Date & Time": moments(LOG, "%Y-%m-%d %X").where(LOG.t > 40)})
    assert cut(save(log))[0].timestamps == ("2024-03-14T09:00:29+00:00",)


@pytest.mark.parametrize("date", ["%Y-%m-%d", "2024-03-14", "%d/%m/%Y"])
def test_midnight_does_not_split_a_log_whether_or_not_the_date_moves_on(date, save):
    start = pd.Timestamp("2024-03-04 23:59:30")
    log = LOG.assign(date=moments(LOG, date, start), t=moments(LOG, "%X", start))
    np.testing.assert_array_equal(cut(save(log))[0].vectors, [window_of(LOG)])


def test_a_time_column_that_the_spec_misspells_is_named(save):
    with pytest.raises(InputError, match="has no column Tme; it has t, IAS"):
        cut(save(LOG), time="Tme")


@pytest.mark.parametrize("pattern", ["%H%M%S", "%H%M%S.00", "%Y-%m-%d %H:%M:%SZ.250"])
def test_a_time_without_colons_or_with_its_zone_in_the_middle_is_read(pattern, save):
    log = takeoff()
    written = moments(log, pattern, pd.Timestamp("2024-03-14 09:59:35"))
    flights, _ = cut(save(log.assign(t=written)))
    np.testing.assert_array_equal(flights.vectors, [window_of(log)])


def test_fast_samples_in_stated_seconds_are_not_taken_for_spreadsheet_days(save):
    t = np.arange(3000) / 2048
    paths = save(pd.DataFrame({"Time (s)": 40_000 + t, "ramp": t}))
    flights, _ = cut(paths, "window = { start = 0, end = 1 }\nparameters.ramp = {}")
    np.testing.assert_allclose(flights.vectors, [[0, 1]], atol=1e-5)


def test_a_column_for_each_part_of_the_date_gives_a_flight_its_time(save):
    log = takeoff()
    parts = {"DATE_YEAR": "%Y", "DATE_MONTH": "%m", "DATE_DAY": "%d", "GMT Hours": "%H"}
    slow = {name: moments(log, pattern).where(log.t % 4 == 0) for name, pattern in parts.items()}
    log = log.assign(**slow, GMT_MIN=moments(log, "%M"), GMT_SEC=moments(log, "%S"))
    log.loc[29, ["GMT_MIN", "GMT_SEC"]] = "165", "90"  # No-data codes, in the anchor's row.
    assert cut(save(log))[0].timestamps == ("2024-03-14T09:00:29+00:00",)


def test_the_dashlink_recording_has_the_date_that_its_name_gives(data):
    path = data / "dashlink" / "raw" / "666200402020631.mat"
    [timestamp] = read_history([path], spec=load_spec("dashlink-takeoff"))[1].timestamps
    assert "2004-02-02T06:31" < timestamp < "2004-02-02T07:00"


@pytest.mark.parametrize("date", ["45365", "20240314", "2024-03-14"])
def test_a_date_column_may_be_in_a_spreadsheets_form_and_hold_a_stray_word(date, save):
    log = takeoff()
    log = log.assign(Date=[date] * 69 + ["Total"], t=moments(log, "%X"))
    assert cut(save(log))[0].timestamps == ("2024-03-14T09:00:29+00:00",)
