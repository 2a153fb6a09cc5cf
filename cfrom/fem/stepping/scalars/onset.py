"""Noticing that a steady fluid is at rest where it would really turn over."""

import numpy as np

from cfrom.core.arrays import Array, block_diagonal
from cfrom.fem.equations.linear.floating import free_motions
from cfrom.fem.equations.scalars.equation import ScalarEquation
from cfrom.fem.stepping.scalars.coupled import CoupledSystem
from cfrom.fem.stepping.scalars.neutral import open_levels
from cfrom.fem.stepping.scheme import Problem

_AT_REST = 1.0  # a Péclet number. Triangles leave a faint flow in a fluid that should be at rest.
_POWERS = 20  # iterations for the critical Rayleigh number, which is wanted to two digits


def unstable_rest(
    problem: Problem, heat: ScalarEquation, u: Array, temperature: Array
) -> str | None:
    """A sentence, if a steady fluid is at rest above the onset of convection.

    A disturbance of T drives a flow, which makes a new one. The greatest gain of that loop is the
    Rayleigh number over its critical value.
    """
    moving = heat.group.max(np.abs(u).max()) * heat.width > _AT_REST * heat.diffusivity
    if moving or not heat.frequency(temperature, problem.viscosity):
        return None
    motions = free_motions(problem.operators, problem.constraints)
    system = CoupledSystem(problem, heat, block_diagonal(motions, open_levels(problem, heat)))
    state = np.r_[u, temperature - heat.datum]
    system.pose(0.0, 0.0, state)
    system.update(state)
    sharing, gain = heat.space.sharing, 0.0
    disturbance = np.random.default_rng(0).normal(size=sharing.total)[sharing.numbers]
    for _ in range(_POWERS):
        content = heat.mass @ disturbance
        new = system.respond(heat.buoyancy_matrix @ disturbance)[len(u) :]
        gain = heat.group.sum(content @ new) / heat.group.sum(content @ disturbance)
        if not (size := heat.group.max(np.abs(new).max())):
            return None
        disturbance = new / size
    if not gain > 1:
        return None
    return (
        f"This steady state has the fluid at rest, and is unstable: its Rayleigh number is about "
        f"{gain:.3g} times that at which convection sets in. Run it in time, from a start "
        "that is disturbed."
    )
