"""The snapshots as a closure sees them: their coordinates and their subfilter stress."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.equation import Equation
from cfrom.core.errors import InputError
from cfrom.core.snapshots import Snapshots
from cfrom.reduction.basis import inner_products as rows
from cfrom.reduction.rom.inputs import Drive, make_drive
from cfrom.reduction.rom.polynomial import Polynomial, monomials
from cfrom.reduction.rom.rom import Rom


def stress_modes(stress_rank: int | str, rank: int) -> int | None:
    """m for a stress rank such as 12, "r+1" or "2r". None stands for "d": all the modes."""
    text = str(stress_rank).replace(" ", "").lower()
    if text == "d":
        return None
    if found := re.fullmatch(r"([1-9]\d{0,3})?r(?:\+(\d{1,6}))?", text):
        return int(found[1] or 1) * rank + int(found[2] or 0)
    if not re.fullmatch(r"\d{1,9}", text):
        raise InputError(
            f'A stress rank is "d", "r", "r+1", "2r", "3r" or a whole number, not {stress_rank!r}.'
        )
    if int(text) < rank:
        raise InputError(f"The stress rank {text} is below the rank {rank}.")
    return int(text)


@dataclass(frozen=True)
class Run:
    """One training run: `z` (k, n) are the coordinates of its snapshots."""

    times: Array
    z: Array
    viscosity: float
    drive: Drive


class Training:
    """Arrays here have a row for each snapshot of all the runs."""

    def __init__(self, rom: Rom, runs: Sequence[Snapshots], stress_rank: int | str) -> None:
        self.rom, self._snapshots, self.inputs = rom, runs, rom.basis._inputs
        for run in runs:
            _check_forcing(rom.model, run.model)
        modes, available = stress_modes(stress_rank, rom.rank), len(rom.basis.singular_values)
        # "3r" may ask for more modes than there are, and then means all of them.
        beyond = modes and "r" in str(stress_rank) and modes >= max(available, rom.rank + 1)
        self._stress_modes = None if beyond else modes
        paths, floors = zip(*map(rom._space._decompose, runs), strict=True)
        self.z = np.concatenate(paths)
        self.floor = float(np.sqrt(np.mean(np.concatenate(floors) ** 2)))
        self.viscosities = np.repeat([run.viscosity or 0 for run in runs], list(map(len, runs)))
        self.runs = [
            Run(run.times, z, run.viscosity or 0, make_drive(rom, run.model, *run.times[[0, -1]]))
            for run, z in zip(runs, paths, strict=True)
        ]
        norms = np.linalg.norm(self.z[:, self.inputs :], axis=1)
        self.size, self.peak = float(np.sqrt(np.mean(norms**2))), float(norms.max())
        self.verdicts: WeakKeyDictionary[Polynomial, bool] = WeakKeyDictionary()  # of is_bounded
        if not self.size:
            raise InputError("These snapshots have no part in the ROM's modes.")

    @cached_property
    def features(self) -> Array:
        """All that a closure can weigh: the monomials of z, and then viscosity * z."""
        return np.c_[monomials(self.z), self.viscosities[:, None] * self.z]

    @cached_property
    def stress(self) -> Array:
        """G = Phi_r' [F(u_m) - F(u_r)] for the model's right-hand side F, then the same for the
        outputs. F(u_m) is evaluated on the fields, so the cost does not depend on m."""
        rom, modes = self.rom, self._stress_modes
        tests = np.r_[rom._space.modes.T, rom._output_tests]
        if modes == rom.rank:
            return np.zeros((len(self.z), len(tests)))
        wide, parts = modes and rom.basis._leading(modes, "stress rank"), []
        for run in self._snapshots:
            model = run.model
            viscous = -(model.stiffness.T @ tests.T)
            viscous[:, rom.rank :] += rom.model._outputs().viscous.T
            linear = model.linear.T @ tests.T + run.viscosity * viscous
            constant = tests @ model.forcing(0.0) * model._steady_forcing
            for _, states in rows.blocks(run):
                fields = wide._coordinates(states) @ wide._vectors if wide else states
                carried = np.array([model.nonlinear(u, u) for u in fields])
                parts.append(carried @ tests.T + fields @ linear + constant)
        resolved = [terms(self.z, self.viscosities) for terms in (rom._rates, rom._outputs)]
        return rows.total(rom.model, np.concatenate(parts)) - np.hstack(resolved)

    @cached_property
    def output_stress(self) -> Array:
        """What the ROM's outputs lack. Where the runs recorded them, those values count:
        like the snapshots, they have the time scheme's own error in them."""
        rom, recorded = self.rom, []
        for snapshots, run in zip(self._snapshots, self.runs, strict=True):
            series, theirs = snapshots.series, snapshots.model
            same = rom._names[0] in series and theirs._output_units == rom.model._output_units
            if self._stress_modes or not same:
                return self.stress[:, rom.rank :]
            values = [np.interp(run.times, series["time"], series[name]) for name in rom._names]
            recorded.append(np.transpose(values) - run.drive(run.times)[:, self.z.shape[1] :])
        return np.concatenate(recorded) - rom._outputs(self.z, self.viscosities)

    @cached_property
    def pace(self) -> float:
        """How fast the coefficients change, against their size: the data's own unit of 1 / time."""
        loads = [run.drive(run.times)[:, self.inputs : self.z.shape[1]] for run in self.runs]
        rates = self.rom._rates(self.z, self.viscosities) + self.stress[:, : self.rom.rank]
        speed = np.linalg.norm(rates + np.concatenate(loads)) / len(rates) ** 0.5
        return max(float(speed) / self.size, 1 / (max(np.ptp(run.times) for run in self.runs) or 1))


def _check_forcing(ours: Equation, theirs: Equation) -> None:
    """A steady forcing is part of the ROM's operators, so no run may have another."""
    if ours is not theirs and (ours._steady_forcing or theirs._steady_forcing):
        gap = not np.allclose(ours.forcing(0.0), theirs.forcing(0.0), rtol=1e-9, atol=0)
        if ours._sharing.group.max(gap) or ours._steady_forcing != theirs._steady_forcing:
            raise InputError("The snapshots were computed with another forcing than the model's.")
