"""A ROM as a filter sees it: a state that moves on, and what that state shows."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.core.errors import ComputationError
from cfrom.core.formulas.parameters import Parameters
from cfrom.reduction.dynamics.trajectory import Integrator, ProjectedRun
from cfrom.reduction.inputs.coverage import run_values
from cfrom.reduction.rom.inputs import Setting, project_inputs
from cfrom.reduction.rom.instants import setting_at
from cfrom.reduction.rom.marching import Query
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.prediction import predictor
from cfrom.reduction.rom.series import series_along, series_names
from cfrom.reduction.rom.solution import Solution
from cfrom.reduction.sensors.disturbance import (
    Autoregression,
    own_states,
    step_errors,
    stride,
    unresolved,
)

_UNTRAINED = 0.25  # of a parameter that never varied in training: how far it is taken to be off
_OUTSIDE, _RESHAPED = 1.0, 0.1  # of a parameter's range: how far past it an estimate may go
_LOOSE = 1e-5  # of the state's size, for a step's error. The readings correct it at once.
_ASTRAY = 30.0  # times the size of the training data, where a step has blown up
_LASTING = 0.99  # the share of a steady ROM's misfit that the next reading has too
_READINGS = 10.0  # that count as one memory of a steady flow


class Further(NamedTuple):
    """Readings that the ROM's series lack, with their `weights` (names, n) on z."""

    names: tuple[str, ...]
    weights: Array


class BlowUp(ComputationError):
    """The ROM can't take a state through a step."""


@dataclass(frozen=True, eq=False)
class Plant(ABC):
    """A state lists the `unknown` parameters, and then any modes. Each is over its `scales`.

    The `parameters` have a number for each unknown one. The filter runs over the `span`.
    """

    rom: ReducedModel
    parameters: Parameters
    unknown: tuple[str, ...]
    further: Further
    span: tuple[float, float]

    @abstractmethod
    def samples(self) -> Array:
        """The states (k, n) of the training, before they are scaled."""

    @abstractmethod
    def disturbance(self, sensors: Sequence[str]) -> Autoregression:
        """The noise of one step. It has the modes' errors, and then the sensors' misfits."""

    @cached_property
    @abstractmethod
    def misfits(self) -> Array:
        """How far each of the `names` is usually off, for a state that is as right as it can be."""

    @abstractmethod
    def step_counts(self, gaps: Array) -> Array:
        """The number of steps that the filter takes through each of some `gaps` in time."""

    @abstractmethod
    def steps(self, start: float, end: float) -> Iterator[tuple[float, float, float, float]]:
        """The two ends of each step, its share of a whole step, and its share of the memory."""

    @abstractmethod
    def advance(self, states: Array, start: float, end: float) -> Array:
        """The `states` (k, n) at the `end`."""

    @abstractmethod
    def at(self, values: Array, time: float) -> Setting | Solution:
        """What the ROM is given, or gives, for these `values` of the unknown parameters."""

    @abstractmethod
    def _shown(self, values: Array, modes: Array, time: float) -> tuple[Array, Array]:
        """The series (k, j) and the coordinates, for states that share their parameters."""

    @cached_property
    def names(self) -> list[str]:
        return [*series_names(self.rom), *self.further.names]

    def observe(self, states: Array, time: float) -> Array:
        """For each of the `states`: the values of the `names`, and then its coordinates z."""
        found = np.empty((len(states), len(self.names) + len(self.rom.space.vectors)))
        for rows, values, modes in self._groups(states):
            series, z = self._shown(values, modes, time)
            found[rows] = np.hstack([series, z @ self.further.weights.T, z])
        return found

    @cached_property
    def scales(self) -> Array:
        low, high = self._ranges
        spread = np.where(high > low, (high - low) / 2, _UNTRAINED * np.where(low, abs(low), 1))
        modes = self._samples[:, len(low) :]
        size = max(float(np.sqrt(modes.var(0).sum())), 1e-3 * self.rom.size) or 1.0
        return np.r_[spread, np.full(modes.shape[1], size)]

    @cached_property
    def climate(self) -> tuple[Array, Array]:
        """The mean and the covariance of a state of which nothing has been read."""
        states, (low, high) = self._samples / self.scales, self._ranges
        gaps = states - states.mean(0)
        covariance = gaps.T @ gaps / len(gaps)
        # A few runs tie the parameters to the modes and to each other more than the flow does.
        extra = np.r_[np.where(high > low, 0.1, 1), 0.1 * covariance.diagonal()[len(low) :]]
        return states.mean(0), covariance + np.diag(extra + 1e-8)

    @cached_property
    def bounds(self) -> Array:
        """The least and the greatest value (2, unknown) for which the ROM is ever asked."""
        (low, high), count = self._ranges, len(self.unknown)
        reach = np.where(self.fixed, _RESHAPED, _OUTSIDE) * 2 * self.scales[:count]
        # What was positive in all the runs, as a diffusivity is, may have to stay so.
        return np.array(
            [np.maximum(low - reach, np.where(low > 0, low / 4, -np.inf)), high + reach]
        )

    @cached_property
    def fixed(self) -> Mask:
        """Which of the unknown parameters shape the mesh, and so can't change in time."""
        shaping = self.rom.model.shaping.values if self.rom.model.shaping else {}
        return np.array([name in shaping for name in self.unknown], bool)

    def values(self, states: Array) -> Array:
        """The unknown parameters (..., unknown) of some `states`."""
        count = len(self.unknown)
        return np.clip(states[..., :count] * self.scales[:count], *self.bounds)

    def _with(self, values: Array) -> Parameters:
        return self.parameters.changed(dict(zip(self.unknown, values.tolist(), strict=True)))

    def _groups(self, states: Array) -> Iterator[tuple[Indices | slice, Array, Array]]:
        """The rows that share their parameters, with those and with their modes."""
        count, values = len(self.unknown), self.values(states)
        modes = states[:, count:] * self.scales[count:]
        if not count:
            yield slice(None), values[0], modes
            return
        groups: dict[bytes, list[int]] = {}
        for row, own in enumerate(values):
            groups.setdefault(own.tobytes(), []).append(row)
        yield from ((np.array(rows), values[rows[0]], modes[rows]) for rows in groups.values())

    @cached_property
    def _samples(self) -> Array:
        return self.samples()

    @cached_property
    def _columns(self) -> list[int]:
        return [*map(self.rom.data.coverage.names.index, self.unknown)]

    @property
    def _ranges(self) -> tuple[Array, Array]:
        cover = self.rom.data.coverage
        return cover.low[self._columns], cover.high[self._columns]


