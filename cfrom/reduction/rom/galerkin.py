"""The Galerkin projection."""

from dataclasses import replace

from cfrom.core import limits
from cfrom.core.equation import Equation
from cfrom.core.errors import InputError, whole
from cfrom.core.full_model import weighted_as
from cfrom.reduction.basis.basis import Basis, reduced_space
from cfrom.reduction.rom.error_fit import fit_estimate, residual_tests
from cfrom.reduction.rom.inputs import sampled_inputs
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.projection import project
from cfrom.reduction.rom.rom import Rom, as_rom
from cfrom.reduction.rom.steady.fitting import steady_galerkin
from cfrom.reduction.rom.trajectory import ProjectedRun


def galerkin(model: Equation, basis: Basis, rank: int | None = None) -> Rom:
    """The Galerkin ROM $a' = Φ^T (f + L u - ν K u + N(u, u) - M u_0')$, where $u = u_0 + Φ a$.

    The model's forces, its energy and its residual are projected too, so that they cost nothing
    that grows with the mesh. From steady runs it makes a steady ROM, which solves $a' = 0$.

    Args:
        model: The full model.
        basis: A basis from `pod`, on the same mesh.
        rank: How many of its modes make up Φ. By default all do.
    """
    if not isinstance(basis, Basis) or basis.model.mass.shape != model.mass.shape:
        raise InputError("basis must come from pod, for snapshots on this model's mesh.")
    rank = whole("rank", basis.rank if rank is None else rank)
    limits.check_limit("The rank", rank, limits.RANK)
    space = reduced_space(basis).truncated(rank)
    full = weighted_as(space.model, model)
    if full.scalars and (
        gap := space.unreached(full.boundary_values(space.runs[0].times[0])[None])
    ):
        raise InputError(
            f"The model's boundary values are {gap:.3g} from any that the basis has. Make the "
            "basis from runs whose boundary values span these."
        )
    if space.steady:
        rom = steady_galerkin(full, reduced_space(basis), rank)
        return as_rom(model, basis, "galerkin", rom)
    rom = project(full, space, residual_tests(full, space))
    if runs := _training_runs(rom):
        rom = replace(rom, estimate=fit_estimate(rom, runs, rom.estimate.floor))
    return as_rom(model, basis, "galerkin", rom)


def _training_runs(rom: ReducedModel) -> list[ProjectedRun]:
    """The runs that the basis remembers, with their inputs as its snapshots show them."""
    return [
        ProjectedRun(run.times, run.path, run.viscosity, sampled_inputs(rom, run))
        for run in rom.space.runs
        if run.path is not None
    ]
