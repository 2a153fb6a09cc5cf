"""A ROM's answer."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.equation import Equation
from cfrom.core.snapshots import LazyArray, Snapshots, find_times
from cfrom.reduction.basis import inner_products as rows
from cfrom.reduction.rom import integrators
from cfrom.reduction.rom.inputs import Drive
from cfrom.reduction.rom.trajectory import weights_at

if TYPE_CHECKING:
    from cfrom.reduction.rom.rom import Rom


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """A ROM's coefficients at `times` (k,). Fields are built only when they are asked for."""

    rom: "Rom"
    times: Array
    viscosity: float
    diverged: bool
    _path: Array
    _drive: Drive

    def __repr__(self) -> str:
        span = f"t = {self.times[0]:g} to {self.times[-1]:g}" if len(self.times) else "no times"
        state = ", diverged" if self.diverged else ""
        return f"Prediction({self.rom!r}, {span}, viscosity {self.viscosity:g}{state})"

    @property
    def model(self) -> Equation:
        return self.rom.model

    @property
    def coefficients(self) -> Array:
        """a, of shape (k, rank)."""
        return self._path[:, self.rom.basis._inputs :]

    @cached_property
    def series(self) -> Mapping[str, Array]:
        """The "time", the "energy" u' M u / 2, and each force's "NAME.drag" and "NAME.lift"."""
        rom = self.rom
        loads = np.zeros((len(self.times), 1 + len(rom._names)))
        loads[:, 1:] = self._drive(self.times)[:, self._path.shape[1] :]
        weights = weights_at(rom._monitored, self.viscosity)
        values = integrators.evaluate_along(weights, self._path, loads).T
        return {"time": self.times, **dict(zip(("energy", *rom._names), values, strict=True))}

    @property
    def values(self) -> LazyArray:
        """The states (k, n). Index it, or make it an array with `numpy.asarray`."""
        vectors = self.rom._space._vectors

        def read(rows: Array, columns: Array | None) -> Array:
            return self._path[rows] @ (vectors if columns is None else vectors[:, columns])

        return LazyArray(read, np.arange(len(self.times)), vectors.shape[1])

    @property
    def pressure(self) -> LazyArray | None:
        """The pressures (k, vertices) that balance the states, or None if the model has none.

        Each one costs a full-size linear solve.
        """
        model, basis = self.model, self.rom._space
        if not model._pressures:
            return None

        def read(rows: Array, columns: Array | None) -> Array:
            times, lifts = self.times[rows], basis._vectors[: basis._inputs]
            rates = self._drive(times, rate=True)[:, : len(lifts)]
            block = np.empty((len(rows), model._pressures))
            for target, z, time, rate in zip(block, self._path[rows], times, rates, strict=True):
                target[:] = model._balance(z @ basis._vectors, time, self.viscosity, rate @ lifts)[
                    1
                ]
            return block if columns is None else block[:, columns]

        return LazyArray(read, np.arange(len(self.times)), model._pressures)

    def errors(self, snapshots: Snapshots) -> tuple[Array, Array]:
        """The L2 errors (k,) against `snapshots`, and their floors: the errors of the projection.

        The prediction must have each snapshot's time: make it with `times=snapshots.times`.
        """
        rows.as_runs(snapshots, self.model)
        return self._errors(snapshots.times, *self.rom._space._decompose(snapshots))

    def _errors(self, times: Array, coordinates: Array, floors: Array) -> tuple[Array, Array]:
        gaps = self._path[find_times(self.times, times)] - coordinates
        squares = np.einsum("kj,kj->k", gaps @ self.rom._masses[: gaps.shape[1]], gaps)
        return np.sqrt(floors**2 + np.abs(squares)), floors
