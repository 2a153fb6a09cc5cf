"""The CF-ROM that is refined against the trajectory."""

from cfrom.core.errors import InputError
from cfrom.reduction.closures.fitting.refinement import REFINEMENT_STRENGTHS, Refinement
from cfrom.reduction.closures.fitting.selection import simplest_good
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.rom.model import ReducedModel


def trajectory(
    rom: ReducedModel, data: Training, *, strength: float | None = None, pieces: int | None = None
) -> ReducedModel:
    """The linear closure that minimises the ROM's misfit at the snapshots, from the stress fit.

    `strength` is that of the regularisation towards the start. `pieces` is the number of shooting
    intervals. By default it is the fewest with which the ROM can follow the data.
    """
    if all(len(run.times) < 2 for run in data.runs):
        raise InputError("A fit to the trajectory needs at least two snapshots of one run.")
    refinement = Refinement(rom, data, pieces)
    if strength is not None:
        return next(refinement.path(0, [strength]))
    return simplest_good(data, refinement.path(0, REFINEMENT_STRENGTHS), refinement.pieces)[0]
