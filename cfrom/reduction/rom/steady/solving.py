"""A steady ROM's prediction."""

import numpy as np

from cfrom.core.errors import InputError
from cfrom.core.formulas.parameters import Parameters
from cfrom.reduction.rom.inputs import Inflow, Inputs, Setting, combined, inflow_scale
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.solution import Solution
from cfrom.reduction.rom.steady.roots import Condition, expected_error, steady_state


def steady_solution(
    rom: ReducedModel, parameters: Parameters, viscosity: float | None, inflow: Inflow
) -> Solution:
    """For the data at t = 0. If Newton's method finds no state, it is marked and has no times."""
    assert rom.wide is not None
    data, usual, times = rom.data, rom.model.dependence, np.zeros(1)
    scale, constant = inflow_scale(rom, inflow, parameters)
    given, defaults = parameters.definitions, usual.parameters.definitions
    moved = [name for name in parameters.moving if given[name] != defaults[name]]
    if moved or not constant:
        name = min(moved, default="inflow")
        raise InputError(f"A steady ROM has one time, so {name} can't change in it.")
    values, readings = data.at_rest(parameters)
    columns = combined(rom, data.at(times, readings), None if inflow == 1.0 else scale(times))[0]
    viscosity = viscosity or (float(readings[0, -1]) if usual.viscosity else rom.model.viscosity)
    run = data.coverage.nearest(np.concatenate([values[0], [viscosity]]))
    count, wide = rom.space.inputs, rom.wide.rom.rank
    condition = Condition(columns[:count], columns[count:], viscosity, run)
    table, size = np.zeros((1, 4, len(rom.masses))), count + rom.rank
    table[0, 0, :size] = columns[:size]
    table[0, 0, size:] = condition.loads[wide : wide + len(rom.output_names)]
    missed, doubts = data.doubts(readings)
    inputs = Inputs(0.0, np.inf, table, doubts, scale, Setting(parameters, values, None, missed))
    if (z := steady_state(rom, condition)) is None:
        return Solution(
            rom, inputs, viscosity, 0.0, times[:0], np.zeros((0, size)), True, None, 0.0
        )
    error = expected_error(rom.wide, z, condition, same=wide == rom.rank)
    return Solution(rom, inputs, viscosity, 0.0, times, z[None], False, None, error)
