"""The temperature's step in the schemes with implicit convection.

T is found first, with the extrapolated velocity, and the flow's step then has its buoyancy. That
keeps the order, and adds one scalar solve. But it would let a stratified fluid's waves grow at a
step that does not resolve them. Such a step is solved for both fields at once.
"""

from functools import cached_property, partial

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError
from cfrom.fem.equations.heat.equation import Heat
from cfrom.fem.stepping.heat.coupled import CoupledSystem
from cfrom.fem.stepping.heat.scalar import ScalarSystem
from cfrom.fem.stepping.newton import iterate
from cfrom.fem.stepping.scheme import Problem, State, Thermal

_TOLERANCE = 1e-11  # of the residual, against the size of the terms, as for the flow
# Radians of the fastest buoyant motion in a step. Under BDF2 such a wave gains a quarter of this to
# the fourth power in each step, which is less than diffusion takes from any wave on a fair mesh.
_RESOLVED = 0.4


class ImplicitHeat:
    """In each step, M T' is `(weight M T - M history) / step` as for the flow."""

    def __init__(self, problem: Problem, heat: Heat) -> None:
        self._problem, self._heat = problem, heat
        self.system = ScalarSystem(heat, problem.solver)
        self._last: Thermal | None = None
        self._inertia = 0.0

    def is_stiff(self, now: State, step: float) -> bool:
        return step * self._heat.frequency(now.temperature, self._problem.viscosity) > _RESOLVED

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
        assert problem.heat
        self._problem, self._heat = problem, problem.heat
        if now.heat is not self._last or weight / step != self._inertia:
            self._misses: list[Array] = []  # of the last two guesses, which improve the next one
        heat, self._time, self._inertia = self._heat, time, weight / step
        latest, earlier = (state.temperature - heat.datum for state in (now, before or now))
        history = latest if weight == 1 else 2 * latest - 0.5 * earlier
        self._guess = 2 * latest - earlier
        self._load = heat.forcing(time) + heat.mass @ history / step
        self._guess[heat.boundaries.held] = heat.boundaries.values(time) - heat.datum

    def alone(self, w: Array) -> Thermal:
        """Take it with the velocity `w`."""
        heat, load, misses = self._heat, self._load, self._misses
        excess = self._guess + (2 * misses[1] - misses[0] if len(misses) == 2 else 0.0)
        matrix = self.system.update(self._inertia, heat.diffusivity, w)
        product = matrix @ excess
        conducted = heat.diffusivity * self._diagonal * abs(excess)
        size = heat.space.sharing.norm(np.abs(load) + np.abs(product) + conducted)
        if not size < np.inf:
            raise ComputationError(f"The flow blew up by t = {self._time:g}. Try a smaller step.")
        excess += self.system.correct(load - product, _TOLERANCE * size)
        self._last = self._thermal(excess, matrix @ excess - load)
        self._misses = [*misses[-1:], excess - self._guess]
        return self._last

    def together(self, force: Array, u: Array, p: Array) -> tuple[Array, Array, Array, Thermal]:
        """Take it with the flow's, from a guess. Gives u, p, C(u) u less the buoyancy, and T."""
        heat, system, state = self._heat, self._coupled, np.r_[u, self._guess]
        load = np.r_[force, self._load]
        system.follow(self._problem, heat)
        system.pose(self._inertia, 1.0, state)
        state, p, terms = iterate(system, partial(system.residual, load), state, p)
        (u, excess), (convected, carried) = (np.split(v, [len(u)]) for v in (state, terms))
        stored = self._inertia * (heat.mass @ excess) + heat.diffusivity * (heat.laplacian @ excess)
        return u, p, convected, self._thermal(excess, stored + carried - self._load)

    @cached_property
    def _coupled(self) -> CoupledSystem:
        return CoupledSystem(self._problem, self._heat)

    @cached_property
    def _diagonal(self) -> Array:
        return self._heat.laplacian.diagonal()

    def _thermal(self, excess: Array, residual: Array) -> Thermal:
        temperature = excess + self._heat.datum
        return Thermal(temperature, self._heat.measure(temperature, residual, self._time))
