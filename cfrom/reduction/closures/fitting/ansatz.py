"""The terms that a closure may add, and their least-squares fit to a stress.

A set of terms is a matrix (terms, features) over `Training.features`, scaled so that every term
has the size of the coefficients. Weights (rows, terms) times that matrix go to `Polynomial.plus`.
"""

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.reduction.closures.fitting.training import Training

# Regularisation strengths to try, against the size of the coefficients. They run from one that
# leaves nothing of the terms to one that is lost in round-off once it is squared.
STRENGTHS = tuple(10.0 ** (-k / 2) for k in range(-2, 17))


def carrier(data: Training) -> int:
    """The input that multiplies a linear closure: the weight of the one steady lift, or else 1.

    The stress is quadratic in the velocity. So when a prediction scales that lift by s, the
    closure's linear term should scale by s, and its constant term by s^2.
    """
    single = len(data.space.traces) == 1 and data.rom.space.scaled[1]
    return int(single and all(run.inputs.steady for run in data.runs))


def _active(data: Training) -> Indices:
    """The coordinates that a linear closure weighs, which are those that stand for a field.

    The first one gives the closure's constant. That is left out if the offset is zero, since the
    stress of polynomial terms then vanishes with the state. It is left out too if only the scalars
    have an offset, beside a lift that gives the constant.
    """
    active = np.diag(data.rom.masses) > 0
    if data.rom.space.scaled.any():
        active[0] = data.rom.space.energies[0, 0] > 0
    active[0] |= bool(data.rom.omitted) and not carrier(data)
    return np.flatnonzero(active)


def products(data: Training, first: Indices | int, second: Indices) -> Array:
    """The terms z_first * z_second."""
    size = data.z.shape[1]
    low, high = np.minimum(first, second), np.maximum(first, second)
    terms = np.zeros((len(low), data.features.shape[1]))
    scale = data.size ** ((low < data.inputs) * 1.0 + (high < data.inputs) - 1)
    terms[np.arange(len(low)), low * size - low * (low + 1) // 2 + high] = scale
    return terms


def linear_terms(data: Training) -> Array:
    """The modes, and a constant where there is an offset or a lift."""
    return products(data, carrier(data), _active(data))


def parametric_terms(data: Training) -> Array:
    """The linear terms times the departure from its mean of each number that the runs differ in.

    Those are the swept coefficients, and the lifts that are constant in each run, but for the
    `carrier`.
    """
    active, carried = _active(data), data.z[:, carrier(data)]
    plain = products(data, 0, active)
    terms = [plain[:0]]
    for j in data.swept:
        # The mean goes with the carrier, so a closure scales as flows of one Reynolds number do.
        mean = carried @ data.z[:, j] / (carried @ carried)
        terms.append((products(data, j, active) - mean * linear_terms(data)) / data.z[:, j].std())
    for j in range(1 + carrier(data), 1 + len(data.space.traces)):
        values = data.z[:, j]
        if np.ptp(values) > 1e-6 > max(np.ptp(run.z[:, j]) for run in data.runs):
            terms.append((products(data, j, active) - values.mean() * plain) / values.std())
    return np.concatenate(terms)


def quadratic_terms(data: Training, least: float) -> tuple[Array, Array]:
    """Combinations of products that add something to the linear terms, and how much each does.

    They are the singular vectors of what the linear terms leave of the products over the data,
    down to the size `least`. Sizes are root mean squares, against that of the coefficients.
    """
    linear = linear_terms(data)
    first, second = np.triu_indices(data.z.shape[1])
    # A prediction may set a free coefficient to anything, so a few runs must not tie it to others.
    free = {data.space.places[name] for name in data.rom.model.inputs.free}
    barred = [*data.fixed, *free.intersection(data.swept)]
    chosen = (first > carrier(data)) & ~np.isin([first, second], barred).any(0)
    first, second, count = first[chosen], second[chosen], int(chosen.sum())
    # With root 2 on the mixed products, the weights' norm is that of the symmetric tensor.
    scale = data.size ** ((first < data.inputs) * 1.0 + (second < data.inputs) - 1)
    scale *= np.where(first == second, 1, 2**0.5)
    columns = np.flatnonzero(chosen)
    known, values = data.features @ linear.T, data.features[:, columns] * scale
    explained = np.linalg.lstsq(known, values, rcond=1e-8)[0]
    _, sizes, directions = np.linalg.svd(values - known @ explained, full_matrices=False)
    sizes /= data.size * len(values) ** 0.5
    directions = directions[sizes > least].reshape(-1, count)
    terms = -(directions @ explained.T) @ linear
    terms[:, columns] += directions * scale
    return terms, sizes[sizes > least]


def least_squares(data: Training, terms: Array, target: Array, ridge: float = 0.0) -> Array:
    """The combinations of `terms` that come nearest to the columns of `target` (k, rows).

    They are given as weights (rows, features) for `Polynomial.plus`. The fit is by the SVD, since
    the normal equations can be singular. `ridge` is the strength of a Tikhonov regularisation.
    """
    left, sizes, right = np.linalg.svd(data.features @ terms.T, full_matrices=False)
    damping = (ridge * data.size) ** 2 * len(left)
    inverse = np.divide(sizes, sizes**2 + damping, out=0 * sizes, where=sizes > 1e-11 * sizes[0])
    return (target.T @ left * inverse) @ right @ terms
