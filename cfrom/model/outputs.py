"""The named numbers that a model gives besides its state, such as forces."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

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

    @property
    def direct(self) -> bool:
        """Whether the values are linear in the state alone, as a probe's velocity is."""
        return not (self.tests or self.degree)

    def read(self, states: Array) -> Array:
        """This process's share (k, names) of a `direct` output's values, for `states` (k, n)."""
        first, *others = (term.evaluate(states, {}) for term in self.terms)
        return sum(others, first)


class Probing(NamedTuple):
    """How a state is read in space.

    Attributes:
        points: The places (m, dimension) at which this process has the fields' values.
        split: Gives each field of a state at those places, as (m, components), by its name.
        outputs: Gives the `direct` outputs of probes at any named points.
        beside: Gives a diagnostic field at those places, if the model has any.
    """

    points: Array
    split: Callable[[Array], dict[str, Array]]
    outputs: Callable[[Mapping[str, Array]], Iterable[Output]]
    beside: Callable[[Array], Array] | None = None
