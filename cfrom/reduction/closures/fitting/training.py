"""The snapshots as a closure sees them."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from cfrom.core.arrays import Array, Mask
from cfrom.core.errors import InputError, RomWarning
from cfrom.core.formulas.dependence import VISCOSITY
from cfrom.core.full_model import FullModel, full_model, weighted_as
from cfrom.core.snapshots import Snapshots
from cfrom.reduction.basis.coefficients import coefficient_values, run_coefficients
from cfrom.reduction.basis.space import ReducedSpace
from cfrom.reduction.closures.stress import stress_modes, subfilter_stress
from cfrom.reduction.rom.inputs import Inputs, project_inputs
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.polynomial import Polynomial, monomials
from cfrom.reduction.rom.trajectory import ProjectedRun


class Training:
    """The data for a closure of the Galerkin `rom`. Arrays have a row for each snapshot.

    `space` is the one that the ROM's was cut from, and gives the stress its further modes.
    `inputs` are those of the runs, if they are known already.

    Attributes:
        runs: Each run, projected.
        z: The coordinates (1, s, a) of all the runs' snapshots.
        inputs: The length of (1, s).
        viscosities: That of each snapshot, or zeros if it is among the inputs.
        floor: The root mean square error of the projection. No ROM in this space can do better.
        size: The root mean square of |a|.
        peak: The greatest |a|.
        mean: That of a.
        fluctuation: The root mean square of |a - mean|, or `size` if a does not change.
        bounded: What `is_bounded` has found so far, for each candidate's rates.
    """

    def __init__(
        self,
        rom: ReducedModel,
        space: ReducedSpace,
        runs: Sequence[Snapshots],
        stress_rank: int | str,
        inputs: Sequence[Inputs] | None = None,
    ) -> None:
        self.rom, self.inputs, self.space, self.snapshots = rom, space.inputs, space, runs
        for run in runs:
            check_forcing(rom.model, weighted_as(rom.model, run.model))
        modes, available = stress_modes(stress_rank, rom.rank), len(space.singular_values)
        # "3r" may ask for more modes than there are, and then means all of them.
        beyond = modes and "r" in str(stress_rank) and modes >= max(available, rom.rank + 1)
        self._stress_modes = None if beyond else modes
        paths, floors = zip(*map(rom.space.decompose, runs), strict=True)
        self.z = np.concatenate(paths)
        self.floor = float(np.sqrt(np.mean(np.concatenate(floors) ** 2)))
        viscosities = [_own_viscosity(rom.space, run) for run in runs]
        self.viscosities = np.repeat(viscosities, list(map(len, runs)))
        inputs = inputs or [training_inputs(rom, run) for run in runs]
        self.runs = [
            ProjectedRun(run.times, z, viscosity, given)
            for run, z, viscosity, given in zip(runs, paths, viscosities, inputs, strict=True)
        ]
        norms = np.linalg.norm(self.z[:, self.inputs :], axis=1)
        self.size, self.peak = float(np.sqrt(np.mean(norms**2))), float(norms.max())
        self.mean = self.z[:, self.inputs :].mean(0)
        self.fluctuation = float(np.sqrt(self.z[:, self.inputs :].var(0).sum())) or self.size
        self.bounded: WeakKeyDictionary[Polynomial, bool] = WeakKeyDictionary()
        if not self.size:
            raise InputError("These snapshots have no part in the ROM's modes.")

    def only(self, kept: Mask) -> "Training":
        """The data of some snapshots, with a run for each unbroken stretch. The scales stay."""
        part, ends = copy.copy(self), np.cumsum([len(run.times) for run in self.runs])
        part.z, part.viscosities, part.runs = self.z[kept], self.viscosities[kept], []
        for run, mask in zip(self.runs, np.split(kept, ends[:-1]), strict=True):
            edges = np.flatnonzero(np.diff(np.r_[False, mask, False])).reshape(-1, 2)
            part.runs += [replace(run, times=run.times[i:j], z=run.z[i:j]) for i, j in edges]
        vars(part).update(
            features=self.features[kept], stress=self.stress[kept], frequency=self.frequency
        )
        return part

    def with_velocities(self, velocities: Array) -> "Training":
        """These data with the stress that gives the coefficients the `velocities` a' (k, rank)."""
        other = copy.copy(self)
        vars(other).pop("frequency", None)
        vars(other).update(stress=self.stress + velocities - self.velocities)
        return other

    @cached_property
    def features(self) -> Array:
        """All that a closure can weigh: the monomials of z, and then viscosity * z."""
        return np.c_[monomials(self.z), self.viscosities[:, None] * self.z]

    @cached_property
    def stress(self) -> Array:
        """The subfilter stress G, with a column for each mode."""
        return self._stresses[:, : self.rom.rank]

    @cached_property
    def output_stress(self) -> Array:
        """What the ROM's outputs lack. Where the runs recorded them, those values count:
        like the snapshots, they have the time scheme's own error in them."""
        rom, recorded = self.rom, []
        for snapshots, run in zip(self.snapshots, self.runs, strict=True):
            series, theirs = snapshots.series, full_model(snapshots.model)
            same = {*rom.output_names} <= {
                *series
            } and theirs.output_scales == rom.model.output_scales
            if self._stress_modes or not same:
                return self._stresses[:, rom.rank :]
            values = [
                np.interp(run.times, series["time"], series[name]) for name in rom.output_names
            ]
            factors = 1.0 if rom.divisors is None else run.z[:, : self.inputs] @ rom.divisors.T
            loads = run.inputs(run.times)[:, self.z.shape[1] :]
            recorded.append(factors * np.transpose(values) - loads)
        return np.concatenate(recorded) - rom.outputs(self.z, self.viscosities)

    @property
    def velocities(self) -> Array:
        """a' (k, rank): the Galerkin rates, the stress and the inputs' load."""
        loads = [run.inputs(run.times)[:, self.inputs : self.z.shape[1]] for run in self.runs]
        return self.rom.rates(self.z, self.viscosities) + self.stress + np.concatenate(loads)

    @cached_property
    def frequency(self) -> float:
        """|a'| / |a| in the root mean square: the inverse of the data's own time scale."""
        speed = np.linalg.norm(self.velocities) / len(self.z) ** 0.5
        return max(float(speed) / self.size, 1 / (max(np.ptp(run.times) for run in self.runs) or 1))

    @cached_property
    def _stresses(self) -> Array:
        modes = self._stress_modes
        wide = None if modes is None else self.space.truncated(modes, "stress rank")
        pairs = zip(self.snapshots, self.runs, strict=True)
        return np.concatenate([subfilter_stress(self.rom, s, run.z, wide) for s, run in pairs])


