"""The search for the rightmost eigenvalues, on matrices whose spectrum is planted."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from cfrom.core.parallel import ALONE
from cfrom.solvers.eigen import survey
from cfrom.solvers.eigen.krylov import KrylovSpace
from cfrom.solvers.eigen.nearest import nearest
from cfrom.solvers.eigen.problem import noise
from cfrom.solvers.eigen.thoroughness import DIGITS, VERDICT


class Matrix:
    group, complex_cost, slowest = ALONE, 50, 1e-3

    def __init__(self, matrix, fastest):
        self.matrix, self.fastest, self.total = sparse.csc_array(matrix), fastest, matrix.shape[0]
        self.numbers, self.natural, self.aims = np.arange(self.total), fastest, 0

    def inverse(self, shift):
        return splu(sparse.eye_array(self.total, format="csc") - self.matrix / shift).solve

    def complex_inverse(self, shift):
        self.aims += 1
        return self.inverse(shift)

    def admits(self, value, vector):
        return True


def planted(values, seed=0):
    """A matrix that is not normal, with these eigenvalues and their conjugates."""
    blocks = [[[z.real, z.imag], [-z.imag, z.real]] if z.imag else [[z.real]] for z in values]
    matrix = sparse.block_diag(blocks, format="csr")
    above = np.random.default_rng(seed).uniform(-0.3, 0.3, matrix.shape[0] - 2)
    return matrix + sparse.diags_array(above * np.abs(matrix.diagonal()[2:]) ** 0.5 / 5, offsets=2)


def crowd(seed):
    """Slow real modes next to zero, waves that decay as their frequency rises, and stiff ones."""
    frequencies = np.random.default_rng(seed).uniform(0.1, 40, 150)
    waves = -0.05 - 0.1 * frequencies + 1j * frequencies
    return [*(-0.002 * np.arange(1, 20) ** 2 + 0j), *waves, *(-np.geomspace(5, 1e5, 60) + 0j)]


def values(problem, count):
    pairs, sure, *_ = survey.rightmost(problem, count, DIGITS, count)
    for value, vector in pairs:
        left = problem.inverse(1.0)(((1 - value) * vector).real)
        assert np.linalg.norm(left - vector.real) < 1e-2 * np.linalg.norm(vector)
    assert sure == len(pairs)
    return np.array([pair.value for pair in pairs])


@given(st.integers(0, 1000), st.floats(0.5, 30), st.floats(-1.5e-3, 0.1))
def test_a_faint_pair_far_up_the_axis_leads_the_slow_modes(seed, frequency, growth):
    hidden = complex(growth, frequency)
    problem = Matrix(planted([*crowd(seed), hidden], seed), fastest=50)
    assert values(problem, 2) == pytest.approx([hidden, -0.002], abs=1e-6 * frequency)


@pytest.mark.parametrize("unit", [1e-9, 1e7])
def test_the_unit_of_time_does_not_matter(unit):
    problem = Matrix(unit * planted([*crowd(1), 0.01 + 9j, 30.0 + 0j]), fastest=50 * unit)
    problem.slowest *= unit
    pairs, *_ = survey.rightmost(problem, 3, DIGITS, 3)
    assert [pair.value / unit for pair in pairs] == pytest.approx([30, 0.01 + 9j, -0.002], 1e-6)


@pytest.mark.parametrize("spectrum", [[-3], [-1 + 2j, -5], [0.5, -1, -1, -2 + 1j]])
def test_a_tiny_matrix_gives_each_of_its_eigenvalues_once(spectrum):
    blocks = [[[z.real, z.imag], [-z.imag, z.real]] if z.imag else [[z]] for z in spectrum]
    found = values(Matrix(linalg.block_diag(*blocks), fastest=10), 6)
    assert found == pytest.approx([*dict.fromkeys(spectrum)])


def test_a_wave_that_grows_a_millionfold_and_leaves_is_no_instability():
    """Convection with a gain. Its eigenvalues are known, and small errors move them far."""
    size, speed, gain = 200, 100.0, 6.0
    spread = 60.0  # the diffusion, in units of the spacing
    bands = [spread + speed / 2, gain - 2 * spread, spread - speed / 2]
    matrix = sparse.diags_array(bands, offsets=[-1, 0, 1], shape=(size, size))
    assert np.abs(linalg.expm(2 * matrix.toarray())).sum(1).max() > 5e4
    pairs, sure, *_ = survey.rightmost(Matrix(matrix, fastest=150), 1, VERDICT, 1)
    assert sure and pairs[0].value.real < 0


def test_a_space_rules_out_no_eigenvalue_that_it_has_not_found():
    spectrum = np.array(crowd(2))
    space = KrylovSpace(Matrix(planted(spectrum), fastest=50), 100)
    space.extend(20.0, 30)
    space.extend(2.0, 30)
    assert space.rules_out(spectrum).mean() < 0.05
    assert space.rules_out(1 + 1j * np.linspace(0, 3, 20)).all()


def test_arpack_finds_the_one_nearest_to_a_shift():
    spectrum = np.array(crowd(3))
    problem, shift = Matrix(planted(spectrum), fastest=50), -1 + 12j
    found = nearest(problem, shift, noise(problem) + 0j).value
    assert found == pytest.approx(spectrum[np.abs(spectrum - shift).argmin()], 1e-9)


def test_a_located_mode_that_lags_gets_a_complex_shift():
    spectrum = [-1e-4 + 0j, *(-1 - 0.05 * np.arange(300) + 1j * np.linspace(5, 15, 300))]
    problem = Matrix(planted(spectrum), fastest=20)
    problem.complex_cost = 0
    assert values(problem, 3) == pytest.approx(spectrum[:3], 1e-6)
    assert problem.aims


def test_a_search_that_runs_out_of_room_says_so(monkeypatch):
    monkeypatch.setattr(survey, "_MOST", 100)
    problem = Matrix(planted([-1e-3 + 0j, *(-2e-3 + 1j * np.linspace(1, 30, 900))]), fastest=50)
    assert not survey.rightmost(problem, 1, VERDICT, 1).sure


def test_a_crowd_that_could_hide_a_faint_growth_is_told_of():
    problem = Matrix(planted([-1e-3 + 0j, *(-2e-3 + 1j * np.linspace(3, 30, 900))]), fastest=50)
    problem.natural = 1
    found = survey.rightmost(problem, 1, VERDICT, 1)
    assert found.sure and found.pairs[0].value == pytest.approx(-1e-3) and 2.5 < found.crowded < 10
    assert survey.rightmost(Matrix(planted(crowd(0)), fastest=50), 1, VERDICT, 1).crowded is None
