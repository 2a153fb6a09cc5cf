"""What a term becomes on a reduced space: the form of every ROM's rates and outputs."""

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
    """`linear @ z + quadratic(z, z)`, for n coordinates z of which the first is 1.

    The shapes are (rows, n) and (rows, n, n). The middle index of `quadratic` belongs to the
    field that carries, or to the coefficient that multiplies.
    """

    linear: Array
    quadratic: Array

    @classmethod
    def zero(cls, rows: int, size: int) -> "Polynomial":
        return cls(np.zeros((rows, size)), np.zeros((rows, size, size)))

    def __call__(self, z: Array) -> Array:
        """The values (k, rows) at `z` (k, n)."""
        return monomials(z) @ self.packed.T

    def __getitem__(self, rows: slice) -> "Polynomial":
        return Polynomial(self.linear[rows], self.quadratic[rows])

    def __add__(self, other: "Polynomial") -> "Polynomial":
        return Polynomial(self.linear + other.linear, self.quadratic + other.quadratic)

    @cached_property
    def packed(self) -> Array:
        """The weights (rows, monomials) of the `monomials`."""
        size = self.linear.shape[1]
        j, k = np.triu_indices(size)
        weights = self.quadratic[:, j, k] + (j != k) * self.quadratic[:, k, j]
        weights[:, :size] += self.linear
        return np.ascontiguousarray(weights)

    @cached_property
    def symmetric(self) -> Array:
        """The symmetric T (rows, n, n) with which the polynomial is z' T z."""
        tensor = self.quadratic.copy()
        tensor[:, 0] += self.linear
        return np.ascontiguousarray(tensor + tensor.swapaxes(1, 2)) / 2

    def jacobians(self, z: Array, first: int) -> Array:
        """The derivatives (k, rows, n - first) at `z` (k, n), by the coordinates from `first`."""
        return 2 * np.tensordot(z, self.symmetric[:, first:], (1, 2))

    def plus(self, weights: Array) -> "Polynomial":
        """This polynomial plus `weights` (rows, monomials) times the `monomials`."""
        size = self.linear.shape[1]
        j, k = np.triu_indices(size)
        quadratic = self.quadratic.copy()
        quadratic[:, j[size:], k[size:]] += weights[:, size:]
        return Polynomial(self.linear + weights[:, :size], quadratic)

    def mapped(self, rows: Array, columns: Array) -> "Polynomial":
        """The polynomial z -> rows @ self(columns @ z)."""
        quadratic = np.tensordot(rows, columns.T @ self.quadratic @ columns, 1)
        return Polynomial(rows @ self.linear @ columns, quadratic)
