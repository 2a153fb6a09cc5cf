"""Projections by conjugate gradients, which never factor the whole system.

Each iteration is a projection in the norm of D, the mass matrix's diagonal, and needs only the
pressure's Laplacian B D^-1 B' (Gould, Hribar and Nocedal, 2001). That has a ninth of the unknowns
in 2D, and a twenty-fifth in 3D. One such projection alone would not do: its change swings from node
to node.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError
from cfrom.fem.equations.linear.gauge import Gauge
from cfrom.fem.equations.operators import Operators
from cfrom.fem.spaces.constraints import Constraints
from cfrom.solvers.choice import laplace_solver
from cfrom.solvers.operators import conjugate_gradients

_EXACT = 1e-11  # of a divergence, which round-off leaves
_CLEAN = 1e-13  # the divergence that may remain, against the size of its terms
_ROUGH = 0.01  # from this tolerance on, the result is a test field, which may keep some divergence
_INNER = 0.1  # of the tolerance, for each solve with the Laplacian
_ITERATIONS = 500  # D^-1 M has a condition number below 20 on any mesh, which takes some 40


class IterativeProjection:
    """Loads and divergences are this process's shares. The `solver` names the Laplacian's."""

    def __init__(
        self, operators: Operators, constraints: Constraints, gauge: Gauge, solver: str
    ) -> None:
        space = operators.space
        assert space.pressure is not None
        self._operators, self._constraints, self._gauge = operators, constraints, gauge
        self._kept, self._unknowns = np.flatnonzero(gauge.keep), constraints.sharing
        diagonal = space.velocity.matrix(operators.mass_values).diagonal()
        self._inverse = 1 / space.velocity.sharing.add(diagonal)[constraints.nodes]
        self._divergence = operators.divergence[self._kept] @ constraints.extension
        scaled = sparse.csr_array(self._divergence @ sparse.diags_array(self._inverse**0.5))
        sharings = space.pressure.sharing.subset(gauge.keep), self._unknowns
        self._laplacian = laplace_solver(solver, scaled, *sharings, space.dimension)

    def solve(
        self, guess: Array, load: Array, boundary: Array, divergence: Array | None, tolerance: float
    ) -> tuple[Array, Array]:
        """Solve as `Projector.solve` does, to a `tolerance` of what the `guess` leaves."""
        free, operators = self._constraints, self._operators
        u = free.extend(free.restrict(guess)) + boundary
        lacking = self._laplacian.norm(rhs := self._lacking(u, divergence))
        u = u + self._flow(rhs, _INNER * tolerance * lacking)
        residual = free.restrict(load - operators.momentum(u))
        first = float(self._unknowns.group.sum(residual @ self._velocity(residual))) ** 0.5

        def balancing(load: Array) -> Array:
            """The pressure that leaves of a `load` only what moves the fluid with no divergence."""
            rhs = self._divergence @ self._velocity(load)
            return self._laplacian.solve(rhs, _INNER * tolerance * first)

        def inertia(rate: Array) -> Array:
            return free.restrict(operators.momentum(free.extend(rate)))

        def projected(rate: Array) -> Array:
            return (load := inertia(rate)) - balancing(load) @ self._divergence

        residual = residual - (p := balancing(residual)) @ self._divergence
        given = projected, self._velocity, residual, (0.0, tolerance * first), _ITERATIONS
        if (change := conjugate_gradients(self._unknowns, *given)) is None:
            raise ComputationError("A projection did not converge. Check the quality of the mesh.")
        u, pressure = u + free.extend(change), np.zeros(operators.space.pressure_size)
        pressure[self._kept] = p + balancing(residual - inertia(change))
        left = (tolerance**2 if tolerance >= _ROUGH else _EXACT) * max(lacking, first)
        return u + self._flow(self._lacking(u, divergence), left), self._gauge.settle(pressure)

    def solenoidal(self, u: Array) -> Array:
        """u with its divergence taken off by one projection. That will do if it has little."""
        speed = self._unknowns.group.max(np.abs(u).max())
        return u + self._flow(self._lacking(u, None), _CLEAN * speed * self._gross)

    @cached_property
    def _gross(self) -> float:
        """The size of the terms in B u, at a speed of 1."""
        return self._laplacian.norm(abs(self._operators.divergence).sum(1)[self._kept])

    def _lacking(self, u: Array, divergence: Array | None) -> Array:
        """What B u lacks of the `divergence`."""
        shares = (0 if divergence is None else divergence) - self._operators.divergence @ u
        return self._gauge.balance(shares)[self._kept]

    def _flow(self, divergence: Array, tolerance: float) -> Array:
        """The least field, in the norm of D, that has this divergence."""
        p = self._laplacian.solve(divergence, tolerance)
        return self._constraints.extend(self._velocity(p @ self._divergence))

    def _velocity(self, load: Array) -> Array:
        return self._inverse * self._unknowns.add(load)
