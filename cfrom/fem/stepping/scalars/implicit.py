"""A scalar's step in the schemes with implicit convection.

The scalar is found first, with the extrapolated velocity, and the flow's step then has its
buoyancy. That keeps the order, and adds one scalar solve. But it would let a stratified fluid's
waves grow at a step that does not resolve them. Such a step is solved for both fields at once.
"""

from functools import cached_property, partial

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError
from cfrom.fem.stepping.newton import iterate
from cfrom.fem.stepping.scalars.systems import CoupledSystem, ScalarSystem
from cfrom.fem.stepping.scheme import Problem, ScalarState, State

_TOLERANCE = 1e-11  # of the residual, against the size of the terms, as for the flow
# Radians of the fastest buoyant motion in a step. Under BDF2 such a wave gains a quarter of this to
# the fourth power in each step, which is less than diffusion takes from any wave on a fair mesh.
_RESOLVED = 0.4


class ImplicitScalar:
    """The scalar with this `number`. As for the flow, M c' is `(weight M c - M history) / step`."""

    def __init__(self, problem: Problem, number: int) -> None:
        self._problem, self._number, self._equation = problem, number, problem.scalars[number]
        self.system = ScalarSystem(self._equation, problem.solver)
        self._last: ScalarState | None = None
        self._inertia = 0.0

    def is_stiff(self, now: State, step: float) -> bool:
        frequency = self._equation.frequency(now.fields[self._number], self._problem.viscosity)
        return step * frequency > _RESOLVED

    def prepare(
        self,
        problem: Problem,
        now: State,
        before: State | None,
        time: float,
        weight: float,
        step: float,
    ) -> None:
        """Set up the step to `time`, for the `problem` as it is then."""
        self._problem, self._equation = problem, problem.scalars[number := self._number]
        if now.scalars[number] is not self._last or weight / step != self._inertia:
            self._misses: list[Array] = []  # of the last two guesses, which improve the next one
        equation, self._time, self._inertia = self._equation, time, weight / step
        latest, earlier = (state.fields[number] - equation.datum for state in (now, before or now))
        history = latest if weight == 1 else 2 * latest - 0.5 * earlier
        self._guess = 2 * latest - earlier
        self._load = equation.forcing(time) + equation.mass @ history / step
        self._guess[equation.boundaries.held] = equation.boundaries.values(time) - equation.datum

    def alone(self, w: Array) -> ScalarState:
        """Take the step with the velocity `w`."""
        equation, load, misses = self._equation, self._load, self._misses
        excess = self._guess + (2 * misses[1] - misses[0] if len(misses) == 2 else 0.0)
        matrix = self.system.update(self._inertia, equation.diffusion, w)
        product = matrix @ excess
        conducted = equation.diffusivity * self._diagonal * abs(excess)
        size = equation.space.sharing.norm(np.abs(load) + np.abs(product) + conducted)
        if not size < np.inf:
            raise ComputationError(f"The flow blew up by t = {self._time:g}. Try a smaller step.")
        excess += self.system.correct(load - product, _TOLERANCE * size)
        self._last = self._state(excess, matrix @ excess - load)
        self._misses = [*misses[-1:], excess - self._guess]
        return self._last

    def together(self, force: Array, u: Array, p: Array) -> tuple[Array, Array, Array, ScalarState]:
        """Take the step with the flow's, from a guess. Gives u, p, C(u) u - buoyancy, and c."""
        equation, system, state = self._equation, self._coupled, np.r_[u, self._guess]
        load = np.r_[force, self._load]
        system.follow(self._problem, equation)
        system.pose(self._inertia, 1.0, state)
        state, p, terms = iterate(system, partial(system.residual, load), state, p)
        (u, excess), (convected, carried) = (np.split(v, [len(u)]) for v in (state, terms))
        stored = self._inertia * (equation.mass @ excess) + equation.diffusion @ excess
        return u, p, convected, self._state(excess, stored + carried - self._load)

    @cached_property
    def _coupled(self) -> CoupledSystem:
        return CoupledSystem(self._problem, self._equation)

    @cached_property
    def _diagonal(self) -> Array:
        return self._equation.laplacian.diagonal()

    def _state(self, excess: Array, residual: Array) -> ScalarState:
        values = excess + self._equation.datum
        return ScalarState(values, self._equation.measure(values, residual, self._time))
