"""The terms on the right-hand side of `M u' = sum of theta_k(t, parameters) T_k(u)`.

Each kind of term has one rule that evaluates it on states, and one that projects it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from cfrom.core.arrays import Array, Sparse
from cfrom.core.formulas.formula import Scope
from cfrom.core.formulas.parameters import Coefficient
from cfrom.model.inputs import Data
from cfrom.model.polynomial import Polynomial

# For k states, the values (k,) of some coefficients, and those (k, m) of any diagnostic fields.
Coefficients = Mapping[str, Array]


class Subspace(NamedTuple):
    """The states `z @ vectors`, for the coordinates z of a ROM.

    Attributes:
        vectors: (coordinates, n). The vector of a coefficient is zero.
        inputs: The number of coordinates before those of the modes.
        places: For each coefficient that is a coordinate, its place in z and its unit.
        samples: The leading coordinates (k, j) of the training states.
        folded: Whether a bilinear term need only be right for two equal arguments.
        means: The mean of each diagnostic field over the training states.
        carrier: The place in z of a weight that is constant in training, and that a gain scales.
            It is 0 if there is none.
    """

    vectors: Array
    inputs: int
    places: Mapping[str, tuple[int, float]]
    samples: Array
    folded: bool
    means: Mapping[str, Array] = {}
    carrier: int = 0


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """A term in these `rows` of the equations. Its loads are this process's shares.

    A ROM's polynomial holds the term unless it is `sampled`. At a snapshot, the term is given the
    diagnostic fields that it `needs`.
    """

    name: str
    _: KW_ONLY
    rows: slice = field(default_factory=lambda: slice(None))
    coefficient: Coefficient | None = None
    needs: tuple[str, ...] = ()
    sampled: ClassVar[bool] = False

    @abstractmethod
    def evaluate(self, states: Array, coefficients: Coefficients) -> Array:
        """The loads (k, rows) at some `states` (k, n)."""

    @abstractmethod
    def project(self, tests: Array, space: Subspace) -> Polynomial:
        """The products of the term with some `tests` (j, rows), as a polynomial in z."""

    def tested(self, tests: Array) -> Callable[[Array, Coefficients], Array]:
        """The function that gives the products (k, j) of `evaluate` with some `tests`."""
        return lambda states, coefficients: self.evaluate(states, coefficients) @ tests.T


@dataclass(frozen=True, eq=False)
class Load(Term):
    """The term `shapes @ data.values(t)`, which does not depend on the state.

    A steady load is a constant of the ROM's polynomial. What a load adds to that constant, at
    other times or parameters, is among the ROM's inputs.

    Attributes:
        scaled: Whether a prediction's gain multiplies the load.
        shared: Whether all the runs of a ROM must have the same data, unless they have a parameter.
    """

    shapes: Sparse
    data: Data
    scaled: bool = False
    shared: bool = False

    def at(self, time: float) -> Array:
        return self.shapes @ self.data.values(time)

    def constant(self) -> Array:
        """The part of the load that a ROM's polynomial holds."""
        return self.at(0.0) * self.data.steady

    def evaluate(self, states: Array, coefficients: Coefficients) -> Array:
        return np.broadcast_to(self.constant(), (len(states), self.shapes.shape[0]))

    def project(self, tests: Array, space: Subspace) -> Polynomial:
        result = Polynomial.zero(len(tests), len(space.vectors))
        result.linear[:, 0] = tests @ self.constant()
        return result

    def tested(self, tests: Array) -> Callable[[Array, Coefficients], Array]:
        products = tests @ self.constant()
        return lambda states, _: np.tile(products, (len(states), 1))


