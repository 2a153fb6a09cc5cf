"""Each kind of term against its own evaluation, and the ROM of a term that is no polynomial."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import sparse

import cfrom
from cfrom.core.formulas.parameters import Coefficient
from cfrom.model.inputs import Data
from cfrom.model.terms import Bilinear, Linear, Load, Subspace
from tests import helpers


@given(st.integers(0, 10**6), st.booleans())
def test_a_projected_term_has_the_values_of_the_term(seed, folded):
    random, rows, columns = np.random.default_rng(seed), slice(1, 4), slice(2, 6)
    vectors, tests, z = (random.normal(size=shape) for shape in ((5, 6), (2, 3), (4, 5)))
    vectors[2], z[:, 0] = 0, 1
    matrix, tensor = sparse.csr_array(random.normal(size=(3, 4))), random.normal(size=(3, 6, 6))
    space, given = Subspace(vectors, 3, {"k": (2, 0.3)}, z, folded), {"k": 0.3 * z[:, 2]}
    for term in (
        Load("load", matrix, Data(lambda _: np.arange(4.0)), rows=rows),
        Linear("plain", matrix, columns, -2, rows=rows),
        Linear("fixed", matrix, columns, rows=rows, coefficient=Coefficient("other", 7)),
        Linear("varied", matrix, columns, -2, rows=rows, coefficient=Coefficient("k", 7)),
        Bilinear("product", lambda u, v: tensor @ u @ v, rows=rows),
    ):
        expected = term.evaluate(z @ vectors, given) @ tests.T
        assert term.project(tests, space)(z) == pytest.approx(expected), term.name
        assert term.tested(tests)(z @ vectors, given) == pytest.approx(expected), term.name


@pytest.mark.parametrize("center", [False, True])
def test_the_closure_fits_a_reaction_front(tmp_path, center):
    run = helpers.reaction_front()
    plain = cfrom.galerkin(run.model, cfrom.pod(run.model, run, rank=4, center=center))
    assert helpers.ratio(plain, run) > 5
    assert "leaves out the model's remainder" in plain.predict().warnings[0]
    cfrom.save(tmp_path / "rom.h5", cfrom.calibrate(plain, run, "cf-quadratic"))
    closed = cfrom.load(tmp_path / "rom.h5")
    assert helpers.ratio(closed, run) < 1.5
    assert "remainder" not in " ".join(closed.predict().warnings)


@pytest.mark.parametrize("stress_rank", ["d", "r"])
def test_a_polynomial_remainder_is_fitted_exactly(stress_rank):
    """u' = 1 - u^2 from 0 has the solution tanh t. The data have no offset for the constant."""
    model, times = cfrom.Equation([[1]], remainder=lambda u: 1 - u**2), np.linspace(0, 2, 21)
    run = cfrom.Snapshots(model, times, np.tanh(times)[:, None])
    plain = cfrom.galerkin(model, cfrom.pod(model, run))
    rom = cfrom.calibrate(plain, run, "cf-quadratic", stress_rank=stress_rank, strength=1e-8)
    assert rom.predict(times=[3]).values[0] == pytest.approx(np.tanh(3), abs=1e-6)


def test_a_bad_remainder_is_refused():
    with pytest.raises(cfrom.InputError, match="must be a function"):
        cfrom.Equation([[1]], remainder=[1])
    model = cfrom.Equation(np.eye(2), remainder=lambda u: u[:1])
    basis = cfrom.pod(model, cfrom.Snapshots(model, [0, 1], np.eye(2)))
    with pytest.raises(cfrom.InputError, match="remainder must give 2 finite values"):
        cfrom.galerkin(model, basis)


def test_a_forcing_that_changes_in_time_does_so_in_a_prediction():
    model = cfrom.Equation(np.eye(2), linear=-np.eye(2), forcing=lambda t: [np.sin(3 * t), 1])
    t = np.linspace(0, 3, 61)
    u = np.c_[(np.sin(3 * t) - 3 * np.cos(3 * t) + 3 * np.exp(-t)) / 10, 1 - np.exp(-t)]
    rom = cfrom.galerkin(model, cfrom.pod(model, cfrom.Snapshots(model, t, u)))
    assert rom.predict().values[:] == pytest.approx(u, abs=1e-6)
