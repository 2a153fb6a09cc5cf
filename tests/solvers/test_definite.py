"""The kernels of the scalar solves, against SciPy's plain forms."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import sparse

from cfrom.core.sharing import Sharing
from cfrom.solvers import slices
from cfrom.solvers.definite import Cholesky, SciPyGradients, room
from cfrom.solvers.multigrid import Multigrid
from cfrom.solvers.relaxation import Relaxed

SIZES, WIDTHS, SEEDS = st.integers(1, 41), st.integers(1, 3), st.integers(0, 999)


def scattered(rows, columns, random):
    return sparse.csr_array(
        random.normal(size=(rows, columns)) * (random.random((rows, columns)) < 0.2)
    )


def filled(values):
    vector = room(*values.shape)
    vector[: values.size] = values.ravel()
    return vector


@given(SIZES, SIZES, WIDTHS, SEEDS)
def test_a_sliced_product_is_the_plain_one(rows, columns, width, seed):
    random = np.random.default_rng(seed)
    matrix, x = scattered(rows, columns, random), random.normal(size=(columns, width))
    result = room(rows, width)
    slices.multiply(slices.sliced(matrix), filled(x), result, (0,) * width)
    assert result[: rows * width] == pytest.approx((matrix @ x).ravel(), abs=1e-12)
    y, result = random.normal(size=(rows, 1)), np.empty(columns)
    slices.multiply_transposed(slices.sliced(matrix), filled(y), result, room(columns, 4))
    assert result == pytest.approx(matrix.T @ y[:, 0], abs=1e-12)


def iterating(matrix, width):
    return SciPyGradients(
        Relaxed(matrix, Sharing.alone(matrix.shape[0]), width), lambda: Multigrid(matrix, width)
    )


@pytest.mark.parametrize("make", [Cholesky, iterating, Multigrid])
@given(SIZES, WIDTHS, SEEDS)
def test_each_solver_inverts_its_matrix(make, size, width, seed):
    random = np.random.default_rng(seed)
    root, x = scattered(size, size, random), random.normal(size=(size, width))
    matrix = sparse.csr_array(root @ root.T + sparse.eye_array(size))
    matrix.sort_indices()
    found = filled(matrix @ x)
    make(matrix, width).solve(found, filled(random.normal(size=x.shape)), 1e-12)
    assert found[: x.size] == pytest.approx(x.ravel(), abs=1e-8)


def test_multigrid_takes_over_from_slow_iterations():
    size = 10_000
    matrix = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size)).tocsr()
    x = np.sin(np.linspace(0, 3, size))[:, None]
    solver, found = iterating(matrix, 1), filled(matrix @ x)
    solver.solve(found, 0 * found, 1e-12)
    assert found[:size] == pytest.approx(x[:, 0], abs=1e-6)
    assert solver.iterations < size / 10
