"""Time steps. Each scheme takes two states and gives the next."""

from dataclasses import dataclass

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError, unknown
from cfrom.fem.equations.flow import Flow
from cfrom.fem.equations.system import System
from cfrom.fem.stepping.newton import NewtonError, newton, residual
from cfrom.fem.stepping.stability import Watch

# Of a linear solve's residual: against the size of the terms, and against the right-hand side.
_TOLERANCE, _IMEX_TOLERANCE = 1e-11, 1e-10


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
        self._flow, self._step, self._watch = flow, step, Watch(flow, step)
        self.system = System(flow, solver, 1.5 / step, flow.viscosity, "constant")
        # The columns of A and B for the prescribed values, which may change at every step.
        mass, stiffness, self._outer = (
            matrix[:, flow._fixed].tocsc()
            for matrix in (flow.mass, flow.stiffness, flow._divergence)
        )
        self._rim = 1.5 / step * mass + flow.viscosity * stiffness
        self._boundary: Array | None = None
        self._solutions: list[Array] = []

    def __call__(self, now: State, before: State | None, time: float) -> State:
        if before is None:
            return self._start(now, time)
        flow, step, extrapolated = self._flow, self._step, 2 * now.u - before.u
        load = flow.forcing(time) - flow._convection.vector(extrapolated, extrapolated)
        load += 2 / step * now.momentum - 0.5 / step * before.momentum
        u, p, momentum = self._solve(load, time)
        self._watch.check(u, extrapolated, time)
        return State(u, p, momentum, load - 1.5 / step * momentum)

    def _start(self, now: State, time: float) -> State:
        """The theta method with theta = 2/3 has the same matrix, and keeps the order."""
        flow, step = self._flow, self._step
        load = flow.forcing(time - step / 3) + flow.nonlinear(now.u, now.u) + now.momentum / step
        viscous = flow.viscosity / 3 * flow.stiffness
        u, p, momentum = self._solve(1.5 * (load - viscous @ now.u), time)
        return State(u, p / 1.5, momentum, load - momentum / step + viscous @ (u - now.u))

    def _solve(self, load: Array, time: float) -> tuple[Array, Array, Array]:
        flow, system = self._flow, self.system
        if (boundary := flow._boundary_field(time)) is not self._boundary:
            self._boundary, given = boundary, -boundary[flow._fixed]
            self._lifted = system.pack(self._rim @ given, self._outer @ given)
        rhs = self._lifted.copy()
        rhs[: system.velocities] += flow._constraints.restrict(load)
        size, old = system.sharing.norm(rhs), self._solutions
        if not size < 1e150:
            raise self._watch.failure(time)
        guess = 2 * old[1] - old[0] if len(old) == 2 else None
        self._solutions = [*old[-1:], system.solver.solve(rhs, _IMEX_TOLERANCE * size, guess)]
        u, p = system.unpack(self._solutions[-1])
        u += boundary
        return u, p, flow._each(flow._scalar_mass, u)


SCHEMES = ("bdf2", "imex", "backward-euler")


def make_scheme(name: str, flow: Flow, solver: str, step: float) -> Implicit | Imex:
    if name not in SCHEMES:
        raise unknown("scheme", name, SCHEMES)
    if name == "imex":
        return Imex(flow, solver, step)
    order = 2 if name == "bdf2" else 1
    return Implicit(flow, solver, step, order, linear=order == 2 and flow._pressure is not None)
