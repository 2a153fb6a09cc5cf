"""The operators that a Krylov solver needs besides the matrix."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Sparse
from cfrom.core.sharing import Sharing
from cfrom.fem.mesh.mesh import side_nodes

if TYPE_CHECKING:
    from cfrom.fem.equations.flow import Flow


def prolongation(flow: "Flow") -> tuple[Sparse, Sharing]:
    """Linear interpolation from the free velocities on the vertices to all, and their sharing."""
    space, free, dim = flow._space, flow._constraints, flow.mesh.dimension
    is_vertex = np.zeros(len(space.all_points), bool)
    is_vertex[space.all_cells[:, : space.shape.size(1)]] = True
    coarse = np.flatnonzero(is_vertex[space.sharing.numbers[free.nodes]])
    entries = (flow._vertices[:, None] * dim + np.arange(dim)).ravel()
    spread = sparse.kron(flow._interpolation, sparse.eye_array(dim), format="csr")
    matrix = free.restriction @ spread @ free.extension[entries][:, coarse]
    return matrix.tocsr(), free.sharing.subset(is_vertex[np.nonzero(free.all_free)[0]])


def on_pressures(flow: "Flow", values: Array, kept: Array) -> Sparse:
    """A matrix of the velocity's scalar space, for the `kept` pressures in its place."""
    linear = flow._interpolation[:, kept]
    return (linear.T @ flow._space.matrix(values) @ linear).tocsr()


def laplacian(flow: "Flow", kept: Array) -> Sparse:
    """The pressure's, held near zero at the outflow."""
    space, matrix = flow._space, on_pressures(flow, flow._stiffness, kept)
    outflow = side_nodes(space.shape, space.all_cells, flow._constraints.open_sides)
    held = np.isin(space.sharing.numbers[flow._vertices[kept]], outflow)
    return (matrix + sparse.diags_array(4 * held * matrix.diagonal())).tocsr()
