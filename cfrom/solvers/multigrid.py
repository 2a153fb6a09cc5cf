"""A scalar Laplacian's solve on one process, at a cost that grows as its size, with no PETSc."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, cg

from cfrom.core.arrays import Array, Indices, Sparse, compiled
from cfrom.solvers.base import superlu

# Up to these sizes, by dimension, a factorisation serves some hundred solves in less time.
_LARGEST_DIRECT = {1: np.inf, 2: 300_000, 3: 6_000}
_ITERATIONS = 300  # ten times the usual number


class LaplaceSolver:
    """For a symmetric, positive definite `matrix` of a mesh in some `dimension`."""

    def __init__(self, matrix: Sparse, dimension: int) -> None:
        self._scale = matrix.diagonal() ** -0.5
        scaling = sparse.diags_array(self._scale)
        self._matrix = sparse.csr_array(scaling @ matrix @ scaling)
        self._factors: SuperLU[np.float64] | None = None
        self.iterations = 0
        large = matrix.shape[0] > _LARGEST_DIRECT[dimension]
        self._cycle = _multigrid(self._matrix, 1 / self._scale) if large else None

    def norm(self, rhs: Array) -> float:
        return float(np.linalg.norm(self._scale * rhs))

    def solve(self, rhs: Array, tolerance: float) -> Array:
        """The residual's `norm` is at most the `tolerance`."""
        if not rhs.any():
            return np.zeros(len(rhs))
        if self._cycle is not None:
            solution, failed = cg(
                self._matrix,
                self._scale * rhs,
                rtol=1e-13,
                atol=tolerance,
                maxiter=_ITERATIONS,
                M=self._cycle,
                callback=self._count,
            )
            if not failed:
                return self._scale * solution
            self._cycle = None
        if self._factors is None:
            self._factors = superlu(self._matrix.tocsc(), "MMD_AT_PLUS_A")
        return self._scale * self._factors.solve(self._scale * rhs)

    def _count(self, _: Array) -> None:
        self.iterations += 1


class Multigrid:
    """Conjugate gradients with PyAMG's multigrid, as a `Definite` solver for one process."""

    def __init__(self, matrix: Sparse, width: int) -> None:
        self._solver, self._matrix, self._width = LaplaceSolver(matrix, 3), matrix, width
        self.iterations = self.solves = 0

    def solve(self, x: Array, guess: Array, tolerance: float) -> None:
        self.solves += 1
        solver, size = self._solver, self._matrix.shape[0] * self._width
        parts, starts = (v[:size].reshape(-1, self._width).T for v in (x, guess))
        if np.isfinite(whole := np.linalg.norm([solver.norm(part) for part in parts])):
            for part, start in zip(parts, starts, strict=True):
                part[:] = start + solver.solve(
                    part - self._matrix @ start, tolerance * float(whole)
                )
        self.iterations = solver.iterations


def _multigrid(matrix: Sparse, level: Array) -> "LinearOperator[np.float64]":
    """One V-cycle. The `level` is the vector that the matrix nearly takes to zero."""
    import pyamg

    numbers = (matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32))
    levels = pyamg.smoothed_aggregation_solver(
        sparse.csr_matrix((matrix.data, *numbers)),
        B=level[:, None].copy(),
        strength=("classical", {"theta": 0.5, "norm": "min"}),
        smooth=("jacobi", {"weighting": "local", "filter_entries": True}),
        max_coarse=500,
    ).levels
    # PyAMG's own cycle takes three times as long. This one makes two passes over each matrix.
    steps = [(_Triangles(own.A), own.R.tocsr(), own.P.tocsr()) for own in levels[:-1]]
    coarsest = superlu(levels[-1].A.tocsc())

    def cycle(rhs: Array, depth: int = 0) -> Array:
        if depth == len(steps):
            return coarsest.solve(rhs)
        matrix, restriction, prolongation = steps[depth]
        x = np.zeros(len(rhs))
        _sweep(*matrix.lower, matrix.diagonal, rhs, x, False)
        x += prolongation @ cycle(restriction @ -(matrix.above @ x), depth + 1)
        _sweep(*matrix.upper, matrix.diagonal, rhs - matrix.below @ x, x, True)
        return x

    return LinearOperator(matrix.shape, cycle, dtype=np.float64)


class _Triangles:
    def __init__(self, matrix: Sparse) -> None:
        self.below, self.above = sparse.tril(matrix, -1, "csr"), sparse.triu(matrix, 1, "csr")
        self.lower, self.upper = ((m.indptr, m.indices, m.data) for m in (self.below, self.above))
        self.diagonal = matrix.diagonal()


@compiled
def _sweep(
    indptr: Indices,
    indices: Indices,
    data: Array,
    diagonal: Array,
    rhs: Array,
    x: Array,
    back: bool,
) -> None:
    """Solve with a triangle and the diagonal, which is Gauss and Seidel's sweep."""
    for k in range(len(x)):
        i = len(x) - 1 - k if back else k
        total = rhs[i]
        for entry in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            total -= data[entry] * x[np.uint64(indices[entry])]
        x[i] = total / diagonal[i]
