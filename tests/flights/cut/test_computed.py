import msgpack
import numpy as np
import pandas as pd
import pytest

from stream_igmm.engine.fleet_model import fit_model
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Layout
from stream_igmm.flights.reading import read_flights, read_history
from stream_igmm.flights.spec import parse_spec
from stream_igmm.model import Settings
from stream_igmm.wire.models import decode_model, encode_model

WINDOW = "[window]\nstart = 0\nend = 4\nrate = 2\n"
SECONDS = np.arange(0, 8, 0.5)


def spec_with(parameters, more=""):
    return parse_spec(f"{WINDOW}{more}[parameters]\n{parameters}", "test")


@pytest.fixture
def log(save):
    """IAS at 2 Hz, and the others at 1 Hz on the rows between."""
    slow = np.where(np.arange(len(SECONDS)) % 2, np.nan, 1.0)
    columns = {
        "IAS": 140 + 2 * SECONDS,
        "VAPP": 137 * slow,
        "Wind Dir": (359 + 2 * SECONDS) % 360 * slow,
    }
    return save(pd.DataFrame({"t": SECONDS, **columns}))


def cut(log, spec):
    return read_history(log, spec=spec)[1].vectors[0]


def test_columns_of_different_rates_are_resampled_before_they_are_combined(log):
    vector = cut(log, spec_with('excess = { expression = "IAS - VAPP" }'))
    np.testing.assert_allclose(vector, 3 + np.arange(9))


def test_a_direction_is_interpolated_the_short_way_round(log):
    vector = cut(log, spec_with('along = { expression = "cos(`Wind Dir`)" }'))
    np.testing.assert_allclose(vector, np.cos(np.radians(np.arange(9) - 1)))


def test_a_name_may_be_another_parameter_whose_valid_range_then_applies(log):
    spec = spec_with('speed = { column = "IAS", valid = [0, 146] }\nms.expression = "speed / 2"')
    np.testing.assert_allclose(cut(log, spec)[9:], [*(70 + np.arange(7) / 2), np.nan, np.nan])


def test_an_anchor_may_test_a_computed_parameter(log):
    anchor = '[anchor]\nbefore = "excess < 7"\nafter = "excess >= 7"\nhold = 1\n'
    assert cut(log, spec_with('excess.expression = "IAS - VAPP"', anchor))[0] == 7


def test_a_missing_column_is_named(log):
    with pytest.raises(InputError, match="has no column VREF"):
        cut(log, spec_with('excess.expression = "IAS - VREF"'))


@pytest.mark.parametrize(
    ("parameters", "problem"),
    [
        ("a.expression = \"open('x')\"", "parameters.a: cannot read the expression"),
        ('a = { expression = "IAS", column = "IAS" }', "either a column or an expression"),
        ('a.expression = "1 + 1"', "must use a column"),
        ('a.expression = "b"\nb.expression = "a"', "a uses b, which is computed too"),
    ],
)
def test_a_mistaken_expression_is_refused_with_the_spec(parameters, problem):
    with pytest.raises(InputError, match=problem):
        spec_with(parameters)


def test_a_model_keeps_its_expression_in_format_version_2(log):
    layouts = [
        Layout.of_spec(spec_with(f"a = {{ {how} }}"))
        for how in ('column = "IAS"', 'expression = "IAS - VAPP"')
    ]
    history = np.random.default_rng(0).normal(size=(40, 9))
    stored = [encode_model(fit_model("f", each, history, Settings(), 0.0)) for each in layouts]
    assert [msgpack.unpackb(data)["format_version"] for data in stored] == [1, 2]
    assert layouts[0].hash != layouts[1].hash
    assert read_flights(log, decode_model(stored[1]).layout).vectors[0, 0] == 3
