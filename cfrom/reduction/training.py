"""The snapshots as a closure sees them: coordinates, the subfilter stress, and trial runs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.snapshots import Snapshots
from cfrom.reduction import rows
from cfrom.reduction.drive import Drive, make_drive
from cfrom.reduction.flight import fly
from cfrom.reduction.polynomial import Polynomial, monomials
from cfrom.reduction.rom import Rom

_TOLERANCE = 1e-7
_LONG = 500  # training windows over which a closure must stay bounded
_SHORT = 20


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
        self._stress_modes = modes = stress_modes(stress_rank, rom.rank)
        if (
            modes is not None
            and modes >= len(rom.basis.singular_values)
            and "r" in str(stress_rank)
        ):
            self._stress_modes = None if modes > rom.rank else modes
        paths, floors = zip(*map(rom._space._decompose, runs), strict=True)
        self.z, self.floor = (
            np.concatenate(paths),
            float(np.sqrt(np.mean(np.concatenate(floors) ** 2))),
        )
        self.viscosities = np.repeat([run.viscosity or 0 for run in runs], list(map(len, runs)))
        self.runs = [
            Run(run.times, z, run.viscosity or 0, make_drive(rom, run.model, *run.times[[0, -1]]))
            for run, z in zip(runs, paths, strict=True)
        ]
        norms = np.linalg.norm(self.z[:, self.inputs :], axis=1)
        self.size, self._peak = float(np.sqrt(np.mean(norms**2))), float(norms.max())
        self._verdicts: WeakKeyDictionary[Polynomial, bool] = WeakKeyDictionary()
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
        """What the ROM's outputs lack. Where the runs recorded them, those values are the truth,
        as they have the time scheme's own error in them, as the snapshots do."""
        rom, recorded = self.rom, []
        for snapshots, run in zip(self._snapshots, self.runs, strict=True):
            series = snapshots.series
            if (
                self._stress_modes
                or snapshots.model is not rom.model
                or rom._names[0] not in series
            ):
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

    def misfit(self, rom: Rom, pieces: int = 1) -> float:
        """The root mean square distance to the snapshots' projections; infinite for a blow-up.

        With several `pieces`, the ROM starts again from the data for each piece of a run.
        """
        total, length = 0.0, -(-max(len(run.times) - 1 for run in self.runs) // pieces) or 1
        for run in self.runs:
            for first in range(0, len(run.times) - 1, length):
                times, z = (part[first : first + length + 1] for part in (run.times, run.z))
                start = rom._entry @ z[0, self.inputs :]
                options = {"tolerance": _TOLERANCE, "bound": 100, "budget": 1e6}
                flight = fly(
                    rom._rates, run.viscosity, run.drive, times, start, self._peak, None, **options
                )
                if not flight.complete:
                    return np.inf
                total += np.sum((flight.path - z)[:, self.inputs :] ** 2)
        return float(np.sqrt(total / len(self.z)))

    def error(self, rom: Rom, pieces: int = 1) -> float:
        """The root mean square L2 error over the training snapshots."""
        return float(np.hypot(self.floor, self.misfit(rom, pieces)))

    def is_bounded(self, rom: Rom) -> bool:
        if rom._rates not in self._verdicts:
            self._verdicts[rom._rates] = self._stays_near(rom)
        return self._verdicts[rom._rates]

    def _stays_near(self, rom: Rom) -> bool:
        """Whether the ROM stays near the size of the data for hundreds of training windows.

        It is tried at each run's viscosity and half way to the next, and for a shorter time from
        later snapshots too, as a chaotic ROM escapes from some starts only. Data that change in
        time are not known past the window, so they are played back and forth, and fewer times.
        """
        budget = np.clip(2e8 / rom._rates.packed.size, 5_000, 100_000)
        runs = sorted(self.runs, key=lambda run: run.viscosity)
        for run, later in zip(runs, [*runs[1:], runs[-1]], strict=True):
            driven, span = run.drive.spacing < np.inf, np.ptp(run.times) or 1 / self.pace
            drive = run.drive.mirrored(_SHORT + 1) if driven else run.drive
            viscosities = {run.viscosity, (run.viscosity + later.viscosity) / 2}
            trials = [(v, 0, _SHORT if driven else _LONG) for v in viscosities]
            rows = np.unique(np.linspace(0, len(run.z) - 1, 1 + 8 // len(runs)).astype(int))
            for viscosity, row, windows in [
                *trials,
                *((run.viscosity, i, _SHORT) for i in rows[1:]),
            ]:
                times = run.times[row] + np.array([0, windows * span])
                start, steps = rom._entry @ run.z[row, self.inputs :], budget / (5 if row else 1)
                options = {"tolerance": 1e-5, "bound": self._headroom, "budget": steps}
                flight = fly(
                    rom._rates, viscosity, drive, times, start, self._peak, None, **options
                )
                if not flight.complete and flight.steps <= steps:
                    return False
        return self.misfit(rom) < np.inf

    @cached_property
    def _headroom(self) -> float:
        """How far a ROM may pass the data's size: little if the flow has settled, else more."""
        for run in self.runs:
            quarters = np.array_split(run.z[:, self.inputs :], min(4, len(run.z)))
            sizes = [np.sqrt(np.sum(part**2) / len(part)) for part in quarters]
            if max(sizes) > 1.3 * min(sizes) or run.drive.spacing < np.inf:
                return 10.0
        return 2.0
