"""How a model's mesh follows its parameters."""

from collections.abc import Callable
from dataclasses import dataclass, field

from cfrom.core.arrays import Array
from cfrom.core.formulas.formula import Scope
from cfrom.core.formulas.parameters import Coefficient, Definitions
from cfrom.model.polynomial import Polynomial
from cfrom.model.terms import Coefficients, Subspace, Term


@dataclass(frozen=True, eq=False)
class Shaping:
    """The `values` of the parameters that give a model its shape.

    `equation` gives the public model at other parameters. Its states have the same entries, on a
    moved mesh. Two models are such copies of each other if they have the same `family`.
    """

    values: dict[str, float]
    family: object
    equation: Callable[[Definitions], object]


@dataclass(frozen=True, eq=False)
class ShapeParameter(Term):
    """A parameter of the shape. It acts through the mesh, and so the term has no value.

    Its coefficient makes the parameter a coordinate of the ROM, whose terms vary with that.
    """

    rows: slice = field(default_factory=lambda: slice(0), kw_only=True)

    @classmethod
    def of(cls, parameter: str, scope: Scope) -> "ShapeParameter":
        name = coordinate_of(parameter)
        return cls(name, coefficient=Coefficient(name, parameter, scope, "number"))

    def evaluate(self, states: Array, coefficients: Coefficients) -> Array:
        return states[:, :0]

    def project(self, tests: Array, space: Subspace) -> Polynomial:
        return Polynomial.zero(len(tests), len(space.vectors))


def coordinate_of(parameter: str) -> str:
    """The name of the coefficient that a parameter of the shape has."""
    return f"shape's {parameter}"
