"""A ROM's inputs and loads over a span of time, as cubic splines."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.reduction.dynamics.pieces import Pieces


@dataclass(frozen=True)
class RoughHistory:
    """Inputs that no even spline follows.

    Attributes:
        data: The inputs and the loads, without the lifts' inertia.
        lifted: The M products (rates and outputs, inputs) that give the lifts' inertia.
        table: Like an `InputHistory`'s, on the pieces of the `data`. It has the impulse of each
            jump.
    """

    data: Pieces
    lifted: Array
    table: Array

    def __call__(self, times: Array, rate: bool) -> Array:
        """The columns or their rates, without the impulses of the jumps."""
        count, values, rates = self.lifted.shape[1], self.data(times), self.data.rates(times)
        values[:, count:] -= rates[:, :count] @ self.lifted.T
        return rates if rate else values


@dataclass(frozen=True)
class InputHistory:
    """On even pieces from `start`, the coefficients (pieces, 4, columns) of 1, x, x^2 and x^3.

    The first `count` columns are the inputs. Then comes the load that adds to each of the ROM's
    rates and outputs: what its polynomial lacks of the model's loads, less the lifts' inertia
    M u0'. Where the data are `rough`, the `table` has only their means over its pieces, for the
    fits that take fixed steps.
    """

    start: float
    spacing: float
    table: Array
    count: int
    rough: RoughHistory | None = None

    @classmethod
    def constant(cls, start: float, columns: Array, count: int) -> "InputHistory":
        table = np.zeros((1, 4, len(columns)))
        table[0, 0] = columns
        return cls(start, np.inf, table, count)

    @property
    def steady(self) -> bool:
        return self.spacing == np.inf

    def __call__(self, times: Array, rate: bool = False) -> Array:
        """The columns (k, columns) at `times`, or their time derivatives."""
        if self.rough:
            return self.rough(times, rate)
        if self.steady:
            row = self.table[:, int(rate)]
            return row if len(times) == 1 else np.broadcast_to(row, (len(times), row.shape[1]))
        piece = np.clip((times - self.start) // self.spacing, 0, len(self.table) - 1).astype(int)
        x = (times - self.start - piece * self.spacing)[:, None]
        powers = np.arange(4) * x ** np.array([0, 0, 1, 2]) if rate else x ** np.arange(4)
        return np.einsum("kp,kpc->kc", powers, self.table[piece])

    @property
    def first(self) -> Array:
        """The inputs at the start."""
        return (self.rough or self).table[0, 0, : self.count]

    @cached_property
    def moving(self) -> Indices:
        """The places of the inputs that change in time."""
        if self.steady:
            return np.zeros(0, int)
        table = (self.rough or self).table[:, :, : self.count]
        return np.flatnonzero(table[:, 1:].any((0, 1)) | (table[:, 0] != self.first).any(0))

    def holding(self, values: Mapping[int, float]) -> "InputHistory":
        """This history with some inputs held at these `values`, by their places."""

        def held(table: Array) -> Array:
            table = table.copy()
            for place, value in values.items():
                table[:, :, place] = [value, 0, 0, 0]
            return table

        rough = self.rough and replace(self.rough, table=held(self.rough.table))
        return InputHistory(self.start, self.spacing, held(self.table), self.count, rough)


@dataclass(frozen=True)
class SampledHistory(InputHistory):
    """Inputs that are known at some `times` alone. The `table` has a piece that starts at each."""

    times: Array = field(kw_only=True)

    @classmethod
    def of(cls, times: Array, columns: Array, rates: Array, count: int) -> "SampledHistory":
        """From the `columns` (k, columns) at the `times`, and their `rates`."""
        table = np.zeros((len(times), 4, columns.shape[1]))
        table[:, 0], table[:, 1] = columns, rates
        return cls(float(times[0]), 0.0, table, count, times=times)

    def __call__(self, times: Array, rate: bool = False) -> Array:
        return self.table[np.searchsorted(self.times, times), int(rate)]
