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
    ],
    ids=["sparse", "sparse, no clock", "uneven", "dates", "microseconds", "numbered rows"],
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
    ],
    ids=["departure times", "sorted by a duration", "every other value missing"],
)
def test_a_table_of_flights_is_not_taken_for_a_log(table, save):
    assert len(read_history(save(table))[1]) == 400
