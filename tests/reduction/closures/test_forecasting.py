"""The kernels of the fit to forecasts, against plain forms."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import cfrom
from cfrom.model.dataset import Dataset
from cfrom.model.polynomial import monomials
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.forecasting import adjoint
from cfrom.reduction.closures.forecasting.forecasts import Tracks, longest_step
from cfrom.reduction.closures.forecasting.scaling import Scaling
from cfrom.reduction.pod.basis import reduced_space
from cfrom.reduction.rom.galerkin import project
from cfrom.reduction.rom.rom import reduced_model
from tests import helpers


def training(runs, rank):
    rom = cfrom.galerkin(runs[0].model, cfrom.pod(runs[0].model, runs, rank=rank))
    return rom, Training(
        reduced_model(rom), reduced_space(rom.basis), Dataset.of(runs, rom.model), "d"
    )


@pytest.fixture(scope="module")
def two_viscosities(stirred):
    other = cfrom.simulate(helpers.stirred_cavity(0.03), step=0.025, end=1)
    return training([stirred, other], 3)[1]


@pytest.mark.slow
@given(st.integers(0, 999), st.integers(1, 3), st.integers(1, 4), st.integers(1, 3))
def test_the_adjoint_matches_finite_differences(seed, first, rank, each):
    random, size, runs = np.random.default_rng(seed), first + rank, 3
    weights, change = 0.3 * random.normal(size=(2, rank, size * (size + 1) // 2))
    steps, inputs = 0.1 * random.random((2 * each, runs)), random.random((4 * each + 1, size, runs))
    start, seeds = random.random((3, rank, runs)), random.normal(size=(2, rank, runs))
    stages = np.empty((8 * each, size, runs))

    def total(weights):
        path = start.copy()
        adjoint.forward(weights, inputs, steps, np.inf, stages, path)
        return np.sum(seeds * path[1:])

    slope = (total(weights + 1e-6 * change) - total(weights - 1e-6 * change)) / 2e-6
    total(weights)
    gradient = adjoint.backward(weights, steps, stages, seeds)
    assert np.sum(gradient * change) == pytest.approx(slope, rel=1e-6, abs=1e-7)


def test_a_forecast_that_escapes_stops_and_leaves_the_others_alone():
    """a' = a^2 has the solution 1 / (1 / a0 - t)."""
    path, steps = np.tile([[[2.0, -1.0]]], (5, 1, 1)), np.full((40, 2), 0.025)
    inputs, stages = np.tile([[[1.0], [0.0]]], (81, 1, 2)), np.empty((160, 2, 2))
    adjoint.forward(np.array([[0, 0, 1.0]]), inputs, steps, 9.0, stages, path)
    assert path[:, 0, 1] == pytest.approx(-1 / (1 + np.linspace(0, 1, 5)), rel=1e-6)
    assert path[2:, 0, 0] == pytest.approx([1 / (0.5 - 0.375)] * 3, rel=1e-3)


def test_forecasts_match_predictions_under_moving_boundaries(stirred):
    rom, data = training([stirred], 4)
    scaling = Scaling(data)
    (run,), step = data.runs, min(longest_step(data, scaling, data.rom.rates), 0.01)
    tracks, rows = Tracks(scaling, step, [run]), [5, 40]
    found = tracks.forecast(scaling.weights(data.rom.rates), tracks.starts[0][rows], 30)
    for row, gaps, met in zip(rows, found.gaps.transpose(2, 0, 1), found.counted.T, strict=True):
        a, times = (part[row : row + 1 + int(met.sum())] for part in (run.z[:, -4:], run.times))
        expected = rom.predict(times=times, start=times[0], initial=a[0]).coefficients - a
        misses = scaling.length * gaps[met > 0] - expected[1:]
        assert len(times) > 5 and np.abs(misses).max() < 0.02 * np.abs(expected).max()


@given(st.integers(0, 999))
def test_scaled_weights_are_the_same_polynomial(two_viscosities, seed):
    data, scaling = two_viscosities, Scaling(two_viscosities)
    sizes = scaling.sizes(1, 1)
    closure = np.random.default_rng(seed).normal(size=(3, len(sizes))) * sizes
    terms = monomials(scaling.coordinates(data.z))
    scaled = scaling.speed * terms @ (scaling.weights(data.rom.rates) + closure).T
    assert scaled == pytest.approx(scaling.plus(data.rom.rates, closure)(data.z))


def test_a_folded_projection_has_the_same_rates(two_viscosities):
    data = two_viscosities
    folded = project(data.rom.model, data.rom.space, folded=True)
    assert folded.rates(data.z) == pytest.approx(data.rom.rates(data.z))
