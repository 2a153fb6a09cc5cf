"""The Galerkin projection."""

from dataclasses import replace

from cfrom.core import limits
from cfrom.core.errors import InputError, whole
from cfrom.model.equation import Equation, full_model
from cfrom.model.full_model import FullModel
from cfrom.reduction.dynamics.trajectory import ProjectedRun
from cfrom.reduction.pod.basis import Basis, reduced_space
from cfrom.reduction.pod.space import ReducedSpace
from cfrom.reduction.rom.error_fit import fit_estimate, lag_products, residual_tests
from cfrom.reduction.rom.inputs import remembered_inputs
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.projection import project
from cfrom.reduction.rom.regression import fitted_diagnostics, fitted_outputs
from cfrom.reduction.rom.rom import Rom, as_rom
from cfrom.reduction.rom.shapes import over_shapes
from cfrom.reduction.rom.wide import steady_galerkin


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
    full, start = full_model(model), space.runs[0].times[0]
    if space.steady and not full.exact:
        raise InputError(
            "Another solver's steady runs obey no equation that cfrom has. Use interpolate."
        )
    shaped = full.shaping is not None
    if full.fields.shape != space.fields.shape:
        raise InputError("The basis lies on another shape than the model's. Give pod this model.")
    if (
        not shaped
        and space.fields.others
        and (gap := space.unreached(full.fields.boundary.values(start)[None]))
    ):
        raise InputError(
            f"The model's boundary values are {gap:.3g} from any that the basis has. Make the "
            "basis from runs whose boundary values span these."
        )
    reduced = (steady_galerkin if space.steady else _in_time)(full, reduced_space(basis), rank)
    return as_rom(model, basis, "galerkin", reduced)


def _in_time(model: FullModel, whole: ReducedSpace, rank: int) -> ReducedModel:
    """The ROM of the first modes. Its estimate is fitted to the paths that the basis remembers."""
    space = whole.truncated(rank)
    rom = over_shapes(project(model, space, tests := residual_tests(model, space)), tests)
    del tests
    if space.paths and (space.diagnostics or any(output.degree for output in model.outputs)):
        fits = fitted_outputs(model, space), fitted_diagnostics(model, space)
        rom = replace(rom, fitted_outputs=fits[0], diagnostics=fits[1])
    rom = replace(rom, estimate=replace(rom.estimate, lags=lag_products(model, space)))
    paths = [(run, run.path) for run in space.runs if run.path is not None]
    runs = [ProjectedRun(run.times, path, remembered_inputs(rom, run)) for run, path in paths]
    if not runs:
        return rom
    records = [run.series for run, _ in paths]
    return replace(rom, estimate=fit_estimate(rom, runs, records, rom.estimate.floor))
