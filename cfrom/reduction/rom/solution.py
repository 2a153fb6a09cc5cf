"""A ROM's answer: its coordinates in time, and what follows from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.full_model import whole_forcing
from cfrom.core.snapshots import LazyArray, find_times
from cfrom.reduction.rom import integrators
from cfrom.reduction.rom.inputs import Inputs
from cfrom.reduction.rom.model import ReducedModel


@dataclass(frozen=True, eq=False)
class Solution:
    """The coordinates `path` (k, inputs + rank) at `times`. `Prediction` is its face to users."""

    rom: ReducedModel
    inputs: Inputs
    viscosity: float
    start: float
    times: Array
    path: Array
    diverged: bool

    @cached_property
    def series(self) -> Mapping[str, Array]:
        names = ("energy", *self.rom.output_names)
        loads = np.zeros((len(self.times), len(names)))
        loads[:, 1:] = self.inputs(self.times)[:, self.path.shape[1] :]
        weights = self.rom.energy_and_outputs.weights(self.viscosity)
        values = integrators.evaluate_along(weights, self.path, loads).T
        read, weights = self.rom.readings
        columns = zip((*names, *read), (*values, *(weights @ self.path.T)), strict=True)
        return {"time": self.times, **dict(columns)}

    @cached_property
    def expected_errors(self) -> Array:
        return self.rom.estimate(self.start, self.times, self.path, self.viscosity)

    def states(self) -> LazyArray:
        vectors = self.rom.space.vectors

        def read(rows: Indices, columns: Indices | None) -> Array:
            return self.path[rows] @ (vectors if columns is None else vectors[:, columns])

        return LazyArray(read, np.arange(len(self.times)), vectors.shape[1])

    def pressures(self) -> LazyArray | None:
        model, space = self.rom.model, self.rom.space
        if model.pressure_sharing is None:
            return None
        size = len(model.pressure_sharing.numbers)

        def read(rows: Indices, columns: Indices | None) -> Array:
            times, block = self.times[rows], np.empty((len(rows), size))
            rates = self.inputs(times, rate=True)[:, : space.inputs]
            given = zip(self.path[rows], times, self.inputs.scale(times), rates, strict=True)
            for p, (z, time, scale, rate) in zip(block, given, strict=True):
                forcing = whole_forcing(model, time, scale)
                p[:] = model.pressure(
                    z @ space.vectors, forcing, self.viscosity, rate @ space.lifts
                )
            return block if columns is None else block[:, columns]

        return LazyArray(read, np.arange(len(self.times)), size)

    def errors(self, times: Array, coordinates: Array, floors: Array) -> Array:
        """The L2 errors (k,) against states with these coordinates and distances to the space."""
        gaps = self.path[find_times(self.times, times)] - coordinates
        squares = np.einsum("kj,kj->k", gaps @ self.rom.masses[: gaps.shape[1]], gaps)
        return np.sqrt(floors**2 + np.abs(squares))
