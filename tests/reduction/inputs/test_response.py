"""Gaussian processes and power laws, against their slow forms and known functions."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from cfrom.domain.mapping import mapping
from cfrom.reduction.inputs.kriging import Kriging
from cfrom.reduction.inputs.response import Chart, best_form


@settings(max_examples=15, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 3), st.booleans())
def test_the_gradient_and_the_left_out_errors_are_those_of_the_slow_way(seed, axes, rough):
    random = np.random.default_rng(seed)
    places, values = random.random((9, axes)), random.normal(size=(9, 2))
    own = Kriging(places, values, rough, np.r_[random.uniform(-2, 0, axes), -2])
    costs = [
        [replace(own, logs=own.logs + s * d).cost()[0] for s in (1e-5, -1e-5)]
        for d in np.eye(axes + 1)
    ]
    assert own.cost()[1] == pytest.approx(-np.diff(costs)[:, 0] / 2e-5, rel=1e-4, abs=1e-5)
    others = replace(own, places=places[1:], values=values[1:])
    assert own.misses()[0] == pytest.approx(values[0] - others(places[:1])[0], rel=1e-5, abs=1e-7)


def test_a_force_over_two_decades_is_found_from_few_runs():
    def force(points):
        speed, angle = points.T
        return (speed**2 * (1 + 0.1 * np.log(speed)) * np.sin(0.3 + angle))[:, None]

    points = np.array(
        [(speed, angle) for speed in (1, 5, 20, 100) for angle in np.linspace(-1, 1, 5)]
    )
    chart, values, new = Chart.of(points), force(points), np.array([[2.0, 0.3], [50, -0.8]])
    response, _ = best_form(chart, points, values, [points[:, 0] ** 2]).fitted(values)
    found = [response(place, chart(points)) for place in chart(new)]
    assert np.array(found) == pytest.approx(force(new), rel=5e-3)


@settings(max_examples=10, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 3))
def test_a_mapping_is_exact_for_linear_fields(seed, dimension):
    random = np.random.default_rng(seed)
    ticks = np.meshgrid(*[np.arange(6.0)] * dimension)
    sources = np.stack(ticks, -1).reshape(-1, dimension)
    sources += random.uniform(-0.2, 0.2, sources.shape)
    targets, slope = random.uniform(0, 5, (30, dimension)), random.normal(size=dimension)
    matrix, outside = mapping(sources, np.r_[targets, targets[:1] + 50])
    assert (matrix @ (sources @ slope + 2))[:-1] == pytest.approx(targets @ slope + 2)
    assert outside.tolist() == [False] * 30 + [True]


@pytest.mark.parametrize("levels", [3, 5])
def test_a_parameter_with_no_effect_does_not_spoil_a_grid(levels):
    """The process must beat straight lines between the levels of the other parameter."""
    knots, between = np.linspace(-0.5, 0.5, levels), np.linspace(-0.5, 0.5, 21)
    places = np.array([(idle, x) for idle in (-0.5, 0, 0.5) for x in knots])
    found = Kriging.fitted(places, np.exp(places[:, 1:]))(np.c_[0.2 + 0 * between, between])[:, 0]
    lines = np.interp(between, knots, np.exp(knots))
    assert np.abs(found - np.exp(between)).max() < 0.5 * np.abs(lines - np.exp(between)).max()
