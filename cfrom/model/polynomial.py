"""What a term becomes on a reduced space: the form of every ROM's rates and outputs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array
from cfrom.model.variation import Variation


def monomials(z: Array) -> Array:
    """The products z_j z_k with j <= k, row by row. As z_0 = 1, the first n of them are z."""
    j, k = np.triu_indices(z.shape[-1])
    return z[..., j] * z[..., k]


@dataclass(frozen=True, eq=False)
class Polynomial:
    """`linear @ z + quadratic(z, z)`, for n coordinates z of which the first is 1.

    The shapes are (rows, n) and (rows, n, n). The middle index of `quadratic` belongs to the
    field that carries, or to the coefficient that multiplies.

    Over a family of shapes, a symmetric `variation` adds to `quadratic`. `packed` and `symmetric`
    leave that out, so take them from the polynomial `at` one shape.
    """

    linear: Array
    quadratic: Array
    variation: Variation | None = None

    @classmethod
    def zero(cls, rows: int, size: int) -> "Polynomial":
        return cls(np.zeros((rows, size)), np.zeros((rows, size, size)))

    def __call__(self, z: Array) -> Array:
        """The values (k, rows) at `z` (k, n)."""
        if self.variation is None:
            return monomials(z) @ self.packed.T
        return self._by_shape(z, lambda tensor, rows: np.vecdot(rows @ tensor, rows).T)

    def at(self, z: Array) -> "Polynomial":
        """The polynomial on the one shape that the coordinates `z` (n,), or their inputs, have."""
        if self.variation is None:
            return self
        return Polynomial(self.linear, self.quadratic + self.variation(z))

    def __getitem__(self, rows: slice) -> "Polynomial":
        variation = None if self.variation is None else self.variation[rows]
        return Polynomial(self.linear[rows], self.quadratic[rows], variation)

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

    def symmetric_at(self, z: Array) -> Array:
        """`at(z).symmetric`, with less work."""
        return self.symmetric if self.variation is None else self.symmetric + self.variation(z)

    def jacobians(self, z: Array, first: int) -> Array:
        """The derivatives (k, rows, n - first) at `z` (k, n), by the coordinates from `first`."""
        return self._by_shape(z, lambda own, rows: 2 * np.tensordot(rows, own[:, first:], (1, 2)))

    def plus(self, weights: Array) -> "Polynomial":
        """This polynomial plus `weights` (rows, monomials) times the `monomials`."""
        size = self.linear.shape[1]
        j, k = np.triu_indices(size)
        quadratic = self.quadratic.copy()
        quadratic[:, j[size:], k[size:]] += weights[:, size:]
        return Polynomial(self.linear + weights[:, :size], quadratic, self.variation)

    def mapped(self, rows: Array, columns: Array) -> "Polynomial":
        """The polynomial z -> rows @ self(columns @ z), on the shape that z itself has."""
        quadratic = np.tensordot(rows, columns.T @ self.quadratic @ columns, 1)
        if (variation := self.variation) is not None:
            terms = np.einsum("ij,qjkl->qikl", rows, columns.T @ variation.terms @ columns)
            variation = replace(variation, terms=terms)
        return Polynomial(rows @ self.linear @ columns, quadratic, variation)

    def _by_shape(self, z: Array, work: Callable[[Array, Array], Array]) -> Array:
        """The rows that some `work` gives for `z` (k, n), with each one's own symmetric tensor."""
        if self.variation is None or not len(z):
            return work(self.symmetric, z)
        groups = [*self.variation.basis.groups(z)]
        parts = [work(self.symmetric_at(z[rows][0]), z[rows]) for rows in groups]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)[np.argsort(np.r_[*groups])]
