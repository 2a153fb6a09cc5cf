"""The one call that applies any closure."""

from collections.abc import Sequence
from dataclasses import replace

from cfrom.core.errors import InputError
from cfrom.core.snapshots import Snapshots, as_runs
from cfrom.reduction.basis.basis import reduced_space
from cfrom.reduction.closures.fitting.outputs import close_outputs
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.table import find_method
from cfrom.reduction.rom.error_fit import fit_estimate
from cfrom.reduction.rom.rom import Rom, as_rom, reduced_model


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
        stress_rank: m: a number, "r", "r+1", "2r", "3r", or "d" for the snapshots themselves.
        **options: The method's settings. One that is not given is chosen from these snapshots.
    """
    if not isinstance(rom, Rom) or rom.method != "galerkin":
        raise InputError("calibrate takes a ROM from galerkin, that has no closure yet.")
    entry, runs = find_method(method, rom.rank, options), as_runs(snapshots, rom.model.mass)
    data = Training(
        reduced_model(rom).with_drift(None), reduced_space(rom.basis), runs, stress_rank
    )
    closed = entry.closure(data.rom, data, **options)
    settings = dict(closed.settings)
    if entry.uses_stress:
        closed = close_outputs(closed, data)
        settings["stress_rank"] = stress_rank if isinstance(stress_rank, str) else int(stress_rank)
    estimate = fit_estimate(closed, data.runs, data.floor, closed.estimate.drift)
    closed = replace(closed, settings=settings, estimate=estimate)
    return as_rom(rom.model, rom.basis, method, closed)
