"""The backward differentiation formulas, with implicit convection."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError
from cfrom.fem.stepping.newton import NewtonError, newton, residual
from cfrom.fem.stepping.scalars.implicit import ImplicitScalar
from cfrom.fem.stepping.scheme import Problem, ScalarState, Scheme, State

_TOLERANCE = 1e-11  # of a linear step's residual, against the size of the terms, as for Newton


def backward_euler(problem: Problem, step: float) -> Scheme:
    """M (u - u_now) / step + viscosity K u + C(u) u + B' p = f"""
    return Bdf(problem, step, order=1, linear=False)


def bdf2(problem: Problem, step: float) -> Scheme:
    """M (3 u - 4 u_now + u_before) / (2 step) + viscosity K u + C(w) u + B' p = f

    With a pressure, w is the extrapolation 2 u_now - u_before. Burgers' equation has w = u.
    """
    return Bdf(problem, step, order=2, linear=problem.operators.space.pressure is not None)


class Bdf:
    """Each step is solved by Newton's method, or is `linear`. The first one is of order 1."""

    def __init__(self, problem: Problem, step: float, order: int, linear: bool) -> None:
        self._problem, self._step, self.order, self._linear = problem, step, order, linear
        self._posed, self._weight = problem, 1.5 if order == 2 else 1.0
        self.system = problem.system(self._weight / step, "picard" if linear else "newton")
        self.scalars = [ImplicitScalar(problem, i) for i in range(len(problem.scalars))]

    def set_step(self, step: float) -> None:
        self._step = step
        self.system.set_coefficients(self._weight / step, self._problem.viscosity)

    def advance(self, now: State, before: State | None, time: float) -> State:
        problem, system = self._posed.at(time), self.system
        operators, fixed = problem.operators, problem.constraints.fixed
        u, p, history, weight = now.u, now.p, now.momentum, 1.0
        if before is not None:
            u, p = 2 * now.u - before.u, 2 * now.p - before.p
            if self.order == 2:
                history, weight = 2 * now.momentum - 0.5 * before.momentum, 1.5
        if (weight, problem.viscosity) != (self._weight, self._problem.viscosity):
            system.set_coefficients(weight / self._step, problem.viscosity)
        self._weight, self._problem = weight, problem
        u = u.copy()
        u[fixed] = problem.constraints.values(time)[fixed]
        load = problem.forcing(time) + history / self._step
        for scalar in self.scalars:
            scalar.prepare(problem, now, before, time, weight, self._step)
        try:
            u, p, carried, scalars = self._solve(now, load, u, p, time)
        except NewtonError as error:
            raise ComputationError(f"At t = {time:g}: {error} Try a smaller step.") from None
        momentum = operators.momentum(u)
        return State(u, p, momentum, load - carried - weight / self._step * momentum, scalars)

    def _solve(
        self, now: State, load: Array, u: Array, p: Array, time: float
    ) -> tuple[Array, Array, Array, tuple[ScalarState, ...]]:
        """Improve a guess, and give u, p, C(u) u less the buoyancy, and the scalars."""
        for buoyant in (first for first in self.scalars[:1] if first.is_stiff(now, self._step)):
            u, p, carried, state = buoyant.together(load, u, p)
            return u, p, carried, (state, *(scalar.alone(u) for scalar in self.scalars[1:]))
        scalars = tuple(scalar.alone(u) for scalar in self.scalars)
        buoyancy = self._problem.buoyancy_load(scalar.values for scalar in scalars)
        u, p, carried = self._flow(load + buoyancy, u, p, time)
        return u, p, carried - buoyancy, scalars

    def _flow(self, load: Array, u: Array, p: Array, time: float) -> tuple[Array, Array, Array]:
        system = self.system
        if not self._linear:
            return newton(system, load, u, p)
        rhs, carried, size = residual(system, load, u, p)
        if not size < np.inf:
            raise ComputationError(f"The flow blew up by t = {time:g}. Try a smaller step.")
        system.update(u)
        du, dp = system.correct(rhs, _TOLERANCE * size)
        return u + du, p + dp, carried + system.operators.convection.vector(u, du)
