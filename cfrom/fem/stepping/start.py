"""The problem that a flow poses, and its state at t = 0."""

import numpy as np

from cfrom.fem.equations.flow import Flow, parts_of
from cfrom.fem.equations.linear.projection import SHARP
from cfrom.fem.stepping.scheme import Problem, ScalarState, State
from cfrom.model.equation import full_model


def pose(flow: Flow, solver: str) -> Problem:
    parts = parts_of(flow)
    initial = parts.space.interpolate(parts.initial, 0.0)
    return Problem(
        parts.operators,
        parts.constraints,
        parts.gauge,
        parts.projector,
        flow.viscosity,
        parts.forcing,
        parts.outputs,
        initial,
        solver,
        parts.viscosity,
        full_model(flow).inputs,
        parts.scalars,
    )


def initial_state(problem: Problem, step: float, calm: float = 0.0) -> State:
    """The admissible state nearest to the initial field, with the pressure that balances it.

    The rates of the boundary values are those at the time `calm`, which is past any first jump.
    """
    operators, constraints, projector = problem.operators, problem.constraints, problem.projector
    u = projector.admissible(problem.initial, 0.0)
    if operators.space.pressure is None:
        return State(u, np.zeros(0), operators.momentum(u), 0 * u)
    forcing = problem.forcing(0.0) + problem.buoyancy_load(s.start for s in problem.scalars)
    boundary_rate, short = constraints.rate(calm, 1e-2 * step), 0 if calm else 1e-2 * step
    scalars = tuple(
        ScalarState(s.start, s.instant(u, s.start, 0.0, short)) for s in problem.scalars
    )
    load = operators.load(u, forcing, problem.viscosity)
    rate, p = projector.solve(load, boundary_rate, None, SHARP)
    load = forcing - operators.convection.vector(u, u) - operators.mass @ rate
    return State(u, p, operators.momentum(u), load, scalars)
