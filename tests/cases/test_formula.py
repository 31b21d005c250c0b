import contextlib
import math
import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlqmc_hpc.cases.formula import Formula, parse_formula
from mlqmc_hpc.errors import InputError
from tests.cases.samples import SEEDED

X, Y = 0.7, -1.3


def value(text):
    formula = parse_formula(text, 2)
    return float(formula(np.array(X), np.array(Y))) if isinstance(formula, Formula) else formula


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("100 - 5*y", 106.5),
        ("1 + 2*x^2", 1.98),
        ("-x**2", -0.49),
        ("2^3^2", 512),
        ("1/2", 0.5),
        ("10^-2", 0.01),
        (" sin(π*x)\n × exp(−y)", math.sin(math.pi * X) * math.exp(-Y)),
        ("where(x < 0.5, 1, 2) + (y <= 0) + (x > 0)", 4),
        ("max(x, y) + min(x, y) + abs(y) + ln(e) + log10(100)", 3.7),
    ],
)
def test_value(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14)


def test_the_result_has_the_shape_of_all_the_coordinates():
    values = parse_formula("y", 3)(np.zeros((2, 1, 1)), np.arange(3.0)[:, None], np.zeros(4))
    assert values.shape == (2, 3, 4)
    assert values[1, 2, 3] == 2


@pytest.mark.parametrize(
    "text",
    [
        *("", "z", "5y", "1,5", "x # note", "x.real", "open(x)", "'a'", "[x]", "x if y else 1", "True", "1j", "x == y"),
        *("sin", "sin()", "sin(x, y)", "sin(x=1)", "max(*x)", "0 < x < 1", "x // 2", "lambda: 1"),
        *("9^9^9^9", "1/0", "1e999", "log(-1)", "9" * 400),
        *("(" * 900 + "x" + ")" * 900, "-" * 1900 + "x", "x+" * 900 + "x", "x+" * 10**6),
    ],
    ids=lambda text: text[:20],
)
def test_refused(text):
    with pytest.raises(InputError):
        parse_formula(text, 2)


def joined(parts):
    (left, a), (sign, step), (right, b) = parts
    return f"({left}) {sign} ({right})", step(a, b)


STEPS = st.sampled_from(
    [("+", operator.add), ("-", operator.sub), ("*", operator.mul), ("<", lambda a, b: 1.0 * (a < b))]
)
EXPRESSIONS = st.recursive(
    st.sampled_from([("x", X), ("y", Y)]) | st.floats(-9, 9).map(lambda number: (repr(number), number)),
    lambda inner: (
        st.tuples(inner, STEPS, inner).map(joined) | inner.map(lambda pair: (f"abs(-({pair[0]}))", abs(pair[1])))
    ),
    max_leaves=12,
)


@SEEDED
@given(EXPRESSIONS)
def test_a_formula_is_its_arithmetic_and_its_own_spelling_reads_back(expression):
    text, expected = expression
    assert value(text) == expected
    assert parse_formula(str(parse_formula(text, 2)), 2) == parse_formula(text, 2)


@SEEDED
@given(st.text("xyz0129.e+-*/^(),<= sinlog_", max_size=20) | st.text(max_size=20))
def test_any_text_is_a_finite_formula_or_is_refused(text):
    with contextlib.suppress(InputError):
        assert math.isfinite(value(text))
