"""Solves with a symmetric, positive definite matrix, for all the components of a vector at once.

A vector is flat, with the components of a row next to each other, and has room to spare at its end.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from cfrom.core.arrays import Array, Sparse
from cfrom.core.errors import ComputationError
from cfrom.core.lanes import LANES
from cfrom.solvers.base import check_superlu, superlu
from cfrom.solvers.relaxation import Relaxed
from cfrom.solvers.slices import multiply, padded, sliced

# Multigrid on each component of quadratic elements costs about as much as this many iterations.
PATIENCE = 200
HUGE = 1e150  # of a right-hand side: the caller will notice a blow-up
ONE_AT_A_TIME = threading.RLock()  # two threads may each solve, and PETSc is not safe for that


class Definite(Protocol):
    iterations: int
    solves: int

    def solve(self, x: Array, guess: Array, tolerance: float) -> None:
        """Replace this process's share of a right-hand side `x` with the solution.

        The residual is at most `tolerance` times that side. The `guess` may be overwritten.
        """


def room(rows: int, width: int) -> Array:
    """A vector of zeros, long enough for any solver and any product."""
    return np.zeros(padded(rows) * width + LANES)


class Cholesky:
    """SuperLU's factors, in the order that the matrix has, for cfrom's own substitution."""

    def __init__(self, matrix: Sparse, width: int) -> None:
        check_superlu(matrix.nnz)
        self._width, self.iterations, self.solves = (0,) * width, 0, 0
        lower = upper = matrix
        if matrix.shape[0]:
            columns = sparse.csc_array((matrix.data, matrix.indices, matrix.indptr))
            lu = superlu(columns, "NATURAL")
            if (lu.perm_r != np.arange(matrix.shape[0])).any():
                raise ComputationError("A matrix is not positive definite. Check the mesh.")
            lower, upper = (sparse.csr_array(factor) for factor in (lu.L, lu.U))
        self.factors = sliced(lower, solving=True), sliced(upper, solving=True, backward=True)

    def solve(self, x: Array, guess: Array, tolerance: float) -> None:
        for factor in self.factors:
            multiply(factor, x, x, self._width)


class RelaxedSolver(ABC):
    """Conjugate gradients with Gauss-Seidel sweeps. They suit a matrix that is mostly a mass.

    If that is slow, as with thin cells at a high viscosity, the `fallback` solver takes over.
    """

    def __init__(self, operator: Relaxed, fallback: Callable[[], Definite]) -> None:
        self._operator, self._fallback, self.iterations, self.solves = operator, fallback, 0, 0
        self._other: Definite | None = None

    def solve(self, x: Array, guess: Array, tolerance: float) -> None:
        self.solves += 1
        if self._other is None:
            if not 0 < (size := self._operator.size(x)) < HUGE:
                x[:] = size
                return
            if self._converges(x, guess, tolerance * size):
                return
        with ONE_AT_A_TIME:
            self._other = self._other or self._fallback()
            before = self._other.iterations
            self._other.solve(x, guess, tolerance)
        self.iterations += self._other.iterations - before

    @abstractmethod
    def _converges(self, x: Array, guess: Array, tolerance: float) -> bool:
        """Solve to an absolute `tolerance` within the `PATIENCE`, or else leave `x` as it is."""


class SciPyGradients(RelaxedSolver):
    """For one process."""

    def _converges(self, x: Array, guess: Array, tolerance: float) -> bool:
        residual, product = np.zeros((2, len(x)))
        self._operator.residual(x, guess, residual)

        def multiply(direction: Array) -> Array:
            self.iterations += 1
            self._operator.multiply(direction, product)
            return product

        matrix = LinearOperator((len(x),) * 2, multiply, dtype=float)
        found, failed = cg(matrix, residual, rtol=0, atol=tolerance, maxiter=PATIENCE)
        if not failed:
            self._operator.solution(found, guess, x)
        return not failed
