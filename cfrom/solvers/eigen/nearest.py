"""The eigenpairs nearest to a complex shift: by ARPACK on one process, and SLEPc on several."""

import importlib.util

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from cfrom.core.arrays import Complex
from cfrom.solvers.eigen.problem import ComplexOperator, Eigenpair, Eigenproblem

COUNT = 4  # eigenpairs at each shift
_VECTORS, _RESTARTS = 30, 6
_TOLERANCE = 1e-11  # with less, a flow that amplifies much would show modes that it does not have


def can_aim(problem: Eigenproblem) -> bool:
    """Whether `nearest` serves this problem here."""
    has_library = problem.group.size == 1 or importlib.util.find_spec("slepc4py") is not None
    return problem.factorised and has_library and problem.total > 2 * _VECTORS


def nearest(problem: Eigenproblem, shift: complex, start: Complex) -> list[Eigenpair]:
    """Those of the `COUNT` nearest that converge from a `start`, the nearest first."""
    inverse = problem.complex_inverse(shift)
    if problem.group.size == 1:
        pairs = _by_arpack(inverse, start)
    else:
        from cfrom.solvers.eigen.slepc import dominant

        pairs = dominant(problem, inverse, start, (COUNT, _VECTORS, _RESTARTS), _TOLERANCE)
    pairs = sorted(pairs, key=lambda pair: -abs(pair.value))[:COUNT]
    return [Eigenpair(shift - shift / image, vector) for image, vector in pairs]


def _by_arpack(inverse: ComplexOperator, start: Complex) -> list[Eigenpair]:
    operator = LinearOperator((len(start),) * 2, inverse, dtype=np.complex128)
    try:
        images, vectors = eigs(
            operator, COUNT, v0=start, ncv=_VECTORS, maxiter=_RESTARTS, tol=_TOLERANCE
        )
    except ArpackNoConvergence as error:
        images, vectors = (a.astype(complex) for a in (error.eigenvalues, error.eigenvectors))
    return [*map(Eigenpair, images, vectors.T)]
