"""The named parts of a state, and the inner product that they give it."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse
from cfrom.core.sharing import Sharing
from cfrom.model.inputs import Data, Signal

_SPAN = 8192
Carry = Callable[[Array], Array]  # a linear map of some vectors (k, n)


class Field:
    """A part of a state, such as the velocity or the temperature.

    This class suits a field with no constraint, on one process. A subclass adds what its own
    discretisation knows. Matrices and loads are this process's shares, as `Sharing` explains.

    Attributes:
        mass: M, which gives the field's inner product.
        fixed: The entries whose values are prescribed, and `boundary` their values.
        initial: The signals in the field at t = 0.
        stillness: The norm below which the state's first field does nothing to this field.
        shape: The values of the parameters that have moved its mesh.
    """

    def __init__(self, name: str, mass: Sparse, stiffness: Sparse | None = None) -> None:
        self.name, self.mass, self._stiffness = name, mass, stiffness
        self.sharing = Sharing.alone(mass.shape[0])
        self.fixed: Indices = np.zeros(0, int)
        self.boundary, self.stillness = Data(), 0.0
        self.initial: tuple[Signal, ...] = ()
        self.shape: tuple[float, ...] = ()

    @property
    def stiffness(self) -> Sparse:
        """The field's Laplacian, for the differential filters."""
        return sparse.csr_array(self.mass.shape) if self._stiffness is None else self._stiffness

    def lift(self, values: Array) -> Array:
        """A smooth admissible field (n,) with the same boundary values as `values`."""
        return values

    def project(self, values: Array) -> Array:
        """For each of some fields (k, n) with no boundary values, the nearest admissible one."""
        return values

    def carry_from(self, source: "Field") -> Carry:
        """What takes admissible fields from the shape of the `source` to this one's.

        It keeps their boundary values.
        """
        return lambda values: values

    def free_part(self, values: Array) -> Array:
        """What is left of initial fields (k, n), as the modes see them, once the boundary values
        are set. This map is a symmetric projection."""
        kept = values.copy()
        kept[:, self.fixed] = 0
        return kept

    def solve_mass(self, loads: Array) -> Array:
        """The admissible x (k, n) with no boundary values, for which M x is roughly `loads`."""
        from scipy.sparse.linalg import cg

        # Scaled by its diagonal, a mass matrix has a condition number of a few.
        inverse = sparse.diags_array(1 / self.mass.diagonal())
        return np.array([cg(self.mass, b, rtol=1e-8, maxiter=200, M=inverse)[0] for b in loads])

    def solve_diffusion(self, loads: Array) -> Array:
        """The admissible fields (k, n) whose diffusion would roughly balance the `loads`."""
        return self.solve_mass(loads)  # a user's stiffness may be anything, or zero


class Diagnostic(NamedTuple):
    """A field that each snapshot has beside its state, such as an eddy viscosity.

    A ROM fits it to its own coordinates. If the first field of the state were scaled by s, this one
    would scale by s to the power of its `degree`. One that is not `reduced` serves only the terms.
    """

    field: Field
    degree: float
    reduced: bool


