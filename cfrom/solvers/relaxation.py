"""A definite matrix that is preconditioned by symmetric Gauss-Seidel sweeps, as one operator.

Scaled to a diagonal of ones, the matrix is A = I + L + L' + R. The rows that only this process has
come first, and L is their lower triangle, with their columns in the other rows. R couples the rows
that processes share, which take no part in the sweeps. The operator (I + L)^-1 A (I + L')^-1 costs
one sweep each way, and no product with A (Eisenstat, 1981). The components of a vector lie in the
lanes of a register, so that one read of the matrix serves them all.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse, inlined, uncounted
from cfrom.core.lanes import LANES, lane, load, spread, store
from cfrom.core.sharing import Sharing
from cfrom.solvers.slices import Rows, Width, compressed

_u = np.uint64


class _Sweeps(NamedTuple):
    """The first `inner` rows are this process's alone, and it owns the first `owned`.

    `upper` has L' in the inner rows, and R in the others. `t` and `w` have all the lanes of a row.
    """

    lower: Rows
    upper: Rows
    inner: int
    owned: int
    order: Indices
    scale: Array
    t: Array
    w: Array


class Relaxed:
    """The operator for this process's share of a `matrix`, on vectors of `width` components.

    Its own vectors have the rows in this `order`, which ends with the ghosts, and then some room.
    """

    def __init__(self, matrix: Sparse, sharing: Sharing, width: int) -> None:
        shared = sharing.add(np.ones(len(sharing.owns), np.int32)) > 1
        self.order = order = np.argsort(shared + 2 * ~sharing.owns, kind="stable")
        inner, scale = int((~shared).sum()), sharing.add(matrix.diagonal())[order] ** -0.5
        own = (matrix[order][:, order] if shared.any() else matrix).tocoo()
        values = own.data * scale[own.row] * scale[own.col]
        below = own.col < np.minimum(own.row, inner)
        lower, upper = (
            compressed(sparse.csr_array((values[kept], (own.row[kept], own.col[kept])), own.shape))
            for kept in (below, ~below & (own.row != own.col))
        )
        work = np.zeros((2, LANES * len(order)))
        self._sweeps = _Sweeps(lower, upper, inner, int(sharing.owns.sum()), order, scale, *work)
        self._width, self._entries = (0,) * width, sharing.repeat(width)
        self._scale = scale[np.argsort(order)].repeat(width)

    def size(self, rhs: Array) -> float:
        """The norm of a right-hand side, as the residuals are measured."""
        return self._entries.norm(self._scale * rhs[: len(self._scale)])

    def residual(self, rhs: Array, guess: Array, result: Array) -> None:
        """The shares of the operator's right-hand side, for what a `guess` leaves of `rhs`."""
        _residual(self._sweeps, rhs, guess, result, self._width)

    def multiply(self, x: Array, result: Array) -> None:
        """The shares of the product with full values."""
        _backward(self._sweeps, x, self._width)
        _forward(self._sweeps, x, result, self._width)

    def solution(self, x: Array, guess: Array, result: Array) -> None:
        """The solution of the matrix itself, from the `guess` and the operator's own solution."""
        _backward(self._sweeps, x, self._width)
        _correct(self._sweeps, guess, result, self._width)


@inlined
def _product(starts: Indices, columns: Indices, values: Array, i: int, x: Array) -> Any:
    """A row times the lanes of x, with two sums, since an addition takes several cycles."""
    even = odd = spread(0.0)
    entry, end = _u(starts[_u(i)]), _u(starts[_u(i + 1)])
    while entry + _u(1) < end:
        even = even + spread(values[entry]) * load(x, _u(LANES) * columns[entry])
        odd = odd + spread(values[entry + _u(1)]) * load(x, _u(LANES) * columns[entry + _u(1)])
        entry += _u(2)
    if entry < end:
        even = even + spread(values[entry]) * load(x, _u(LANES) * columns[entry])
    return even + odd


@uncounted
def _backward(sweeps: _Sweeps, x: Array, width: Width) -> None:
    """t <- (I + L')^-1 x"""
    _, (starts, columns, values), inner, _, order, _, t, _ = sweeps
    for i in range(inner, len(order)):
        store(t, _u(LANES * i), load(x, _u(len(width) * i)))
    for i in range(inner - 1, -1, -1):
        after = spread(-1.0) * _product(starts, columns, values, i, t)
        store(t, _u(LANES * i), load(x, _u(len(width) * i)) + after)


@uncounted
def _forward(sweeps: _Sweeps, x: Array, result: Array, width: Width) -> None:
    """result <- t + (I + L)^-1 (x - t + R t)"""
    (starts, columns, values), (firsts, others, links), inner, owned, order, _, t, w = sweeps
    for i in range(inner):
        found = load(x, _u(len(width) * i)) + spread(-1.0) * _product(starts, columns, values, i, w)
        store(w, _u(LANES * i), found + spread(-1.0) * load(t, _u(LANES * i)))
        for c in range(len(width)):
            result[_u(len(width) * i + c)] = lane(found, c)
    for i in range(inner, len(order)):
        found = spread(1.0 * (i < owned)) * load(t, _u(LANES * i))
        found = found + _product(firsts, others, links, i, t)
        found = found + spread(-1.0) * _product(starts, columns, values, i, w)
        for c in range(len(width)):
            result[_u(len(width) * i + c)] = lane(found, c)


@uncounted
def _residual(sweeps: _Sweeps, rhs: Array, guess: Array, result: Array, width: Width) -> None:
    """result <- (I + L)^-1 (b - L' t - R t) - t, for the scaled right-hand side b and guess t."""
    (starts, columns, values), (firsts, others, links), _, owned, order, scale, t, w = sweeps
    for i in range(len(order)):
        store(t, _u(LANES * i), spread(1 / scale[i]) * load(guess, _u(len(width) * order[i])))
    for i in range(len(order)):
        taken = _product(firsts, others, links, i, t) + _product(starts, columns, values, i, w)
        found = spread(scale[i]) * load(rhs, _u(len(width) * order[i])) + spread(-1.0) * taken
        store(w, _u(LANES * i), found)
        found = found + spread(-1.0 * (i < owned)) * load(t, _u(LANES * i))
        for c in range(len(width)):
            result[_u(len(width) * i + c)] = lane(found, c)


@uncounted
def _correct(sweeps: _Sweeps, guess: Array, result: Array, width: Width) -> None:
    order, scale, t = sweeps.order, sweeps.scale, sweeps.t
    for i in range(len(order)):
        for c in range(len(width)):
            at = _u(len(width) * order[i] + c)
            result[at] = guess[at] + scale[i] * t[_u(LANES * i + c)]
