import numpy as np
import pytest
from hypothesis import given, strategies as st

from cfrom import InputError, Table
from cfrom.core.formulas.formula import Formula
from cfrom.core.formulas.parameters import Coefficient, Parameters
from cfrom.core.formulas.separation import separate

POINTS = np.random.default_rng(0).uniform(0.1, 1, (150, 2))
RAMP = Table([0, 2], [0, 4])


def test_parameters_may_use_the_time_tables_and_each_other_in_any_order():
    given = {"nu": "q/Re", "Re": 50, "q": "1 + ramp(t)", "µ": RAMP, "sum": "µ + nu"}
    parameters = Parameters(given, {"ramp": RAMP})
    assert parameters.at(np.array([0.5]))[0] == pytest.approx([0.04, 50, 2, 1, 1.04])
    assert parameters.changed({"q": 5}).at(np.ones(1))[0] == pytest.approx([0.1, 50, 5, 2, 2.1])
    formula = Formula("sum*x", parameters.scope)
    assert formula.parameters == {*given} and formula.variables == {"x", "t"}
    assert formula(np.array([[2.0]]), 0.5) == pytest.approx([2.08])


def test_a_chain_that_doubles_at_each_link_is_quick():
    chain = {"p0": 1, **{f"p{i + 1}": f"p{i} + p{i}" for i in range(80)}}
    assert Coefficient("it", "p80", Parameters(chain).scope).value == 2.0**80


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"a": "b", "b": "a + 1"}, "circle: . uses . uses"),
        ({"a": "a"}, "circle"),
        ({"a": "2*x"}, "uses x, and a parameter is the same everywhere"),
        ({"t": 1}, "'t' has a meaning"),
        ({"in flow": 1}, "could not use the parameter"),
        ({"ramp": 1}, "name of a table"),
        ({"a": [1]}, "must be a number, a formula of t or a Table"),
        ({"a": np.nan}, "finite"),
        ({"a": "1 + b"}, "The parameter a: .*Unknown name 'b'"),
        ({"a": 1, "b": "a(t)"}, "a is a parameter, and takes no argument"),
        ({f"p{i}": 1 for i in range(101)}, "limit is 100"),
    ],
)
def test_bad_parameters(given, message):
    with pytest.raises(InputError, match=message):
        Parameters(given, {"ramp": RAMP})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("q - 1", "at t = 0 must be positive"),
        ("1 + x", "changes in space"),
        ("a - 1", "must be positive"),
    ],
)
def test_a_coefficient_is_one_positive_number(text, message):
    with pytest.raises(InputError, match=message):
        Coefficient("viscosity", text, Parameters({"a": 1, "q": "1 + t"}).scope)


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("4*q*y*(1 - y)/0.41^2", 1),
        ("q*y + sin(t)*y^2 + 3*y", 2),
        ("(q + x)^2", 3),
        ("where(t > 1e9, y, x)/(q*(1 + y))", 2),
        ("where(y > 0.5, q*sqrt(y - 0.5), t)", 2),
        ("0*y*q", 0),
        ("sin(y - t)", None),
        ("x/(q + y)", None),
        ("where(y > q, 1, 0)", None),
    ],
)
def test_the_number_of_shapes(text, count):
    shapes = separate(Formula(text, Parameters({"q": 1}).scope), POINTS)
    assert (shapes if shapes is None else len(shapes)) == count


separable = st.recursive(
    st.sampled_from(["x", "sin(3*y)", "t", "q", "exp(q*t)", "2"]),
    lambda inner: st.one_of(
        *(st.builds(form.format, inner, inner) for form in ("({}) - ({})", "({})*({})")),
        *(
            st.builds(f"where({test}, {{}}, {{}})".format, inner, inner)
            for test in ("x > y", "t > q")
        ),
    ),
    max_leaves=7,
)


@given(separable, st.floats(-3, 3), st.floats(-3, 3))
def test_the_shapes_span_a_formula_at_any_time_and_parameter(text, t, q):
    shapes = separate(Formula(text, Parameters({"q": 0}).scope), POINTS)
    values = Formula(text, Parameters({"q": q}).scope)(POINTS.T, t)
    assert values @ shapes.T @ shapes == pytest.approx(values, abs=1e-9 * (1 + abs(values).max()))
