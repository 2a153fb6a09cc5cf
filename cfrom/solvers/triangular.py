"""Substitution with a sparse factor.

Neighbouring columns of a factor mostly share their rows. Each such run is worked on as a dense
panel, which reads one list of rows for the run and lets the inner loops use vector instructions.
"""

import numpy as np

from cfrom.core.arrays import Array, Sparse, compiled


class Triangle:
    """A lower triangular matrix L with a unit diagonal, kept in single precision."""

    def __init__(self, lower: Sparse) -> None:
        lower = lower.tocsc()
        lower.sort_indices()
        runs = _find_runs(lower.indptr, lower.indices)
        lengths = np.diff(lower.indptr)[runs[:-1]]
        starts = np.r_[0, np.cumsum(lengths)]
        rows = np.arange(starts[-1]) + np.repeat(lower.indptr[runs[:-1]] - starts[:-1], lengths)
        # Unsigned indices spare the compiled loops the test for a negative one.
        runs, starts, rows = (a.astype(np.uint32) for a in (runs, starts, lower.indices[rows]))
        self._parts = (runs, starts, rows, lower.data.astype(np.float32))
        self._work = np.empty(lengths.max())

    def forward(self, x: Array) -> None:
        """x <- L^-1 x"""
        _forward(*self._parts, self._work, x)

    def backward(self, x: Array) -> None:
        """x <- L^-T x"""
        _backward(*self._parts, self._work, x)


@compiled
def _find_runs(indptr: Array, indices: Array) -> Array:
    size = len(indptr) - 1
    starts = np.ones(size + 1, np.bool_)
    for j in range(1, size):
        length = indptr[j + 1] - indptr[j]
        if indptr[j] - indptr[j - 1] == length + 1:
            starts[j] = False
            for i in range(indptr[j], indptr[j + 1]):
                starts[j] |= indices[i] != indices[i - length]
    return np.flatnonzero(starts)


@compiled
def _forward(runs: Array, starts: Array, rows: Array, data: Array, work: Array, x: Array) -> None:
    u = np.uint64
    at = u(0)  # of the current column's diagonal entry in the data
    for run in range(len(runs) - 1):
        first, length = u(starts[run]), u(starts[run + 1] - starts[run])
        width, c = u(runs[run + 1] - runs[run]), u(0)
        if width == 1:
            value = x[rows[first]]
            for i in range(u(1), length):
                x[rows[first + i]] -= data[at + i] * value
            at += length
            continue
        for i in range(length):
            work[i] = x[rows[first + i]]
        while c + u(1) < width:
            one, two = at - c, at + length - c - c - u(1)
            a = work[c]
            b = work[c + u(1)] = work[c + u(1)] - data[at + u(1)] * a
            for i in range(c + u(2), length):
                work[i] -= data[one + i] * a + data[two + i] * b
            at, c = two + length, c + u(2)
        if c < width:
            a = work[c]
            for i in range(c + u(1), length):
                work[i] -= data[at - c + i] * a
            at += length - c
        for i in range(length):
            x[rows[first + i]] = work[i]


@compiled
def _backward(runs: Array, starts: Array, rows: Array, data: Array, work: Array, x: Array) -> None:
    u = np.uint64
    end = u(len(data))  # of the current column in the data
    for run in range(len(runs) - 2, -1, -1):
        first, length = u(starts[run]), u(starts[run + 1] - starts[run])
        left = u(runs[run + 1] - runs[run])
        if left == 1:
            end -= length
            a = 0.0
            for i in range(u(1), length):
                a += data[end + i] * x[rows[first + i]]
            x[rows[first]] -= a
            continue
        for i in range(length):
            work[i] = x[rows[first + i]]
        while left > 1:
            c = left - u(2)
            two = end - length
            one = two + c + u(1) - length
            a = b = 0.0
            for i in range(left, length):
                a += data[one + i] * work[i]
                b += data[two + i] * work[i]
            b = x[rows[first + c + u(1)]] = work[c + u(1)] = work[c + u(1)] - b
            x[rows[first + c]] = work[c] = work[c] - a - data[one + c + u(1)] * b
            end, left = one + c, c
        if left:
            end -= length
            a = 0.0
            for i in range(u(1), length):
                a += data[end + i] * work[i]
            x[rows[first]] -= a
