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
from cfrom.model.dataset import Dataset, Run
from cfrom.model.polynomial import Polynomial, monomials
from cfrom.model.terms import Learnt, Load
from cfrom.reduction.closures.stress import stress_modes, subfilter_stress
from cfrom.reduction.dynamics.history import InputHistory
from cfrom.reduction.dynamics.trajectory import ProjectedRun
from cfrom.reduction.pod.space import ReducedSpace
from cfrom.reduction.rom.inputs import project_inputs
from cfrom.reduction.rom.model import ReducedModel


class Training:
    """The data for a closure of the Galerkin `rom`. Arrays have a row for each snapshot.

    `space` is the one that the ROM's was cut from, and gives the stress its further modes.
    `inputs` has the runs' histories, if they are known already.

    Attributes:
        runs: Each run, projected.
        z: The coordinates of all the runs' snapshots.
        inputs: The number of coordinates before those of the modes.
        floor: The root mean square error of the projection. No ROM in this space can do better.
        size: The root mean square of |a|.
        peak: The greatest |a|.
        mean: The mean of a.
        fluctuation: The root mean square of |a - mean|, or `size` if a does not change.
        bounded: What `is_bounded` has found so far, for each candidate's rates.
    """

    def __init__(
        self,
        rom: ReducedModel,
        space: ReducedSpace,
        runs: Dataset,
        stress_rank: int | str,
        inputs: Sequence[InputHistory] | None = None,
    ) -> None:
        self.rom, self.inputs, self.space, self.dataset = rom, space.inputs, space, runs
        for run in runs:
            check_run(rom, run)
        modes, available = stress_modes(stress_rank, rom.rank), len(space.singular_values)
        # "3r" may ask for more modes than there are, and then means all of them.
        beyond = modes and "r" in str(stress_rank) and modes >= max(available, rom.rank + 1)
        self._stress_modes = None if beyond else modes
        paths, self.floor = rom.space.known_paths(runs) or _decomposed(rom.space, runs)
        self.z = np.concatenate(paths)
        inputs = inputs or [training_inputs(rom, run) for run in runs]
        self.runs = [
            ProjectedRun(run.times, z, given)
            for run, z, given in zip(runs, paths, inputs, strict=True)
        ]
        norms = np.linalg.norm(self.z[:, self.inputs :], axis=1)
        self.size, self.peak = float(np.sqrt(np.mean(norms**2))), float(norms.max())
        self.mean = self.z[:, self.inputs :].mean(0)
        self.fluctuation = float(np.sqrt(self.z[:, self.inputs :].var(0).sum())) or self.size
        self.bounded: WeakKeyDictionary[Polynomial, bool] = WeakKeyDictionary()
        if not self.size:
            raise InputError("These snapshots have no part in the ROM's modes.")

    def only(self, kept: Mask) -> "Training":
        """The data of some snapshots. The scales stay."""
        part, ends = copy.copy(self), np.cumsum([len(run.times) for run in self.runs])
        pairs = zip(self.runs, np.split(kept, ends[:-1]), strict=True)
        part.z = self.z[kept]
        part.runs = [replace(run, times=run.times[own], z=run.z[own]) for run, own in pairs]
        vars(part).update(
            features=self.features[kept], stress=self.stress[kept], frequency=self.frequency
        )
        return part

    def with_runs(self, runs: list[ProjectedRun], velocities: Array, floor: float) -> "Training":
        """Other `runs` with their a' (k, rank) and their `floor`, as data with these scales."""
        other = copy.copy(self)
        other.runs, other.z = runs, np.concatenate([run.z for run in runs])
        other.floor = floor
        vars(other).pop("features", None)
        vars(other).update(stress=0.0, frequency=self.frequency)
        vars(other).update(stress=velocities - other.velocities)
        return other

    def with_rom(self, rom: ReducedModel) -> "Training":
        """These data for a `rom` with other rates and masses. The stress takes up the gap."""
        other = copy.copy(self)
        pairs = zip(self.runs, self.dataset, strict=True)
        other.rom = rom
        other.runs = [replace(run, inputs=training_inputs(rom, own)) for run, own in pairs]
        vars(other).update(stress=self.stress)
        return other.with_velocities(self.velocities)

    def with_velocities(self, velocities: Array) -> "Training":
        """These data with the stress that gives the coefficients the `velocities` a' (k, rank)."""
        other = copy.copy(self)
        vars(other).pop("frequency", None)
        vars(other).update(stress=self.stress + velocities - self.velocities)
        return other

    @cached_property
    def features(self) -> Array:
        """All that a closure can weigh: the monomials of z."""
        return monomials(self.z)

    @property
    def fixed(self) -> list[int]:
        """The places in z of the coefficients that are the same in all the snapshots."""
        return [j for j in self.space.places.values() if not np.ptp(self.z[:, j])]

    @property
    def swept(self) -> list[int]:
        """The places of the coefficients that differ between the runs, and within none."""
        others = (j for j in self.space.places.values() if j not in self.fixed)
        return [j for j in others if not any(np.ptp(run.z[:, j]) for run in self.runs)]

    @property
    def unexplained(self) -> list[int]:
        """The places of the parameters that vary, and that the model has no terms for."""
        names = (term.name for term in self.rom.model.terms if isinstance(term, Learnt))
        return [j for j in map(self.space.places.__getitem__, names) if j not in self.fixed]

    @property
    def is_driven(self) -> bool:
        """Whether any input differs between the snapshots."""
        return bool(np.ptp(self.z[:, : self.inputs], axis=0).max() > 1e-6)

    @cached_property
    def stress(self) -> Array:
        """The subfilter stress G, with a column for each mode."""
        return self._stresses[:, : self.rom.rank]

    @cached_property
    def output_stress(self) -> Array:
        """What the ROM's outputs lack. Where the runs recorded them, those values count:
        like the snapshots, they have the time scheme's own error in them."""
        rom, recorded = self.rom, []
        for snapshots, run in zip(self.dataset, self.runs, strict=True):
            series = snapshots.series
            ours, theirs = ([o.scales for o in m.outputs] for m in (rom.model, snapshots.model))
            same = {*rom.output_names} <= {*series} and ours == theirs
            if self._stress_modes or not same:
                return self._stresses[:, rom.rank :]
            values = [
                np.interp(run.times, series["time"], series[name]) for name in rom.output_names
            ]
            factors = run.z[:, : self.inputs] @ rom.divisors.T
            loads = run.inputs(run.times)[:, self.z.shape[1] :]
            recorded.append(factors * np.transpose(values) - loads)
        return np.concatenate(recorded) - rom.outputs(self.z)

    @property
    def velocities(self) -> Array:
        """a' (k, rank): the Galerkin rates, the stress and the inputs' load."""
        loads = [run.inputs(run.times)[:, self.inputs : self.z.shape[1]] for run in self.runs]
        return self.rom.rates(self.z) + self.stress + np.concatenate(loads)

    @cached_property
    def frequency(self) -> float:
        """|a'| / |a| in the root mean square: the inverse of the data's own time scale."""
        speed = np.linalg.norm(self.velocities) / len(self.z) ** 0.5
        return max(float(speed) / self.size, 1 / (max(np.ptp(run.times) for run in self.runs) or 1))

    @cached_property
    def _stresses(self) -> Array:
        modes = self._stress_modes
        wide = None if modes is None else self.space.truncated(modes, "stress rank")
        pairs = zip(self.dataset, self.runs, strict=True)
        return np.concatenate([subfilter_stress(self.rom, s, run.z, wide) for s, run in pairs])


