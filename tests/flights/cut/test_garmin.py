"""The Garmin specs work on raw logs, which have no height above ground."""

import numpy as np
import pandas as pd
import pytest

from stream_igmm.flights.cut.anchors import height_above_runway
from stream_igmm.flights.reading import read_history
from stream_igmm.flights.spec import load_spec
from tests.flights.logs import START, garmin


@pytest.mark.parametrize(("event", "seconds"), [("takeoff", 5), ("approach", 10)])
@pytest.mark.parametrize(("name", "date"), [("c172_file_10", "%F"), ("pa44_file_12", "%d/%m/%Y")])
def test_real_flights_in_a_raw_log_are_found_at_their_times(event, seconds, name, date, data, save):
    recorded = pd.read_csv(data / "ngafid" / "raw" / f"{name}.csv.gz")
    paths = save(garmin(recorded, date=date))
    _, flights, notes = read_history(paths, spec=load_spec(f"garmin-{event}"))
    local = pd.to_datetime(flights.timestamps).tz_convert("-05:00").tz_localize(None)
    events = pd.read_csv(data / "ngafid" / "events.csv")
    listed = events.row[(events.source_file == f"{name}.csv") & (events.event == event)]
    np.testing.assert_allclose((local - START).total_seconds(), listed, rtol=0, atol=seconds)
    assert not np.isnan(flights.vectors).any()
    assert flights.refused == ()
    assert sum("cut short" in note for note in notes) == 1


def test_slow_flight_is_not_a_runway_but_a_touch_and_go_at_another_field_is():
    profile = {  # Seconds: altitude and airspeed.
        0: (800, 0),
        60: (800, 60),
        300: (3000, 90),
        400: (3000, 42),
        800: (3000, 42),
        820: (2850, 75),
        900: (3100, 90),
        1200: (1500, 58),
        1215: (1500, 45),
        1225: (1500, 60),
        1400: (2500, 80),
    }
    times = np.arange(1400.0)
    altitude, speed = (
        np.interp(times, list(profile), v) for v in zip(*profile.values(), strict=True)
    )
    height = height_above_runway(times, altitude, speed)
    assert height[[10, 1215]].tolist() == [0, 0]
    assert height[300:900].min() > 1000


def test_no_real_go_around_or_stall_is_taken_for_a_runway(data):
    for path in (data / "ngafid" / "logs").iterdir():
        log = pd.read_csv(path)
        times = np.arange(float(len(log)))
        height = height_above_runway(times, log.AltMSL.to_numpy(), log.IAS.to_numpy())
        assert log.AltAGL[height <= 20].max() < 50, path.name
