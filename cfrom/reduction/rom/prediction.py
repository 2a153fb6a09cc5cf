"""Running a ROM, with the arguments checked once for a whole batch."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core import limits
from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import ComputationError, InputError, positive, unknown
from cfrom.core.formulas.dependence import VISCOSITY
from cfrom.core.formulas.parameters import Definitions
from cfrom.reduction.rom.inputs import (
    Inflow,
    chosen_parameters,
    project_inputs,
    with_constant,
    with_viscosity,
)
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.solution import Solution
from cfrom.reduction.rom.steady.solving import steady_solution
from cfrom.reduction.rom.trajectory import integrate

INTEGRATORS = ("adaptive", "euler")
_SLIGHT = 0.1  # of the floor: a smaller error in the start is not worth a second run


def check_integrator(integrator: str, step: float | None, span: float) -> float | None:
    """Euler's step, or None for the adaptive integrator, which has no use for one."""
    if integrator not in INTEGRATORS:
        raise unknown("integrator", integrator, INTEGRATORS)
    if integrator == "adaptive":
        return None
    if step is None:
        raise InputError("The integrator 'euler' needs a step.")
    limits.check_limit("The number of ROM steps", span / positive("step", step), limits.STEPS)
    return float(step)


def training_times(rom: ReducedModel, viscosity: float | None = None) -> Array:
    """Those of the run with the nearest viscosity, which a prediction has by default."""
    wanted = viscosity or rom.model.viscosity
    return min(rom.space.runs, key=lambda run: abs(run.viscosity - wanted)).times


class Predictor:
    """Runs a ROM at any of some `viscosities`. The arguments are those of `Rom.predict`.

    A blow-up marks the solution, and is no error here.
    """

    def __init__(
        self,
        rom: ReducedModel,
        viscosities: Sequence[float | None] = (None,),
        *,
        end: float | None = None,
        times: ArrayLike | None = None,
        start: float | None = None,
        inflow: Inflow = 1.0,
        integrator: str = "adaptive",
        step: float | None = None,
        parameters: Definitions | None = None,
    ) -> None:
        self._rom, self._inflow = rom, inflow
        self._viscosities = [v if v is None else positive("viscosity", v) for v in viscosities]
        self._parameters = chosen_parameters(rom, parameters, any(self._viscosities))
        # These sum over the processes, and only one of those may later ask for a series.
        rom.readings, rom.energy_and_outputs, rom.data, rom.starts  # noqa: B018
        if rom.wide:
            if end is not None or start is not None or (times is not None and np.size(times) > 1):
                raise InputError("A steady ROM has one time, so it takes no start, end or times.")
            self.times = np.zeros(1)
            return
        training = training_times(rom, self._viscosities[0])
        start = float(training[0] if start is None else start)
        wanted = _output_times(training, start, end, times)
        # The run begins at `start`, which need not be among the times that are wanted.
        self._skip = int(wanted[0] > start)
        self.times = np.r_[start, wanted] if self._skip else wanted
        self._step = check_integrator(integrator, step, wanted[-1] - start)
        if len(training) > 1:
            spans = (wanted[-1] - start) / np.diff(training).mean()
            limits.check_limit("The prediction's length in snapshot intervals", spans, limits.STEPS)
        values = len(viscosities) * len(self.times) * (rom.rank + rom.space.inputs)
        if values > 1e7:
            limits.check_memory("This prediction", 8 * values, "Ask for fewer times.")
        self._inputs = project_inputs(
            rom, rom.model, start, wanted[-1], inflow, parameters=self._parameters
        )

    def run(self, member: int = 0, initial: Array | None = None) -> Solution:
        """At one viscosity: from `initial` (rank,), or else from the ROM's own `starts`."""
        rom, fixed = self._rom, self._viscosities[member]
        if rom.wide:
            return steady_solution(rom, self._parameters, fixed, self._inflow)
        inputs, setting, place = self._inputs, self._inputs.setting, rom.space.inputs
        assert setting is not None
        knots = None if fixed else setting.viscosities
        viscosity = fixed or (rom.model.viscosity if knots is None else float(knots[0]))
        if fixed and (unit := rom.space.scales.get(VISCOSITY)):
            inputs = with_constant(inputs, rom.space.term_place(VISCOSITY), fixed / unit)
        doubt = np.zeros(rom.rank)
        if initial is None:
            point = np.append(setting.values[0], viscosity)
            initial, doubt = rom.starts.at(point, (inputs.rough or inputs).table[0, 0, :place])
        initial, moved = rom.initial_filter @ initial, rom
        if knots is not None and np.ptp(knots):
            moved = replace(rom, rates=rom.rates.with_viscous_input(place))
            inputs = with_viscosity(inputs, place, knots)
        size = max(rom.size, float(np.sqrt(initial @ initial)))
        march = partial(integrate, moved, viscosity, inputs, self.times, size=size, step=self._step)
        found = march(initial, tolerance=rom.tolerance)
        if found.steps > limits.STEPS:
            raise ComputationError(f"The ROM needs over {limits.STEPS:,} steps. Lower its rank.")
        times, path = self.times[self._skip : len(found.path)], found.path[self._skip :]
        start, diverged = float(self.times[0]), not found.complete
        viscosities, strays = None, None
        if np.linalg.norm(doubt) > _SLIGHT * max(rom.estimate.floor, rom.tolerance * size):
            other = march(initial + rom.initial_filter @ doubt, tolerance=rom.tolerance).path
            strays = np.full(len(found.path), rom.estimate.fluctuation)
            reached = min(len(other), len(strays))
            strays[:reached] = np.linalg.norm(other[:reached] - found.path[:reached], axis=1)
            strays = strays[self._skip :]
        if moved is not rom:
            path, viscosities = np.delete(path, place, axis=1), path[:, place]
        given = (rom, self._inputs, viscosity, start, times, path, diverged, viscosities)
        return Solution(*given, start_errors=strays)

    def coefficients(self, initial: ArrayLike | None) -> Array | None:
        """The coefficients (rank,) of an initial state, or of coefficients that a user gave."""
        if initial is None:
            return None
        given, rom = np.asarray(initial, dtype=float), self._rom
        if rom.wide:
            raise InputError("A steady ROM has no initial state.")
        if given.shape == (rom.model.mass.shape[0],):
            return rom.space.coefficients(given)
        if given.shape != (rom.rank,) or not np.isfinite(given).all():
            raise InputError(
                f"initial must be {rom.rank} finite coefficients, or a state of "
                f"{rom.model.mass.shape[0]} values. Its shape is {given.shape}."
            )
        return given


