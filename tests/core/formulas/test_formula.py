import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, strategies as st

from cfrom import InputError
from cfrom.core.formulas.formula import Formula

POINT = np.array([[0.5], [2.0], [3.0]])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2*y^2", 8),
        ("-y^2", -4),
        ("2^3^2", 512),
        ("where(0 < x <= 0.5, z, t)", 3),
        ("(x < 1) + (y < 3) - (z < 3)", 2),
        ("x > 0 and not y > 5 or z < 0", 1),
        ("(x > 0) & (y > 5)", 0),
        ("max(x, t) * sin(pi/2)\r\n + 1/4", 7.25),
    ],
)
def test_values(text, value):
    assert Formula(text)(POINT, 7.0) == pytest.approx([value])


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "x.real", "[x]", "lambda: 1", "'a'", "x[0]", "sin(x, y)", "0,5", "", "1j"],
)
def test_only_arithmetic_is_accepted(text):
    with pytest.raises(InputError, match="formula"):
        Formula(text)


def test_a_misspelt_function_gets_a_hint():
    with pytest.raises(InputError, match="Did you mean 'sqrt'"):
        Formula("sqtr(x)")


@pytest.mark.parametrize("text", ["-" * 500 + "x", "(" * 4000 + "x" + ")" * 4000, "x+" * 9000])
def test_limits(text):
    with pytest.raises(InputError, match=r"limit|nested"):
        Formula(text)


def test_a_huge_power_overflows_and_does_not_hang():
    assert Formula("9^9^9^9")(POINT) == [math.inf]


trees = st.recursive(
    st.sampled_from([("x", 0.5), ("y", 2.0), ("t", 7.0), ("1.5", 1.5)]),
    lambda inner: st.one_of(
        st.builds(lambda a, b: (f"({a[0]}) - ({b[0]})", a[1] - b[1]), inner, inner),
        st.builds(lambda a, b: (f"({a[0]}) * ({b[0]})", a[1] * b[1]), inner, inner),
        st.builds(lambda a: (f"tanh({a[0]})^2", math.tanh(a[1]) ** 2), inner),
    ),
    max_leaves=12,
)


@given(trees)
def test_any_tree_has_its_value(tree):
    assert Formula(tree[0])(POINT, 7.0) == pytest.approx([tree[1]], abs=1e-9)


@given(st.text("xyt01.e+-*/^(),<=&| sinp'\\\0é", max_size=12))
def test_any_text_gives_numbers_or_a_clear_error(text):
    with contextlib.suppress(InputError):
        assert Formula(text)(POINT).shape == (1,)