def _own_viscosity(space: ReducedSpace, run: Snapshots) -> float:
    """The factor on the polynomials' viscous term."""
    if VISCOSITY in space.scales:
        return 0.0
    if np.ptp(values := run_coefficients(space.model, run)[VISCOSITY]):
        raise InputError(
            "The viscosity of these snapshots changes in time, and it was constant in each of the "
            "basis's runs. Make the basis from these runs too."
        )
    return float(values[0])


def training_inputs(rom: ReducedModel, run: Snapshots) -> Inputs:
    """The inputs of a run. They are slow to sample, and a fit needs fewer digits than a user."""
    start, end = run.times[[0, -1]]
    inputs = project_inputs(rom, weighted_as(rom.model, run.model), start, end, tolerance=3e-4)
    for sentence in inputs.cautions:
        warnings.warn(sentence, RomWarning, stacklevel=5)
    return inputs


def check_forcing(ours: FullModel, theirs: FullModel) -> None:
    """A steady forcing is part of the ROM's operators, so only a parameter may change it."""
    if ours.load_shapes.shape != theirs.load_shapes.shape:
        raise InputError(
            "The snapshots have their pressures or fluxes on other boundaries than the model."
        )
    if ours.scalars and ours != theirs:
        values, expected = coefficient_values(ours, theirs, np.zeros(1)), ours.linear
        for term in ours.dependence.terms:
            expected = expected + (values[term.name][0] - term.value) * term.matrix
        gap = abs(expected - theirs.linear) > 1e-9 * (abs(ours.linear) + abs(theirs.linear))
        if ours.sharing.group.max(gap.nnz) or {*theirs.dependence.moving} - values.keys():
            raise InputError(
                "The snapshots were computed with other coefficients than the model's. Of those, "
                "only the viscosity may differ between runs, unless they are given as parameters."
            )
    if any(datum.forcing and datum.formula.parameters for datum in ours.dependence.data):
        return
    if ours != theirs and (ours.steady_forcing or theirs.steady_forcing):
        gap = not np.allclose(ours.forcing(0.0), theirs.forcing(0.0), rtol=1e-9, atol=0)
        if ours.sharing.group.max(gap) or ours.steady_forcing != theirs.steady_forcing:
            raise InputError("The snapshots were computed with another forcing than the model's.")
