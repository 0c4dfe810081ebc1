"""Made-up landings, whose load factor has a brief peak at a time that varies."""

from functools import cache

import numpy as np

from stream_igmm.engine import Flight, fit_model
from stream_igmm.flights.layout import Layout
from stream_igmm.flights.spec import parse_spec
from stream_igmm.model import Settings
from tests.engine.fleets import FLEET

SPEC = """
[window]
start = -20
end = 10
rate = 2

[parameters]
height = { unit = "ft" }
airspeed = { unit = "kt", no_data = -999 }
load_factor = { unit = "g" }
gear = { kind = "discrete" }
"""
HARD_LANDING = """
[[limits]]
name = "hard landing"
when = "load_factor > 1.8"
"""
TIMES = np.arange(-20, 10.5, 0.5)
HEIGHT, AIRSPEED, LOAD_FACTOR, GEAR = range(4)


def sample_at(seconds):
    return int(np.searchsorted(TIMES, seconds))


def landings(prefix, count, faster=0.0, touchdown=1.25):
    """Each flight's vector can be reshaped to (4, 61) and changed in place."""
    random, flights = np.random.default_rng(list(prefix.encode())), []
    for index in range(count):
        noise = random.standard_normal((3, len(TIMES)))
        height = np.maximum(-TIMES, 0) * random.normal(11, 0.5) + noise[0] / 2
        airspeed = random.normal(138 + faster, 2) - 2 * np.maximum(TIMES, 0) + noise[1] / 2
        load_factor = 1 + noise[2] / 100
        load_factor[sample_at(-1) + random.integers(6)] = random.normal(touchdown, 0.03)
        vector = np.concatenate([height, airspeed, load_factor, np.ones(len(TIMES))])
        flights.append(Flight(f"{prefix}{index}", FLEET, vector))
    return flights


def landing_with(parameter, start, end, value, name="F", **options):
    [flight] = landings(name, 1, **options)
    flight.vector.reshape(4, -1)[parameter, sample_at(start) : sample_at(end) + 1] = value
    return flight


@cache
def landing_model(limits=""):
    layout = Layout.of_spec(parse_spec(SPEC + limits, "landings"))
    history = np.array([flight.vector for flight in landings("history", 300)])
    return fit_model(FLEET, layout, history, Settings(n_components=1), 0.0)
