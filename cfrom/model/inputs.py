"""A model's inputs: its coefficients, and the signals in its loads and its boundary values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cfrom.core.arrays import Array, Sparse, embedded
from cfrom.core.formulas.formula import Formula
from cfrom.core.formulas.parameters import Coefficient, Parameters

VISCOSITY, INFLOW = "viscosity", "inflow"


@dataclass(frozen=True)
class Signal:
    """A `formula` of the time or the parameters, at some `points` (m, dimension).

    The formula's values g (m,) are whole on each process. Their part of some data is `matrix @ g`.
    """

    name: str
    formula: Formula
    points: Array
    matrix: Sparse

    def placed(self, first: int, size: int) -> "Signal":
        """This signal within longer data of this `size`, in which its own begin at `first`."""
        return replace(self, matrix=embedded(self.matrix, first, size))


@dataclass(frozen=True)
class Data:
    """A vector that is given as a function of the time, such as boundary values.

    Attributes:
        values: The function of the time.
        steady: Whether the values are the same at all times.
        signals: The parts of the vector that change with the time or a parameter, by a formula.
        opaque: The names of the parts that change in time with no formula, as a function does.
        records: Tables that stand in for the recorded parts, where the values are not at hand.
        end: The time past which the values are only a guess.
    """

    values: Callable[[float], Array] = lambda _: np.zeros(0)
    steady: bool = True
    signals: tuple[Signal, ...] = ()
    opaque: tuple[str, ...] = ()
    records: tuple[Signal, ...] = ()
    end: float = np.inf

    @classmethod
    def joined(cls, parts: Sequence["Data"]) -> "Data":
        """The vector that has each of the `parts` in turn."""
        ends = np.cumsum([0, *(len(part.values(0.0)) for part in parts)]).tolist()
        return cls(
            lambda time: np.concatenate([part.values(time) for part in parts]),
            all(part.steady for part in parts),
            tuple(s.placed(ends[i], ends[-1]) for i, p in enumerate(parts) for s in p.signals),
            tuple(name for part in parts for name in part.opaque),
            tuple(s.placed(ends[i], ends[-1]) for i, p in enumerate(parts) for s in p.records),
            min(part.end for part in parts),
        )


@dataclass(frozen=True)
class Inputs:
    """All that can change in a model, from one time or one run to another.

    Attributes:
        parameters: The names that its formulas may use, and its tables.
        coefficients: The coefficient of each term that has one, by its name.
        data: The boundary values, and the data of each load.
        initial: The signals in its state at t = 0.
        free: The coefficients that a run or a prediction may set with no parameter.
        gain: The name of the factor that a prediction may put on the first field's boundary data.
    """

    parameters: Parameters
    coefficients: Mapping[str, Coefficient]
    data: Sequence[Data]
    initial: Sequence[Signal]
    free: tuple[str, ...] = (VISCOSITY,)
    gain: str = INFLOW

    @property
    def varying(self) -> list[str]:
        """The names of the coefficients that a ROM takes as inputs. The `free` ones come last."""
        tied = (name for name, one in self.coefficients.items() if one.variable)
        return [*(name for name in tied if name not in self.free), *self.free]

    @property
    def formulas(self) -> list[tuple[Formula, Array]]:
        """Each formula in the data and in the variable coefficients, with its points."""
        signals = [(s.formula, s.points) for data in self.data for s in data.signals]
        return signals + [
            (c.formula, c.point[None]) for c in self.coefficients.values() if c.variable
        ]

    @property
    def used(self) -> set[str]:
        """The parameters that anything depends on, the initial state included."""
        formulas = [*(formula for formula, _ in self.formulas), *(s.formula for s in self.initial)]
        return {name for formula in formulas for name in formula.parameters}

    @property
    def opaque(self) -> list[str]:
        """The names of the data that change in time with no formula."""
        return [name for data in self.data for name in data.opaque]

    @property
    def steady(self) -> bool:
        """Whether all the data and the coefficients are the same at all times."""
        moving = any(coefficient.moving for coefficient in self.coefficients.values())
        return not moving and all(data.steady for data in self.data)
