"""An array that varies with a ROM's shape, as a sum of Newton's polynomials."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array, Indices, compiled


@dataclass(frozen=True, eq=False)
class NewtonBasis:
    """Polynomials in the shape's coordinates, which have some `places` (d,) in z.

    Along each axis, the polynomial of the order k is 0 at the first k of the `knots` (d, orders),
    and 1 at the next. A row of the `orders` (terms, d) stands for the product of those.
    """

    places: Array
    knots: Array
    orders: Array

    def __call__(self, z: Array) -> Array:
        """The values (terms,) at the coordinates `z`, of which only the inputs are needed."""
        return _products(z[self._places], self.knots, self._orders)

    def groups(self, z: Array) -> Iterator[Indices | slice]:
        """The rows of `z` (k, n) that have one shape, for each of their shapes."""
        if len(z) == 1 or (len(z) and (z[:, self._places] == z[0, self._places]).all()):
            yield slice(None)
            return
        labels = np.unique(z[:, self._places], axis=0, return_inverse=True)[1].ravel()
        yield from (np.flatnonzero(labels == label) for label in np.unique(labels))

    @cached_property
    def _places(self) -> Indices:
        return self.places.astype(int)

    @cached_property
    def _orders(self) -> Indices:
        return self.orders.astype(int)


@dataclass(frozen=True, eq=False)
class Variation:
    """The sum of the `terms` (terms, ...), each times its polynomial in the `basis`."""

    basis: NewtonBasis
    terms: Array

    def __call__(self, z: Array) -> Array:
        distinct, places = self._distinct
        return (self.basis(z) @ distinct).take(places)

    def __getitem__(self, index: slice | tuple[slice, ...]) -> "Variation":
        own = index if isinstance(index, tuple) else (index,)
        return replace(self, terms=self.terms[(slice(None), *own)])

    def padded(self, count: int) -> Array:
        """The terms in a basis that has these polynomials first, and so many in all."""
        return np.r_[self.terms, np.zeros((count - len(self.terms), *self.terms.shape[1:]))]

    @cached_property
    def _distinct(self) -> tuple[Array, Indices]:
        """The time goes into reading the terms, and a symmetric tensor has most entries twice."""
        entries = np.ascontiguousarray(self.terms.reshape(len(self.terms), -1).T)
        keys = entries.view(f"V{8 * len(self.terms)}").ravel()
        _, first, places = np.unique(keys, return_index=True, return_inverse=True)
        return np.ascontiguousarray(entries[first].T), places.reshape(self.terms.shape[1:])


@compiled
def _products(x: Array, knots: Array, orders: Indices) -> Array:
    values = np.ones(len(orders))
    for term in range(len(orders)):
        for axis in range(len(x)):
            own = knots[axis, orders[term, axis]]
            for k in range(orders[term, axis]):
                values[term] *= (x[axis] - knots[axis, k]) / (own - knots[axis, k])
    return values
