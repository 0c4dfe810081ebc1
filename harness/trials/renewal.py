"""Does renewal keep a model sharp for years, and does it ever make bad flying normal?"""

import tempfile
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from harness.trials.habits import late_rotation, step
from harness.trials.news import recordings
from harness.trials.streams import batches
from stream_igmm.app.models.auto_renewal import AutoRenewal
from stream_igmm.app.models.renewal import apply_renewal, try_renewal
from stream_igmm.app.models.sources import change
from stream_igmm.app.store_engine import StoreEngine
from stream_igmm.engine import (
    Alert,
    Fleet,
    Flight,
    Install,
    Policy,
    Review,
    fit_model,
    run_inline,
)
from stream_igmm.engine.renewal import Rejudged
from stream_igmm.flights.layout import ContextField, ContextKind, Parameter
from stream_igmm.flights.simulator import LAYOUT, simulate
from stream_igmm.model import Settings, Status
from stream_igmm.store.database import open_store

FLEET = "b777"
MONTH = 365.25 * 86_400 / 12
WITH_TEMPERATURE = replace(LAYOUT, context=(ContextField(Parameter("oat"), ContextKind.NUMBER),))


def _columns(parameter, start, end):
    first = LAYOUT.names.index(parameter) * LAYOUT.samples
    return slice(first + start, first + end)


def _procedure(**mix):
    return lambda count, seed, oat: simulate(count, seed=seed, mix=mix, temperature=oat).vectors


def _s_turn(count, seed, oat):
    """A departure with two turns, whose bank and timing vary as nothing in the history does."""
    vectors, rng = _procedure(heavy=1)(count, seed, oat), np.random.default_rng(seed)
    seconds = np.arange(LAYOUT.samples) - rng.normal(55, 1.5, (count, 1))
    turns = np.sin(np.pi * np.clip(seconds / 14, 0, 2))
    vectors[:, _columns("roll", 0, LAYOUT.samples)] += rng.normal(22, 3, (count, 1)) * turns
    return vectors


# Each kind of flying, with its first month and its share from then on.
FLYING = {
    "usual": (_procedure(standard=0.6, heavy=0.4), 0, 0.6),
    "flagged": (lambda count, seed, oat: late_rotation(count, seed), 2, 0.03),
    "noise abatement": (_procedure(noise_abatement=1), 4, 0.25),
    "unreviewed": (
        lambda count, seed, oat: step("airspeed", -20, standard=1)(count, seed),
        8,
        0.03,
    ),
    "s-turn": (_s_turn, 16, 0.1),
}
HABITS, NEW_PROCEDURES = ("flagged", "unreviewed"), ("noise abatement", "s-turn")
SMALL_FAULTS = {"roll": 6.0, "pitch": 2.5, "n1": 1.5, "airspeed": -8.0}


def _flown(kind, count, month, seed):
    rng = np.random.default_rng([seed, list(FLYING).index(kind), round(month * 10)])
    oat = 15 - 10 * np.cos(2 * np.pi * month / 12) + rng.normal(0, 3, count)
    oat = np.full(count, 15.0) if kind in HABITS else oat
    vectors = FLYING[kind][0](count, int(rng.integers(2**31)), oat)
    time = 1.6e9 + month * MONTH
    return [
        Flight(f"{kind}/{month}/{n}", FLEET, vectors[n], time + n, context={"oat": float(oat[n])})
        for n in range(count)
    ]


def _month(month, count, seed, without=()):
    shares = {k: s for k, (_, first, s) in FLYING.items() if month >= first and k not in without}
    counts = {kind: round(count * share / sum(shares.values())) for kind, share in shares.items()}
    flights = [f for kind, each in counts.items() for f in _flown(kind, each, month, seed)]
    return [flights[n] for n in np.random.default_rng(seed).permutation(len(flights))]


def _fitted(layout, flights, seed):
    vectors, contexts = np.array([f.vector for f in flights]), [f.context for f in flights]
    return fit_model(FLEET, layout, vectors, Settings(random_state=seed), 0.0, contexts)


@contextmanager
def _stored_fleet(model):
    with tempfile.TemporaryDirectory() as place, open_store(Path(place, "store.db")) as store:
        fleet = StoreEngine(store, Policy()).fleet(FLEET)
        change(fleet, Install, model)
        yield fleet


def _review(fleet, flights, status_of):
    """Decide on each waiting pattern as `status_of` says of most of its flights."""
    model = fleet.load()
    judged = Rejudged(model, flights)
    for pattern in model.state.mixture.patterns.values():
        own = (judged.scores.pattern == pattern.id) & ~judged.scores.outlier
        if pattern.status is Status.PROVISIONAL and own.any():
            [(status, _)] = Counter(status_of(flights[n]) for n in own.nonzero()[0]).most_common(1)
            if status is not Status.PROVISIONAL:
                change(fleet, Review, (), status, (pattern.id,))


def _status_of(flight):
    kinds = {"flagged": Status.FLAGGED, "unreviewed": Status.PROVISIONAL}
    return kinds.get(flight.flight_id.partition("/")[0], Status.ACCEPTED)


