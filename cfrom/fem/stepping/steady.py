"""Steady flows, by Newton's method with continuation in the viscosity."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError
from cfrom.fem.stepping.newton import NewtonError, newton
from cfrom.fem.stepping.scheme import Breakdown, Problem, State, breakdown
from cfrom.solvers.base import LibraryError


def steady_state(problem: Problem) -> State:
    """The flow for the data at t = 0. Where Newton fails, the viscosity is lowered in stages."""
    operators, system = problem.operators, problem.system(0.0, "newton")
    free, load = problem.constraints, problem.forcing(0.0)
    u = free.extend(free.restrict(problem.initial))
    if not operators.space.group.max(np.abs(u).max()):
        # From rest, the first step gives the Stokes flow.
        system.update(u)
        boundary = free.values(0.0)
        rhs = system.pack(load - system.apply(boundary), -(operators.divergence @ boundary))
        u = system.unpack(system.solver.solve(rhs, 1e-4 * system.sharing.norm(rhs)))[0]
    u, p = u + free.values(0.0), np.zeros(operators.space.pressure_size)
    viscosity, solved = problem.viscosity, None
    for _ in range(40):
        system.set_coefficients(0.0, viscosity)
        try:
            u, p, carried = newton(system, load, u, p)
        except LibraryError:
            raise
        except ComputationError as error:
            hopeless = viscosity > (0.98 * solved if solved else 1e6 * problem.viscosity)
            if hopeless or not (isinstance(error, NewtonError) or system.solver.iterations):
                raise _no_steady_state(problem.viscosity, solved, error, u) from None
            viscosity = (viscosity * solved) ** 0.5 if solved else 4 * viscosity
            continue
        if viscosity == problem.viscosity:
            return State(u, p, operators.momentum(u), load - carried)
        ratio = min(3.0, (solved / viscosity) ** 1.5) if solved else 2.0
        solved, viscosity = viscosity, max(problem.viscosity, viscosity / ratio)
    raise _no_steady_state(
        problem.viscosity, solved, NewtonError("Newton's method did not converge."), u
    )


def _no_steady_state(
    viscosity: float, solved: float | None, error: Exception, last: Array
) -> Breakdown:
    reached = f" Continuation got down to {solved:.3g}." if solved else ""
    return breakdown(
        f"No steady state was found at viscosity {viscosity:g}. {error}{reached} "
        "Refine the mesh, or run the flow in time.",
        last,
        -np.inf,
    )
