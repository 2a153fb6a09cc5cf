"""The least stable modes of a steady flow, each checked by its residual."""

from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array, Complex
from cfrom.fem.stability.disturbances import Disturbances
from cfrom.fem.stepping.scheme import Problem, State
from cfrom.solvers.eigen.problem import Eigenpair, noise, norm
from cfrom.solvers.eigen.survey import rightmost
from cfrom.solvers.eigen.thoroughness import DIGITS, VERDICT

_SLACK = 10.0  # times the bound on an eigenvalue's error, for the residual
_MARGINAL = 1e-3  # of the slowest diffusion: a smaller growth rate is taken for zero
_NO_FLOW = 1e-4  # of a mode's norm: a velocity below this is within its error
USUAL = 6  # modes


class Mode(NamedTuple):
    """The disturbance Re(exp(value t) state), with its `pressure`."""

    value: complex
    state: Complex
    pressure: Complex
    residual: float


class LeastStable(NamedTuple):
    """What is known of a steady flow's stability.

    Attributes:
        modes: Some modes, the least stable first.
        sure: How many of those are the first, with no other among them.
        stable: None if they do not settle that.
        mesh_growth: The growth rate of any mode on the mesh's own scale that was seen to grow.
        crowded: For a stable flow, any frequency from which on a faint growth is not ruled out.
    """

    modes: list[Mode]
    sure: int
    stable: bool | None
    mesh_growth: float | None
    crowded: float | None


def least_stable(problem: Problem, state: State, count: int | None = None) -> LeastStable:
    """With no `count`, just what the verdict needs: the first mode to fewer digits, and any that
    come with it. A passive scalar can't make a flow unstable, and is then left out."""
    if count is None:
        acting = sum(bool(scalar.buoyancy.any()) for scalar in problem.scalars)
        problem = replace(problem, scalars=problem.scalars[:acting])
        state = replace(state, scalars=state.scalars[:acting])
    disturbances, thoroughness = Disturbances(problem, state), DIGITS if count else VERDICT
    found = rightmost(disturbances, count or 1, thoroughness, count or USUAL)
    pairs = found.pairs[: count or found.sure or 1]
    checked = (_checked(disturbances, pair, len(state.u)) for pair in pairs)
    modes = [*takewhile(lambda mode: mode.residual <= _SLACK * thoroughness.tolerance, checked)]
    sure, stable = min(found.sure, len(modes)), None
    if modes and modes[0].value.real > _MARGINAL * disturbances.slowest:
        stable = False  # even if another mode may grow faster
    elif sure or (found.complete and not pairs):
        stable = True
    growth = max((z.real for z in found.left_out if z.real > disturbances.slowest), default=None)
    return LeastStable(modes, sure, stable, growth, found.crowded if stable else None)


def _checked(disturbances: Disturbances, pair: Eigenpair, velocities: int) -> Mode:
    """One more solve gives the mode its pressure, and shows how well it meets the equations."""
    (value, vector), shift, group = pair, disturbances.shift, disturbances.group
    size = max(abs(value), disturbances.slowest)
    # Any phase would do. This one is the same on any number of processes.
    vector = vector * np.exp(-1j * np.angle(group.sum(noise(disturbances) @ vector)))
    if abs(value.imag) < DIGITS.tolerance * size:
        value, vector = complex(value.real), vector.real.astype(complex)
    vector /= norm(disturbances, vector)
    state, pressure = disturbances.respond((1 - value / shift) * vector)
    residual = norm(disturbances, disturbances.vector(state) - vector) * abs(shift - value) / size
    flow = np.where(np.arange(len(state)) < velocities, state, 0)
    if norm(disturbances, disturbances.vector(flow)) < _NO_FLOW:
        state, flow, pressure = state - flow, state - flow, 0 * pressure
    peak = complex(group.max(np.abs(flow).max()))
    return Mode(value, state / peak, pressure / peak, residual)


def disturbed(problem: Problem, state: State, mode: Complex, amplitude: float) -> Array:
    """The `state` plus the real part of a `mode`, which changes no field by more than the share
    `amplitude` of its scale. That is the greatest speed, or a scalar's range."""
    space, size = problem.operators.space, len(state.u)
    width, pairs = space.velocity.extents.min(), zip(problem.scalars, state.fields, strict=True)
    ranges = [(scalar, scalar.difference(values)) for scalar, values in pairs]
    falls = (float(np.linalg.norm(s.buoyancy) * span * width) ** 0.5 for s, span in ranges)
    speed = max(space.group.max(np.abs(state.u).max()), problem.viscosity / width, *falls)
    fields = [mode[:size], *mode[size:].reshape(-1, len(space.velocity))]
    scales = zip(fields, [speed, *(span for _, span in ranges)], strict=True)
    share = max(space.group.max(np.abs(own).max()) / scale for own, scale in scales if scale)
    return state.values + amplitude / (share or 1.0) * mode.real
