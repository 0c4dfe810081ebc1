"""Height above the runway, for logs that only have an altitude above sea level."""

import numpy as np
import pandas as pd

from stream_igmm.flights.layout import Floats

_TAXIING = 30.0  # kt
_ROLLING = 60.0  # kt
_LEVEL_FEET, _LEVEL_SECONDS = 12.0, 5.0
_LOWEST_FEET, _LOWEST_SECONDS = 50.0, 120.0
_CIRCUIT_FEET, _CIRCUIT_SECONDS = 300.0, 180.0


def height_above_runway(times: Floats, altitude: Floats, speed: Floats) -> Floats:
    """The altitude in feet less that of the runway visit nearest in time. NaN if there is none.

    On a runway the aircraft is slow, level, and as low as it gets for minutes. That can be true
    of slow flight too. So it must also be at taxiing speed, or else in a touch-and-go: well below
    where it was before, and where it is afterwards.
    """
    series = pd.Series(altitude, pd.to_timedelta(times, unit="s"))
    nearby = series.rolling(pd.Timedelta(seconds=_LEVEL_SECONDS), center=True)
    level = (nearby.max() - nearby.min()).to_numpy() <= _LEVEL_FEET
    around = series.rolling(pd.Timedelta(seconds=2 * _LOWEST_SECONDS), center=True)
    lowest = altitude <= around.min().to_numpy() + _LOWEST_FEET

    circuit = pd.Timedelta(seconds=_CIRCUIT_SECONDS)
    before = series.rolling(circuit).max().to_numpy()
    after = series.iloc[::-1].rolling(circuit).max().to_numpy()[::-1]
    touch_and_go = (speed < _ROLLING) & (np.minimum(before, after) > altitude + _CIRCUIT_FEET)

    on_runway = np.flatnonzero(level & lowest & ((speed < _TAXIING) | touch_and_go))
    if not on_runway.size:
        return np.full(len(times), np.nan)
    halfway = (times[on_runway[1:]] + times[on_runway[:-1]]) / 2
    return altitude - altitude[on_runway[np.searchsorted(halfway, times)]]
