"""The compiled kernels against plain scikit-fem forms."""

import numpy as np
import pytest
import skfem
from scipy.spatial import KDTree
from skfem.helpers import dot, grad, mul

import cfrom
from cfrom.fem.mesh.mesh import shape_of
from cfrom.fem.stepping.start import pose
from tests import helpers


@skfem.LinearForm
def convection(v, given):
    return dot(mul(grad(given.u), given.w), v)


def skewed(dimension, cell_type):
    mesh = cfrom.box_mesh([[0, 1]] * dimension, [3] * dimension, cell_type)
    mesh.points[:] += 0.04 * np.random.default_rng(0).normal(size=mesh.points.shape)
    return mesh


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    ("dimension", "cell_type"), [(1, "line"), (2, "triangle"), (2, "quad"), (3, "tetra")]
)
def test_convection(dimension, cell_type, degree):
    mesh = skewed(dimension, cell_type)
    walls = helpers.everywhere(mesh, "outflow")
    model = cfrom.Burgers(mesh, viscosity=1, boundaries=walls, degree=degree)
    theirs = shape_of(mesh).meshes[0](mesh.points.T.copy(), mesh.cells.T.copy())
    element = skfem.ElementVector(shape_of(mesh).elements[degree - 1]())
    basis = skfem.Basis(theirs, element, intorder=7)
    nodes = KDTree(model.points).query(basis.doflocs.T)[1]
    order = nodes * dimension + np.arange(basis.N) % dimension
    w, u = np.random.default_rng(1).normal(size=(2, basis.N))
    expected = convection.assemble(
        basis, w=basis.interpolate(w[order]), u=basis.interpolate(u[order])
    )
    assert -model.nonlinear(w, u)[order] == pytest.approx(expected, abs=1e-12)
    mass = skfem.BilinearForm(lambda u, v, _: dot(u, v)).assemble(basis)
    assert (model.mass @ u)[order] == pytest.approx(mass @ u[order], abs=1e-13)


@pytest.mark.parametrize("dimension", [2, 3])
def test_newtons_matrix_is_the_derivative_with_a_slanted_slip_wall(dimension):
    mesh = cfrom.box_mesh([[0, 1]] * dimension, [2] * dimension)
    mesh.points[:, 1] += 0.7 * mesh.points[:, 0]
    walls = {**helpers.everywhere(mesh, "slip"), "left": "no-slip"}
    model = cfrom.Burgers(mesh, viscosity=0.3, boundaries=walls, degree=2)
    problem = pose(model, "scipy")
    system, free = problem.system(2.0, "newton"), problem.constraints.extension
    random = np.random.default_rng(2)
    u, z = random.normal(size=free.shape[0]), random.normal(size=free.shape[1])
    system.update(u)
    v = free @ z
    change = (
        2 * model.mass @ v
        + 0.3 * model.stiffness @ v
        - model.nonlinear(u, v)
        - model.nonlinear(v, u)
    )
    assert system._matrix @ z == pytest.approx(free.T @ change, abs=1e-12)