def run_all(
    rom: ReducedModel, members: Sequence[tuple[Predictor, int]], initials: Sequence[Array | None]
) -> list[Solution]:
    """Each of some predictors' members, on all the cores unless MPI is using them."""

    def run(share: Indices) -> list[Solution]:
        return [members[i][0].run(members[i][1], initials[i]) for i in share]

    shares = np.array_split(np.arange(len(initials)), 8 * (os.cpu_count() or 1))
    return [solution for part in rom.model.sharing.group.on_cores(run, shares) for solution in part]


def _output_times(
    training: Array, start: float, end: float | None, times: ArrayLike | None
) -> Array:
    if not np.isfinite(start):
        raise InputError(f"start must be finite, not {start}.")
    if times is not None:
        wanted = np.array(times, dtype=float, ndmin=1)
        if end is not None:
            raise InputError("Give end or times, not both.")
        if wanted.ndim != 1 or not (
            wanted.size and np.isfinite(wanted[-1]) and (np.diff(wanted) > 0).all()
        ):
            raise InputError("times must be a list of finite times that increase.")
        if not wanted[0] >= start - 1e-9 * max(abs(start), wanted[-1] - start):
            raise InputError(
                f"The ROM starts at t = {start:g}, and can't go back to {wanted[0]:g}."
            )
        return wanted
    if end is None:
        return training + (start - training[0])
    if not start < end < np.inf:
        raise InputError(f"end must come after the ROM's start at t = {start:g}, and is {end:g}.")
    gap = np.ptp(training) / max(1, len(training) - 1) or (end - start) / 100
    count = min(np.ceil((end - start) / gap - 1e-6), limits.SNAPSHOTS - 1)
    return np.linspace(start, end, max(1, int(count)) + 1)
