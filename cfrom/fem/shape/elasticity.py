"""Carrying the displacement of a boundary into the mesh, as into an elastic solid.

Each cell is as stiff as it is small (Stein, Tezduyar and Benney, 2003). So the thin cells on a wall
move and turn with it, and the large ones take up the strain. The solid is linear, which makes the
mesh a smooth function of the parameters.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Sparse
from cfrom.core.errors import ComputationError
from cfrom.fem.mesh import geometry
from cfrom.fem.spaces.space import Space
from cfrom.solvers.base import superlu
from cfrom.solvers.choice import definite_solver, is_small

_CHUNK = 5_000  # cells assembled at once
_TOLERANCE, _ITERATIONS = 1e-12, 2_000  # a ROM interpolates between meshes, so they must be sharp
_INNER = 0.03  # the tolerance of the preconditioner's own solves


class Elasticity:
    """The solid on a `space`. Each node may move in the range of its projector in `free`."""

    def __init__(self, space: Space, free: Array) -> None:
        count, self._dimension = space.points.shape
        self._sharing, self._stiffness = space.sharing.repeat(self._dimension), _stiffness(space)
        blocks = free, np.arange(count), np.arange(count + 1)
        self._free = sparse.csr_array(sparse.bsr_array(blocks))

    def __call__(self, given: Array) -> Array:
        """The displacement (nodes, dimension) that is `given` where it is not free."""
        load = -(self._free @ (self._stiffness @ given.ravel()))
        if not self._sharing.norm(load):
            return given
        return given + (self._free @ self._solve(load)).reshape(given.shape)

    @cached_property
    def _solve(self) -> Callable[[Array], Array]:
        free, stiffness, sharing = self._free, self._stiffness, self._sharing
        held = sparse.eye_array(free.shape[0]) - free
        diagonal = sparse.diags_array(stiffness.diagonal())
        matrix = sparse.csr_array(free @ stiffness @ free + held @ diagonal @ held)
        matrix.eliminate_zeros()
        if sharing.group.size == 1 and is_small(
            "scipy", sharing.total, self._dimension, "constant"
        ):
            return superlu(matrix.tocsc(), "MMD_AT_PLUS_A").solve
        return self._iteration(matrix)

    def _iteration(self, matrix: Sparse) -> Callable[[Array], Array]:
        """Flexible conjugate gradients. Multigrid needs the components apart from each other."""
        apart, sharing = matrix.tocoo(copy=True), self._sharing
        apart.data[(apart.row - apart.col) % self._dimension != 0] = 0
        apart.eliminate_zeros()
        multigrid = definite_solver("auto", apart.tocsr(), sharing, 1, "shape", direct=False)

        def solve(load: Array) -> Array:
            x, direction, product = np.zeros((3, len(load)))
            residual, size, curvature = load.copy(), sharing.norm(load), 1.0
            for _ in range(_ITERATIONS):
                multigrid.solve(step := residual.copy(), np.zeros(len(load)), _INNER)
                direction = step - sharing.group.sum(step @ product) / curvature * direction
                product = matrix @ direction
                slope, curvature = sharing.group.sum(np.array([residual, product]) @ direction)
                x, residual = (
                    x + slope / curvature * direction,
                    residual - slope / curvature * product,
                )
                if sharing.norm(residual) < _TOLERANCE * size:
                    return x
            raise ComputationError(
                "The solve that moves the mesh did not converge. Check the mesh."
            )

        return solve


def _stiffness(space: Space) -> Sparse:
    """Both of Lamé's constants are 1 over the Jacobian's determinant, which so drops out."""
    shape, dim = space.shape, space.shape.dimension
    points, weights = shape.quadrature(2 * space.degree)
    slopes, blocks = shape.basis(space.degree, points)[1], np.zeros((space.pattern.nnz, dim, dim))
    for cells in (slice(start, start + _CHUNK) for start in range(0, len(space.cells), _CHUNK)):
        gradients = slopes @ np.linalg.inv(
            geometry.jacobians(shape, space.coordinates(cells), points)
        )
        pairs = np.einsum("q,cqai,cqbj->cabij", weights, gradients, gradients, optimize=True)
        traces = np.trace(pairs, axis1=3, axis2=4)[..., None, None] * np.eye(dim)
        np.add.at(blocks, space.slots[cells], traces + pairs + pairs.swapaxes(3, 4))
    return sparse.csr_array(sparse.bsr_array((blocks, space.pattern.indices, space.pattern.indptr)))