class Fields:
    """The fields of a state, in their order.

    The first field has a zero of its own, and gives the energy. The others have arbitrary units
    and zeros, so the inner product has one of the `weights` on each. The methods that `Field` has
    too apply it to each field, and know no weights.
    """

    def __init__(self, fields: Sequence[Field], weights: Sequence[float] = ()) -> None:
        self._fields, self.weights = fields, tuple(weights) or (1.0,) * (len(fields) - 1)
        self.first, *self.others = fields
        ends = [0, *itertools.accumulate(field.mass.shape[0] for field in fields)]
        self.entries = {
            f: slice(*pair) for f, pair in zip(fields, itertools.pairwise(ends), strict=True)
        }
        self.size = ends[-1]

    def __iter__(self) -> Iterator[tuple[Field, slice]]:
        """Each field, with its entries in a state."""
        return iter(self.entries.items())

    def weighted(self, weights: Sequence[float]) -> "Fields":
        return Fields(self._fields, weights)

    @cached_property
    def entry_weights(self) -> Array:
        """The weight (n,) of each entry's field."""
        if not self.others:
            return np.broadcast_to(1.0, self.size)
        return np.repeat([1.0, *self.weights], [field.mass.shape[0] for field in self._fields])

    @cached_property
    def mass(self) -> Sparse:
        """The matrix of the inner product, with the weights."""
        pairs = zip(self.weights, self.others, strict=True)
        blocks = [self.first.mass, *(weight * field.mass for weight, field in pairs)]
        return sparse.csr_array(sparse.block_diag(blocks, "csr")) if self.others else blocks[0]

    @cached_property
    def diagonal(self) -> Array | None:
        """The diagonal of `mass`, if that is all it has. Products with it then need no copies."""
        rows = np.arange(self.size + 1)
        alone = np.array_equal(self.mass.indptr, rows)
        return self.mass.data if alone and np.array_equal(self.mass.indices, rows[:-1]) else None

    @cached_property
    def sharing(self) -> Sharing:
        return reduce(Sharing.join, (field.sharing for field in self._fields))

    @cached_property
    def fixed(self) -> Indices:
        """The entries of a state that are prescribed."""
        return np.concatenate([entries.start + field.fixed for field, entries in self])

    @cached_property
    def boundary(self) -> Data:
        """The values of the `fixed` entries."""
        return Data.joined([field.boundary for field in self._fields])

    @property
    def initial(self) -> list[Signal]:
        """The signals in a whole state at t = 0."""
        return [
            s.placed(entries.start, self.size) for field, entries in self for s in field.initial
        ]

    @property
    def spans(self) -> list[slice]:
        """Stretches of a state, each so short that those of a few states stay in the cache."""
        return [slice(start, start + _SPAN) for start in range(0, self.size, _SPAN)]

    @property
    def shape(self) -> tuple[float, ...]:
        return self.first.shape

    def carry_from(self, source: "Fields") -> Carry:
        if self.shape == source.shape:
            return np.array
        pairs = zip(self.entries, source.entries, strict=True)
        maps = {ours: ours.carry_from(theirs) for ours, theirs in pairs}
        return lambda states: self._each(maps.__getitem__, states)

    def project(self, states: Array) -> Array:
        return self._each(lambda field: field.project, states)

    def free_part(self, states: Array) -> Array:
        return self._each(lambda field: field.free_part, states)

    def solve_mass(self, loads: Array) -> Array:
        return self._each(lambda field: field.solve_mass, loads)

    def solve_diffusion(self, loads: Array) -> Array:
        return self._each(lambda field: field.solve_diffusion, loads)

    def total(self, share: Array) -> Array:
        """The sum of every process's `share`."""
        return self.sharing.group.sum(share)

    def duals(self, vectors: Array) -> Array:
        """M v for each of some `vectors` (k, n), with the weights."""
        return (self.mass @ vectors.T).T if self.diagonal is None else vectors * self.diagonal

    def inner(self, left: Array, right: Array) -> Array:
        """The inner products (j, k) of `left` (j, n) and `right` (k, n)."""
        if (diagonal := self.diagonal) is None:
            return self.total(left @ (self.mass @ right.T))
        products = (left[:, span] @ (right[:, span] * diagonal[span]).T for span in self.spans)
        return self.total(sum(products, np.zeros((len(left), len(right)))))

    def norms(self, vectors: Array) -> Array:
        """The norms (k,) of some `vectors` (k, n)."""
        return np.sqrt(np.abs(self.total(np.einsum("kn,kn->k", vectors, self.duals(vectors)))))

    def directions(self, vectors: Array, least: float) -> Array:
        """An orthonormal basis of some `vectors` (k, n), down to the singular value `least`."""
        squares, mix = np.linalg.eigh(self.inner(vectors, vectors))
        real = squares > least**2
        return (mix[:, real] / np.sqrt(squares[real])).T @ vectors

    def _each(self, method: Callable[[Field], Callable[[Array], Array]], vectors: Array) -> Array:
        return np.hstack([method(field)(vectors[:, entries]) for field, entries in self])
