"""The least stable modes of a steady flow, each checked by its residual."""

from itertools import takewhile
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array, Complex
from cfrom.fem.stability.disturbances import Disturbances
from cfrom.fem.stepping.scheme import Problem, State
from cfrom.solvers.eigen.problem import Eigenpair, noise, norm
from cfrom.solvers.eigen.survey import ROUGH, rightmost

_FINE = 1e-5  # a bound on an eigenvalue's error, as a share of its size
_SLACK = 10.0  # times such a bound, for the residual
_MARGINAL = 1e-3  # of the slowest diffusion: a smaller growth rate is taken for zero
_NO_FLOW = 1e-6  # of a mode's norm: a velocity below this is round-off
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
    """

    modes: list[Mode]
    sure: int
    stable: bool | None
    mesh_growth: float | None


def least_stable(problem: Problem, state: State, count: int | None = None) -> LeastStable:
    """With no `count`, the first mode to fewer digits, and the next ones that come with it."""
    disturbances, tolerance = Disturbances(problem, state), _FINE if count else ROUGH
    pairs, sure, complete, left_out = rightmost(disturbances, count or 1, tolerance, count or USUAL)
    checked = (_checked(disturbances, pair, len(state.u)) for pair in pairs[: count or sure or 1])
    modes = [*takewhile(lambda mode: mode.residual <= _SLACK * tolerance, checked)]
    sure, stable = min(sure, len(modes)), None
    if modes and modes[0].value.real > _MARGINAL * disturbances.slowest:
        stable = False  # even if another mode may grow faster
    elif sure or (complete and not pairs):
        stable = True
    growth = max((z.real for z in left_out if z.real > disturbances.slowest), default=None)
    return LeastStable(modes, sure, stable, growth)


def _checked(disturbances: Disturbances, pair: Eigenpair, velocities: int) -> Mode:
    """One more solve gives the mode its pressure, and shows how well it meets the equations."""
    (value, vector), shift, group = pair, disturbances.shift, disturbances.group
    size = max(abs(value), disturbances.slowest)
    # Any phase would do. This one is the same on any number of processes.
    vector = vector * np.exp(-1j * np.angle(group.sum(noise(disturbances) @ vector)))
    if abs(value.imag) < _FINE * size:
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
