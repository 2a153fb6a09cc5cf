"""Time steps. Each scheme takes two states and gives the next."""

from dataclasses import dataclass

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError, unknown
from cfrom.fem.flow import Flow
from cfrom.fem.newton import NewtonError, newton, residual
from cfrom.fem.system import System

_TOLERANCE = 1e-11


@dataclass(frozen=True)
class State:
    """Velocity, pressure, the `momentum` M u, and the `load` f + N - M u' that forces need."""

    u: Array
    p: Array
    momentum: Array
    load: Array


def make_state(flow: Flow, u: Array, p: Array, load: Array | None = None) -> State:
    return State(u, p, flow._each(flow._scalar_mass, u), 0 * u if load is None else load)


def initial_state(flow: Flow, step: float) -> State:
    u = flow._admissible(flow._nodal(flow._initial, 0.0), 0.0)
    if flow._pressure is None:
        return make_state(flow, u, np.zeros(0))
    rate, p = flow._balance(u, 0.0, flow.viscosity, flow._boundary_rate(0.0, 1e-2 * step))
    del flow._projector  # a factorisation that the steps have no use for
    return make_state(flow, u, p, flow.forcing(0.0) + flow.nonlinear(u, u) - flow.mass @ rate)


class Implicit:
    """BDF of order 1 or 2, solved by Newton's method or linearised about the extrapolation."""

    def __init__(self, flow: Flow, solver: str, step: float, order: int, linear: bool) -> None:
        self._flow, self._step, self._order, self._linear = flow, step, order, linear
        self._weight = 1.5 if order == 2 else 1.0
        kind = "picard" if linear else "newton"
        self.system = System(flow, solver, self._weight / step, flow.viscosity, kind)

    def __call__(self, now: State, before: State | None, time: float) -> State:
        flow, system, free = self._flow, self.system, self._flow._constraints
        u, p, history, weight = now.u, now.p, now.momentum, 1.0
        if before is not None:
            u, p = 2 * now.u - before.u, 2 * now.p - before.p
            if self._order == 2:
                history, weight = 2 * now.momentum - 0.5 * before.momentum, 1.5
        if weight != self._weight:
            system.set_coefficients(weight / self._step, flow.viscosity)
            self._weight = weight
        u = u.copy()
        u[free.fixed] = flow._boundary(time)
        load = flow.forcing(time) + history / self._step
        if self._linear:
            rhs, carried, size = residual(system, load, u, p)
            if not size < np.inf:
                raise ComputationError(f"The flow blew up by t = {time:g}. Try a smaller step.")
            system.update(u)
            du, dp = system.unpack(system.solver.solve(rhs, _TOLERANCE * size))
            u, p, carried = u + du, p + dp, carried + flow._convection.vector(u, du)
        else:
            try:
                u, p, carried = newton(system, load, u, p)
            except NewtonError as error:
                raise ComputationError(f"At t = {time:g}: {error} Try a smaller step.") from None
        momentum = flow._each(flow._scalar_mass, u)
        return State(u, p, momentum, load - carried - weight / self._step * momentum)


class Imex:
    """BDF2 with the convection of the extrapolated state on the right: one factorisation."""

    def __init__(self, flow: Flow, solver: str, step: float) -> None:
        self._flow, self._step = flow, step
        self.system = System(flow, solver, 1.5 / step, flow.viscosity, "constant")
        self._boundary: Array | None = None
        self._solutions: list[Array] = []
        self._sizes = np.full(len(flow.points), np.inf)
        corners = flow.points[flow._space.cells[:, : flow._space.shape.size(1)]]
        shortest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=-1).min(1)
        np.minimum.at(self._sizes, flow._space.cells, shortest[:, None] / flow._space.degree)
        self._rough = self._peak = 0.0

    def __call__(self, now: State, before: State | None, time: float) -> State:
        flow, system, step = self._flow, self.system, self._step
        if before is None:
            # The theta method with theta = 2/3 has the same matrix, and keeps the order.
            guess, share = now.u, 1.5
            load = flow.forcing(time - step / 3) - flow._convection.vector(guess, guess)
            load = 1.5 * (load + now.momentum / step) - 0.5 * flow.viscosity * (
                flow.stiffness @ guess
            )
        else:
            guess, share = 2 * now.u - before.u, 1.0
            load = flow.forcing(time) - flow._convection.vector(guess, guess)
            load += 2 / step * now.momentum - 0.5 / step * before.momentum
        boundary = flow._boundary_field(time)
        if boundary is not self._boundary:
            self._boundary = boundary
            self._lifted = system.pack(-system.apply(boundary), -(flow._divergence @ boundary))
        rhs = self._lifted.copy()
        rhs[: len(flow._constraints.nodes)] += flow._constraints.restrict(load)
        size = system.sharing.norm(rhs)
        if not size < 1e150:
            raise self._unstable(now.u, time)
        old = self._solutions
        start = 2 * old[1] - old[0] if len(old) == 2 else None
        self._solutions = [*old[-1:], system.solver.solve(rhs, 100 * _TOLERANCE * size, start)]
        u, p = system.unpack(self._solutions[-1])
        u += boundary
        momentum = flow._each(flow._scalar_mass, u)
        load -= 1.5 / step * momentum
        if before is None:
            load = (load + 0.5 * flow.viscosity * (flow.stiffness @ u)) / share
            return State(u, p / share, momentum, load)
        self._watch(u, guess, time)
        return State(u, p, momentum, load)

    def _watch(self, u: Array, guess: Array, time: float) -> None:
        """Stop when the second difference in time stays as large as the flow, step after step.

        A sudden start or a jump in the data does that for a step or two, and then dies away.
        """
        group = self._flow._sharing.group
        miss, speed = group.max(np.abs(u - guess).max()), group.max(np.abs(u).max())
        self._peak = max(self._peak, speed)
        self._rough = self._rough + 1 if miss > 0.1 * self._peak else 0
        if not self._rough:
            self._calm = u
        if not miss < np.inf or (self._rough > 5 and self._courant(u) > 0.3):
            raise self._unstable(getattr(self, "_calm", None), time)

    def _courant(self, u: Array) -> float:
        speeds = np.linalg.norm(u.reshape(len(self._sizes), -1), axis=1)
        return self._step * self._flow._sharing.group.max((speeds / self._sizes).max())

    def _unstable(self, calm: Array | None, time: float) -> ComputationError:
        flow = self._flow
        if calm is None or not self._courant(calm) < 1e6:
            calm = flow._nodal(flow._initial, 0.0) + 2 * flow._boundary_field(time)
        safe = self._step * min(0.5, 0.15 / max(self._courant(calm), 1e-9))
        # One of 1, 2 and 5 times a power of ten is likely to divide the run's other times.
        power = 10.0 ** np.floor(np.log10(safe))
        safe = power * max(k for k in (1, 2, 5) if k * power <= safe * (1 + 1e-9))
        return ComputationError(
            f"The imex scheme went unstable at t = {time:g}: the step {self._step:g} is too long "
            f'for explicit convection. Try step = {safe:g}, or scheme = "bdf2".'
        )


SCHEMES = ("bdf2", "imex", "backward-euler")


def make_scheme(name: str, flow: Flow, solver: str, step: float) -> Implicit | Imex:
    if name not in SCHEMES:
        raise unknown("scheme", name, SCHEMES)
    if name == "imex":
        return Imex(flow, solver, step)
    order = 2 if name == "bdf2" else 1
    return Implicit(flow, solver, step, order, linear=order == 2 and flow._pressure is not None)
