"""The rows of one recording are never fitted as flights."""

import numpy as np
import pandas as pd
import pytest

from stream_igmm import InputError
from stream_igmm.flights.reading import read_history
from tests.flights.logs import moments, takeoff

LOG = takeoff(rows=400).assign(IAS=lambda log: 100 + 50 * np.sin(log.t / 90))
NOISE = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 3)), columns=["a", "b", "c"])
SPARSE = LOG.assign(IAS=LOG.IAS.where(LOG.t % 8 == 0), Pitch=LOG.Pitch.where(LOG.t % 4 == 0))


@pytest.mark.parametrize(
    "log",
    [
        SPARSE.assign(t=moments(LOG, "%H:%M:%S.%f")),
        SPARSE.drop(columns="t").assign(load=NOISE.a),
        NOISE.assign(**{"Session Time": LOG.t / 4 + NOISE.a / 100}),
        NOISE.assign(received=moments(LOG, "%Y-%m-%dT%H:%M:%SZ")),
        NOISE.assign(TimeUS=LOG.t * 20_000),
        LOG.assign(id=LOG.t + 1),
        LOG[["IAS"]].assign(id=LOG.t + 1),
        LOG[["IAS"]],
        NOISE.assign(now=1_710_000_000 + LOG.t),
        NOISE.assign(received=moments(LOG, "%F %XZ.515")),
        LOG.assign(t=moments(LOG.assign(t=LOG.t + 2 * NOISE.a), "%F %X")).rename(
            columns={"t": "rx"}
        ),
    ],
    ids=[
        *("sparse", "sparse, no clock", "uneven", "dates", "microseconds", "numbered rows"),
        *("numbered, no clock", "one column", "Unix time", "zone before fraction", "late reports"),
    ],
)
def test_a_log_with_no_spec_is_refused(log, save):
    with pytest.raises(InputError, match=r"recorder log.*--spec"):
        read_history(save(log))


@pytest.mark.parametrize(
    "table",
    [
        NOISE.assign(time=moments(LOG.assign(t=LOG.t * 600), "%Y-%m-%d %X")),
        NOISE.assign(taxi_time=np.sort(np.exp(NOISE.a)) * 300),
        NOISE.assign(c=NOISE.c.where(LOG.t % 2 == 0)),
        NOISE.assign(a=np.sort(NOISE.a), b=2 * np.sort(NOISE.a)),
        NOISE.assign(icao24=LOG.t % 390, seen=moments(LOG.assign(t=LOG.t * 5), "%F %X")),
        NOISE.assign(flight_id=LOG.t, callsign=LOG.t % 3, time=moments(LOG, "%F %X")),
    ],
    ids=[
        *("departure times", "sorted by a duration", "every other value missing"),
        *("sorted by a measurement", "a busy network's flights", "ids and callsigns"),
    ],
)
def test_a_table_of_flights_is_not_taken_for_a_log(table, save):
    assert len(read_history(save(table))[1]) == 400


@pytest.mark.parametrize("name", ["cardio", "satimage-2", "shuttle"])
def test_real_tables_whose_neighbouring_rows_are_alike_are_not_logs(name, data):
    assert read_history([data / "odds" / f"{name}.csv.gz"])[0].samples == 1
