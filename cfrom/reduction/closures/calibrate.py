"""The one call that applies any closure."""

from collections.abc import Sequence
from dataclasses import replace

from cfrom.core.errors import InputError
from cfrom.model.dataset import Dataset
from cfrom.model.snapshots import Snapshots
from cfrom.reduction.closures.fitting.outputs import close_outputs
from cfrom.reduction.closures.fitting.training import Training, check_run
from cfrom.reduction.closures.forecasting.recurrence import later_drift
from cfrom.reduction.closures.steady import check_steady, steady_closure
from cfrom.reduction.closures.table import find_method
from cfrom.reduction.inputs.curvature import curvatures
from cfrom.reduction.pod.basis import reduced_space
from cfrom.reduction.pod.decomposition import completed
from cfrom.reduction.rom.error_fit import fit_estimate
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.rom import Rom, as_rom, reduced_model
from cfrom.reduction.rom.wide import MOST_MODES, steady_galerkin


def calibrate(
    rom: Rom,
    snapshots: Snapshots | Sequence[Snapshots],
    method: str = "auto",
    *,
    stress_rank: int | str = "d",
    **options: float | str | None,
) -> Rom:
    """A Galerkin ROM with a closure that is fitted to snapshots.

    The subfilter stress is $G = Φ_r^T [F(u_m) - F(u_r)]$, where F is the model's right-hand side
    and $u_k$ is a snapshot projected on k modes. A CF-ROM adds a fit to G to the Galerkin ROM.

    Args:
        rom: A ROM from `galerkin`.
        snapshots: One run or a list of runs, usually those that its basis came from.
        method: The closure, such as "auto", "cf-linear" or "leray". The manual lists them all.
            A steady ROM has "auto", "cf-linear" and "cf-quadratic", with no settings.
        stress_rank: m: a number, "r", "r+1", "2r", "3r", or "d" for the snapshots themselves.
        **options: The method's settings. One that is not given is chosen from these snapshots.
    """
    if not isinstance(rom, Rom) or rom.method != "galerkin":
        raise InputError("calibrate takes a ROM from galerkin, that has no closure yet.")
    entry, runs = find_method(method, rom.rank, options), Dataset.of(snapshots, rom.model)
    if any(run.steady != reduced_model(rom).space.steady for run in runs):
        raise InputError("A steady ROM needs steady runs, and a ROM in time needs runs in time.")
    if runs.steady:
        check_steady(method, stress_rank, options)
        closed = steady_closure(_with_all_modes(rom, runs), method)
        return as_rom(rom.model, rom.basis, method, closed)
    data = Training(
        reduced_model(rom).with_drift(None), reduced_space(rom.basis), runs, stress_rank
    )
    closed = entry.closure(data.rom, data, **options)
    data = data if closed.masses is data.rom.masses else data.with_rom(closed)
    settings = dict(closed.settings)
    if entry.uses_stress:
        closed = replace(close_outputs(closed, data), omitted=())
        settings["stress_rank"] = stress_rank if isinstance(stress_rank, str) else int(stress_rank)
    records = [run.recorded(closed.model) for run in runs]
    estimate = fit_estimate(closed, data.runs, records, data.floor, closed.estimate.drift)
    if estimate.drift and not closed.model.exact:
        estimate = replace(estimate, drift=later_drift(closed, data, estimate.drift))
    paths = [run.z for run in data.runs]
    bends = curvatures(data.rom.space, reduced_model(rom).data.coverage, runs, paths)
    estimate = replace(estimate, curvatures=bends)
    closed = replace(closed, settings=settings, estimate=estimate)
    return as_rom(rom.model, rom.basis, method, closed)


def _with_all_modes(plain: Rom, runs: Dataset) -> ReducedModel:
    """A steady ROM whose wide one has the modes that its basis left out too."""
    rom, space = reduced_model(plain), reduced_space(plain.basis)
    for run in runs:
        check_run(rom, run)
    wanted = min(len(space.singular_values), MOST_MODES, len(runs))
    if wanted <= space.rank or len(runs) != len(space.runs):
        return rom
    return steady_galerkin(rom.model, completed(space, runs, wanted), rom.rank)
