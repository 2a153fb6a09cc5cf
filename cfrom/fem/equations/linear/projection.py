"""Projections on the states that meet a flow's constraints."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.fem.equations.linear.gauge import Gauge
from cfrom.fem.equations.linear.system import System
from cfrom.fem.equations.operators import Operators
from cfrom.fem.spaces.constraints import Constraints


class Projector:
    """Solves with the mass or the stiffness matrix alone, by the solver that `solver` names."""

    def __init__(self, operators: Operators, constraints: Constraints, gauge: Gauge) -> None:
        self._operators, self._constraints, self._gauge = operators, constraints, gauge
        self.solver = "auto"
        self._system: System | None = None

    def solve(
        self, load: Array, boundary: Array, divergence: Array | None = None
    ) -> tuple[Array, Array]:
        """u and p with M u + B' p = load, B u = divergence, and the values of `boundary`."""
        if self._system is None:
            self._system = self._make(1.0, 0.0)
        return self._system.solve(load, boundary, divergence)

    def release(self) -> None:
        """Free the memory of the factorisation, until it is next needed."""
        self._system = None

    def admissible(self, state: Array, time: float) -> Array:
        """The nearest state that has the boundary values, and no divergence where that counts."""
        free = self._constraints
        if self._operators.space.pressure is not None:
            return self.solve(self._operators.mass @ state, free.values(time))[0]
        return free.extend(free.restrict(state)) + free.values(time)

    def lift(self, state: Array) -> Array:
        """The Stokes flow, or for Burgers the harmonic field, with the state's boundary values."""
        stokes = self._make(0.0, 1.0)
        return stokes.solve(np.zeros(len(state)), self._constraints.on_boundary(state))[0]

    def _make(self, inertia: float, viscosity: float) -> System:
        parts = self._operators, self._constraints, self._gauge
        return System(*parts, self.solver, inertia, viscosity, "none")
