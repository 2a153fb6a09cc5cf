"""The named numbers that a model gives besides its state, such as forces."""

from collections.abc import Callable
from dataclasses import dataclass

from cfrom.core.arrays import Array
from cfrom.core.formulas.parameters import Coefficient
from cfrom.model.terms import Term


@dataclass(frozen=True, eq=False)
class Output:
    """Some values `tests @ (the model's terms - M u') + (the output's own terms)`.

    Attributes:
        names: One for each value.
        terms: The output's own terms, which have a row for each name.
        tests: The function that finds the tests (names, n). They are M-orthogonal to every state
            with no boundary values, so only the boundary values' part of u' counts. An output with
            no tests reads the state directly, as a probe does, and needs no closure.
        divisor: If there is one, the values are divided by its ratio to its value at t = 0.
        scales: What gives the names their meaning. Two models' outputs agree if these are equal.
        degree: If it is 1 or 2, the output has no tests, and its terms are in part sampled. A ROM
            fits what they lack of the runs' series, by a polynomial of this degree.
    """

    names: tuple[str, ...]
    terms: tuple[Term, ...]
    tests: Callable[[], Array] | None = None
    divisor: Coefficient | None = None
    scales: object = None
    degree: int = 0
