"""Projections on the states that meet a flow's constraints."""

import weakref
from collections.abc import Callable
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array
from cfrom.fem.equations.linear.gauge import Gauge
from cfrom.fem.equations.linear.iterative import IterativeProjection
from cfrom.fem.equations.linear.system import System
from cfrom.fem.equations.operators import Operators
from cfrom.fem.spaces.constraints import Constraints

# By dimension, the unknowns up to which a factorisation of the whole system costs less than the
# hundred iterative solves that an import and its ROMs need.
_LARGEST_FACTORED = {1: np.inf, 2: 150_000, 3: 10_000}
SHARP = 1e-7  # the tolerance for what a run starts from, which must not show its partition


class Projector:
    """Solves with the mass or the stiffness matrix alone.

    `solver` names the one that the flow is simulated with, if it is. Unless a run solves with the
    `whole` system anyway, a large flow never needs a factorisation of that.
    """

    def __init__(self, operators: Operators, constraints: Constraints, gauge: Gauge) -> None:
        self._parts = operators, constraints, gauge
        self._operators, self._constraints = operators, constraints
        self.solver, self.whole = "auto", False
        self._system: System | None = None
        self._stokes: Callable[[], System | None] = lambda: None

    @cached_property
    def iterative(self) -> IterativeProjection:
        return IterativeProjection(*self._parts, self.solver)

    def solve(
        self, load: Array, boundary: Array, divergence: Array | None = None, tolerance: float = 1e-5
    ) -> tuple[Array, Array]:
        """u and p with M u + B' p = load, B u = divergence, and the values of `boundary`.

        The first equation holds at least to the relative `tolerance`, and the second exactly
        unless that is a hundredth or more.
        """
        if iterative := self._iteration():
            return iterative.solve(np.zeros(len(load)), load, boundary, divergence, tolerance)
        if self._system is None:
            self._system = self._make(1.0, 0.0)
        return self._system.solve(load, boundary, divergence)

    def release(self) -> None:
        """Free the memory of the factorisation, until it is next needed."""
        self._system = None

    def admissible(self, state: Array, time: float) -> Array:
        """The nearest state that has the boundary values, and no divergence where that counts."""
        return self.nearest(state, self._constraints.values(time), SHARP)

    def nearest(self, state: Array, boundary: Array, tolerance: float = 1e-3) -> Array:
        """The nearest state with these `boundary` values, to a `tolerance` of the change."""
        free, load = self._constraints, self._operators.mass @ state
        if self._operators.space.pressure is None:
            return free.extend(free.restrict(state)) + boundary
        if iterative := self._iteration():
            return iterative.solve(state, load, boundary, None, tolerance)[0]
        return self.solve(load, boundary)[0]

    def lift(self, state: Array) -> Array:
        """The Stokes flow, or for Burgers the harmonic field, with the state's boundary values."""
        stokes = self._make(0.0, 1.0)
        return stokes.solve(np.zeros(len(state)), self._constraints.on_boundary(state))[0]

    def solve_stokes(self, loads: Array, viscosity: float, length: float) -> Array:
        """The Stokes flows (k, n) with no boundary values that `loads` drive.

        A slight friction, as of walls that are a `length` apart, holds a fluid that no wall does.
        """
        stokes = self.stokes(length)
        return np.array([stokes.solve(load / viscosity, 0 * load)[0] for load in loads])

    def stokes(self, length: float) -> System:
        """The system of `solve_stokes` for the viscosity 1. All who hold it at once share it."""
        if (system := self._stokes()) is None:
            self._stokes = weakref.ref(system := self._make(1 / length**2, 1.0))
        return system

    def _iteration(self) -> IterativeProjection | None:
        space = self._operators.space
        small = space.unknowns <= _LARGEST_FACTORED[space.dimension]
        return None if self.whole or space.pressure is None or small else self.iterative

    def _make(self, inertia: float, viscosity: float) -> System:
        solver = self.solver if self.whole else "auto"
        return System(*self._parts, solver, inertia, viscosity, "none")
