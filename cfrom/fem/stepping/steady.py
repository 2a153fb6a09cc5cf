"""Steady flows, by Newton's method with continuation in the viscosity."""

import contextlib

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError, InputError
from cfrom.fem.equations.linear.floating import FloatingSystem, free_motions
from cfrom.fem.equations.linear.system import System
from cfrom.fem.stepping.newton import NewtonError, newton
from cfrom.fem.stepping.scheme import Breakdown, Problem, State, breakdown
from cfrom.solvers.base import LibraryError

_UNBALANCED = 1e-3  # a smaller net force is put down to the forcing's interpolation


def steady_state(problem: Problem) -> State:
    """The flow for the data at t = 0."""
    if not len(motions := free_motions(problem.operators, problem.constraints)):
        return _continued(problem, problem.system(0.0, "newton"))
    try:
        return _floating(problem, motions)
    except LibraryError:
        raise
    except (InputError, ComputationError):
        if problem.constraints.is_open:  # the convection may carry a net force out
            with contextlib.suppress(ComputationError):
                state = _continued(problem, problem.system(0.0, "newton"))
                load = problem.forcing(0.0)
                left, net = abs(problem.operators.space.group.sum([state.load, load] @ motions.T))
                if left.max() < _UNBALANCED * net.max():
                    return state
        raise


def _floating(problem: Problem, motions: Array) -> State:
    """The flow that has the initial momentum in each of the `motions` that no wall resists."""
    load, parts = problem.forcing(0.0), (problem.operators, problem.constraints, problem.gauge)
    if (share := net_share(problem, motions, [load])) > _UNBALANCED:
        raise InputError(
            f"This flow has no steady state: no wall holds the fluid, and {share:.1%} of the load "
            "on it is a net force, which speeds it up for ever. Give it a no-slip wall, or run it "
            "in time. If the forcing should have a mean of zero, refine the mesh."
        )
    system = FloatingSystem(*parts, problem.solver, problem.viscosity, motions)
    state = _continued(problem, system)
    noise = 1e-8 * system.diagonal * state.u  # it gives a size to terms that are all round-off
    if net_share(problem, motions, [load, state.load - load, noise, -noise]) > 10 * _UNBALANCED:
        raise ComputationError(
            "No steady state has the momentum of the initial field, and no wall holds the fluid. "
            "Refine the mesh, or run the flow in time."
        )
    return state


def _continued(problem: Problem, system: System) -> State:
    """Where Newton's method fails, the viscosity is lowered in stages."""
    operators, free, load = problem.operators, problem.constraints, problem.forcing(0.0)
    u = free.extend(free.restrict(problem.initial))
    if not operators.space.group.max(np.abs(u).max()):
        # From rest, the first step gives the Stokes flow.
        system.update(u)
        boundary = free.values(0.0)
        rhs = system.pack(load - system.apply(boundary), -(operators.divergence @ boundary))
        u = system.correct(rhs, 1e-4 * system.sharing.norm(rhs))[0]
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


def net_share(problem: Problem, motions: Array, loads: list[Array]) -> float:
    """The greatest net force of the `loads` along a motion, as a share of their whole size."""
    group, sizes = problem.operators.space.group, np.abs(loads).sum(0)
    gross = group.max(np.abs(motions).max()) * group.sum(sizes.sum())
    return float(np.abs(group.sum(motions @ np.sum(loads, 0))).max() / gross) if gross else 0.0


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
