"""The systems that a disturbance's fields are solved from, one after the other.

Each has Newton's matrix at the steady state, plus a shift times the mass.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Sparse
from cfrom.fem.stepping.scalars.systems import CoupledSystem, FreeBlock
from cfrom.fem.stepping.scheme import Problem, State
from cfrom.solvers.base import Blocks, Layout, no_blocks

Assembled = tuple[Sparse, Callable[[], Blocks]]


class FieldSystem(Protocol):
    """The system of some `entries` of a state."""

    entries: slice
    layout: Layout

    def assemble(self, shift: float) -> Assembled:
        """The matrix, and the function that gives its preconditioner's blocks."""

    def mass(self) -> Sparse:
        """What the shift multiplies in the latest matrix, without the rows of any pressure."""

    def pack(self, load: Array, state: Array) -> Array:
        """The right-hand side for a whole `load`, and a `state` that has the earlier fields."""

    def unpack(self, solution: Array) -> tuple[Array, Array]:
        """The values of its `entries`, and any pressure."""


def field_systems(problem: Problem, state: State) -> list[FieldSystem]:
    buoyant = any(scalar.buoyancy.any() for scalar in problem.scalars)
    flow = _Buoyant(problem, state) if buoyant else _Plain(problem, state)
    return [flow, *(_Carried(problem, state, i) for i in range(buoyant, len(problem.scalars)))]


class _Plain:
    """The velocity and the pressure."""

    def __init__(self, problem: Problem, state: State) -> None:
        self._problem, self._state, self._system = problem, state, problem.system(0.0, "newton")
        self.entries, self.layout = slice(len(state.u)), self._system.solver.layout

    def assemble(self, shift: float) -> Assembled:
        self._system.set_coefficients(shift, self._problem.viscosity)
        matrix, blocks = self._system.assemble(self._state.u)
        return matrix.copy(), blocks

    def mass(self) -> Sparse:
        free = self._problem.constraints
        return free.restriction @ self._problem.operators.mass @ free.extension

    def pack(self, load: Array, state: Array) -> Array:
        return self._system.pack(load[self.entries], 0 * self._state.p)

    def unpack(self, solution: Array) -> tuple[Array, Array]:
        return self._system.unpack(solution)


class _Buoyant:
    """The velocity, the temperature and the pressure."""

    def __init__(self, problem: Problem, state: State) -> None:
        heat = problem.scalars[0]
        self._state = np.r_[state.u, state.fields[0] - heat.datum]
        self._system = CoupledSystem(problem, heat)
        self._system.pose(0.0, 1.0, self._state)
        self.entries, self.layout = slice(len(self._state)), self._system.solver.layout

    def assemble(self, shift: float) -> Assembled:
        self._system.set_inertia(shift)
        return self._system.assemble(self._state)

    def mass(self) -> Sparse:
        return self._system.mass()

    def pack(self, load: Array, state: Array) -> Array:
        return self._system.pack(load[self.entries])

    def unpack(self, solution: Array) -> tuple[Array, Array]:
        return self._system.unpack(solution)


class _Carried:
    """A scalar that does not act on the flow."""

    def __init__(self, problem: Problem, state: State, number: int) -> None:
        self._scalar = scalar = problem.scalars[number]
        self._block, self._u, self._free = FreeBlock(scalar), state.u, scalar.boundaries.free
        self._stirring = scalar.transport.coupling(state.fields[number] - scalar.datum)
        first = len(state.u) + number * scalar.size
        self.entries = slice(first, first + scalar.size)
        self.layout = Layout(self._block.sharing, len(self._free), scalar.space.shape.dimension)

    def assemble(self, shift: float) -> Assembled:
        return self._block.matrices(shift, self._scalar.diffusion, self._u)[1].copy(), no_blocks

    def mass(self) -> Sparse:
        return sparse.csr_array(self._scalar.mass[self._free][:, self._free])

    def pack(self, load: Array, state: Array) -> Array:
        return (load[self.entries] - self._stirring @ state[: len(self._u)])[self._free]

    def unpack(self, solution: Array) -> tuple[Array, Array]:
        values = np.zeros(self._scalar.size)
        values[self._free] = solution
        return values, np.zeros(0)
