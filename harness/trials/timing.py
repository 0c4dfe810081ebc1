"""Flights whose timing varies, so that one way of flying is curved and takes many clusters.

Each kind gives vectors (n, D), in which the flights marked `late` (n,) do one step late.
"""

from functools import partial

import numpy as np
from scipy.special import expit

from harness.trials.news import fitted, recordings, replay
from stream_igmm.flights.layout import Axis, Layout, Parameter


def _layout(names, samples):
    return Layout(tuple(map(Parameter, names)), tuple(map(float, range(samples))), Axis.TIME)


APPROACH = _layout(("height", "airspeed", "flap", "gear", "n1", "pitch"), 120)
CLIMB = _layout(("height", "airspeed", "n1", "flap"), 60)
CYCLE = _layout([f"channel_{number}" for number in range(8)], 100)


def approaches(rng, late, step="gear", delay=12.0):
    """The crew configures early or late, and each step has a little slack of its own."""
    n, t = len(late), np.arange(120.0)
    start = rng.normal(0, 8, (n, 1))

    def done(name, at, seconds):
        moment = at + start + rng.normal(0, 1.5, (n, 1)) + delay * late[:, None] * (name == step)
        return expit((t - moment) / seconds)

    first, gear, full = done("flap", 30, 1.5), done("gear", 55, 1.5), done("full flap", 80, 1.5)
    channels = (
        2000 - rng.normal(13, 0.4, (n, 1)) * t,
        rng.normal(180, 3, (n, 1)) - 20 * done("", 36, 4) - 20 * done("", 84, 4),
        5 + 10 * first + 15 * full,
        gear,
        rng.normal(40, 1, (n, 1)) + 6 * gear + 12 * done("thrust", 90, 2),
        4 - 1.5 * first - 1.5 * full,
    )
    return _recorded(channels, (1.6, 0.14, 0.02, 0.002, 0.1, 0.04), rng)


def climbs(rng, late, step="cutback", delay=8.0):
    """Each flight runs on a clock of its own, so that its later steps vary the most."""
    n = len(late)
    t = np.arange(60.0) * rng.uniform(0.75, 1.25, (n, 1))

    def done(name, at, seconds):
        moment = at + rng.normal(0, 0.6, (n, 1)) + delay * late[:, None] * (name == step)
        return np.clip((t - moment) / seconds, 0, 1)

    airborne, cutback, clean = done("rotation", 12, 3), done("cutback", 24, 3), done("flap", 33, 5)
    channels = (
        np.cumsum(airborne * (40 - 15 * cutback), axis=1) * rng.normal(1, 0.03, (n, 1)),
        rng.normal(100, 2, (n, 1)) + 4 * np.minimum(t, 14) + 30 * clean,
        rng.normal(95, 0.7, (n, 1)) - 10 * cutback,
        15 - 15 * clean,
    )
    return _recorded(channels, (5, 1, 0.2, 0.05), rng)


def cycles(rng, late, step=3, delay=10.0):
    """Two procedures of eight pulses, whose clocks wander smoothly. One pulse can come late."""
    n, t = len(late), np.linspace(0, 1, 100)
    wander = rng.normal(0, (5, 2), (n, 2)) @ np.sin(np.pi * np.outer((1, 2), t))
    second = rng.random((n, 1)) < 0.35
    channels = []
    for number in range(8):
        moment = 20 + 8 * number + delay * late[:, None] * (number == step)
        pulse = np.exp(-(((100 * t + wander - moment) / (3 + number % 3)) ** 2) / 2)
        channels.append(pulse * rng.normal(1, 0.04, (n, 1)) * (1 + second * (number % 2) * 0.6))
    return _recorded(channels, [0.02] * 8, rng)


def _recorded(channels, noise, rng):
    cube = np.stack(channels, axis=1)
    cube += np.reshape(noise, (-1, 1)) * rng.standard_normal(cube.shape)
    return cube.reshape(len(cube), -1)


def _simulated(layout, fly, history, rng, late):
    return layout, fly(rng, np.zeros(history, dtype=bool)), fly(rng, late)


def _screws(rng, late, history=800):
    """Real ordinary runs, shuffled. In the late ones the turning lags by up to five samples."""
    layout, vectors, labels = recordings("screws")
    vectors = rng.permutation(vectors[labels["label"].to_numpy() == 0])
    stream, t = vectors[history : history + len(late)], np.arange(layout.samples)
    angles = stream.reshape(len(late), -1, layout.samples)[:, layout.names.index("angle")]
    lagging = t - np.interp(t, (5, 15, 40, 50), (0, 5, 5, 0))
    for row in np.flatnonzero(late):
        angles[row] = np.interp(lagging, t, angles[row])
    return layout, vectors[:history], stream


LATE_STEPS = {
    "gear 12 s late": partial(_simulated, APPROACH, approaches, 1_000),
    "gear 8 s late": partial(_simulated, APPROACH, partial(approaches, delay=8), 1_000),
    "full flap 12 s late": partial(
        _simulated, APPROACH, partial(approaches, step="full flap"), 2_000
    ),
    "cutback 8 s late": partial(_simulated, CLIMB, climbs, 1_000),
    "flap 5 s late": partial(_simulated, CLIMB, partial(climbs, step="flap", delay=5), 600),
    "a pulse 5 s late": partial(_simulated, CYCLE, partial(cycles, delay=5), 1_500),
    "real screws, lagging": _screws,
}


def late_step(name, seed, flights=2_000):
    """One flight in ten has the habit. The same model also hears a stream in which none has."""
    late = np.random.default_rng([seed, 1]).random(flights) < 0.1
    layout, history, stream = LATE_STEPS[name](np.random.default_rng(seed), late)
    calm = LATE_STEPS[name](np.random.default_rng(seed), np.zeros_like(late))[2]
    model = fitted(layout, history, seed)
    heard = replay(model, stream)
    own = [pattern for pattern, rows in heard.reviews.items() if late[rows].mean() > 0.5]
    return {
        "patterns": len(own),
        "late flights by then": min(
            (late[: heard.first_digests[pattern]].sum() for pattern in own), default=np.inf
        ),
        "late named": heard.named[late].mean(),
        "others named": heard.named[~late].mean(),
        "false reviews": len(heard.reviews) - len(own),
        "calm reviews": len(replay(model, calm).reviews),
    }
