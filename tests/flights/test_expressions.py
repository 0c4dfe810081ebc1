import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_igmm.errors import InputError
from stream_igmm.flights.expressions import Formula, Predicate

NAN = np.nan
COLUMNS = {"a": [1.0, 4.0, NAN], "b": [2.0, 0.0, 3.0], "E1 N1 (%)": [90, 95, 99], "in": 7}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a - b", [-1, 4, NAN]),
        ("-a + 2 * b ^ 2", [7, -4, NAN]),
        ("a / b", [0.5, NAN, NAN]),
        ("1 / (1 / b)", [2, NAN, 3]),
        ("`E1 N1 (%)` / 1e2 + in", [7.9, 7.95, 7.99]),
        ("max(a, b, 3)", [3, 4, NAN]),
        ("sqrt(b - 2) + abs(-a)", [1, NAN, NAN]),
        ("b * cos(060)", [1, 0, 1.5]),
        ("wrap(b - 350)", [12, 10, 13]),
        ("b + 9 ** 9 ** 9", [NAN, NAN, NAN]),
    ],
)
def test_a_formula_is_arithmetic_on_columns(text, expected):
    np.testing.assert_allclose(Formula(text)(COLUMNS), expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a > 1", [False, True, False]),
        ("not a > 1", [True, False, False]),
        ("a != 1", [False, True, False]),
        ("0 < b <= 2", [True, False, False]),
        ("a > 1 or b == 3", [False, True, True]),
        ("not (a > 1 and b < 3)", [True, False, True]),
    ],
)
def test_a_condition_never_holds_because_a_value_is_missing(text, expected):
    assert Predicate(text)(COLUMNS).tolist() == expected


def test_an_expression_lists_its_columns_and_can_be_pickled():
    formula = Formula("max(b, `E1 N1`) - b + order + engine.egt")
    assert formula.names == ("b", "E1 N1", "order", "engine.egt")
    assert pickle.loads(pickle.dumps(formula)) == formula


@pytest.mark.parametrize(
    ("kind", "text", "problem"),
    [
        (Formula, "open(a)", "open is not one of the functions"),
        (Formula, "a[0]", "'\\[' has no meaning"),
        (Formula, "'text'", "has no meaning"),
        (Formula, "`a`(b)", "a number is needed"),
        (Formula, "a if b else c", "backticks"),
        (Formula, "E1 RPM", "backticks"),
        (Formula, "", "missing"),
        (Formula, "abs(a, b)", "abs takes one value"),
        (Formula, "max(a)", "max takes two or more"),
        (Formula, "a > 1", "a number is needed"),
        (Formula, "1e999", "too large"),
        (Formula, "-" * 500 + "a", "nested"),
        (Formula, "a + " * 300 + "a", "at most 1,000 characters"),
        (Predicate, "a + 1", "a comparison is needed"),
        (Predicate, "a = 1", "Compare with =="),
    ],
)
def test_anything_else_is_refused_with_the_reason(kind, text, problem):
    with pytest.raises(InputError, match=problem):
        kind(text)


WORDS = [*"ab2(),+-*/%<`.", ".5", "**", "==", "and", "or", "not", "abs", "max", "_0"]


@pytest.mark.filterwarnings("error")
@given(st.sampled_from([Formula, Predicate]), st.lists(st.sampled_from(WORDS), max_size=9))
def test_any_text_is_either_refused_or_can_be_computed(kind, words):
    try:
        expression = kind(" ".join(words))
    except InputError:
        return
    assert not np.isinf(expression(dict.fromkeys(expression.names, np.arange(3.0)))).any()
