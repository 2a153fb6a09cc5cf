"""A ROM's answer: its coordinates in time, and what follows from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.formulas.parameters import Parameters
from cfrom.core.snapshots import LazyArray, find_times
from cfrom.reduction.rom import integrators
from cfrom.reduction.rom.inputs import Inputs
from cfrom.reduction.rom.model import ReducedModel


@dataclass(frozen=True, eq=False)
class Solution:
    """The coordinates `path` (k, inputs + rank) at `times`. `Prediction` is its face to users.

    If the viscosity changes in time, `viscosity` is the first one, and `viscosities` has them all.
    A steady ROM's error is `estimated` as it is solved. If the start is a guess, `start_errors`
    has what that is likely to cost at each time.
    """

    rom: ReducedModel
    inputs: Inputs
    viscosity: float
    start: float
    times: Array
    path: Array
    diverged: bool
    viscosities: Array | None = None
    estimated: float | None = None
    start_errors: Array | None = None

    @cached_property
    def series(self) -> Mapping[str, Array]:
        names = ("energy", *self.rom.output_names)
        loads = np.zeros((len(self.times), len(names)))
        loads[:, 1:] = self.inputs(self.times)[:, self.path.shape[1] :]
        weights = self.rom.energy_and_outputs.weights(self.viscosity)
        if self.viscosities is not None:
            change = self.viscosities[:, None] - self.viscosity
            loads += change * (self.path @ self.rom.energy_and_outputs.viscous.T)
        values = integrators.evaluate_along(weights, self.path, loads).T
        if self.rom.divisors is not None:
            values[1:] /= self.rom.divisors @ self.path[:, : self.rom.space.inputs].T
        read, weights = self.rom.readings
        columns = zip((*names, *read), (*values, *(weights @ self.path.T)), strict=True)
        return {"time": self.times, **dict(columns)}

    @cached_property
    def expected_errors(self) -> Array:
        own = self.own_errors
        return own if self.start_errors is None else np.hypot(own, self.start_errors)

    @cached_property
    def own_errors(self) -> Array:
        """The expected errors if the start is right."""
        if self.estimated is not None:
            errors = np.array([self.estimated] * len(self.times))
        else:
            nu = self.viscosity if self.viscosities is None else self.viscosities
            errors = self.rom.estimate(self.start, self.times, self.path, nu)
            if self.inputs.setting and len(bends := self.rom.estimate.curvatures):
                between = self.rom.data.coverage.between(self.inputs.setting.values, bends)
                errors = np.hypot(errors, min(between, self.rom.estimate.fluctuation))
        if not (self.inputs.setting and self.inputs.setting.missed):
            return errors
        # Data that are off by some share put the whole state off by about as much.
        sizes = np.einsum("kj,kj->k", self.path @ self.rom.energies, self.path) ** 0.5
        return np.hypot(errors, self.inputs.setting.missed * sizes)

    @property
    def parameters(self) -> Parameters:
        return (self.inputs.setting or self.rom.model.dependence).parameters

    def states(self) -> LazyArray:
        vectors = self.rom.space.vectors

        def read(rows: Indices, columns: Indices | None) -> Array:
            return self.path[rows] @ (vectors if columns is None else vectors[:, columns])

        return LazyArray(read, np.arange(len(self.times)), vectors.shape[1])

    def pressures(self) -> LazyArray | None:
        model, space = self.rom.model, self.rom.space
        if model.pressure_sharing is None:
            return None
        size, parameters = len(model.pressure_sharing.numbers), self.parameters

        def read(rows: Indices, columns: Indices | None) -> Array:
            times, block = self.times[rows], np.empty((len(rows), size))
            rates = self.inputs(times, rate=True)[:, : space.inputs]
            values, scales = parameters.at(times), self.inputs.scale(times)
            for i, row in enumerate(rows):
                u = self.path[row] @ space.vectors
                forcing = self.rom.data.forcing(times[i], values[i], scales[i], u)
                nu = self.viscosity if self.viscosities is None else self.viscosities[row]
                block[i] = model.pressure(u, forcing, nu, rates[i] @ space.lifts)
            return block if columns is None else block[:, columns]

        return LazyArray(read, np.arange(len(self.times)), size)

    def errors(self, times: Array, coordinates: Array, floors: Array) -> Array:
        """The L2 errors (k,) against states with these coordinates and distances to the space."""
        gaps = self.path[find_times(self.times, times)] - coordinates
        squares = np.einsum("kj,kj->k", gaps @ self.rom.masses[: gaps.shape[1]], gaps)
        return np.sqrt(floors**2 + np.abs(squares))