@dataclass(frozen=True, eq=False)
class Linear(Term):
    """The term `factor * coefficient * matrix @ u[columns]`. It need not have a coefficient."""

    matrix: Sparse
    columns: slice = field(default_factory=lambda: slice(None))
    factor: float = 1.0

    def evaluate(self, states: Array, coefficients: Coefficients) -> Array:
        return self._factors(coefficients) * self._times(states)

    def project(self, tests: Array, space: Subspace) -> Polynomial:
        result = Polynomial.zero(len(tests), len(space.vectors))
        products = tests @ self._times(space.vectors).T
        if self.coefficient and self.coefficient.name in space.places:
            place, unit = space.places[self.coefficient.name]
            result.quadratic[:, place] = self.factor * unit * products
        else:
            result.linear[:] = self._factors({}) * products
        return result

    def tested(self, tests: Array) -> Callable[[Array, Coefficients], Array]:
        products = self.matrix.T @ tests.T
        return lambda states, given: self._factors(given) * (states[:, self.columns] @ products)

    def transposed(self, tests: Array) -> Array:
        """The products (j, columns) of some `tests` with the matrix, at its own coefficient."""
        return self._factors({}) * (self.matrix.T @ tests.T).T

    def _times(self, states: Array) -> Array:
        """A product with several states copies them, which few entries do not repay."""
        own = states[:, self.columns]
        if len(own) and self.matrix.nnz < own.shape[1] // 8:
            return np.array([self.matrix @ u for u in own])
        return (self.matrix @ own.T).T

    def _factors(self, given: Coefficients) -> Array | float:
        """A coefficient that is not `given` has its own value."""
        if self.coefficient is None:
            return self.factor
        values = given.get(self.coefficient.name, self.coefficient.value)
        return self.factor * np.reshape(values, (-1, 1))


@dataclass(frozen=True, eq=False)
class Bilinear(Term):
    """The term `function(u, u)`, for a function that is linear in each of two whole states.

    In a flow, the first state carries the second.
    """

    function: Callable[[Array, Array], Array]

    def evaluate(self, states: Array, coefficients: Coefficients) -> Array:
        return np.array([self.function(u, u) for u in states])

    def project(self, tests: Array, space: Subspace) -> Polynomial:
        result = Polynomial.zero(len(tests), len(space.vectors))
        places = np.flatnonzero(space.vectors.any(1))
        vectors = space.vectors[places]
        own = tests @ self.evaluate(vectors, {}).T if space.folded and places.size else vectors[:0]
        for i, (j, u) in enumerate(zip(places, vectors, strict=True)):
            if space.folded:
                # N(u, v) + N(v, u) is N(u + v, u + v) - N(u, u) - N(v, v): half as many to find.
                sums = tests @ self.evaluate(u + vectors[i:], {}).T
                result.quadratic[:, j, places[i:]] = sums - own[:, i, None] - own[:, i:]
                result.quadratic[:, j, j] = own[:, i]
            else:
                loads = np.array([self.function(u, v) for v in vectors])
                result.quadratic[:, j, places] = tests @ loads.T
        return result


@dataclass(frozen=True, eq=False)
class Sampled(Term):
    """The term `function(u)`, which is no polynomial.

    The projection leaves it out. So its values at the snapshots are part of the subfilter stress,
    which a closure fits.
    """

    function: Callable[[Array], Array]
    sampled: ClassVar[bool] = True

    def evaluate(self, states: Array, coefficients: Coefficients) -> Array:
        return np.array([self.function(u) for u in states])

    def project(self, tests: Array, space: Subspace) -> Polynomial:
        return Polynomial.zero(len(tests), len(space.vectors))


@dataclass(frozen=True, eq=False)
class Learnt(Term):
    """The effect of a parameter that no equation describes, such as a measured input.

    The term has no value. Its coefficient, which has the term's name, makes the parameter a
    coordinate of the ROM, and a closure learns what it does from the snapshots.
    """

    rows: slice = field(default_factory=lambda: slice(0), kw_only=True)

    @classmethod
    def of(cls, parameter: str, scope: Scope) -> "Learnt":
        name = f"parameter {parameter}"
        return cls(name, coefficient=Coefficient(name, parameter, scope, "number"))

    def evaluate(self, states: Array, coefficients: Coefficients) -> Array:
        return states[:, :0]

    def project(self, tests: Array, space: Subspace) -> Polynomial:
        return Polynomial.zero(len(tests), len(space.vectors))
