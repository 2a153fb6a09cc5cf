"""What an eigenvalue problem must offer, and the eigenpairs that come of it."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from cfrom.core.arrays import Array, Complex, Indices
from cfrom.core.parallel import Group

ComplexOperator = Callable[[Complex], Complex]


class Eigenproblem(Protocol):
    """A real operator A, as in x' = A x. Each process has its own entries of a vector.

    Attributes:
        numbers: The places of this process's entries in a whole vector, which has a `total`.
        slowest: A rate below which an eigenvalue counts as small.
        fastest: A bound on the size of any eigenvalue that does not decay quickly.
        natural: A bound on the frequencies, unless a mode is a short wave that is carried along.
        complex_cost: That of a complex shift, in solves. It is infinite if there can be none.
    """

    group: Group
    numbers: Indices
    total: int
    slowest: float
    fastest: float
    natural: float
    complex_cost: float

    def inverse(self, shift: float) -> Callable[[Array], Array]:
        """shift (shift - A)^-1, for a positive shift. It ends the use of any earlier one."""

    def complex_inverse(self, shift: complex) -> ComplexOperator:
        """shift (shift - A)^-1."""

    def admits(self, value: complex, vector: Callable[[], Complex]) -> bool:
        """Whether a mode is one of those that are sought. Its `vector` takes work to make."""


class Eigenpair(NamedTuple):
    value: complex
    vector: Complex


def noise(problem: Eigenproblem) -> Array:
    """A vector that is as good as random, and the same on any number of processes."""
    return np.sin(1 + problem.numbers.astype(float) ** 2)


def norm(problem: Eigenproblem, vector: Array | Complex) -> float:
    return float(problem.group.sum(np.vdot(vector, vector).real)) ** 0.5
