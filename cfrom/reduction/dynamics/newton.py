"""Newton's method on a ROM's dynamics, with continuation from a state that is known."""

import numpy as np

from cfrom.core.arrays import Array, compiled
from cfrom.reduction.dynamics.dynamics import Dynamics

_CONVERGED = 1e-9  # of the state's size. The step after such a one would be round-off.
_ITERATIONS = 12
_SHORTEST = 1e-3  # share of the way, below which the branch is taken to have turned back


def root(
    dynamics: Dynamics, known: Array, inputs: Array, load: Array, scale: float
) -> Array | None:
    """The coordinates at which the rates and the `load` cancel for these `inputs`, or None.

    The root lies on the branch through the coordinates `known`. `scale` is the size of a state.
    """
    z, known = known.copy(), known.copy()  # the kernel is compiled for contiguous arrays only
    z[: len(inputs)] = inputs
    return z if _continue_to(dynamics.rates.symmetric_at(z), known, load, scale, z) else None


@compiled
def _continue_to(tensor: Array, known: Array, load: Array, scale: float, z: Array) -> bool:
    """Solve `z' tensor z + load = 0` for the last coordinates of `z`.

    The inputs and the load move from those that make `known` a root to those that are wanted, in
    one step if Newton's method takes that.
    """
    rank, size = len(load), len(z)
    first, wanted, work = size - rank, z.copy(), np.empty((rank, rank + 1))
    _linearise(tensor, np.zeros(rank), known, work)
    before, good = -work[:, rank], known.copy()
    done, stride = 0.0, 1.0
    while done < 1 and stride > _SHORTEST:
        share = min(1.0, done + stride)
        for j in range(size):
            z[j] = share * wanted[j] + (1 - share) * known[j] if j < first else good[j]
        if _newton(tensor, share * load + (1 - share) * before, scale, z, work):
            done, stride, good = share, 2 * (share - done), z.copy()
        else:
            stride = (share - done) / 4
    return done == 1


@compiled
def _newton(tensor: Array, load: Array, scale: float, z: Array, work: Array) -> bool:
    """The iteration ends once a step is no shorter than the last, as it might change branch."""
    rank, last = len(load), np.inf
    first = len(z) - rank
    for _ in range(_ITERATIONS):
        _linearise(tensor, load, z, work)
        _eliminate(work)
        step = size = 0.0
        for i in range(rank):
            z[first + i] -= work[i, rank]
            step, size = step + work[i, rank] ** 2, size + z[first + i] ** 2
        if not step < last:
            return False
        if step <= _CONVERGED**2 * (size + scale**2):
            return True
        last = step
    return False


@compiled
def _linearise(tensor: Array, load: Array, z: Array, work: Array) -> None:
    """The Jacobian, with the residual as one more column."""
    rank, size = len(load), len(z)
    for i in range(rank):
        residual = load[i]
        for j in range(size):
            half = 0.0
            for k in range(size):
                half += tensor[i, j, k] * z[k]
            residual += half * z[j]
            if j >= size - rank:
                work[i, j - size + rank] = 2 * half
        work[i, rank] = residual


@compiled
def _eliminate(work: Array) -> None:
    """Gauss's method, which leaves the solution in the last column. LAPACK's call costs more."""
    rank = len(work)
    for j in range(rank):
        pivot = j
        for i in range(j + 1, rank):
            if abs(work[i, j]) > abs(work[pivot, j]):
                pivot = i
        for k in range(j, rank + 1):
            work[j, k], work[pivot, k] = work[pivot, k], work[j, k]
        for i in range(j + 1, rank):
            factor = work[i, j] / work[j, j]
            for k in range(j, rank + 1):
                work[i, k] -= factor * work[j, k]
    for i in range(rank - 1, -1, -1):
        for k in range(i + 1, rank):
            work[i, rank] -= work[i, k] * work[k, rank]
        work[i, rank] /= work[i, i]
