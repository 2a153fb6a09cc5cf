"""Solves with a symmetric, positive definite matrix, for all the components of a vector at once.

A vector is flat, with the components of a row next to each other, and has room to spare at its end.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse, compiled
from cfrom.core.errors import ComputationError
from cfrom.core.lanes import LANES, lane, load, spread
from cfrom.solvers.base import check_superlu, superlu
from cfrom.solvers.slices import Width, multiply, padded, sliced

# Multigrid on each component of quadratic elements costs about as much as this many iterations.
PATIENCE = 300
ONE_AT_A_TIME = threading.RLock()  # two threads may each solve, and PETSc is not safe for that
_u = np.uint64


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


class DiagonalSolver(ABC):
    """Conjugate gradients, scaled by the diagonal. They suit a matrix that is mostly a mass.

    If that is slow, as with thin cells at a high viscosity, the `fallback` solver takes over.
    """

    def __init__(self, fallback: Callable[[], Definite]) -> None:
        self._fallback, self.iterations, self.solves = fallback, 0, 0
        self._other: Definite | None = None

    def solve(self, x: Array, guess: Array, tolerance: float) -> None:
        self.solves += 1
        if self._other is None and self._converges(x, guess, tolerance):
            return
        with ONE_AT_A_TIME:
            self._other = self._other or self._fallback()
            before = self._other.iterations
            self._other.solve(x, guess, tolerance)
        self.iterations += self._other.iterations - before

    @abstractmethod
    def _converges(self, x: Array, guess: Array, tolerance: float) -> bool:
        """Solve within the `PATIENCE`, or else leave `x` as it is."""


class CompiledGradients(DiagonalSolver):
    """For one process that has no PETSc. Its loops pass over each vector once."""

    def __init__(self, matrix: Sparse, width: int, fallback: Callable[[], Definite]) -> None:
        super().__init__(fallback)
        self._rows, self._width = unsigned_rows(matrix), (0,) * width
        self._inverse = 1 / matrix.diagonal().repeat(width)
        self._direction, self._product = (room(matrix.shape[0], width) for _ in range(2))

    def _converges(self, x: Array, guess: Array, tolerance: float) -> bool:
        direction, product, inverse, residual = (
            self._direction,
            self._product,
            self._inverse,
            x.copy(),
        )
        size = _advance(0.0, direction, product, inverse, guess, residual)
        if not 0 < size < np.inf:  # the caller will notice what is not finite
            return True
        lane_product(*self._rows, guess, product, self._width)
        direction.fill(0.0)
        left, last = _advance(1.0, direction, product, inverse, guess, residual), np.inf
        for _ in range(PATIENCE):
            if left <= tolerance**2 * size:
                x[:] = guess
                return True
            self.iterations += 1
            _turn(left / last, inverse, residual, direction)
            length = left / lane_product(*self._rows, direction, product, self._width)
            left, last = _advance(length, direction, product, inverse, guess, residual), left
        return False


def unsigned_rows(matrix: Sparse) -> tuple[Indices, Indices, Array]:
    return matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data


@compiled
def lane_product(
    indptr: Indices, indices: Indices, data: Array, x: Array, result: Array, width: Width
) -> float:
    """result <- A x, with the components in the lanes. It gives x' A x, and reads past x's end."""
    size, total = _u(len(width)), 0.0
    for i in range(len(indptr) - 1):
        even = odd = spread(0.0)
        entry, end = indptr[i], indptr[i + 1]
        while entry + _u(1) < end:
            even = even + spread(data[entry]) * load(x, size * indices[entry])
            odd = odd + spread(data[entry + _u(1)]) * load(x, size * indices[entry + _u(1)])
            entry += _u(2)
        if entry < end:
            even = even + spread(data[entry]) * load(x, size * indices[entry])
        even = even + odd
        for c in range(len(width)):
            at = size * _u(i) + _u(c)
            result[at] = lane(even, c)
            total += result[at] * x[at]
    return total


@compiled
def _advance(
    length: float, direction: Array, product: Array, weights: Array, x: Array, residual: Array
) -> float:
    """Move along the direction, and give the weighted square of the new residual."""
    total = 0.0
    for i in range(len(weights)):
        x[i] += length * direction[i]
        residual[i] -= length * product[i]
        total += weights[i] * residual[i] * residual[i]
    return total


@compiled
def _turn(share: float, inverse: Array, residual: Array, direction: Array) -> None:
    for i in range(len(inverse)):
        direction[i] = inverse[i] * residual[i] + share * direction[i]
