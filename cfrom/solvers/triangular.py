"""Substitution with a sparse factor.

Neighbouring columns of a factor mostly share their rows. Each such run is worked on as a dense
panel, four columns at a time. That reads one list of rows for the run, and lets the inner loops
use vector instructions.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cfrom.core.arrays import Indices, compiled, inlined
from cfrom.core.lanes import prefetch

Reals = NDArray[np.floating]
_AHEAD = 768  # entries. The columns are too short for the processor to foresee what comes next.
_u = np.uint64


class Triangle:
    """A lower triangular matrix L with a unit diagonal, for vectors of one `precision`."""

    def __init__(
        self, lower: sparse.csc_array | sparse.csr_array, precision: type[np.floating] = np.float32
    ) -> None:
        lower = lower.tocsc()
        lower.sort_indices()
        runs = _find_runs(lower.indptr, lower.indices)
        lengths = np.diff(lower.indptr)[runs[:-1]]
        starts = np.r_[0, np.cumsum(lengths)]
        rows = np.arange(starts[-1]) + np.repeat(lower.indptr[runs[:-1]] - starts[:-1], lengths)
        # Unsigned indices spare the compiled loops the test for a negative one.
        runs, starts, rows = (a.astype(np.uint32) for a in (runs, starts, lower.indices[rows]))
        self._parts = (runs, starts, rows, lower.data.astype(precision, copy=False))
        self._work = np.empty(lengths.max(), precision)

    def forward(self, x: Reals) -> None:
        """x <- L^-1 x"""
        _forward(*self._parts, self._work, x)

    def backward(self, x: Reals) -> None:
        """x <- L^-T x"""
        _backward(*self._parts, self._work, x)


@compiled
def _find_runs(indptr: Indices, indices: Indices) -> Indices:
    size = len(indptr) - 1
    starts = np.ones(size + 1, np.bool_)
    for j in range(1, size):
        length = indptr[j + 1] - indptr[j]
        if indptr[j] - indptr[j - 1] == length + 1:
            starts[j] = False
            for i in range(indptr[j], indptr[j + 1]):
                starts[j] |= indices[i] != indices[i - length]
    return np.flatnonzero(starts)


@inlined
def _fetch(data: Reals, first: np.uint64, last: np.uint64, ahead: int) -> None:
    """Ask for each cache line that lies so far `ahead` of some entries."""
    for at in range(np.int64(first), np.int64(last), 64 // data.itemsize):
        prefetch(data, at + ahead)


@compiled
def _forward(
    runs: Indices, starts: Indices, rows: Indices, data: Reals, work: Reals, x: Reals
) -> None:
    at = _u(0)  # of the current column's diagonal entry in the data
    for run in range(len(runs) - 1):
        first, length = _u(starts[run]), _u(starts[run + 1] - starts[run])
        width, j = _u(runs[run + 1] - runs[run]), _u(0)
        if width == 1:
            a = x[rows[first]]
            for i in range(_u(1), length):
                x[rows[first + i]] -= data[at + i] * a
            at += length
            continue
        for i in range(length):
            work[i] = x[rows[first + i]]
        while j + _u(3) < width:
            j1, j2, j3 = j + _u(1), j + _u(2), j + _u(3)
            p = at - j  # data[p + i] is the column's entry in the panel's row i; so for q, r, s
            q = p + length - j1
            r = q + length - j2
            s = r + length - j3
            _fetch(data, at, s + length, _AHEAD)
            a = work[j]
            b = work[j1] = work[j1] - data[p + j1] * a
            c = work[j2] = work[j2] - data[p + j2] * a - data[q + j2] * b
            d = work[j3] = work[j3] - data[p + j3] * a - data[q + j3] * b - data[r + j3] * c
            for i in range(j + _u(4), length):
                work[i] -= data[p + i] * a + data[q + i] * b + data[r + i] * c + data[s + i] * d
            at, j = s + length, j + _u(4)
        while j < width:
            a = work[j]
            _fetch(data, at, at + length - j, _AHEAD)
            for i in range(j + _u(1), length):
                work[i] -= data[at - j + i] * a
            at, j = at + length - j, j + _u(1)
        for i in range(length):
            x[rows[first + i]] = work[i]


@compiled
def _backward(
    runs: Indices, starts: Indices, rows: Indices, data: Reals, work: Reals, x: Reals
) -> None:
    end = _u(len(data))  # of the current column in the data
    for run in range(len(runs) - 2, -1, -1):
        first, length = _u(starts[run]), _u(starts[run + 1] - starts[run])
        left = width = _u(runs[run + 1] - runs[run])
        if width == 1:
            end, a = end - length, np.float32(0)
            for i in range(_u(1), length):
                a += data[end + i] * x[rows[first + i]]
            x[rows[first]] -= a
            continue
        for i in range(length):
            work[i] = x[rows[first + i]]
        while left > 3:
            j, j1, j2, j3 = left - _u(4), left - _u(3), left - _u(2), left - _u(1)
            s = end - length
            r = s + j3 - length
            q = r + j2 - length
            p = q + j1 - length
            _fetch(data, p, end, -_AHEAD)
            a = b = c = d = np.float32(0)
            for i in range(left, length):
                a, b = a + data[p + i] * work[i], b + data[q + i] * work[i]
                c, d = c + data[r + i] * work[i], d + data[s + i] * work[i]
            d = work[j3] = work[j3] - d
            c = work[j2] = work[j2] - c - data[r + j3] * d
            b = work[j1] = work[j1] - b - data[q + j2] * c - data[q + j3] * d
            work[j] -= a + data[p + j1] * b + data[p + j2] * c + data[p + j3] * d
            end, left = p + j, j
        while left:
            p, a = end - length, np.float32(0)
            _fetch(data, p, end, -_AHEAD)
            for i in range(left, length):
                a += data[p + i] * work[i]
            left -= _u(1)
            work[left] -= a
            end = p + left
        for i in range(width):
            x[rows[first + i]] = work[i]
