"""Coordinates in which the data, and their rates, have the size 1.

They are y = (1, s, v, b). Here b is the departure of a from its mean, over the fluctuation. v is
the viscosity's departure from its mean, and is left out if all the runs have the same. The unit of
time is that in which b moves by 1, which for an oscillation is one radian.
"""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.reduction.closures.fitting.ansatz import carrier
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.rom.polynomial import Polynomial


class Scaling:
    """A polynomial in y is a matrix of weights (rank, monomials of y).

    Attributes:
        inputs: The length of (1, s, v).
        length: The unit of b.
        frequency: The inverse of the unit of time.
        speed: The unit of a'.
    """

    def __init__(self, data: Training) -> None:
        self._first, self._unit = first, unit = data.inputs, carrier(data)
        self.length, self.frequency = (
            data.fluctuation,
            data.frequency * data.size / data.fluctuation,
        )
        self.speed, size = self.length * self.frequency, data.z.shape[1]
        spread = data.viscosities.std() if np.ptp(data.viscosities) else 0.0
        carried = data.z[:, unit]
        # (1, s, viscosity, a) is this matrix times y.
        outward = np.diag(np.r_[np.ones(first), spread or 1, np.full(size - first, self.length)])
        outward[first, 0] = data.viscosities.mean()
        outward[first + 1 :, unit] = carried @ data.z[:, first:] / (carried @ carried)
        kept = np.delete(np.arange(size + 1), [] if spread else [first])
        self._outward, self._inward = outward[:, kept], np.linalg.inv(outward)[kept]
        self.inputs = first + bool(spread)

    def coordinates(self, z: Array, viscosity: float | Array) -> Array:
        """y (k, inputs + rank) for z (k, n)."""
        return np.insert(z, self._first, viscosity, axis=1) @ self._inward.T

    def weights(self, rates: Polynomial) -> Array:
        first = self._first
        tensor = np.insert(np.insert(rates.quadratic, first, 0, axis=1), first, 0, axis=2)
        tensor[:, 0] += np.insert(rates.linear, first, 0, axis=1)
        tensor[:, first] += np.insert(rates.viscous, first, 0, axis=1)
        tensor = self._outward.T @ tensor @ self._outward / self.speed
        j, k = np.triu_indices(len(self._inward))
        return tensor[:, j, k] + (j != k) * tensor[:, k, j]

    def plus(self, rates: Polynomial, weights: Array) -> Polynomial:
        """`rates` with the polynomial of these `weights` added. It must have no term in v^2."""
        first, (j, k) = self._first, np.triu_indices(len(self._inward))
        tensor = np.zeros((len(weights), len(self._inward), len(self._inward)))
        tensor[:, j, k] = weights * self.speed
        tensor = self._inward.T @ tensor @ self._inward
        viscous = np.delete(tensor[:, first] + tensor[:, :, first], first, axis=1)
        quadratic = np.delete(np.delete(tensor, first, axis=1), first, axis=2)
        return Polynomial(rates.linear, rates.viscous + viscous, rates.quadratic + quadratic)

    def sizes(self, linear: float, quadratic: float) -> Array:
        """One number for each monomial: that for its kind, or zero if a closure may not use it."""
        j, k = np.triu_indices(len(self._inward))
        # With root 2 on the mixed products, the weights' norm is that of the symmetric tensor.
        sizes = np.where(j == self._unit, linear, quadratic) * np.where(j == k, 1, 2**0.5)
        return sizes * (j >= self._unit) * ((j < self._first) | (k >= self.inputs))
