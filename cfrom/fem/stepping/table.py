"""The table of time schemes."""

from collections.abc import Callable, Sequence

from cfrom.core.errors import InputError, unknown
from cfrom.core.formulas.parameters import Coefficient
from cfrom.fem.stepping import bdf, imex
from cfrom.fem.stepping.scheme import Problem, Scheme
from cfrom.fem.stepping.split.correction import split
from cfrom.solvers.choice import Matrices

MakeScheme = Callable[[Problem, float], Scheme]
SCHEMES: dict[str, MakeScheme] = {
    "bdf2": bdf.bdf2,
    "imex": imex.Imex,
    "backward-euler": bdf.backward_euler,
    "split": split,
}


def find_scheme(name: str) -> MakeScheme:
    if name not in SCHEMES:
        raise unknown("scheme", name, SCHEMES)
    return SCHEMES[name]


def check_scheme(name: str, moving: Sequence[Coefficient]) -> None:
    """Refuse coefficients that change in time, if the scheme keeps its matrices."""
    if moving and matrices_of(name, has_pressure=False) == "constant":
        first = moving[0]
        raise InputError(
            f"{first.name} is {first.formula}, which changes in time, and the scheme '{name}' "
            'is built on fixed matrices. Use scheme = "bdf2".'
        )


def matrices_of(name: str, has_pressure: bool) -> Matrices:
    """What a scheme solves with, which decides the solver that suits it."""
    if name == "split" and has_pressure:
        return "scalar"
    return "constant" if name in ("imex", "split") else "changing"
