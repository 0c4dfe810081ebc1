"""Measurements, of a whole log and of a window."""

import csv
import json

import numpy as np
import pytest

from stream_igmm.errors import InputError
from stream_igmm.flights.measurements import unit_of_measurement
from stream_igmm.wire.models import encode_model
from tests.cli.running import succeed
from tests.engine.landings import AIRSPEED, TIMES, landing_model, landing_with
from tests.flights.events import described, level, whole


@pytest.mark.parametrize(
    ("stated", "value", "unit"),
    [
        ('of = "airspeed", when = "height < 50", take = "first"', 70, "kt"),
        ('of = "airspeed", when = "height < 50", take = "last"', 62, "kt"),
        ('of = "airspeed", when = ["height < 50", "height > 5"], take = "min"', 66, "kt"),
        ('of = "airspeed", when = "height < 50", take = "mean"', 66, "kt"),
        ('of = "abs(60 - airspeed)", take = "max"', 20, "kt"),
        ('of = "airspeed * 2", take = "max"', 160, ""),
        ('when = "height < 50", take = "duration"', 2, "s"),
        ('when = "height < 0", take = "duration"', 0, "s"),
        ('take = "duration"', 50, "s"),
        ('of = "airspeed", when = "height < 0", take = "first"', None, "kt"),
        ('of = "airspeed", when = "height < 0", take = "mean"', None, "kt"),
        ('of = "roll", take = "max"', None, "deg"),
        ('when = "roll > 5", take = "duration"', None, "s"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_each_way_of_taking_skips_what_is_missing(stated, value, unit):
    frame = level().assign(Roll=-999.0)
    frame.loc[[10, 11, 12, 90], ["AltAGL", "IAS"]] = [[45, np.nan], [30, 70], [10, 66], [0, 62]]
    description = described(f"[measurements]\nm = {{ {stated} }}", rate=2)
    assert whole(frame, description).measurements() == {"m": value}
    assert unit_of_measurement(description.measurements.stated[0], description.layout) == unit


@pytest.mark.parametrize(
    "stated",
    [
        'take = "max"',
        'of = "3", take = "max"',
        'of = "speed", take = "max"',
        'of = "roll > 3", take = "max"',
        'of = "roll", take = "median"',
        'when = "roll", take = "duration"',
    ],
)
def test_a_measurement_that_could_never_be_taken_is_refused(stated):
    with pytest.raises(InputError):
        described(f"[measurements]\nm = {{ {stated} }}")


def test_a_backtest_gives_a_window_its_measurements_and_its_log(tmp_path):
    model = landing_model('[measurements]\nfastest = { of = "airspeed", take = "max" }')
    assert model.layout_hash == landing_model().layout_hash
    (tmp_path / "model.igmm").write_bytes(encode_model(model))
    columns = landing_with(AIRSPEED, -3, -3, 171.25).vector.reshape(4, -1)
    for folder, faster in (("a", 0), ("b", 1)):
        (tmp_path / folder).mkdir()
        rows = np.column_stack([TIMES, *(columns + faster * (np.arange(4) == AIRSPEED)[:, None])])
        header = ",".join(["t", *model.layout.names])
        np.savetxt(tmp_path / folder / "N1.csv", rows, delimiter=",", header=header, comments="")
    scores = tmp_path / "scores.csv"
    succeed("backtest", tmp_path / "model.igmm", tmp_path / "a", tmp_path / "b", "--scores", scores)
    rows = csv.DictReader(scores.read_text().splitlines())
    assert [(row["log_id"], json.loads(row["measurements"])) for row in rows] == [
        ("N1", {"fastest": 171.25}),
        ("N1#2", {"fastest": 172.25}),
    ]
