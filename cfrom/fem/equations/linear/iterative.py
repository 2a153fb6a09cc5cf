"""Projections by conjugate gradients, which never factor the whole system.

Each iteration is a projection in the norm of D, the mass matrix's diagonal, and needs only the
pressure's Laplacian B D^-1 B' (Gould, Hribar and Nocedal, 2001). That has a ninth of the unknowns
in 2D, and a twenty-fifth in 3D. Each process solves with all of it. One such projection alone
would not do: its change swings from node to node.
"""

import functools
import operator

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Sparse
from cfrom.core.errors import ComputationError
from cfrom.fem.equations.linear.gauge import Gauge
from cfrom.fem.equations.operators import Operators
from cfrom.fem.spaces.constraints import Constraints
from cfrom.solvers.multigrid import LaplaceSolver

_EXACT = 1e-11  # of a divergence, which round-off leaves
_CLEAN = 1e-13  # the divergence that may remain, against the size of its terms
_ROUGH = 0.01  # from this tolerance on, the result is a test field, which may keep some divergence
_INNER = 0.2  # of the tolerance, for each solve with the Laplacian
_ITERATIONS = 500  # D^-1 M has a condition number below 20 on any mesh, which takes some 40


class IterativeProjection:
    def __init__(self, operators: Operators, constraints: Constraints, gauge: Gauge) -> None:
        space = operators.space
        assert space.pressure is not None
        self._operators, self._constraints, self._gauge = operators, constraints, gauge
        self._kept = np.flatnonzero(gauge.keep[space.pressure.sharing.numbers])
        self._vertices = space.pressure.sharing.subset(gauge.keep)
        self._unknowns = constraints.sharing
        diagonal = space.velocity.matrix(operators.mass_values).diagonal()
        self._inverse = 1 / space.velocity.sharing.add(diagonal)[constraints.nodes]
        local = (operators.divergence[self._kept] @ constraints.extension).tocoo()
        entries = (local.data, (self._vertices.numbers[local.row], local.col))
        self._divergence = sparse.csr_array(entries, (self._vertices.total, local.shape[1]))
        self._laplacian = LaplaceSolver(self._assemble(), space.dimension)

    def solve(
        self, guess: Array, load: Array, boundary: Array, divergence: Array | None, tolerance: float
    ) -> tuple[Array, Array]:
        """Solve as `Projector.solve` does, to a `tolerance` of what the `guess` leaves."""
        free, total = self._constraints, self._unknowns.group.sum
        u = free.extend(free.restrict(guess)) + boundary
        lacking = self._laplacian.norm(rhs := self._lacking(u, divergence))
        u = u + self._flow(rhs, _INNER * tolerance * lacking)
        residual = free.restrict(load - self._operators.momentum(u))
        p, direction = np.zeros(self._vertices.total), np.zeros(len(residual))
        first, last = float(total(residual @ self._velocity(residual))) ** 0.5, np.inf
        for _ in range(_ITERATIONS):
            rhs = total(self._divergence @ self._velocity(residual))
            change = self._laplacian.solve(rhs, _INNER * tolerance * first)
            p, residual = p + change, residual - change @ self._divergence
            step = self._velocity(residual)
            if (size := total(residual @ step)) <= (tolerance * first) ** 2:
                break
            direction, last = step + size / last * direction, size
            product = free.restrict(self._operators.momentum(free.extend(direction)))
            length = size / total(direction @ product)
            u, residual = u + length * free.extend(direction), residual - length * product
        else:
            raise ComputationError("A projection did not converge. Check the quality of the mesh.")
        pressure = np.zeros(self._operators.space.pressure_size)
        pressure[self._kept] = p[self._vertices.numbers]
        left = (tolerance**2 if tolerance >= _ROUGH else _EXACT) * max(lacking, first)
        return u + self._flow(self._lacking(u, divergence), left), self._gauge.settle(pressure)

    def solenoidal(self, u: Array) -> Array:
        """u with its divergence taken off by one projection. That will do if it has little."""
        speed = self._unknowns.group.max(np.abs(u).max())
        return u + self._flow(self._lacking(u, None), _CLEAN * speed * self._gross)

    @functools.cached_property
    def _gross(self) -> float:
        """The size of the terms in B u, at a speed of 1."""
        return self._laplacian.norm(self._whole(abs(self._operators.divergence).sum(1)))

    def _lacking(self, u: Array, divergence: Array | None) -> Array:
        """What B u lacks of the `divergence`, whole on each process."""
        shares = (0 if divergence is None else divergence) - self._operators.divergence @ u
        return self._whole(self._gauge.balance(shares))

    def _whole(self, shares: Array) -> Array:
        rhs = np.zeros(self._vertices.total)
        rhs[self._vertices.numbers] = shares[self._kept]
        return self._vertices.group.sum(rhs)

    def _flow(self, divergence: Array, tolerance: float) -> Array:
        """The least field, in the norm of D, that has this divergence."""
        p = self._laplacian.solve(divergence, tolerance)
        return self._constraints.extend(self._velocity(p @ self._divergence))

    def _velocity(self, load: Array) -> Array:
        return self._inverse * self._unknowns.add(load)

    def _assemble(self) -> Sparse:
        """The columns of B that several processes share are added up before they are multiplied."""
        sharing, scaled = self._unknowns, self._divergence @ sparse.diags_array(self._inverse**0.5)
        shared = np.flatnonzero(sharing.slots >= 0)
        entries = (np.ones(len(shared)), (shared, sharing.slots[shared]))
        picks = sparse.csr_array(entries, (len(sharing.slots), sharing.shared))
        inner = scaled[:, np.flatnonzero(sharing.slots < 0)] if shared.size else scaled
        common, own = (
            functools.reduce(operator.add, sharing.group.gather(part))
            for part in (scaled @ picks, inner @ inner.T)
        )
        return sparse.csr_array(own + common @ common.T)
