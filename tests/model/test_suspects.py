"""Growth that the search for a split finds is news once later flights bear it out."""

from functools import cache

import numpy as np
import pytest

from stream_igmm.engine import Checkpoint, Fleet, Flight, Policy, fit_model
from stream_igmm.flights.layout import Layout
from stream_igmm.model import Settings, Status, fit, update
from stream_igmm.wire.models import decode_model, encode_model
from tests.engine.fleets import FLEET, alerts, feed, flag, obey

SIZE = 10


def flown(prefix, count, habitual=slice(0)):
    """The habit is too slight to make outliers, or to leave a valley behind it."""
    vectors = np.random.default_rng(int.from_bytes(prefix.encode())).normal(size=(count, SIZE))
    vectors[habitual, 0] = 2.2 + 0.5 * vectors[habitual, 0]
    return [Flight(f"{prefix}{row}", FLEET, vector) for row, vector in enumerate(vectors)]


def running(model, batch_size=100):
    return Fleet(Checkpoint(FLEET, model), Policy(batch_size=batch_size))


def suspects(fleet):
    return [cluster for cluster in fleet.model.state.mixture.clusters if cluster.suspected]


@cache
def fitted():
    history = np.array([flight.vector for flight in flown("H", 2000)])
    return fit_model(FLEET, Layout.unnamed(SIZE), history, Settings(0.001, n_components=1), 0.0)


@cache
def suspicious():
    """The model after one batch in which every fourth flight had the habit."""
    fleet = running(fitted(), 1000)
    assert not alerts(feed(fleet, flown("A", 1000, slice(0, None, 4))), "new_pattern")
    assert len(suspects(fleet)) == 1
    return fleet.model


def test_a_habit_that_goes_on_is_news_with_its_earlier_flights_also_after_a_restart():
    later = flown("B", 100, slice(0, None, 4))
    models = suspicious(), decode_model(encode_model(suspicious()))
    [digest], [restarted] = (alerts(feed(running(m), later), "new_pattern") for m in models)

    assert (digest.cause, digest.flights) == ("split", restarted.flights)
    earlier = {f"A{row}" for row in range(0, 1000, 4)}
    assert len(earlier & set(digest.flights)) > len(earlier) * 2 / 3


def test_a_suspect_is_held_still_and_joins_its_cluster_again_if_later_flights_are_ordinary():
    fleet = running(suspicious())
    [before], events = suspects(fleet), feed(fleet, flown("B", 300))
    assert np.array_equal(suspects(fleet)[0].mean, before.mean)

    events += feed(fleet, flown("C", 200))

    assert not alerts(events, "new_pattern")
    assert len(fleet.model.state.mixture.clusters) == 1


def test_an_old_cluster_that_takes_back_a_suspect_is_as_wide_as_its_flights_again():
    """Skewed flights are often suspected by chance. A narrowed cluster would breed outliers."""
    rng, widths = np.random.default_rng(0), []

    def skewed(count):
        vectors = rng.normal(size=(count, SIZE))
        vectors[:, 0] = rng.gamma(4, size=count) / 2
        return vectors

    state = fit(skewed(2000), Settings(n_components=1))
    usual = state.mixture.covariances[0].trace()
    for _ in range(300):
        state, changes = update(state, skewed(1000))
        if changes.merged and len(state.mixture.clusters) == 1:
            widths.append(state.mixture.covariances[0].trace() - usual)

    assert min(widths) > -0.2


def test_a_flag_on_its_pattern_covers_a_suspect_for_good():
    fleet = running(suspicious())
    assert obey(fleet, flag(0)).ok
    feed(fleet, flown("B", 200, slice(0, None, 4)))
    assert {cluster.status for cluster in fleet.model.state.mixture.clusters} == {Status.FLAGGED}


@pytest.mark.parametrize("spell", [slice(0, 250), slice(750, 1000)], ids=["first", "last"])
def test_a_spell_of_a_habit_is_news_at_once_wherever_it_lies_in_a_long_batch(spell):
    arriving = flown("A", 1000, spell)
    [digest] = alerts(feed(running(fitted(), 1000), arriving), "new_pattern")
    assert len({flight.flight_id for flight in arriving[spell]} & set(digest.flights)) > 250 * 2 / 3
