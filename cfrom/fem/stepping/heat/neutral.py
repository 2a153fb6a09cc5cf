"""What the steady equations with heat leave open, and what the data must then balance."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.fem.equations.heat.equation import Heat
from cfrom.fem.stepping.scheme import Problem

UNBALANCED = 1e-3  # a smaller net heat is put down to the data's interpolation


def open_levels(problem: Problem, heat: Heat) -> Array:
    """A uniform field (k, nodes) of norm 1 for each region that has no given temperature."""
    region, space = np.empty(heat.size, int), heat.space
    region[space.cells] = problem.constraints.regions[space.mine, None]
    inside = region == heat.boundaries.adrift[:, None]
    return inside / np.sqrt(heat.group.sum(inside @ heat.volumes))[:, None]


def slides(problem: Problem, heat: Heat, excess: Array) -> Array:
    """How a temperature changes if it slides along the periodic directions, orthonormal (k, nodes).

    Rolls between periodic sides may lie anywhere, but for the mesh's faint hold on them.
    """
    shifts = [
        shift
        for pair in problem.constraints.division.pairs
        for shift in np.unique(pair.shifts, axis=0)
    ]
    streams = (np.tile(shift, heat.size) for shift in shifts)
    changes = np.reshape(
        [heat.response(heat.transport.vector(w, excess)) for w in streams], (-1, heat.size)
    )
    squares, mixes = np.linalg.eigh(heat.group.sum(changes @ (heat.mass @ changes.T)))
    least = (UNBALANCED * heat.difference(excess + heat.datum)) ** 2 * heat.group.sum(
        heat.volumes.sum()
    )
    return (mixes[:, squares > least] / np.sqrt(squares[squares > least])).T @ changes


def net_heat(heat: Heat, levels: Array, loads: list[Array]) -> Array:
    """The net heat of some `loads` on each of the `levels`, as a share of their whole size."""
    sizes = np.abs(levels)
    net, gross = heat.group.sum([levels @ np.sum(loads, 0), sizes @ np.abs(loads).sum(0)])
    noise = 1e-9 * heat.diffusivity * heat.difference(heat.start) / heat.length**2
    return np.abs(net) / (gross + noise * heat.group.sum(sizes @ heat.volumes) + 1e-300)


def check_steady_data(problem: Problem, heat: Heat) -> None:
    """Refuse data that have no steady state, before anything is computed or stored."""
    source, levels = heat.source_load(0.0), open_levels(problem, heat)
    shares = net_heat(heat, levels, [source, heat.forcing(0.0) - source])
    for level in levels[shares > UNBALANCED]:
        net = heat.group.sum((level > 0) @ heat.forcing(0.0))
        where = "in one region of the mesh" if heat.boundaries.held_sides.size else "anywhere"
        raise InputError(
            f"This problem has no steady state: no temperature is given {where}, and the fluxes "
            f"and the source do not balance. Their net heat is {net:.4g}, so the fluid would "
            f"{'warm' if net > 0 else 'cool'} for ever. Give a boundary a temperature, balance "
            "them, or run it in time."
        )
