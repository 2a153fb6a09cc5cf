"""A full-order model, as the reduction sees it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.formulas.parameters import Parameters
from cfrom.core.sharing import Sharing
from cfrom.model.fields import Diagnostic, Fields
from cfrom.model.inputs import Inputs
from cfrom.model.outputs import Output, Probing
from cfrom.model.shaping import Shaping
from cfrom.model.terms import Coefficients, Load, Term


class Multiplier(NamedTuple):
    """The field that keeps a state admissible, as the pressure does.

    `solve` gives it from the sum of the terms (n,), and a u' (n,) with the right boundary values.
    `settle` gives another solver's field the level that `solve` would. `weights` has this process's
    share of the volume that each value stands for.
    """

    name: str
    sharing: Sharing
    solve: Callable[[Array, Array], Array]
    settle: Callable[[Array], Array]
    weights: Array


@dataclass(frozen=True, eq=False)
class FullModel:
    """The system `M u' = (the sum of the terms)`, for a state u that is made of some `fields`.

    Two models are the same if they have the same `origin`. A model is `exact` if its runs obey it.
    Another solver's runs obey it only closely, so a closure must learn from their motion too.
    `move` gives the `origin` on a mesh with other points, if it can have one, and `points` then
    says how their coordinates are spread over the processes. A model with a `shaping` moves its own
    mesh as its parameters change.

    `adjoint` takes a steady state, the tests (k, n) of some outputs and the gradients of their own
    terms. It gives the tests with which a small error of that state does not show in the outputs.
    A model that lies in space has a `probing`.
    """

    origin: object
    fields: Fields
    terms: Sequence[Term]
    outputs: Sequence[Output] = ()
    parameters: Parameters = field(default_factory=Parameters)
    multiplier: Multiplier | None = None
    diagnostics: Mapping[str, Diagnostic] = field(default_factory=dict)
    exact: bool = True
    move: Callable[[Array], object] | None = None
    points: Callable[[], Sharing] = lambda: Sharing.alone(0)
    shaping: Shaping | None = None
    adjoint: Callable[[Array, Array, Array], Array] | None = None
    probing: Probing | None = None

    @cached_property
    def inputs(self) -> Inputs:
        """What the fields and the terms take as inputs."""
        coefficients = {t.coefficient.name: t.coefficient for t in self.terms if t.coefficient}
        data = [self.fields.boundary, *(load.data for load in self.loads)]
        return Inputs(self.parameters, coefficients, data, self.fields.initial)

    @property
    def loads(self) -> list[Load]:
        """The terms that do not depend on the state."""
        return [term for term in self.terms if isinstance(term, Load)]

    def evaluate(self, states: Array, time: float, coefficients: Coefficients) -> Array:
        """The sum (k, n) of all the terms, for some `states` (k, n)."""
        total = np.zeros(states.shape)
        for term in self.terms:
            total[:, term.rows] += (
                term.at(time) if isinstance(term, Load) else term.evaluate(states, coefficients)
            )
        return total

    def tested(
        self, tests: Array, names: Sequence[str] = (), first: int = 0
    ) -> Iterator[tuple[Term, Array]]:
        """Each term with its own columns of some `tests` (j, n).

        The tests from the `first` on belong to the outputs with these `names`. The own terms of
        those outputs follow, each with the matrix that puts its rows among the j.
        """
        yield from ((term, tests[:, term.rows]) for term in self.terms)
        for output in self.outputs:
            places = {name: row for row, name in enumerate(names, first) if name in output.names}
            picks = np.zeros((len(tests), len(output.names)))
            picks[[*places.values()], [*map(output.names.index, places)]] = 1
            yield from ((term, picks) for term in output.terms if places)
