"""Steady flows with heat, by Newton's method with continuation in the buoyancy."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError, InputError
from cfrom.fem.equations.heat.equation import Heat
from cfrom.fem.equations.linear.floating import SHIFT, free_motions
from cfrom.fem.stepping.heat.coupled import CoupledSystem
from cfrom.fem.stepping.heat.scalar import ScalarSystem
from cfrom.fem.stepping.newton import NewtonError, iterate
from cfrom.fem.stepping.scheme import Problem, State, Thermal, breakdown
from cfrom.fem.stepping.steady import net_share, steady_state
from cfrom.solvers.base import LibraryError

_UNBALANCED = 1e-3  # a smaller net heat is put down to the data's interpolation
_GENTLE = 1e4  # a Rayleigh number that Newton's method reaches from a fluid at rest
_STAGES, _WIDEST = 60, 10.0  # of the continuation, and the greatest ratio between two
_AT_REST = 1.0  # a Péclet number. Triangles leave a faint flow in a fluid that should be at rest.
_POWERS = 20  # iterations for the critical Rayleigh number, which is wanted to two digits


def heated_state(problem: Problem, heat: Heat) -> State:
    """The flow and the temperature for the data at t = 0."""
    levels = _levels(problem, heat)
    if heat.buoyancy.any():
        flow, temperature = _buoyant(problem, heat, levels)
    else:
        flow = steady_state(problem)
        temperature = heat.datum + _carried(problem, heat, flow.u, levels)
    load = heat.load(flow.u, temperature, 0.0)
    if (
        _net_shares(heat, levels, [heat.forcing(0.0), load - heat.forcing(0.0)]).max(initial=0)
        > 10 * _UNBALANCED
    ):
        raise ComputationError(
            "No steady state was found: no temperature is given, and the flow carries more heat "
            "out than in, or less. Give the inflow a temperature."
        )
    return replace(flow, heat=Thermal(temperature, heat.measure(temperature, -load, 0.0)))


def check_steady_data(problem: Problem, heat: Heat) -> None:
    """Refuse data that have no steady state, before anything is computed or stored."""
    source, levels = heat.source_load(0.0), _levels(problem, heat)
    shares = _net_shares(heat, levels, [source, heat.forcing(0.0) - source])
    for level in levels[shares > _UNBALANCED]:
        net = heat.group.sum((level > 0) @ heat.forcing(0.0))
        where = "in one region of the mesh" if heat.boundaries.held_sides.size else "anywhere"
        raise InputError(
            f"This problem has no steady state: no temperature is given {where}, and the fluxes "
            f"and the source do not balance. Their net heat is {net:.4g}, so the fluid would "
            f"{'warm' if net > 0 else 'cool'} for ever. Give a boundary a temperature, balance "
            "them, or run it in time."
        )


def _width(heat: Heat) -> float:
    return float(np.ptp(heat.space.mesh.points, axis=0).min())


def _levels(problem: Problem, heat: Heat) -> Array:
    """A uniform field (k, nodes) of norm 1 for each region that has no given temperature."""
    region, space = np.empty(heat.size, int), heat.space
    region[space.cells] = problem.constraints.regions[space.mine, None]
    inside = region == heat.boundaries.adrift[:, None]
    return inside / np.sqrt(heat.group.sum(inside @ heat.volumes))[:, None]


def _net_shares(heat: Heat, levels: Array, loads: list[Array]) -> Array:
    """For each such region, the net heat of some `loads`, as a share of their whole size."""
    net, gross = heat.group.sum(np.array([np.sum(loads, 0), np.abs(loads).sum(0)]) @ levels.T)
    noise = 1e-9 * heat.diffusivity * heat.difference(heat.start) / heat.length**2
    return np.abs(net) / (gross + noise * heat.group.sum(levels @ heat.volumes) + 1e-300)


def _carried(problem: Problem, heat: Heat, u: Array, levels: Array) -> Array:
    """T less the datum in the flow `u`. Where its level is open, it keeps its initial mean."""
    system, excess = ScalarSystem(heat, problem.solver), heat.start - heat.datum
    matrix = system.update(SHIFT * heat.diffusivity / heat.length**2 * bool(len(levels)), u)
    contents = levels * heat.volumes
    for _ in range(_STAGES):
        left = heat.load(u, excess + heat.datum, 0.0)
        left -= heat.group.sum(levels @ left) @ contents
        size = heat.space.sharing.norm(np.abs(heat.forcing(0.0)) + abs(matrix) @ np.abs(excess))
        size += 1e-3 * abs(heat.datum) * heat.space.sharing.norm(matrix.diagonal())  # round-off
        if (norm := system.sharing.norm(left[heat.boundaries.free])) <= 1e-12 * size:
            return excess
        change = system.correct(left, max(1e-8 * norm, 3e-13 * size))
        excess = excess + change - heat.group.sum(contents @ change) @ levels
    raise ComputationError("The steady temperature was not found. Refine the mesh.")


def _system(problem: Problem, heat: Heat, levels: Array) -> tuple[CoupledSystem, Array]:
    """With the motions that no wall resists."""
    motions = free_motions(problem.operators, problem.constraints)
    neutral = np.r_[
        np.pad(motions, ((0, 0), (0, heat.size))), np.pad(levels, ((0, 0), (motions.shape[1], 0)))
    ]
    return CoupledSystem(problem, heat, neutral), motions


def _buoyant(problem: Problem, heat: Heat, levels: Array) -> tuple[State, Array]:
    (system, motions), free, force = (
        _system(problem, heat, levels),
        problem.constraints,
        problem.forcing(0.0),
    )
    load, operators = np.r_[force, heat.forcing(0.0)], problem.operators

    def solve(
        share: float, state: Array, p: Array, damped: bool = False
    ) -> tuple[Array, Array, Array]:
        system.pose(0.0, share, state, damped)
        return iterate(system, lambda x, q: system.residual(load, x, q), state, p)

    found, guess = None, free.extend(free.restrict(problem.initial))
    state = np.r_[guess + free.values(0.0), heat.start - heat.datum]
    # Rolls between periodic sides may lie anywhere, which makes the plain matrix nearly singular.
    for damped in dict.fromkeys((heat.space.periodic, False)):
        if found is None and heat.group.max(np.abs(guess).max()):
            with contextlib.suppress(NewtonError):
                found = solve(1.0, state, np.zeros(operators.space.pressure_size), damped)
    if found is None:
        # Without the buoyancy the guess is no good, but it has the momentum that no wall changes.
        kept = heat.group.sum(motions @ operators.momentum(guess)) @ motions
        flow = steady_state(replace(problem, initial=kept))
        found = _continued(problem, heat, solve, flow, _carried(problem, heat, flow.u, levels))
    (u, excess), p, terms = np.split(found[0], [len(force)]), found[1], found[2][: len(force)]
    loads = [force, push := heat.push(excess + heat.datum), -terms - push]
    if len(motions) and net_share(problem, motions, loads) > 10 * _UNBALANCED:
        raise ComputationError(
            "No steady state was found: no wall holds the fluid, and the buoyancy is a net force "
            "on it. Give it a no-slip wall, make the reference its mean temperature, or run it in "
            "time."
        )
    return State(u, p, operators.momentum(u), force - terms), excess + heat.datum


def _continued(
    problem: Problem,
    heat: Heat,
    solve: Callable[[float, Array, Array], tuple[Array, Array, Array]],
    flow: State,
    excess: Array,
) -> tuple[Array, Array, Array]:
    """From the flow with no buoyancy, which is raised in stages."""
    rayleigh = (
        float(np.linalg.norm(heat.buoyancy))
        * heat.difference(excess + heat.datum)
        * _width(heat) ** 3
    )
    rayleigh /= problem.viscosity * heat.diffusivity
    state, p, solved = np.r_[flow.u, excess], flow.p, 0.0
    share, cause = _GENTLE / max(rayleigh, _GENTLE), "Newton's method did not converge."
    for _ in range(_STAGES):
        try:
            state, p, terms = solve(share, state, p)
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
        state[: len(flow.u)],
        -np.inf,
    )


def unstable_rest(problem: Problem, heat: Heat, u: Array, temperature: Array) -> str | None:
    """A sentence, if a steady fluid is at rest above the onset of convection.

    A disturbance of T drives a flow, which makes a new one. The greatest gain of that loop is the
    Rayleigh number over its critical value.
    """
    moving = heat.group.max(np.abs(u).max()) * _width(heat) > _AT_REST * heat.diffusivity
    if moving or not heat.frequency(temperature, problem.viscosity):
        return None
    system, state = (
        _system(problem, heat, _levels(problem, heat))[0],
        np.r_[u, temperature - heat.datum],
    )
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
