"""Conjugate gradients for an operator that is a function: SciPy's, or PETSc's among processes."""

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from cfrom.core.arrays import Array
from cfrom.core.sharing import Sharing

Operator = Callable[[Array], Array]


class _Converged(Exception):
    pass


def conjugate_gradients(
    sharing: Sharing,
    multiply: Operator,
    precondition: Operator,
    rhs: Array,
    tolerances: tuple[float, float],
    limit: int,
) -> Array | None:
    """The solution, or None if `limit` iterations do not reach it.

    `multiply` takes full values to shares, such as the `rhs` is, and `precondition` takes shares to
    full values. The relative and the absolute one of the `tolerances` are for the root of r' P r,
    where r is the residual and P the preconditioner.
    """
    solve = _with_scipy if sharing.group.size == 1 else _with_petsc
    return solve(sharing, multiply, precondition, rhs, tolerances, limit)


def _with_scipy(
    _: Sharing,
    multiply: Operator,
    precondition: Operator,
    rhs: Array,
    tolerances: tuple[float, float],
    limit: int,
) -> Array | None:
    """SciPy's own test is on the plain norm, so the preconditioner ends the iteration."""
    solution, sizes = np.zeros(len(rhs)), list[float]()

    def tested(residual: Array) -> Array:
        sizes.append(float(residual @ (step := precondition(residual))))
        if not sizes[-1] > max(tolerances[0] ** 2 * sizes[0], tolerances[1] ** 2):
            raise _Converged
        return step

    matrix, inverse = (LinearOperator((len(rhs),) * 2, f, dtype=float) for f in (multiply, tested))
    keep = partial(np.copyto, solution)
    with contextlib.suppress(_Converged):
        if cg(matrix, rhs, rtol=0, maxiter=limit, M=inverse, callback=keep)[1]:
            return None
    return solution


class _Shell:
    """A function of the local entries, as PETSc's matrix or preconditioner on the owned ones."""

    def __init__(self, sharing: Sharing, function: Operator) -> None:
        self._owns, self._function = sharing.owns, function
        self.error: Exception | None = None

    def mult(self, _: object, x: Any, y: Any) -> None:
        local = np.zeros(len(self._owns))
        local[self._owns] = x.array_r
        try:
            y.array[:] = self._function(local)[self._owns]
        except Exception as error:  # PETSc would put one of its own in its place
            self.error = error
            raise

    apply = mult


def _with_petsc(
    sharing: Sharing,
    multiply: Operator,
    precondition: Operator,
    rhs: Array,
    tolerances: tuple[float, float],
    limit: int,
) -> Array | None:
    from cfrom.solvers.library import PETSc, communicator

    comm, sizes = communicator(sharing.group), (int(sharing.owns.sum()), sharing.total)
    product = _Shell(sharing, lambda x: sharing.add(multiply(sharing.add(x))))
    inverse, operator = _Shell(sharing, precondition), PETSc.Mat()
    operator.createPython([sizes] * 2, product, comm).setUp()
    ksp, (x, b) = PETSc.KSP().create(comm), operator.createVecs()
    ksp.setOperators(operator)
    ksp.setType("cg")
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    ksp.setTolerances(tolerances[0], max(tolerances[1], 1e-300), 1e300, limit)
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(inverse)
    b.array[:] = sharing.add(rhs)[sharing.owns]
    try:
        ksp.solve(b, x)
    except PETSc.Error as error:
        raise product.error or inverse.error or error from None
    solution = np.zeros(len(rhs))
    solution[sharing.owns] = x.array_r
    # PETSc also stops if round-off has made r' P r negative, and then nothing is left to do.
    failed = ksp.getConvergedReason() < 0 and ksp.getIterationNumber() >= limit
    for part in (ksp, operator, x, b):
        part.destroy()
    return None if failed else sharing.add(solution)
