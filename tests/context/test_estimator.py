import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from stream_igmm import IncrementalGMM, InputError
from tests.engine.fleets import POINTS, feed, fleet_with, scores
from tests.engine.weather import KNOTS_PER_DEGREE, weathered

CONDITIONS = ["oat", "airport"]


def frame(arriving):
    return pd.DataFrame(
        [dict(zip(POINTS.names, f.vector, strict=True)) | f.context for f in arriving]
    )


@pytest.fixture(scope="module")
def history():
    return frame(weathered("h", 300))


@pytest.fixture
def model(history):
    return IncrementalGMM().fit(history, context=CONDITIONS)


def test_every_form_of_context_gives_the_same_scores(model, history):
    values, given = history[list(POINTS.names)], history[CONDITIONS]
    expected = model.score_samples(history)
    for context in (given, given.to_dict("list"), given.to_dict("records")):
        np.testing.assert_array_equal(model.score_samples(values, context=context), expected)
    assert model.context_names_ == CONDITIONS
    assert list(model.feature_names_in_) == list(POINTS.names)
    verdicts = clone(model).fit_predict(values.to_numpy(), context=given)
    np.testing.assert_array_equal(verdicts, model.predict(history))


def test_it_scores_and_learns_as_the_service_does(model, tmp_path):
    arriving = weathered("a", 60, oat=(10, 8))
    arriving[3].context["oat"] = None
    fleet = fleet_with(model.model_, batch_size=1000)
    served = [row["log_likelihood"] for row in scores(feed(fleet, arriving))]
    model.save(tmp_path / "m")
    loaded = IncrementalGMM.load(tmp_path / "m")
    np.testing.assert_allclose(loaded.score_samples(frame(arriving)), served)
    assert loaded.uncertain_context(frame(arriving))[3] == ["oat"]
    assert 300 < loaded.partial_fit(frame(arriving)).model_.state.seen == 300 + fleet.batched < 360


def test_one_flight_is_explained_in_its_conditions(model):
    flight = pd.Series({"speed": 100.0, "pitch": 20.0, "flap": 5.0})
    first = model.explain(flight, context={"oat": 12, "airport": "KSEA"})[0]
    assert first["expected"] == pytest.approx(100 + 12 * KNOTS_PER_DEGREE, abs=0.4)


def test_a_mistaken_context_is_refused(model, history):
    values = history[list(POINTS.names)]
    with pytest.raises(InputError, match="conditions of each of the 300 flights"):
        model.predict(values, context=history[CONDITIONS][:5])
    with pytest.raises(InputError, match="context names wind, but X has no such column"):
        IncrementalGMM().fit(history, context=["wind"])
    with pytest.raises(InputError, match="fitted without context"):
        IncrementalGMM().fit(values).predict(values, context=history[CONDITIONS])
