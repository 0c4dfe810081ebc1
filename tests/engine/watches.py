"""Watches for tests, taught on the small fleets."""

from functools import cache

import numpy as np

from stream_igmm.engine.review.commands import StartWatch
from stream_igmm.engine.watches import Watch, flight_features
from stream_igmm.flights.simulator import LAYOUT, simulate
from stream_igmm.model.teaching.learner import teach
from stream_igmm.severity import Severity
from tests.engine.fleets import FLEET, POINTS, points


def taught(layout, vectors, wanted, name, severity=Severity.MEDIUM, answered=200):
    features = flight_features(layout, vectors, [])
    lesson = teach(features[:answered], wanted[:answered], features[answered:])
    return Watch.of(name, severity, lesson)


@cache
def fast(name="fast", severity=Severity.MEDIUM, speed=101.2):
    """Of the fleet of points, whose speed is 100 ± 1."""
    vectors = points(500, seed=3)
    return taught(POINTS, vectors, vectors[:, 0] > speed, name, severity)


def start(watch, layout=POINTS):
    return StartWatch(FLEET, watch, layout.hash)


def series(vectors, name):
    return np.reshape(vectors, (len(vectors), -1, LAYOUT.samples))[:, LAYOUT.names.index(name)]


@cache
def takeoff_watch(name, figure):
    """For the tenth of take-offs in which a figure of a parameter's readings is highest."""
    vectors = simulate(500, seed=5).vectors
    values = figure(series(vectors, name))
    return taught(LAYOUT, vectors, values > np.quantile(values, 0.9), name)
