"""The row of names is found among whatever else a file has above its data."""

from itertools import permutations

import numpy as np
import pytest

from stream_igmm import InputError
from stream_igmm.flights.reading import read_history
from tests.flights.logs import cut, takeoff, window_of

LOG = takeoff()
DATA = LOG.to_csv(index=False, header=False)
ROWS = {
    "title": "Recorder export, unit 7",
    "names": "Session Time,IAS,Pitch",
    "units": "(s),(kt),(deg)",
    "types": "NUMBER,NUMBER,float",
    "labels": "Time,Indicated airspeed,Pitch attitude",
}


def test_header_rows_may_come_in_any_order(save):
    for order in permutations(ROWS):
        text = "".join(f"{ROWS[row]}\n" for row in order) + DATA
        flights, _ = cut(save(text), time="Session Time")
        assert (order, flights.refused) == (order, ())
        np.testing.assert_array_equal(flights.vectors, [window_of(LOG)])


@pytest.mark.parametrize("order", list(permutations(["names", "units", "types"])))
def test_names_and_units_are_told_apart_without_a_spec(order, long, values, save):
    rows = {"names": ",".join(long), "units": "-,s,ft,deg", "types": "string,int,double,double"}
    text = "".join(f"{rows[row]}\n" for row in order) + long.to_csv(index=False, header=False)
    layout, flights, _ = read_history(save(text))
    assert [(p.name, p.unit) for p in layout.parameters] == [("height", "ft"), ("roll", "deg")]
    np.testing.assert_array_equal(flights.vectors, values.reshape(3, -1))


@pytest.mark.parametrize(
    "header",
    [
        "".join(f"Setting {n}: on; checked\n" for n in range(90)) + "t,IAS,Pitch\n",
        'Pilot,Tail,From,Start,End,Miles\n"",N1,KAAA,1700000000,1700000300,12\nt,IAS,Pitch\n',
        "Engine log; version 5.0\n3/13/12 18:41:05\n" + '"t","IAS","Pitch"\n',
        "# t, IAS, Pitch\n",
        "Time (s),Airspeed (kt),Pitch (deg)\nt,IAS,\n",
        "t,IAS (knots indicated),Pitch [deg nose up]\n",
    ],
    ids=["long preamble", "summary table", "quoted", "commented", "two sets", "unknown units"],
)
def test_other_tops_of_files(header, save):
    np.testing.assert_array_equal(cut(save(header + DATA))[0].vectors, [window_of(LOG)])


@pytest.mark.parametrize("extra", ["A:1", "7"])
def test_a_header_that_leaves_most_columns_unnamed_is_still_the_header(extra, save):
    text = "clock,IAS,Pitch,,,,,\n" + DATA.replace("\n", f",{extra}" * 5 + "\n")
    np.testing.assert_array_equal(cut(save(text))[0].vectors, [window_of(LOG)])
    with pytest.raises(InputError, match="recorder log"):
        read_history(save(text))


def test_a_rare_row_that_ran_into_the_next_is_left_out_and_named(save):
    lines = takeoff(rows=300).to_csv(index=False).splitlines()
    lines[200] += ",1,2,3,4"
    flights, _ = cut(save("\n".join(lines)))
    np.testing.assert_array_equal(flights.vectors, [window_of(LOG)])
    [(row, reason)] = flights.refused
    assert row.endswith("row 201")
    assert "more cells" in reason


def test_files_with_the_same_top_share_one_note(save, tmp_path):
    for name in "abc":
        save(f"{ROWS['names']}\n{ROWS['units']}\n{DATA}", f"{name}.csv")
    _, notes = cut([tmp_path])
    assert notes.count("as units") == 1
    assert "a.csv and 2 more: read row 2 as units" in notes
