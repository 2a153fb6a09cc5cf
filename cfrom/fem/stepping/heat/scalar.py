"""The temperature's linear system in a given flow, on the nodes that are free."""

from typing import NoReturn

import numpy as np

from cfrom.core.arrays import Array, Sparse
from cfrom.fem.equations.heat.equation import Heat
from cfrom.solvers.base import Layout
from cfrom.solvers.choice import make_solver


class FreeBlock:
    """inertia M + diffusivity K + C(u), whole and between the free nodes."""

    def __init__(self, heat: Heat) -> None:
        self._heat, free = heat, heat.boundaries.free
        self.sharing = heat.space.sharing.subset(~heat.boundaries.all_held)
        numbered = heat.space.matrix(np.arange(1.0, heat.mass.nnz + 1))[free][:, free]
        numbered.sort_indices()
        self._free, self._entries = numbered, numbered.data.astype(int) - 1
        self._whole = heat.space.matrix(np.zeros(heat.mass.nnz))

    def matrices(self, inertia: float, diffusivity: float, u: Array) -> tuple[Sparse, Sparse]:
        """The next call overwrites them."""
        heat, values = self._heat, self._heat.transport.matrix(u)
        values += inertia * heat.mass.data
        values += diffusivity * heat.laplacian.data
        self._whole.data, self._free.data = values, values.take(self._entries)
        return self._whole, self._free


class ScalarSystem:
    """That block with its solver."""

    def __init__(self, heat: Heat, solver: str) -> None:
        self._block, self._free = FreeBlock(heat), heat.boundaries.free
        self.sharing = self._block.sharing
        layout = Layout(self.sharing, len(self._free), heat.space.shape.dimension)
        self.solver = make_solver(solver, layout, constant=False)

    def update(self, inertia: float, diffusivity: float, u: Array) -> Sparse:
        """Hand the solver the matrix for the velocity `u`, and give the whole one."""
        whole, free = self._block.matrices(inertia, diffusivity, u)
        self.solver.update(free, _no_blocks)
        return whole

    def correct(self, residual: Array, tolerance: float) -> Array:
        """The change of T that takes a `residual` away from the free nodes."""
        change = np.zeros(len(residual))
        change[self._free] = self.solver.solve(residual[self._free], tolerance)
        return change


def _no_blocks() -> NoReturn:
    raise AssertionError("Only a system with a pressure is preconditioned by blocks.")
