import numpy as np
import pytest
from hypothesis import given, strategies as st

import cfrom
from cfrom.core.formulas.corners import corners
from cfrom.core.formulas.formula import Formula
from cfrom.core.formulas.parameters import Parameters


def found(text, **definitions):
    parameters = Parameters(definitions, {"saw": cfrom.Table([0, 0.1, 0.4], [0, 1, 0])})
    times = corners([Formula(text, parameters.scope)], parameters, 0, 1).round(12)
    return np.unique(times[times % 1 > 0])


@given(st.floats(0.01, 0.9), st.floats(1e-9, 0.05))
def test_both_ends_of_any_window(start, width):
    ends = found(f"x*({start!r} < t < {start + width!r})")
    assert ends[[0, -1]] == pytest.approx([start, start + width], abs=1e-11)


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("sin(9*t)*(x < t)", []),
        ("abs(t - 0.3) + floor(2*t)", [0.3, 0.5]),
        ("saw(t % 0.4)", [0.1, 0.4, 0.5, 0.8, 0.9]),
        ("y*q", [0.25]),
    ],
)
def test_switches_tables_and_parameters(text, times):
    assert found(text, q="min(4*t, 1)") == pytest.approx(times)
