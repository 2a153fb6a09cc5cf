"""The table of time schemes."""

from collections.abc import Callable

from cfrom.core.errors import unknown
from cfrom.fem.stepping import bdf, imex
from cfrom.fem.stepping.scheme import Problem, Scheme

SCHEMES: dict[str, Callable[[Problem, float], Scheme]] = {
    "bdf2": bdf.bdf2,
    "imex": imex.Imex,
    "backward-euler": bdf.backward_euler,
}


def find_scheme(name: str) -> Callable[[Problem, float], Scheme]:
    if name not in SCHEMES:
        raise unknown("scheme", name, SCHEMES)
    return SCHEMES[name]