class MovingPlant(Plant):
    """Its modes are the flow's products with them, which do not jump when a parameter does."""

    def samples(self) -> Array:
        rom, first, rows = self.rom, self.rom.space.inputs, []
        for run, path in zip(rom.space.runs, rom.space.paths, strict=True):
            z = own_states(rom, path)
            modes = z[:, first:] + z[:, :first] @ rom.inertia(z[0])[: rom.rank].T
            rows.append(np.hstack([run_values(rom.model.parameters, run)[:, self._columns], modes]))
        return np.concatenate(rows)

    def disturbance(self, sensors: Sequence[str]) -> Autoregression:
        rom, chains = self.rom, [*step_errors(self.rom, sensors)]
        lacking = np.flatnonzero(np.isnan(np.concatenate(chains)).any(0))
        scales = np.r_[self.scales[len(self.unknown) :], np.ones(len(sensors))]
        fit = Autoregression.fitted([np.nan_to_num(chain) / scales for chain in chains])
        if not lacking.size:
            return fit
        # A misfit that was not recorded is taken to last as long as the last modes do.
        last = [path[:: stride(rom), -max(1, rom.rank // 2) :] for path in rom.space.paths]
        kept = sum(np.sum(a[1:] * a[:-1]) for a in last) / (sum(np.sum(a**2) for a in last) or 1)
        variances = (
            self.misfits[[self.names.index(sensors[i - rom.rank]) for i in lacking.tolist()]] ** 2
        )
        return fit.with_own(lacking, variances, max(float(kept), 0.0) ** 2)

    @cached_property
    def misfits(self) -> Array:
        rom, names = self.rom, series_names(self.rom)
        guesses = rom.estimate.floor * np.resize(np.r_[rom.estimate.gains, 0.0], len(names))
        guesses[[*map(names.index, rom.readings[0])]] = (
            unresolved(rom.space, rom.readings[1]) ** 0.5
        )
        known = rom.estimate.misfits if len(rom.estimate.misfits) == len(names) else guesses
        further = unresolved(rom.space, self.further.weights) ** 0.5
        return np.r_[np.where(np.isnan(known), guesses, known), further]

    def steps(self, start: float, end: float) -> Iterator[tuple[float, float, float, float]]:
        (count,) = self.step_counts(np.array([end - start]))
        times, gap = np.linspace(start, end, int(count) + 1), (end - start) / count
        shares = min(gap / self._step, 1.0), gap / (self.rom.estimate.memory or 5 * self._step)
        yield from ((times[i], times[i + 1], *shares) for i in range(int(count)))

    def step_counts(self, gaps: Array) -> Array:
        return np.maximum(np.ceil(gaps / self._step - 0.25), 1)

    def advance(self, states: Array, start: float, end: float) -> Array:
        rom, first, count = self.rom, self.rom.space.inputs, len(self.unknown)
        moved, times = states.copy(), np.array([start, end])
        for rows, values, modes in self._groups(states):
            setting, integrator = self._run(values, start, end) if count else self._whole
            inputs = setting.history(times)[:, :first]
            before, after = inputs @ rom.inertia(inputs[0])[: rom.rank].T
            runs = [integrator(times, a, rom.size, None, _LOOSE, _ASTRAY) for a in modes - before]
            if not all(run.complete for run in runs):
                raise BlowUp(f"The ROM blew up after t = {start:g}.")
            ends = np.array([run.path[-1, first:] for run in runs])
            moved[rows, count:] = (ends + after) / self.scales[count:]
        return moved

    def at(self, values: Array, time: float) -> Setting:
        if not self.unknown:
            return self._whole[0]
        return setting_at(self.rom, self._with(values), time)

    def _shown(self, values: Array, modes: Array, time: float) -> tuple[Array, Array]:
        rom, history, times = self.rom, self.at(values, time).history, np.full(len(modes), time)
        inputs = history(times[:1])[0, : rom.space.inputs]
        a = modes - rom.inertia(inputs)[: rom.rank] @ inputs
        z = np.hstack([np.broadcast_to(inputs, (len(a), len(inputs))), a])
        return np.transpose([*series_along(rom, ProjectedRun(times, z, history)).values()]), z

    def _run(self, values: Array, start: float, end: float) -> tuple[Setting, Integrator]:
        rom = self.rom
        setting = project_inputs(rom, rom.model, start, end, parameters=self._with(values))
        return setting, Integrator(rom.short_term, setting.history)

    @cached_property
    def _whole(self) -> tuple[Setting, Integrator]:
        return self._run(np.zeros(0), *self.span)

    @cached_property
    def _step(self) -> float:
        return stride(self.rom) * self.rom.space.interval


class SteadyPlant(Plant):
    """It has no modes of its own, and follows the unknown parameters at once."""

    def samples(self) -> Array:
        return self.rom.data.coverage.points[:, self._columns]

    def disturbance(self, sensors: Sequence[str]) -> Autoregression:
        variances = self.misfits[[*map(self.names.index, sensors)]] ** 2
        return Autoregression(_LASTING * np.eye(len(sensors)), np.diag(variances))

    @cached_property
    def misfits(self) -> Array:
        """The usual error of each of the `names`, half way between some of the runs."""
        points = self._samples[:: -(-len(self._samples) // 8)]
        found = [self.at(values, 0.0) for values in (points + np.roll(points, 1, axis=0)) / 2]
        squares = np.median([[*one.series_errors.values()][1:] for one in found], axis=0) ** 2
        error = np.median([one.expected_errors for one in found])
        further = error**2 * np.mean(self.further.weights[:, -self.rom.rank :] ** 2, axis=1)
        return np.sqrt(np.r_[squares.ravel(), further])

    def step_counts(self, gaps: Array) -> Array:
        return np.ones(len(gaps))

    def steps(self, start: float, end: float) -> Iterator[tuple[float, float, float, float]]:
        yield start, end, 1.0, 1 / _READINGS

    def advance(self, states: Array, start: float, end: float) -> Array:
        return states

    def at(self, values: Array, time: float) -> Solution:
        solution = predictor(self.rom, Query(), self._with(values).definitions).run()
        if solution.diverged:
            raise ComputationError(solution.failure())
        return solution

    def _shown(self, values: Array, modes: Array, time: float) -> tuple[Array, Array]:
        solution = self.at(values, time)
        return np.transpose([*solution.series.values()][1:]), solution.path
