"""The right-hand side of every ROM, and of its outputs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array


def monomials(z: Array) -> Array:
    """The products z_j z_k with j <= k, row by row. As z_0 = 1, the first n of them are z."""
    j, k = np.triu_indices(z.shape[-1])
    return z[..., j] * z[..., k]


@dataclass(frozen=True, eq=False)
class Polynomial:
    """`linear @ z + viscosity * viscous @ z + quadratic(z, z)`, for coordinates z = (1, s, a).

    The shapes are (rows, n), (rows, n) and (rows, n, n). In the last, the middle index carries.
    """

    linear: Array
    viscous: Array
    quadratic: Array

    def __call__(self, z: Array, viscosity: float | Array) -> Array:
        """Values (k, rows) at `z` (k, n), for one viscosity or for one at each."""
        return monomials(z) @ self.packed.T + np.reshape(viscosity, (-1, 1)) * (z @ self.viscous.T)

    def __getitem__(self, rows: slice) -> "Polynomial":
        return Polynomial(self.linear[rows], self.viscous[rows], self.quadratic[rows])

    @cached_property
    def packed(self) -> Array:
        """The weights of the monomials, without the viscous part."""
        size = self.linear.shape[1]
        j, k = np.triu_indices(size)
        weights = self.quadratic[:, j, k] + (j != k) * self.quadratic[:, k, j]
        weights[:, :size] += self.linear
        return np.ascontiguousarray(weights)

    @cached_property
    def symmetric(self) -> Array:
        """The symmetric T (rows, n, n) with which the part that is not viscous is z' T z."""
        tensor = self.quadratic.copy()
        tensor[:, 0] += self.linear
        return np.ascontiguousarray(tensor + tensor.swapaxes(1, 2)) / 2

    def with_viscous_input(self, place: int) -> "Polynomial":
        """The same, with the viscosity as one more coordinate at this `place` in z."""
        linear, viscous = (
            np.insert(part, place, 0, axis=1) for part in (self.linear, self.viscous)
        )
        quadratic = np.insert(np.insert(self.quadratic, place, 0, axis=1), place, 0, axis=2)
        quadratic[:, place] = viscous
        return Polynomial(linear, 0 * viscous, quadratic)

    def weights(self, viscosity: float) -> Array:
        """The weights (rows, monomials) that give the whole polynomial at one viscosity."""
        weights = self.packed.copy()
        weights[:, : self.viscous.shape[1]] += viscosity * self.viscous
        return weights

    def jacobians(self, z: Array, viscosity: float, first: int) -> Array:
        """The derivatives (k, rows, n - first) at `z` (k, n), by the coordinates from `first`."""
        both = (self.quadratic + self.quadratic.swapaxes(1, 2))[:, first:].copy()
        both[..., 0] += (self.linear + viscosity * self.viscous)[:, first:]
        return np.tensordot(z, both, (1, 2))

    def plus(self, weights: Array) -> "Polynomial":
        """This plus `weights` (rows, features) of the monomials, and then of viscosity * z."""
        size = self.linear.shape[1]
        j, k = np.triu_indices(size)
        quadratic = self.quadratic.copy()
        quadratic[:, j[size:], k[size:]] += weights[:, size : len(j)]
        return Polynomial(
            self.linear + weights[:, :size], self.viscous + weights[:, len(j) :], quadratic
        )

    def mapped(self, rows: Array, columns: Array) -> "Polynomial":
        """z -> rows @ self(columns @ z)"""
        quadratic = np.tensordot(rows, columns.T @ self.quadratic @ columns, 1)
        return Polynomial(rows @ self.linear @ columns, rows @ self.viscous @ columns, quadratic)
