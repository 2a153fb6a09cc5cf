"""Array types, and the compiler for the loops over them."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cfrom.core.kernel_cache import cache_on_disk

Array = NDArray[np.float64]
Complex = NDArray[np.complex128]
Single = NDArray[np.float32]
Indices = NDArray[np.integer]
Mask = NDArray[np.bool_]
Sparse = sparse.csr_array
_Function = TypeVar("_Function", bound=Callable[..., Any])

# All of fast-math except the promise that no NaN or infinity occurs: blow-ups must be seen.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def compiled(function: _Function) -> _Function:
    """Compile with Numba, cached on disk wherever a folder can be written."""
    return _compile(function)


def inlined(function: _Function) -> _Function:
    """Compile into each caller, for a function so short that the call would cost as much."""
    return _compile(function, inline="always")


def uncounted(function: _Function) -> _Function:
    """Compile a loop that makes no array, without counting the references to those that it has.

    Numba would count them at each call in the loop, which can take longer than the call.
    """
    return _compile(function, _nrt=False)


def _compile(function: _Function, **options: object) -> _Function:
    options |= {"fastmath": _FAST_MATH, "nogil": True, "error_model": "numpy"}
    kernel = numba.njit(**options, no_cfunc_wrapper=True)(function)
    cache_on_disk(kernel, function)
    return cast(_Function, kernel)


@compiled
def dot(a: Array, b: Array) -> float:
    """The dot product without BLAS, whose threads take longer to wake than this sum takes."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


def block_diagonal(first: Array, second: Array) -> Array:
    """The block-diagonal matrix of two blocks, either of which may have no rows."""
    (rows, columns), (below, beside) = first.shape, second.shape
    return np.block([[first, np.zeros((rows, beside))], [np.zeros((below, columns)), second]])


def embedded(matrix: Sparse, first: int, rows: int) -> Sparse:
    """A matrix of so many `rows` that has those of `matrix` from the `first` on, and else zeros."""
    pads = (first, rows - first - matrix.shape[0])
    starts = np.pad(matrix.indptr, pads, "edge")
    return sparse.csr_array((matrix.data, matrix.indices, starts), (rows, matrix.shape[1]))


def with_columns(matrix: Sparse, columns: int) -> Sparse:
    """A matrix of so many `columns`, whose first ones are those of `matrix`."""
    return sparse.csr_array(
        (matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], columns)
    )
