"""A model's signals with their interpolants, on its own mesh and on its other shapes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from cfrom.core.arrays import Array
from cfrom.model.full_model import FullModel
from cfrom.model.inputs import Signal
from cfrom.model.variation import Variation
from cfrom.reduction.inputs.interpolation import Interpolant, moved_shapes
from cfrom.reduction.inputs.sampling import Ranges


class Sensed(NamedTuple):
    """A signal of the `load` with this name, or else of the boundary values."""

    signal: Signal
    interpolant: Interpolant
    load: str | None

    @property
    def shapes(self) -> Array:
        """What each reading adds to the signal's data, (data, readings)."""
        return self.signal.matrix @ self.interpolant.shapes


@dataclass(frozen=True, eq=False)
class MovedData:
    """A ROM's data over a family of shapes.

    Attributes:
        columns: The `constant` of a `ProjectedData`, and below it the `weights`.
        chosen: For each reading of a signal, the numbers of that signal and of its point.
        missed: The greatest share of a shape's boundary values that the lifts lack.
        moving: Whether a boundary with a signal moves.
    """

    columns: Variation
    chosen: Array
    missed: float
    moving: bool

    def read_by(self, sensed: Sequence[Sensed]) -> "MovedData":
        """These data for other readings of the signals, as another machine may have picked."""
        rows = [
            one.interpolant.shapes[self.chosen[self.chosen[:, 0] == i, 1].astype(int)].T
            for i, one in enumerate(sensed)
        ]
        coefficients = np.eye(self.columns.terms.shape[1] - 1 - len(self.chosen))
        terms = linalg.block_diag(np.eye(1), *rows, coefficients) @ self.columns.terms
        return replace(self, columns=replace(self.columns, terms=terms), chosen=chosen_by(sensed))


def chosen_by(sensed: Sequence[Sensed]) -> Array:
    """For each reading, the numbers of its signal and of its point."""
    rows = [(i, k) for i, one in enumerate(sensed) for k in one.interpolant.chosen]
    return np.reshape(rows, (-1, 2)).astype(float)


def signals_of(model: FullModel, records: bool) -> list[tuple[Signal, str | None]]:
    """Each with the name of its load, or with None if it is in the boundary values."""
    data = {None: model.fields.boundary} | {load.name: load.data for load in model.loads}
    return [(s, name) for name, own in data.items() for s in (*own.signals, *own.records * records)]


def on_moved_points(one: Sensed, signal: Signal, ranges: Ranges) -> Sensed:
    """`one` for the same `signal` on another shape. It is still read where `one` is."""
    if np.array_equal(one.signal.points, signal.points):
        return one._replace(signal=signal)
    shapes = moved_shapes(one.signal, one.interpolant.chosen, signal.points, ranges)
    return Sensed(signal, replace(one.interpolant, shapes=shapes), one.load)
