"""Building the ROMs that a case asks for."""

import time
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, RomWarning
from cfrom.core.terminal import progress_bar, working
from cfrom.model.dataset import Dataset
from cfrom.model.equation import Equation, full_model
from cfrom.model.snapshots import Snapshots, is_steady
from cfrom.reduction.closures.calibrate import calibrate
from cfrom.reduction.closures.forecasting.teacher import WIDE_RANK
from cfrom.reduction.closures.smallest import smallest_rom
from cfrom.reduction.closures.stress import stress_modes
from cfrom.reduction.closures.table import METHODS
from cfrom.reduction.pod.basis import Basis, as_basis
from cfrom.reduction.pod.decomposition import check_rank, pod_space
from cfrom.reduction.pod.space import ReducedSpace
from cfrom.reduction.rom.galerkin import galerkin
from cfrom.reduction.rom.rom import Rom
from cfrom.reduction.rom.surface_fit import LeftOut, SurfaceFit
from cfrom.study.dataset import CaseRun, training_part
from cfrom.study.schema import Reduction


class _Job(NamedTuple):
    """A ROM to build. If it has no `rank`, the tolerance picks one."""

    method: str
    rank: int | None
    stress_rank: int | str | None


class BuiltRom(NamedTuple):
    """`rank` is the one in its name. One that interpolates knows its `left_out` errors."""

    rom: Rom
    rank: int
    stress_rank: int | str | None
    seconds: float
    warnings: list[str]
    left_out: LeftOut | None = None

    @property
    def name(self) -> str:
        stress = "" if self.stress_rank in (None, "d") else f"-m{self.stress_rank}"
        return f"{self.rom.method}-r{self.rank}{''.join(stress.split())}"


def _jobs(settings: Reduction) -> Iterator[_Job]:
    ranks: list[int | None] = [*dict.fromkeys(settings.ranks)] or [None]
    for method in dict.fromkeys(settings.methods):
        stresses = dict.fromkeys(settings.stress_ranks) if METHODS[method].uses_stress else [None]
        for stress_rank in stresses:
            yield from (_Job(method, rank, stress_rank) for rank in ranks)


def _build(
    settings: Reduction, basis: Basis, training: Sequence[Snapshots], job: _Job, times: Array
) -> BuiltRom:
    """`times` are those at which the ROM must meet the tolerance, if there is one."""
    options, begun = dict(settings.options.get(job.method, {})), time.perf_counter()
    if settings.step and "step" in METHODS[job.method].options:
        options.setdefault("step", settings.step)
    stress_rank = job.stress_rank or "d"
    with warnings.catch_warnings(record=True, category=RomWarning, action="always") as caught:
        if settings.tolerance:
            rom = smallest_rom(
                basis,
                training,
                settings.tolerance,
                job.method,
                times=times,
                stress_rank=stress_rank,
                **options,
            )
        else:
            rom = galerkin(basis.model, basis, job.rank and min(job.rank, basis.rank))
            rom = calibrate(rom, training, job.method, stress_rank=stress_rank, **options)
    said = [*dict.fromkeys(str(w.message) for w in caught or () if w.category is RomWarning)]
    return BuiltRom(rom, job.rank or rom.rank, job.stress_rank, time.perf_counter() - begun, said)


def reduce_runs(
    settings: Reduction, model: Equation, runs: Sequence[CaseRun], shown: Snapshots, swept: bool
) -> tuple[Basis, list[BuiltRom]]:
    """The modes that the ROMs use, and the ROMs, from the training part of the training runs.

    A tolerance is to be met at the later times of the `shown` run, if it has any. Runs that are
    `swept`, or whose model is not exact, may have fewer modes than a rank, since their lifts take
    some. That ROM then has all the modes, and a warning. In a sweep it is named by their number.
    """
    made = (run.snapshots for run in runs if run.role == "train")
    training = [training_part(settings, snapshots) for snapshots in made if snapshots]
    if is_steady(training[0]) and not full_model(model).exact:
        return _interpolated(settings, training)
    later = np.setdiff1d(shown.times[shown.times >= training[0].times[0]], training[0].times)
    times = later if len(later) else training[0].times
    with working("Finding the modes"):
        space, said = _space(settings, model, training), []
    lenient = swept or not full_model(model).exact
    if lenient and (high := [rank for rank in settings.ranks if rank > space.rank]):
        said = [_too_few(space.rank, min(high))]
    if swept:
        settings = settings.model_copy(
            update={"ranks": [min(r, space.rank) for r in settings.ranks]}
        )
    check_rank(max([1, *settings.ranks * (not lenient), *_stress_numbers(settings)]), space.rank)
    basis, jobs, built = as_basis(model, space), list(_jobs(settings)), []
    with progress_bar("ROMs", len(jobs)) as report:
        for job in jobs:
            built.append(_build(settings, basis, training, job, times))
            built[-1].warnings.extend(said if (job.rank or 0) >= space.rank + (not swept) else ())
            report(len(built))
    return as_basis(model, space.truncated(max(result.rom.rank for result in built))), built


def _interpolated(settings: Reduction, runs: Sequence[Snapshots]) -> tuple[Basis, list[BuiltRom]]:
    for method in set(settings.methods) - {"auto"}:
        raise InputError(
            f'The method {method} needs an equation. Steady runs of another solver take "auto".'
        )
    begun, built = time.perf_counter(), []
    with working("Interpolating"), warnings.catch_warnings(record=True, action="always") as caught:
        fit = SurfaceFit(runs)
        wanted = settings.ranks or [fit.best_rank(settings.tolerance)]
        said = [str(w.message) for w in caught or () if w.category is RomWarning]
        for rank in dict.fromkeys(min(rank, fit.rank) for rank in wanted):
            high = [own for own in wanted if own > rank == fit.rank]
            few = [_too_few(rank, min(high))] if high else []
            rom, seconds = fit.rom(rank), time.perf_counter() - begun
            built.append(BuiltRom(rom, rank, None, seconds, said + few, fit.left_out(rank)))
    return max(built, key=lambda one: one.rank).rom.basis, built


def _too_few(modes: int, rank: int) -> str:
    return f"The runs have only {modes} modes, so this stands for the rank {rank}."


def _stress_numbers(settings: Reduction) -> list[int]:
    return [int(m) for m in settings.stress_ranks if str(m).isdigit()]


def _space(settings: Reduction, model: Equation, training: Sequence[Snapshots]) -> ReducedSpace:
    """The modes that the ROMs and their stresses can need. A steady ROM needs them all."""
    if is_steady(training[0]):
        return pod_space(
            full_model(model), Dataset.of(training, model), limits.RANK, None, settings.center
        )
    highest, energy = max(settings.ranks, default=limits.RANK), None
    if settings.tolerance and settings.stress_ranks == ["d"]:
        # The mean may hold most of the energy, so this goes well below the floor that is of use.
        energy = 1 - (settings.tolerance / 100) ** 2
    asked = (stress_modes(m, highest) for m in settings.stress_ranks if not str(m).isdigit())
    needed = max(filter(None, [highest, *_stress_numbers(settings), *asked]))
    full, center = full_model(model), settings.center
    if full.parameters and not full.exact:
        # With this many modes, several ranks can share one wide ROM.
        needed = max(needed, WIDE_RANK) if len(settings.ranks) > 1 else needed
        center = True if center is None else center
    return pod_space(full, Dataset.of(training, model), needed, energy, center)
