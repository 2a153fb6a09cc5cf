"""A ROM's answer: its coordinates in time, and what follows from them."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.core.errors import RomWarning
from cfrom.model.equation import Equation, full_model
from cfrom.model.full_model import FullModel
from cfrom.model.snapshots import LazyArray, find_times
from cfrom.reduction.dynamics.pieces import NUDGE
from cfrom.reduction.dynamics.trajectory import ProjectedRun
from cfrom.reduction.pod.space import ReducedSpace
from cfrom.reduction.rom.cautions import inherited, omissions
from cfrom.reduction.rom.inputs import Setting
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.series import error_gains, series_along

FELT = 0.1  # of the fluctuation: a smaller error is not seen in a picture of the flow


@dataclass(frozen=True, eq=False)
class Solution(ABC):
    """The coordinates `path` (k, inputs + rank) at `times`. `Prediction` is its face to users.

    A solution in time and a steady one differ only in how they judge their own errors.
    """

    rom: ReducedModel
    setting: Setting
    times: Array
    path: Array
    diverged: bool

    @abstractmethod
    def model_errors(self) -> Array:
        """The expected errors (k,), if the ROM has the data and the start that were meant."""

    @abstractmethod
    def doubts(self) -> Iterator[str]:
        """The reasons not to trust the path."""

    @abstractmethod
    def failure(self) -> str:
        """Why the solution has `diverged`."""

    def reasons(self) -> list[str]:
        """The reasons for doubt in the ROM, in its inputs and in its path."""
        return [*omissions(self.rom), *self.setting.cautions, *self.doubts()]

    def own_cautions(self) -> list[str]:
        """The reasons not to trust the solution, without the training runs' own warnings."""
        doubts = self.reasons() if len(self.times) else []
        return [self.failure(), *doubts] if self.diverged else doubts

    def cautions(self) -> list[str]:
        """All the reasons not to trust the solution. There are none if it can be trusted."""
        return [*inherited(self.rom, self.setting), *self.own_cautions()]

    @cached_property
    def series(self) -> Mapping[str, Array]:
        run = ProjectedRun(self.times, self.path, self.setting.history)
        return {"time": self.times, **series_along(self.rom, run)}

    @cached_property
    def series_errors(self) -> Mapping[str, Array]:
        """Each part of the expected error, times the share of such an error that a series shows."""
        estimate, names = self.rom.estimate, [*self.series][1:]
        gains, seen, turning = error_gains(self.rom, self.path)
        outside, phase = np.square(self.known_errors())
        usual = np.minimum(outside, estimate.floor**2)
        inside = np.maximum(self.expected_errors**2 - outside, 0)
        phase = np.minimum(phase, inside)
        parts = [
            (seen**2, usual),
            (seen * np.maximum(seen, gains), outside - usual),  # of an unknown shape
            (gains**2, inside - phase),
            (turning**2, phase),
        ]
        errors = np.sqrt(sum(np.outer(*part) for part in parts) + self._jumps() ** 2)
        return {"time": 0 * self.times, **dict(zip(names, errors, strict=True))}

    def known_errors(self) -> tuple[Array, Array]:
        """The part (k,) of the expected errors outside the modes, and the most for the phase's."""
        return np.zeros(len(self.times)), np.zeros(len(self.times))

    def _jumps(self) -> Array | float:
        """At a kink of the boundary values a pressure has two values, each so far from its mean."""
        if not (rough := self.setting.history.rough):
            return 0.0
        shifts = 2 * NUDGE * rough.data.interval * np.array([-1, 1])
        runs = (ProjectedRun(self.times + own, self.path, self.setting.history) for own in shifts)
        before, after = (np.array([*series_along(self.rom, run).values()]) for run in runs)
        return np.asarray(after - before) / 2

    def diagnostic_path(self, name: str) -> Array:
        """The weights (k, vectors) of a diagnostic field's vectors."""
        space, degree = self.rom.space, self.rom.model.diagnostics[name].degree
        gains = self.path[:, [place := space.carrier]] / space.paths[0][0, place]
        # The regression grows as the square of a gain, whatever the field's own degree is.
        factors = np.power(np.abs(gains), degree - 2, out=np.ones_like(gains), where=gains != 0)
        return factors * self.rom.diagnostics[name](self.path, self._input_rates)

    def diagnostics(self) -> dict[str, LazyArray]:
        modes = self.rom.space.diagnostics
        return {
            n: _combined(self.diagnostic_path(n), modes[n].vectors)
            for n in self.rom.diagnostic_names
        }

    @cached_property
    def _input_rates(self) -> Array:
        return self.setting.history(self.times, rate=True)[:, : self.rom.space.inputs]

    @cached_property
    def own_errors(self) -> Array:
        """The expected errors if the start is right."""
        errors = self.model_errors()
        if not self.setting.missed:
            return errors
        # Data that are off by some share put the whole state off by about as much.
        sizes = np.einsum("kj,kj->k", self.path @ self.rom.space.energies, self.path) ** 0.5
        return np.hypot(errors, self.setting.missed * sizes)

    @property
    def expected_errors(self) -> Array:
        return self.own_errors

    @property
    def outliers(self) -> Mapping[str, Mask]:
        """The readings that were set aside, if the solution rests on any."""
        return {}

    @property
    def shape_values(self) -> Array:
        """The parameters (1, d) that give its mesh."""
        return self.setting.values[:1]

    @cached_property
    def equation(self) -> Equation:
        """For a ROM with a shape: the public model at this solution's parameters."""
        assert self.rom.model.shaping is not None
        return cast(Equation, self.rom.model.shaping.equation(self.setting.parameters.definitions))

    @cached_property
    def model(self) -> FullModel:
        """The ROM's model on this solution's shape. Only its fields need that."""
        return full_model(self.equation) if self.rom.shape_terms else self.rom.model

    @cached_property
    def _space(self) -> ReducedSpace:
        return self.rom.space.on(self.model)

    def states(self) -> LazyArray:
        return _combined(self.path, self._space.vectors)

    def multipliers(self) -> LazyArray | None:
        """The model's multiplier at each time, if it has one."""
        model, space, setting = self.model, self._space, self.setting
        if (multiplier := model.multiplier) is None:
            return None
        data, size = self.rom.data.on(model, space), len(multiplier.sharing.numbers)

        def read(rows: Indices, columns: Indices | None) -> Array:
            times, block = self.times[rows], np.empty((len(rows), size))
            rates = setting.history(times, rate=True)[:, : space.inputs]
            values, gains = setting.parameters.at(times), setting.gain(times)
            for i, row in enumerate(rows):
                load = data.evaluate(self.path[row], times[i], values[i], gains[i])
                block[i] = multiplier.solve(load, rates[i] @ space.lifts)
            return block if columns is None else block[:, columns]

        return LazyArray(read, np.arange(len(self.times)), size)

    def errors(self, times: Array, coordinates: Array, floors: Array) -> Array:
        """The L2 errors (k,) against states with these coordinates and distances to the space."""
        gaps = self.path[find_times(self.times, times)] - coordinates
        squares = np.einsum("kj,kj->k", gaps @ self.rom.masses[: gaps.shape[1]], gaps)
        return np.sqrt(floors**2 + np.abs(squares))


def _combined(path: Array, vectors: Array) -> LazyArray:
    def read(rows: Indices, columns: Indices | None) -> Array:
        return path[rows] @ (vectors if columns is None else vectors[:, columns])

    return LazyArray(read, np.arange(len(path)), vectors.shape[1])


def warn_of(solutions: Sequence[Solution]) -> None:
    """One `RomWarning` for each caution of the first of some `solutions` that has any."""
    found = [[*inherited(s.rom, s.setting), *s.reasons()] for s in solutions if len(s.times)]
    doubtful = [sentences for sentences in found if sentences]
    who = f"{len(doubtful)} of {len(solutions)} predictions need care. " * (len(solutions) > 1)
    for sentence in doubtful[0] if doubtful else ():
        warnings.warn(who + sentence, RomWarning, stacklevel=3)
