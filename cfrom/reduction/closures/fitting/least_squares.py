"""The linear least-squares fit of some terms to a stress."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.reduction.closures.fitting.training import Training

# Regularisation strengths to try, against the size of the coefficients. They run from one that
# leaves nothing of the terms to one that is lost in round-off once it is squared.
STRENGTHS = tuple(10.0 ** (-k / 2) for k in range(-2, 17))


def least_squares(data: Training, terms: Array, target: Array, ridge: float = 0.0) -> Array:
    """The combinations of `terms` that come nearest to the columns of `target` (k, rows).

    They are given as weights (rows, features) for `Polynomial.plus`. The fit is by the SVD, since
    the normal equations can be singular. `ridge` is the strength of a Tikhonov regularisation.
    """
    left, sizes, right = np.linalg.svd(data.features @ terms.T, full_matrices=False)
    damping = (ridge * data.size) ** 2 * len(left)
    inverse = np.divide(sizes, sizes**2 + damping, out=0 * sizes, where=sizes > 1e-11 * sizes[0])
    return (target.T @ left * inverse) @ right @ terms
