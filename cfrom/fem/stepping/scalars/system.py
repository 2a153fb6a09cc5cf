"""A scalar's linear system in a given flow, on the nodes that are free."""

from typing import NoReturn

import numpy as np

from cfrom.core.arrays import Array, Sparse
from cfrom.fem.equations.scalars.equation import ScalarEquation
from cfrom.solvers.base import Layout
from cfrom.solvers.choice import make_solver


class FreeBlock:
    """The matrix inertia M + A + C(u), whole and between the free nodes."""

    def __init__(self, scalar: ScalarEquation) -> None:
        self._scalar, free = scalar, scalar.boundaries.free
        self.sharing = scalar.space.sharing.subset(~scalar.boundaries.all_held)
        numbered = scalar.space.matrix(np.arange(1.0, scalar.mass.nnz + 1))[free][:, free]
        numbered.sort_indices()
        self._free, self._entries = numbered, numbered.data.astype(int) - 1
        self._whole = scalar.space.matrix(np.zeros(scalar.mass.nnz))

    def matrices(self, inertia: float, diffusion: Sparse, u: Array) -> tuple[Sparse, Sparse]:
        """The next call overwrites both matrices."""
        scalar, values = self._scalar, self._scalar.transport.matrix(u)
        values += inertia * scalar.mass.data
        values += diffusion.data
        self._whole.data, self._free.data = values, values.take(self._entries)
        return self._whole, self._free


class ScalarSystem:
    """A `FreeBlock` with its solver."""

    def __init__(self, scalar: ScalarEquation, solver: str) -> None:
        self._block, self._free = FreeBlock(scalar), scalar.boundaries.free
        self.sharing = self._block.sharing
        layout = Layout(self.sharing, len(self._free), scalar.space.shape.dimension)
        self.solver = make_solver(solver, layout, constant=False)

    def update(self, inertia: float, diffusion: Sparse, u: Array) -> Sparse:
        """Hand the solver the matrix for the velocity `u`, and give the whole one."""
        whole, free = self._block.matrices(inertia, diffusion, u)
        self.solver.update(free, _no_blocks)
        return whole

    def correct(self, residual: Array, tolerance: float) -> Array:
        """The change of the scalar that takes a `residual` away from the free nodes."""
        change = np.zeros(len(residual))
        change[self._free] = self.solver.solve(residual[self._free], tolerance)
        return change


def _no_blocks() -> NoReturn:
    raise AssertionError("Only a system with a pressure is preconditioned by blocks.")
