"""SciPy's solver: SuperLU or LAPACK's band solver, and GMRES on an old factorisation.

A solve's time is that of reading the factor from memory, so SuperLU's is kept in single precision.
It only ever corrects a guess from a residual in double precision, so no accuracy is lost.
A solver for `repeated` solves with no guess keeps it in double precision, and substitutes once.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import lapack, solve_triangular

from cfrom.core.arrays import Array, Indices, Sparse, compiled, dot
from cfrom.core.errors import ComputationError
from cfrom.solvers.base import SINGULAR, Solver, check_superlu, superlu
from cfrom.solvers.ordering import elimination_order
from cfrom.solvers.triangular import Reals, Triangle

_Inverse = Callable[[Array], Array]
_Target = TypeVar("_Target", bound=Reals)


class SuperLu(Solver):
    _order: Indices | None = None
    _band: "_Band | None" = None

    def _load(self) -> None:
        if self.layout.dimension > 1:
            check_superlu(self._matrix.nnz)

    def _factorise(self) -> float:
        self._direct = True
        if self._order is None:
            self._order = elimination_order(self._matrix, self.layout)
        if self.layout.dimension == 1:
            self._band = self._band or _Band(self._matrix, self._order)
            self._inverse = self._band.factorise(self._matrix.data)
            return 1.0
        precision = np.float64 if self.repeated else np.float32
        self._inverse, entries = _factorise(self._matrix, self._order, self.constant, precision)
        return entries / (2 * len(self._order))

    def _substitute(self, rhs: Array, guess: Array | None) -> Array:
        if guess is None or self._band:
            return self._inverse(rhs)
        return guess + self._inverse(rhs - self._matrix @ guess)

    def _iterate(
        self, rhs: Array, tolerance: float, guess: Array | None, limit: int | None
    ) -> tuple[Array | None, int]:
        start = np.zeros(len(rhs)) if guess is None else guess
        solution, count = _gmres(self._matrix, self._inverse, rhs, start, tolerance, limit or 20)
        if solution is None and limit is None:
            self._inverse = superlu(self._matrix.tocsc()).solve
            return _gmres(self._matrix, self._inverse, rhs, start, tolerance, 10)
        return solution, count


class _Band:
    """Factorises matrices of one pattern, which is narrow in some `order`."""

    def __init__(self, matrix: Sparse, order: Indices) -> None:
        entries, self._order, self._back = matrix.tocoo(), order, np.argsort(order)
        rows, columns = self._back[entries.row], self._back[entries.col]
        self._plain = np.array_equal(order, np.arange(len(order)))
        self._width = width = int(np.abs(rows - columns).max())
        self._shape = (matrix.shape[0], 3 * width + 1)
        self._places = columns * np.int64(3 * width) + 2 * width + rows

    def factorise(self, data: Array) -> _Inverse:
        inverse = self._inverse(data)
        return inverse if self._plain else lambda rhs: inverse(rhs[self._order])[self._back]

    def _inverse(self, data: Array) -> _Inverse:
        band, width = np.zeros(self._shape), self._width
        band.ravel()[self._places] = data
        factors: list[Any]
        if width == 1 and len(band) > 2:
            *factors, status = lapack.dgttrf(band[:-1, 3], band[:, 2], band[1:, 1])
        else:
            *factors, status = lapack.dgbtrf(band.T, width, width, overwrite_ab=True)
        if status:
            raise ComputationError(SINGULAR)
        if len(factors) > 2:
            lower, diagonal, upper, fill, pivots = factors
            return lambda rhs: lapack.dgttrs(lower, diagonal, upper, fill, pivots, rhs)[0]
        return lambda rhs: lapack.dgbtrs(factors[0], width, width, rhs, factors[1])[0]


def _factorise(
    matrix: Sparse, order: Indices, symmetric: bool, precision: type[np.floating]
) -> tuple[_Inverse, int]:
    """The inverse, by L D U without pivoting, and the number of entries in the factors."""
    lu = superlu(matrix[order][:, order].tocsc(), "NATURAL")
    rows, columns = order[np.argsort(lu.perm_r)].astype(np.uint32), np.empty(len(order), np.uint32)
    columns[order] = lu.perm_c
    left, right = lu.L, lu.U
    entries, scale = left.nnz + right.nnz, 1 / right.diagonal()
    lower = upper = Triangle(left, precision)
    if not (symmetric and np.array_equal(lu.perm_r, lu.perm_c)):
        right.data *= scale[right.indices]
        upper = Triangle(right.T, precision)

    # The vectors and the pivots are scaled to near 1, so that no units can overflow them.
    unit = np.median(np.abs(scale))
    pivots = (scale / unit).astype(precision)

    def inverse(rhs: Array) -> Array:
        size = dot(rhs, rhs) ** 0.5 or 1.0
        x = _pick(rhs, rows, 1 / size, np.empty(len(rhs), precision))
        lower.forward(x)
        x *= pivots
        upper.backward(x)
        return _pick(x, columns, size * unit, np.empty(len(rhs)))

    return inverse, entries


def _gmres(
    matrix: Sparse, inverse: _Inverse, rhs: Array, start: Array, tolerance: float, limit: int
) -> tuple[Array | None, int]:
    """Minimal residuals by conjugate directions (GCR).

    SciPy's own GMRES applies the preconditioner three times more than it iterates, which would
    double the cost of a typical time step.
    """
    residual = rhs - matrix @ start if start.any() else rhs.copy()
    directions: list[Array] = []
    images: list[Array] = []
    triangle, weights = np.zeros((limit, limit)), np.zeros(limit)
    for k in range(limit):
        if not residual.any():
            return start, 0
        directions.append(inverse(residual))
        image = matrix @ directions[k]
        for j, other in enumerate(images):
            triangle[j, k] = dot(other, image)
            image -= triangle[j, k] * other
        triangle[k, k] = dot(image, image) ** 0.5
        if not 0 < triangle[k, k] < np.inf:
            break
        images.append(image / triangle[k, k])
        weights[k] = dot(images[k], residual)
        residual -= weights[k] * images[k]
        if dot(residual, residual) ** 0.5 <= tolerance:
            amounts = solve_triangular(triangle[: k + 1, : k + 1], weights[: k + 1])
            return start + sum(a * d for a, d in zip(amounts, directions, strict=True)), k + 1
    return None, limit


@compiled
def _pick(source: Reals, places: Indices, factor: float, target: _Target) -> _Target:
    for i in range(len(target)):
        target[i] = factor * source[places[i]]
    return target
