"""Sparse matrices in slices of four rows, whose products run in vector registers.

A slice lists each column that any of its rows has, with four values. So one read of the matrix
serves four rows and all the components of a vector. A substitution is such a product too: with the
inverse of its diagonal block multiplied in, a slice of a factor gives its four unknowns from the
earlier ones and its own right-hand side.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse, compiled
from cfrom.core.lanes import LANES, lane, load, spread, store

Rows = tuple[Indices, Indices, Array]  # a matrix in compressed rows, for one with few entries
Width = tuple[int, ...]  # as long as a vector has components: Numba compiles for that length
_u = np.uint64


class Slices(NamedTuple):
    """Slice i has `columns[starts[i] : starts[i + 1]]`, and gives the rows from `rows[i]` on."""

    rows: Indices
    starts: Indices
    columns: Indices
    values: Array


def padded(size: int) -> int:
    """The length of a result with `size` rows, in whole slices."""
    return size + -size % LANES


def sliced(matrix: Sparse, solving: bool = False, backward: bool = False) -> Slices:
    """The matrix's slices, or if `solving`, those that solve with it in place.

    For that it is lower triangular, or upper triangular if they are to run `backward`.
    """
    rows = np.arange(0, matrix.shape[0], LANES, dtype=np.uint32)[:: -1 if backward else 1].copy()
    pattern = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False)
    starts, columns, values = _slice(rows, *pattern, matrix.data, matrix.shape[1])
    if solving:
        _invert_diagonal(rows, starts, columns, values)
    return Slices(rows, starts, columns, values)


def no_slices() -> Slices:
    return sliced(sparse.csr_array((0, 0)))


@compiled
def multiply(
    matrix: Slices, x: Array, result: Array, width: Width, also: tuple[Array, Array] | None = None
) -> None:
    """result <- A x for each component of x (columns * width,). The two may be one array.

    The same read of A may `also` serve a scalar and its result.
    """
    rows, starts, columns, values = matrix
    size, scalar = _u(len(width)), x if also is None else also[0]
    for i in range(len(rows)):
        # Two sums for each component, since an addition takes several cycles.
        a = b = c = d = e = f = g = h = spread(0.0)
        for pair in range(starts[i], starts[i + 1], _u(2)):
            entry = _u(pair)
            v, j = load(values, _u(LANES) * entry), size * columns[entry]
            w, k = load(values, _u(LANES) * entry + _u(LANES)), size * columns[entry + _u(1)]
            a, d = a + v * spread(x[j]), d + w * spread(x[k])
            if len(width) > 1:
                b, e = b + v * spread(x[j + _u(1)]), e + w * spread(x[k + _u(1)])
            if len(width) > 2:
                c, f = c + v * spread(x[j + _u(2)]), f + w * spread(x[k + _u(2)])
            if also is not None:
                g = g + v * spread(scalar[columns[entry]])
                h = h + w * spread(scalar[columns[entry + _u(1)]])
        a, b, c = a + d, b + e, c + f
        if also is not None:
            store(also[1], rows[i], g + h)
        for row in range(LANES):
            at = size * (rows[i] + _u(row))
            result[at] = lane(a, row)
            if len(width) > 1:
                result[at + _u(1)] = lane(b, row)
            if len(width) > 2:
                result[at + _u(2)] = lane(c, row)


@compiled
def multiply_transposed(matrix: Slices, x: Array, result: Array, work: Array) -> None:
    """result <- A' x. The `work` has room for four results."""
    rows, starts, columns, values = matrix
    work.fill(0.0)
    for i in range(len(rows)):
        part = load(x, rows[i])
        for entry in range(starts[i], starts[i + 1]):
            at = _u(LANES) * columns[entry]
            store(work, at, load(work, at) + part * load(values, _u(LANES) * _u(entry)))
    for j in range(len(result)):
        at = _u(LANES * j)
        result[j] = work[at] + work[at + _u(1)] + work[at + _u(2)] + work[at + _u(3)]


def compressed(matrix: Sparse) -> Rows:
    """Unsigned indices spare the loops the test for a negative one."""
    starts, columns = matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32)
    return starts, columns, matrix.data.astype(float)


@compiled
def add_rows(matrix: Rows, x: Array, factor: float, result: Array) -> None:
    """result += factor A x"""
    starts, columns, values = matrix
    for i in range(len(starts) - 1):
        total = 0.0
        for entry in range(starts[i], starts[i + 1]):
            total += values[entry] * x[columns[entry]]
        result[i] += factor * total


@compiled
def subtract_columns(transposed: Rows, x: Array, result: Array) -> None:
    """result -= A x, for an x with many zeros."""
    starts, rows, values = transposed
    for j in range(len(x)):
        if x[j]:
            for entry in range(starts[j], starts[j + 1]):
                result[rows[entry]] -= values[entry] * x[j]


@compiled
def _slice(
    rows: Indices, indptr: Indices, indices: Indices, data: Array, count: int
) -> tuple[Indices, Indices, Array]:
    """Each slice has an even number of columns, so the first may be a filler of zeros."""
    starts, place, size = np.zeros(len(rows) + 1, np.uint64), np.full(count, -1), len(indptr) - 1
    for i in range(len(rows)):
        found = 0
        for entry in range(indptr[rows[i]], indptr[min(rows[i] + LANES, size)]):
            found += place[indices[entry]] != i
            place[indices[entry]] = i
        starts[i + 1] = starts[i] + _u(found + found % 2)
    columns = np.zeros(starts[-1], np.uint32)
    values = np.zeros(LANES * len(columns))
    place.fill(-1)
    for i in range(len(rows)):
        first = at = np.int64(starts[i])
        for row in range(rows[i], min(rows[i] + LANES, size)):
            for entry in range(indptr[row], indptr[row + 1]):
                if place[indices[entry]] < first:
                    place[indices[entry]], columns[at], at = at, indices[entry], at + 1
                values[LANES * place[indices[entry]] + row - rows[i]] += data[entry]
        if at < np.int64(starts[i + 1]):
            columns[at] = columns[first]
    return starts, columns, values


@compiled
def _invert_diagonal(rows: Indices, starts: Indices, columns: Indices, values: Array) -> None:
    """[T, R] becomes [T^-1, -T^-1 R], where T is a slice's triangle on the diagonal."""
    block, inverse, old = np.empty((LANES, LANES)), np.empty((LANES, LANES)), np.empty(LANES)
    for i in range(len(rows)):
        span, first = range(np.int64(starts[i]), np.int64(starts[i + 1])), np.int64(rows[i])
        block.fill(0.0)
        inverse.fill(0.0)
        for entry in span:
            own = columns[entry] - first
            for row in range(LANES):
                if 0 <= own < LANES:
                    block[row, own] += values[LANES * entry + row]
        for row in range(LANES):
            inverse[row, row] = 1 / block[row, row] if block[row, row] else 0.0
        for pivot in range(LANES):
            for row in range(LANES):
                if row != pivot and block[row, pivot]:
                    ratio = block[row, pivot] / block[pivot, pivot]
                    for k in range(LANES):
                        inverse[row, k] -= (
                            ratio * inverse[pivot, k] * block[pivot, pivot] / block[row, row]
                        )
                        block[row, k] -= ratio * block[pivot, k]
        for entry in span:
            own, filled = columns[entry] - first, False
            for k in range(LANES):
                old[k] = values[LANES * entry + k]
                filled |= old[k] != 0
            for row in range(LANES):
                total = 0.0
                for k in range(LANES):
                    total -= inverse[row, k] * old[k]
                inside = filled and 0 <= own < LANES
                values[LANES * entry + row] = inverse[row, own] if inside else total