def years(seed, *, renew=True, context=False, months=36, monthly=400):
    """The history is one winter's. An analyst reviews monthly, but never the second habit."""
    layout = WITH_TEMPERATURE if context else LAYOUT
    least_named, reviews = dict.fromkeys(HABITS, 1.0), set()
    with _stored_fleet(_fitted(layout, _flown("usual", 1_000, -1 % 12, seed + 500), seed)) as fleet:
        renewal = AutoRenewal(fleet.engine.store, fleet.engine.fleet)
        for month in range(months):
            events = fleet.engine.take(flights := _month(month, monthly, seed))
            reviews |= {e.pattern for e in events if isinstance(e, Alert) and e.flights}
            _review(fleet, flights, _status_of)
            if renew:
                renewal.look()
            for habit in (each for each in HABITS if month >= FLYING[each][1]):
                named = Rejudged(fleet.load(), _flown(habit, 100, month + 0.5, seed))
                share = (named.unapproved | named.scores.outlier).mean()
                least_named[habit] = min(least_named[habit], share)
        model = fleet.load()
    last_year = range(months - 12, months)
    clean = [f for month in last_year for f in _month(month, monthly, seed + 1000, HABITS)]
    fresh = _fitted(layout, clean, seed)
    return {
        "renewals": sum(decision.action == "renew" for decision in model.log),
        "reviews": len(reviews),
        "staleness": model.state.staleness,
        **{f"{habit}, least named": share for habit, share in least_named.items()},
        **_sharpness(model, last_year, seed),
        **{f"fresh fit: {k}": v for k, v in _sharpness(fresh, last_year, seed).items()},
    }


def _sharpness(model, months, seed):
    """On new flights of the new procedures, without and with a small fault of ten seconds."""
    flights = [
        f for m in months for kind in NEW_PROCEDURES for f in _flown(kind, 40, m, seed + 2000)
    ]
    clean, rng = Rejudged(model, flights).alerting.mean(), np.random.default_rng(seed)
    for flight in flights:
        parameter, start = rng.choice(list(SMALL_FAULTS)), rng.integers(50, 80)
        flight.vector[_columns(parameter, start, start + 10)] += SMALL_FAULTS[parameter]
    return {"clean alert": clean, "small faults found": Rejudged(model, flights).alerting.mean()}


def _real(name):
    """The history, the stream, and which of that is faulty. Atlanta's faults are planted."""
    layout, vectors, labels = recordings(name)
    if name == "screws":
        faulty = labels["label"].to_numpy() == 1
        return layout, vectors[:1000][~faulty[:1000]], vectors[1000:], faulty[1000:]
    first_day, rng = (labels["date"] == labels["date"].iloc[0]).to_numpy(), np.random.default_rng(0)
    stream = vectors[~first_day].reshape(-1, len(layout.parameters), layout.samples)
    faulty, length = rng.random(len(stream)) < 0.03, layout.samples // 8
    for row in np.flatnonzero(faulty):
        parameter, start = rng.integers(stream.shape[1]), rng.integers(layout.samples - length)
        stretch = stream[:, parameter, start : start + length]
        stretch[row] += rng.choice([-1, 1]) * rng.uniform(0.3, 2) * np.nanstd(stretch)
    return layout, vectors[first_day], stream.reshape(len(stream), -1), faulty


def midway(seed, name, *, review=True):
    """The second half of a real stream, as it goes on with and without a renewal."""
    layout, history, stream, faulty = _real(name)
    flights, half = [Flight(str(n), FLEET, v) for n, v in enumerate(stream)], len(stream) // 2
    model = fit_model(FLEET, layout, history, Settings(random_state=seed), 0.0)

    def status_of(flight):
        return Status.FLAGGED if faulty[int(flight.flight_id)] else Status.ACCEPTED

    with _stored_fleet(model) as fleet:
        for some in batches(flights[:half], 200):
            fleet.engine.take(some)
            if review:
                _review(fleet, some, status_of)
        kept = fleet.engine.states.copy_of(FLEET).checkpoint()
        renewal = try_renewal(fleet.engine.store, kept.model)
        apply_renewal(fleet, renewal)
        renewed = fleet.engine.states.copy_of(FLEET).checkpoint()
    results = {}
    for side, checkpoint in {"kept": kept, "renewed": renewed}.items():
        going_on, named = Fleet(checkpoint, Policy()), np.zeros(len(stream), dtype=bool)
        events = [*run_inline(going_on, flights[half:], 0.0), *going_on.tick(np.inf)]
        alerts = [e for e in (*events, *run_inline(going_on, [], 0.0)) if isinstance(e, Alert)]
        named[[int(id_) for a in alerts for id_ in (a.flight_id, *a.flights) if id_]] = True
        found = {a.pattern for a in alerts if a.flights} - kept.model.state.mixture.patterns.keys()
        results |= {
            f"new reviews, {side}": len(found),
            f"faults named, {side}": named[half:][faulty[half:]].mean(),
            f"others named, {side}": named[half:][~faulty[half:]].mean(),
        }
    return dict(sorted(results.items()))
