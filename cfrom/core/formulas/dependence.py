"""How a full model depends on the time and on its parameters."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from cfrom.core.arrays import Array, Indices, Sparse
from cfrom.core.formulas.formula import Formula
from cfrom.core.formulas.parameters import Parameters

VISCOSITY = "viscosity"


@dataclass(frozen=True)
class Term:
    """The part `value * matrix` of L, for a coefficient that is a `formula` of t or parameters.

    Its `value` is that at t = 0. The outputs that it `divides` have their tests and their loads
    over that coefficient. It must be above zero if it divides any, or is `positive`.
    """

    name: str
    formula: Formula
    value: float
    matrix: Sparse
    divides: tuple[str, ...] = ()
    positive: bool = False


@dataclass(frozen=True)
class Datum:
    """One component of some data, which is a `formula` at some `points` (m, dimension).

    Its values g (m,) are whole on each process. They act in one of four ways.

    Attributes:
        boundary: If they are boundary values, those of the fixed entries are `boundary @ g`.
        forcing: If they are part of f, that part is `forcing(g)`.
        loads: If they are part of b, this is their place in it.
        entries: If they are part of the initial state, the entries of it that they give, and the
            place in g of each.
    """

    name: str
    formula: Formula
    points: Array
    boundary: Sparse | None = None
    forcing: Callable[[Array], Array] | None = None
    loads: slice | None = None
    entries: tuple[slice, Indices] | None = None


@dataclass(frozen=True)
class Start:
    """How the state at t = 0 follows from the parameters.

    Attributes:
        data: The components of the initial field whose formulas have a parameter.
        kept: The part of a state that counts once its boundary values are set, as the modes see it.
            It is a symmetric projection.
    """

    data: tuple[Datum, ...] = ()
    kept: Callable[[Array], Array] = np.asarray


@dataclass(frozen=True)
class Dependence:
    """All that changes in a model.

    Attributes:
        parameters: Its parameters, and its tables.
        viscosity: Its formula, if that has the time or a parameter.
        terms: The other coefficients that have one.
        data: The data whose formulas have the time or a parameter.
        opaque: The names of the data that change in time with no formula, as a function does.
        used: The parameters that anything depends on, the initial state included.
        start: That state.
    """

    parameters: Parameters = field(default_factory=Parameters)
    viscosity: Formula | None = None
    terms: tuple[Term, ...] = ()
    data: tuple[Datum, ...] = ()
    opaque: tuple[str, ...] = ()
    used: frozenset[str] = frozenset()
    start: Start = Start()

    @property
    def formulas(self) -> list[Formula]:
        """Those of the data and of the coefficients."""
        return [*(datum.formula for datum in self.data), *self.coefficients.values()]

    @property
    def coefficients(self) -> dict[str, Formula]:
        """The formulas of the `terms` and of the `viscosity`, by their names."""
        own = {VISCOSITY: self.viscosity} if self.viscosity else {}
        return {term.name: term.formula for term in self.terms} | own

    @property
    def moving(self) -> list[str]:
        """The names of those that change in time."""
        return [name for name, formula in self.coefficients.items() if formula.variables]