def _decomposed(space: ReducedSpace, runs: Dataset) -> tuple[list[Array], float]:
    paths, floors = zip(*map(space.decompose, runs), strict=True)
    return list(paths), float(np.sqrt(np.mean(np.concatenate(floors) ** 2)))


def training_inputs(rom: ReducedModel, run: Run) -> InputHistory:
    """A run's history. It is slow to sample, and a fit needs fewer digits than a user does."""
    setting = project_inputs(rom, run.model, run.times[0], run.times[-1], tolerance=3e-4)
    for sentence in setting.cautions:
        warnings.warn(sentence, RomWarning, stacklevel=5)
    return setting.overridden(rom.space, run.overrides).history


def check_run(rom: ReducedModel, run: Run) -> None:
    """Refuse a run that differs from the ROM's model in something that is none of its inputs."""
    ours, theirs = ({load.name: load for load in m.loads} for m in (rom.model, run.model))
    sizes = (
        {n: x.shapes.shape for n, x in loads.items() if not x.shared} for loads in (ours, theirs)
    )
    if next(sizes) != next(sizes):
        raise InputError(
            "The snapshots have their pressures or fluxes on other boundaries than the model."
        )
    given, values = rom.model.inputs.coefficients, run.coefficients
    for name in (given.keys() | values.keys()) - rom.space.units.keys():
        if name not in given or not np.allclose(values.get(name, 0), given[name].value, 1e-9, 0):
            raise InputError(
                "The snapshots were computed with other coefficients than the model's: the "
                f"{name} differs. To let it differ between runs, give it as a parameter."
            )
    for name in rom.model.inputs.free:
        if np.ptp(values[name]) and not rom.space.moves(name):
            raise InputError(
                f"The {name} of these snapshots changes in time, and it was constant in each of "
                "the basis's runs. Make the basis from these runs too."
            )
    moved = run.model.fields.shape != rom.model.fields.shape
    for name in (name for name, load in (ours | theirs).items() if load.shared and not moved):
        if rom.space.fields.sharing.group.max(_differ(ours.get(name), theirs.get(name))):
            raise InputError("The snapshots were computed with another forcing than the model's.")


def _differ(ours: Load | None, theirs: Load | None) -> bool:
    """Whether a steady load is not the other one. A parameter may change it."""
    if ours and any(signal.formula.parameters for signal in ours.data.signals):
        return False
    steady = [load.data.steady if load else True for load in (ours, theirs)]
    first, second = (load.at(0.0) if load else 0.0 for load in (ours, theirs))
    return any(steady) and not (all(steady) and np.allclose(first, second, 1e-9, 0))
