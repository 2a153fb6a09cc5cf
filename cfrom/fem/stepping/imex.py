"""The implicit-explicit scheme: BDF2, with the convection on the right-hand side."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.fem.equations.linear.system import System
from cfrom.fem.stepping.scalars.explicit import ExplicitScalar, take_scalars
from cfrom.fem.stepping.scheme import Breakdown, Problem, ScalarState, State
from cfrom.fem.stepping.stability import StabilityCheck, first_complaint

_TOLERANCE = 1e-10  # of the residual, against the right-hand side: one substitution mostly meets it


class Imex:
    """M (3 u - 4 u_now + u_before) / (2 step) + viscosity K u + B' p = f - C(w) w

    Here w = 2 u_now - u_before. The matrix never changes, so one factorisation serves the run.
    """

    def __init__(self, problem: Problem, step: float) -> None:
        self._problem, operators = problem, problem.operators
        # The columns of A and B for the prescribed values, which may change at every step.
        self._m_columns, self._k_columns, self._b_columns = (
            matrix[:, problem.constraints.fixed].tocsc()
            for matrix in (operators.mass, operators.stiffness, operators.divergence)
        )
        nodes = np.arange(len(operators.space.velocity))
        self.scalars = [ExplicitScalar(problem, one, "imex", nodes) for one in problem.scalars]
        self.set_step(step)

    def set_step(self, step: float) -> None:
        self._prepare(step)
        frequencies = [scalar.frequency for scalar in self.scalars]
        self._step, self._stability = step, StabilityCheck(self._problem, step, "imex", frequencies)
        self._carried: tuple[ScalarState, ...] = ()
        for scalar in self.scalars:
            scalar.set_step(step)
        self._a_columns = 1.5 / step * self._m_columns + self._problem.viscosity * self._k_columns
        self._boundary: Array | None = None
        self._solutions: list[Array] = []  # the last two, for the solver's first guess

    def _prepare(self, step: float) -> None:
        if hasattr(self, "system"):
            self.system.set_coefficients(1.5 / step, self._problem.viscosity)
            self.system.update(None)
        else:
            self.system: System = self._problem.system(1.5 / step, "none")

    def advance(self, now: State, before: State | None, time: float) -> State:
        if before is None:
            return self._start(now, time)
        problem, step, extrapolated = self._problem, self._step, 2 * now.u - before.u
        load = problem.forcing(time) - self._transport(now, before, extrapolated, time)
        load += 2 / step * now.momentum - 0.5 / step * before.momentum
        u, p, momentum = self._solve(load, time, now.p)
        self._stability.check(u, extrapolated, time)
        return State(u, p, momentum, load - 1.5 / step * momentum, self._carried)

    def instability(self, time: float) -> Breakdown | None:
        return first_complaint(
            [self._stability, *(scalar.stability for scalar in self.scalars)], time
        )

    def _transport(self, now: State, before: State | None, w: Array, time: float) -> Array:
        """C(w) w, less the buoyancy. This takes the scalars' steps too."""
        convection = self._problem.operators.convection
        if not self.scalars:
            return convection.vector(w, w)
        if now.scalars is not self._carried or before is None:
            take_scalars(self.scalars, now, before)
        self._carried, term = (), np.zeros(len(w))  # a step that fails leaves nothing to go on from
        for i, scalar in enumerate(self.scalars):
            scalar.carry(w, None if i else term)
        convection.add_backflow(w, w, term)
        self._carried = tuple(scalar.advance(w, time, term) for scalar in self.scalars)
        return term

    def _start(self, now: State, time: float) -> State:
        """The theta method with theta = 2/3 has the same matrix, and keeps the order."""
        problem, step = self._problem, self._step
        carried = self._transport(now, None, now.u, time)
        load = problem.forcing(time - step / 3) - carried + now.momentum / step
        viscous = problem.viscosity / 3 * problem.operators.stiffness
        u, p, momentum = self._solve(1.5 * (load - viscous @ now.u), time, 1.5 * now.p)
        load = load - momentum / step + viscous @ (u - now.u)
        return State(u, p / 1.5, momentum, load, self._carried)

    def _solve(self, load: Array, time: float, pressure: Array) -> tuple[Array, Array, Array]:
        """u, p and M u. The `pressure` is a first guess, for a solver that needs one."""
        constraints, system = self._problem.constraints, self.system
        if (boundary := constraints.values(time)) is not self._boundary:
            self._boundary, given = boundary, -boundary[constraints.fixed]
            self._lifted = system.pack(self._a_columns @ given, self._b_columns @ given)
        rhs = self._lifted.copy()
        rhs[: system.velocities] += constraints.restrict(load)
        size, old = system.sharing.norm(rhs), self._solutions
        if not size < 1e150:
            raise self._stability.failure(time)
        guess = 2 * old[1] - old[0] if len(old) == 2 else None
        self._solutions = [*old[-1:], system.solver.solve(rhs, _TOLERANCE * size, guess)]
        u, p = system.unpack(self._solutions[-1])
        u += boundary
        return u, p, self._problem.operators.momentum(u)
