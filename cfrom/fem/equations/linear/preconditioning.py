"""The operators that a Krylov solver needs besides the matrix."""

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse
from cfrom.core.sharing import Sharing
from cfrom.fem.equations.operators import Operators
from cfrom.fem.mesh import geometry
from cfrom.fem.spaces.constraints import Constraints
from cfrom.fem.spaces.mixed import MixedSpace
from cfrom.fem.spaces.surface import Surface


def prolongation(mixed: MixedSpace, free: Constraints) -> tuple[Sparse, Sharing]:
    """Linear interpolation from the free velocities on the vertices to all, and their sharing."""
    space, dim = mixed.velocity, mixed.dimension
    is_vertex = np.zeros(len(space), bool)
    is_vertex[mixed.vertices] = True
    coarse = np.flatnonzero(is_vertex[free.nodes])
    entries = (mixed.vertices[:, None] * dim + np.arange(dim)).ravel()
    spread = sparse.kron(mixed.pressure_at_nodes, sparse.eye_array(dim), format="csr")
    matrix = free.restriction @ spread @ free.extension[entries][:, coarse]
    return matrix.tocsr(), free.sharing.subset(is_vertex[free.nodes])


def on_pressures(mixed: MixedSpace, values: Array, kept: Indices) -> Sparse:
    """A matrix of the velocity's scalar space, for the `kept` pressures in its place."""
    linear = mixed.pressure_at_nodes[:, kept]
    return (linear.T @ mixed.velocity.matrix(values) @ linear).tocsr()


def laplacian(operators: Operators, open_sides: Indices, kept: Indices) -> Sparse:
    """The pressure's, held near zero at the outflow, by a weight that suits thin cells too.

    A side adds its measure over its cell's depth to its vertices.
    """
    mixed, space = operators.space, operators.space.velocity
    outlet, shape, mesh = Surface(space, open_sides), space.shape, space.mesh
    cells = mesh.points[mesh.cells[outlet.sides // len(shape.facets)]]
    weights = outlet.weights.sum(1) ** 2 / geometry.cell_measures(shape, cells) / shape.dimension
    corners = outlet.nodes[:, : shape.dimension]
    held = np.bincount(corners.ravel(), weights.repeat(shape.dimension), len(space))
    matrix = on_pressures(mixed, operators.stiffness_values, kept)
    return (matrix + sparse.diags_array(4.0 * held[mixed.vertices[kept]])).tocsr()
