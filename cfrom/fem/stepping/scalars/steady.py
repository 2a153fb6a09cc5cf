"""Steady flows with scalars, by Newton's method with continuation in the buoyancy."""

import contextlib
from dataclasses import replace
from functools import partial

import numpy as np

from cfrom.core.arrays import Array, block_diagonal
from cfrom.core.errors import ComputationError
from cfrom.fem.equations.linear.floating import SHIFT, free_motions
from cfrom.fem.equations.scalars.equation import ScalarEquation
from cfrom.fem.stepping.newton import NewtonError, iterate
from cfrom.fem.stepping.scalars.neutral import UNBALANCED, net_gain, open_levels, slides
from cfrom.fem.stepping.scalars.systems import CoupledSystem, ScalarSystem
from cfrom.fem.stepping.scheme import Problem, ScalarState, State, breakdown
from cfrom.fem.stepping.steady import net_share, steady_state
from cfrom.solvers.base import LibraryError

_GENTLE = 1e4  # a Rayleigh number that Newton's method reaches from a fluid at rest
_STAGES, _WIDEST = 60, 10.0  # of the continuation, and the greatest ratio between two
_Solved = tuple[Array, Array, Array]  # the state, the pressure, and the terms with no matrix


def solve_all(problem: Problem) -> State:
    """The steady flow and its scalars, for the data at t = 0."""
    found: dict[ScalarEquation, Array] = {}
    for heat in (scalar for scalar in problem.scalars if scalar.buoyancy.any()):
        flow, found[heat] = _buoyant(problem, heat, open_levels(heat))
    flow = flow if found else steady_state(problem)
    scalars = (_steady_scalar(problem, one, flow.u, found.get(one)) for one in problem.scalars)
    return replace(flow, scalars=tuple(scalars))


def _steady_scalar(
    problem: Problem, scalar: ScalarEquation, u: Array, values: Array | None
) -> ScalarState:
    """A scalar's state in the steady flow `u`. It is solved for unless its `values` are known."""
    levels, words = open_levels(scalar), scalar.words
    if values is None:
        values = scalar.datum + _carried(problem, scalar, u, levels)
    load, forcing = scalar.load(u, values, 0.0), scalar.forcing(0.0)
    if (net_gain(scalar, levels, [forcing, load - forcing]) > 10 * UNBALANCED).any():
        raise ComputationError(
            f"No steady state was found: no {words.key}{words.of} is given, and the flow carries "
            f"more out than in, or less. Give the inflow a {words.key}."
        )
    return ScalarState(values, scalar.measure(values, -load, 0.0))


def _carried(problem: Problem, scalar: ScalarEquation, u: Array, levels: Array) -> Array:
    """The scalar less its datum, in the flow `u`. An open level keeps its initial mean."""
    system, excess = ScalarSystem(scalar, problem.solver), scalar.start - scalar.datum
    shift = SHIFT * scalar.diffusivity / scalar.length**2 * bool(len(levels))
    matrix = system.update(shift, scalar.diffusion, u)
    contents = levels * scalar.volumes
    for _ in range(_STAGES):
        left = scalar.load(u, excess + scalar.datum, 0.0)
        left -= scalar.group.sum(levels @ left) @ contents
        size = scalar.space.sharing.norm(np.abs(scalar.forcing(0.0)) + abs(matrix) @ np.abs(excess))
        size += 1e-3 * abs(scalar.datum) * scalar.space.sharing.norm(matrix.diagonal())  # round-off
        if (norm := system.sharing.norm(left[scalar.boundaries.free])) <= 1e-12 * size:
            return excess
        change = system.correct(left, max(1e-8 * norm, 3e-13 * size))
        excess = excess + change - scalar.group.sum(contents @ change) @ levels
    raise ComputationError(f"The steady {scalar.words.noun} was not found. Refine the mesh.")


