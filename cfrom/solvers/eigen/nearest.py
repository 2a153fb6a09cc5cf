"""The eigenpair nearest to a complex shift: by ARPACK on one process, and SLEPc on several."""

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from cfrom.core.arrays import Complex
from cfrom.solvers.eigen.problem import ComplexOperator, Eigenpair, Eigenproblem

_VECTORS, _RESTARTS = 10, 20
_TOLERANCE = 1e-8  # of the eigenvalue's distance from the shift, which is itself small


def can_aim(problem: Eigenproblem) -> bool:
    """Whether `nearest` serves this problem here."""
    if problem.complex_cost == np.inf or problem.total < 4 * _VECTORS:
        return False
    try:
        if problem.group.size > 1:
            import cfrom.solvers.eigen.slepc  # noqa: F401
    except ImportError:
        return False
    return True


def nearest(problem: Eigenproblem, shift: complex, start: Complex) -> Eigenpair | None:
    """The pair, if it converges from a `start`."""
    inverse = problem.complex_inverse(shift)
    if problem.group.size == 1:
        found = _by_arpack(inverse, start)
    else:
        from cfrom.solvers.eigen.slepc import dominant

        found = dominant(problem, inverse, start, (_VECTORS, _RESTARTS), _TOLERANCE)
    return found and Eigenpair(shift - shift / found.value, found.vector)


def _by_arpack(inverse: ComplexOperator, start: Complex) -> Eigenpair | None:
    operator = LinearOperator((len(start),) * 2, inverse, dtype=np.complex128)
    try:
        images, vectors = eigs(
            operator, 1, v0=start, ncv=_VECTORS, maxiter=_RESTARTS, tol=_TOLERANCE
        )
    except ArpackNoConvergence:
        return None
    return Eigenpair(images[0], vectors[:, 0])
