"""The features that the store keeps of each flight, against those worked out from its vector."""

from dataclasses import replace

import numpy as np

from stream_igmm.app.store import Recorder, expire_vectors
from stream_igmm.engine.watches import flight_features
from stream_igmm.flights.quality import inspect
from stream_igmm.store.queries import features
from stream_igmm.store.queries.features import FleetFeatures
from stream_igmm.store.queries.population import population_of
from stream_igmm.store.queries.verdicts import Verdict, add_verdict
from tests.store.history import FLEET, fitted, two_months


def expected(flights):
    mended, faults, _ = inspect(fitted().baseline, np.array([each.vector for each in flights]))
    return flight_features(fitted().layout, mended, faults)


def stored(store):
    """Every flight's features, whether they are known, and whether it can be drawn."""
    with population_of(store, FLEET) as population:
        parts = list(FleetFeatures(population).every_part())
    names = ("cells", "known", "drawable")
    return [np.concatenate([getattr(part, name) for part in parts]) for name in names]


def test_features_are_those_of_the_vectors_in_memory_and_beyond_it(store, monkeypatch):
    monkeypatch.setattr(features, "_MOST_IN_A_PART", 32)
    flights, recorder = two_months().flights, Recorder(store)
    recorder.record(flights[:50], [])
    recorder.record_model(fitted())
    for count in (50, 60, 400):
        recorder.record(flights[:count], [])
        cells, known, _ = stored(store)
        assert known.all()
        np.testing.assert_allclose(cells, expected(flights[:count]), rtol=1e-5)


def test_a_flight_that_was_cut_otherwise_has_none(store):
    first, second, third = two_months().flights[:3]
    Recorder(store).record_model(fitted())
    misfits = [replace(second, layout="another"), replace(third, vector=third.vector[:90])]
    Recorder(store).record([first, *misfits], [])
    assert stored(store)[1].tolist() == [True, False, False]


def test_features_go_with_their_vectors_unless_a_person_judged_the_flight(store):
    history = two_months().record(store)
    assert stored(store)[2].all()
    alert = next(each for each in history.alerts if each.flight_id)
    add_verdict(store, [alert.alert_id], Verdict.CONFIRMED, "", "someone")
    expire_vectors(store, 0)
    cells, known, drawable = stored(store)
    assert [history.flights[n].flight_id for n in np.flatnonzero(known)] == [alert.flight_id]
    assert np.isnan(cells[~known]).all()
    assert not drawable.any()
