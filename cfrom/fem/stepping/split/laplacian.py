"""The matrix L of the pressure's correction.

It stands for B M^-1 B', and the scheme is stable if it is no smaller than that. Let the velocity
jump between cells, and B M^-1 B' grows to a sum over the cells that is the plain Laplacian, except
in those with an open side. So the pressure needs no boundary condition of its own, and a flow that
settles does so on the same state as under any other scheme.
"""

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse
from cfrom.fem.equations.linear.preconditioning import on_pressures
from cfrom.fem.equations.operators import Operators
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.mesh import side_points
from cfrom.fem.spaces import evaluation
from cfrom.fem.spaces.space import Space


def correction_matrix(operators: Operators, open_sides: Indices) -> Sparse:
    """This process's share of L, (pressures, pressures)."""
    mixed, linear = operators.space, operators.space.pressure
    assert linear is not None
    matrix = on_pressures(mixed, operators.stiffness_values, np.arange(len(linear)))
    if open_sides.size:
        cells, local = _open_cells(linear, open_sides)
        nodes = linear.cells[cells]
        rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None])
        extra = sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())), matrix.shape)
        return matrix + extra
    return matrix


def _open_cells(linear: Space, sides: Indices) -> tuple[Indices, Array]:
    """The cells of some sides, and (G - T) M^-1 (G - T)' - G M^-1 G' for each.

    Here G is (grad q, v) in the cell, and T is (q, v . n) on its open sides.
    """
    shape, mesh = linear.shape, linear.mesh
    cells, which = np.unique(sides // len(shape.facets), return_inverse=True)
    coordinates, (points, weights) = mesh.points[mesh.cells[cells]], shape.quadrature(6)
    amounts = weights * np.abs(geometry.determinants(shape, coordinates, points))
    values, slopes = shape.basis(2, points)[0], evaluation.gradients(linear, coordinates, points)[0]
    inverse = np.linalg.inv(np.einsum("cq,qm,qn->cmn", amounts, values, values))
    inside = np.einsum("cq,cqad,qn->cadn", amounts, slopes, values, optimize=True)
    tests = geometry.facet_rule(shape, side_points(mesh, sides), sides, 1)[0]
    trials, areas = geometry.facet_rule(shape, side_points(mesh, sides), sides, 2)
    corners, nodes = (shape.facet_nodes(degree)[sides % len(shape.facets)] for degree in (1, 2))
    whole, axes = inside.copy(), np.arange(shape.dimension)[:, None]
    places = which[:, None, None, None], corners[:, :, None, None], axes, nodes[:, None, None]
    np.subtract.at(whole, places, np.einsum("qa,sqd,qn->sadn", tests, areas, trials))
    new, old = (np.einsum("cadm,cbdm->cab", g @ inverse[:, None], g) for g in (whole, inside))
    return cells, new - old
