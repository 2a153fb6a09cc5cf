"""Coordinates in which the data, and their rates, have the size 1.

They are y = (inputs, b). Here b is the departure of a from its mean, over the fluctuation. A swept
coefficient or a measured input is given by its departure from its mean, and one that no run changes
is left out. The unit of time is the time in which b moves by 1, which for an oscillation is one
radian.
"""

from dataclasses import replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.model.polynomial import Polynomial
from cfrom.reduction.closures.fitting.ansatz import carrier
from cfrom.reduction.closures.fitting.training import Training

# Of the fluctuation. Single precision shows no less, and a fit should not settle for more.
_NOISES = (1e-3, 0.15)


class Scaling:
    """A polynomial in y is a matrix of weights (rank, monomials of y).

    Attributes:
        inputs: The number of inputs in y.
        length: The unit of b.
        frequency: The inverse of the unit of time.
        speed: The unit of a'.
        radius: The greatest |b| of the data.
        noise: The gap in b that a forecast need not beat, which is about the floor.
    """

    def __init__(self, data: Training) -> None:
        first, self._unit, swept = data.inputs, carrier(data), data.swept
        self.length = data.fluctuation
        self.frequency = data.frequency * data.size / data.fluctuation
        self.speed, size = self.length * self.frequency, data.z.shape[1]
        carried, fixed = data.z[:, self._unit], data.fixed
        varied = sorted({*swept, *data.unexplained})
        held = fixed + varied
        # z is this matrix times y.
        outward = np.diag(np.r_[np.ones(first), np.full(size - first, self.length)])
        outward[held, 0] = data.z[:, held].mean(0)
        outward[varied, varied] = data.z[:, varied].std(0)
        outward[first:, self._unit] = carried @ data.z[:, first:] / (carried @ carried)
        kept = np.delete(np.arange(size), fixed)
        self._outward, self._inward = outward[:, kept], np.linalg.inv(outward)[kept]
        self.inputs, self._swept = first - len(fixed), np.isin(kept, swept)
        self.radius = (
            float(np.linalg.norm(data.z[:, first:] - data.mean, axis=1).max()) / self.length
        )
        self.noise = self.noise_of(data)

    def noise_of(self, data: Training) -> float:
        return float(np.clip(data.floor / self.length, *_NOISES))

    def coordinates(self, z: Array) -> Array:
        """y (k, inputs + rank) for z (k, n)."""
        return z @ self._inward.T

    def weights(self, rates: Polynomial) -> Array:
        tensor = self._outward.T @ rates.symmetric @ self._outward / self.speed
        j, k = np.triu_indices(len(self._inward))
        return tensor[:, j, k] * np.where(j == k, 1, 2)

    def plus(self, rates: Polynomial, weights: Array) -> Polynomial:
        """`rates` with the polynomial of these `weights` added."""
        j, k = np.triu_indices(len(self._inward))
        tensor = np.zeros((len(weights), len(self._inward), len(self._inward)))
        tensor[:, j, k] = weights * self.speed
        return replace(rates, quadratic=rates.quadratic + self._inward.T @ tensor @ self._inward)

    @property
    def decay(self) -> Array:
        """The weights with which each b decays at the rate 1."""
        j, k = np.triu_indices(size := len(self._inward))
        return -1.0 * ((j == self._unit) & (k == np.c_[self.inputs : size]))

    def sizes(self, linear: float, quadratic: float) -> Array:
        """For each monomial, `linear` or `quadratic` as its kind is, or zero if it is barred.

        A few runs can't show the effect of a product of two swept coefficients.
        """
        j, k = np.triu_indices(len(self._inward))
        # With root 2 on the mixed products, the weights' norm is that of the symmetric tensor.
        sizes = np.where(j == self._unit, linear, quadratic) * np.where(j == k, 1, 2**0.5)
        return sizes * (j >= self._unit) * ~(self._swept[j] & self._swept[k])
