"""Running a ROM, with the arguments checked once for a whole batch."""

import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError, positive
from cfrom.core.formulas.parameters import Definitions
from cfrom.model.equation import reshaped
from cfrom.reduction.rom.inputs import Overrides
from cfrom.reduction.rom.interpolated import SurfacePredictor
from cfrom.reduction.rom.marching import MarchingPredictor, Query
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.shapes import check_shape
from cfrom.reduction.rom.solution import Solution
from cfrom.reduction.rom.steady import SteadyPredictor

Predictor = MarchingPredictor | SteadyPredictor | SurfacePredictor


def predictor(
    rom: ReducedModel,
    query: Query,
    parameters: Definitions | None = None,
    members: Sequence[Overrides] = ({},),
) -> Predictor:
    """The object whose `run` gives each member's solution. A blow-up is no error there."""
    inputs = rom.model.inputs
    checked = [{name: positive(name, value) for name, value in one.items()} for one in members]
    changed = inputs.parameters.changed(parameters)
    for name in {name for one in checked for name in one} if parameters else ():
        for cause in inputs.coefficients[name].formula.parameters.intersection(parameters or ()):
            raise InputError(f"The {name} depends on {cause}. Give one of the two, not both.")
    check_shape(rom, changed)
    # These sum over the processes, and only one of those may later ask for a series.
    rom.readings, rom.energy_and_outputs, rom.data, rom.starts  # noqa: B018
    rom.wide and (rom.wide.rom.readings, rom.wide.rom.energy_and_outputs)  # noqa: B018
    steady = SurfacePredictor if rom.surface else SteadyPredictor
    kind: type[Predictor] = steady if rom.space.steady else MarchingPredictor
    return kind(rom, [*checked], query, changed)


def initial_coefficients(
    rom: ReducedModel, initial: ArrayLike | None, parameters: Definitions | None
) -> Array | None:
    """The coefficients (rank,) of an initial state, or of coefficients that a user gave.

    A state lies on the shape of the `parameters`.
    """
    if initial is None:
        return None
    if rom.space.steady:
        raise InputError("A steady ROM has no initial state.")
    given, size = np.asarray(initial, dtype=float), rom.space.fields.size
    if given.shape == (size,):
        model = reshaped(rom.model, parameters or {}) if rom.shape_terms else rom.model
        return rom.space.on(model).amplitudes(given)
    if given.shape != (rom.rank,) or not np.isfinite(given).all():
        raise InputError(
            f"initial must be {rom.rank} finite coefficients, or a state of {size} values. Its "
            f"shape is {given.shape}."
        )
    return given


def run_all(
    rom: ReducedModel, members: Sequence[tuple[Predictor, int]], initials: Sequence[Array | None]
) -> list[Solution]:
    """The solutions of some predictors' members, on all the cores unless MPI is using them."""

    def run(share: Indices) -> list[Solution]:
        return [members[i][0].run(members[i][1], initials[i]) for i in share]

    shares = np.array_split(np.arange(len(initials)), 8 * (os.cpu_count() or 1))
    return [one for part in rom.space.fields.sharing.group.on_cores(run, shares) for one in part]