def _buoyant(problem: Problem, heat: ScalarEquation, levels: Array) -> tuple[State, Array]:
    operators, force = problem.operators, problem.forcing(0.0)
    motions = free_motions(operators, problem.constraints)
    if (found := _from_guess(problem, heat, motions, levels)) is None:
        # Without the buoyancy a guess is no good, but it has the momentum that no wall changes.
        kept = heat.group.sum(motions @ operators.momentum(problem.initial)) @ motions
        flow = steady_state(replace(problem, initial=kept))
        state = np.r_[flow.u, _carried(problem, heat, flow.u, levels)]
        system = CoupledSystem(problem, heat, block_diagonal(motions, levels))
        found = _continued(problem, heat, system, state, flow.p)
    (u, excess), p, terms = np.split(found[0], [len(force)]), found[1], found[2][: len(force)]
    loads = [force, push := heat.buoyancy_load(excess + heat.datum), -terms - push]
    if len(motions) and net_share(problem, motions, loads) > 10 * UNBALANCED:
        raise ComputationError(
            "No steady state was found: no wall holds the fluid, and the buoyancy is a net force "
            "on it. Give it a no-slip wall, make the reference its mean temperature, or run it in "
            "time."
        )
    return State(u, p, operators.momentum(u), force - terms), excess + heat.datum


def _from_guess(
    problem: Problem, heat: ScalarEquation, motions: Array, levels: Array
) -> _Solved | None:
    """The solution near the initial fields, if they have a velocity and Newton's method finds one.

    A pattern between periodic sides is first held where it is. That counts if it takes next to no
    heat, and otherwise the data give the pattern its place.
    """
    free, excess = problem.constraints, heat.start - heat.datum
    if not heat.group.max(np.abs(u := free.extend(free.restrict(problem.initial))).max()):
        return None
    state, sliding = np.r_[u + free.values(0.0), excess], slides(problem, heat, excess)
    for held in [sliding, sliding[:0]] if len(sliding) else [sliding]:
        system = CoupledSystem(problem, heat, block_diagonal(motions, np.r_[levels, held]))
        with contextlib.suppress(NewtonError):
            found = _solve(
                problem, heat, system, 1.0, state, np.zeros(problem.operators.space.pressure_size)
            )
            (flow, warmth), carried = np.split(found[0], [len(u)]), found[2][len(u) :]
            load = heat.load(flow, warmth + heat.datum, 0.0)
            if (net_gain(heat, held, [load + carried, -carried]) < UNBALANCED / 10).all():
                return found
    return None


def _solve(
    problem: Problem,
    heat: ScalarEquation,
    system: CoupledSystem,
    share: float,
    state: Array,
    p: Array,
) -> _Solved:
    """Newton's method, with a `share` of the buoyancy."""
    system.pose(0.0, share, state)
    load = np.r_[problem.forcing(0.0), heat.forcing(0.0)]
    return iterate(system, partial(system.residual, load), state, p)


def _continued(
    problem: Problem, heat: ScalarEquation, system: CoupledSystem, state: Array, p: Array
) -> _Solved:
    """Continue from the flow with no buoyancy, by raising the buoyancy in stages."""
    lift = float(np.linalg.norm(heat.buoyancy)) * heat.difference(state[-heat.size :] + heat.datum)
    rayleigh, solved = lift * heat.width**3 / (problem.viscosity * heat.diffusivity), 0.0
    share, cause = _GENTLE / max(rayleigh, _GENTLE), "Newton's method did not converge."
    for _ in range(_STAGES):
        try:
            state, p, terms = _solve(problem, heat, system, share, state, p)
        except LibraryError:
            raise
        except ComputationError as error:
            cause = str(error)
            if share < (1.02 * solved or 1e-4 / max(rayleigh, 1.0)):
                break
            share = (share * solved) ** 0.5 if solved else share / 8
            continue
        if share == 1:
            return state, p, terms
        ratio = min(_WIDEST, (share / solved) ** 1.5) if solved else _WIDEST**0.5
        solved, share = share, min(1.0, share * ratio)
    reached = f" Continuation got up to {solved:.3g} of it." if solved else ""
    raise breakdown(
        f"No steady state was found at this buoyancy. {cause}{reached} Refine the mesh, or run the "
        "flow in time.",
        state[: -heat.size],
        -np.inf,
    )
