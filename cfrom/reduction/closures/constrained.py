"""The stress fit under the physical constraints of Mohebujjaman, Rebholz and Iliescu."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.reduction.closures.fitting.ansatz import STRENGTHS, carrier, linear_terms, products
from cfrom.reduction.closures.fitting.selection import simplest_good
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.rom.model import ReducedModel

_ITERATIONS = 1500  # stopping here costs some accuracy, but never a constraint


def constrained(
    rom: ReducedModel, data: Training, *, strength: float | None = None
) -> ReducedModel:
    """G ~ c + A a + B(a, a), with a . A a <= 0 and a . B(a, a) = 0 for every a.

    `strength` is the Tikhonov regularisation of B.
    """
    problem = _Problem(rom, data)
    if strength is not None:
        return problem.solve(strength)
    return simplest_good(data, map(problem.solve, STRENGTHS[:10]))[0]


class _Problem:
    """A convex problem, solved by alternating a least-squares step with a projection (ADMM).

    The answer is the projection's, so the constraints hold to round-off at any iteration.
    """

    def __init__(self, rom: ReducedModel, data: Training) -> None:
        self._rom, self._data, rank = rom, data, rom.rank
        self._pairs = first, second = np.triu_indices(rank)
        self._mixed = np.where(first == second, 1, 2**0.5)
        self._linear = linear_terms(data)
        self._split = len(self._linear)
        pairs = products(data, first + data.inputs, second + data.inputs) * self._mixed[:, None]
        self._terms = np.r_[self._linear, pairs]
        self._values = data.features @ self._terms.T / (data.size * len(data.z) ** 0.5)
        self._target = data.stress / (data.size * len(data.z) ** 0.5)
        self._weights = np.zeros((rank, len(self._terms)))
        # A flipped lift would flip the sign of the linear term that it multiplies.
        self._sign = np.sign(data.z[0, carrier(data)])

    def solve(self, strength: float) -> ReducedModel:
        ridge = np.where(np.arange(len(self._terms)) < self._split, 0, strength**2)
        squares, vectors = np.linalg.eigh(self._values.T @ self._values + np.diag(ridge))
        known, penalty = self._target.T @ self._values, min(strength, 1.0) * 0.1
        feasible, dual = self._weights, 0 * self._weights
        for count in range(_ITERATIONS):
            free = (known + penalty * (feasible - dual)) @ vectors / (squares + penalty) @ vectors.T
            before, feasible = feasible, self._project(free + dual)
            dual = dual + free - feasible
            gap, move = np.linalg.norm(free - feasible), np.linalg.norm(feasible - before)
            if gap + move <= 1e-6 * np.linalg.norm(feasible):
                break
            if count % 25 == 24 and max(gap, move) > 5 * min(gap, move):
                factor = 2.0 if gap > move else 0.5
                penalty, dual = penalty * factor, dual / factor
        self._weights = feasible
        return self._rom.with_rates(self._rom.rates.plus(feasible @ self._terms), strength=strength)

    def _project(self, weights: Array) -> Array:
        rank, split, (first, second) = len(weights), self._split, self._pairs
        result = weights.copy()
        matrix = result[:, split - rank : split]
        gains, vectors = np.linalg.eigh(self._sign * (matrix + matrix.T) / 2)
        matrix -= self._sign * vectors * np.maximum(gains, 0) @ vectors.T
        tensor = np.empty((rank, rank, rank))
        tensor[:, first, second] = tensor[:, second, first] = weights[:, split:] / self._mixed
        tensor -= (tensor + tensor.transpose(1, 2, 0) + tensor.transpose(2, 0, 1)) / 3
        result[:, split:] = tensor[:, first, second] * self._mixed
        return result
