"""The temperature's step in the schemes with explicit convection.

    M (3 T - 4 T_now + T_before) / (2 step) + diffusivity K T = f - C(w) (2 T_now - T_before)

Here w is the extrapolated velocity. So T is found first, and the flow's step has its buoyancy.
"""

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.fem.equations.heat.equation import Heat
from cfrom.fem.stepping.differences import MEASURES, MISS, SPEED, difference_table, over_processes
from cfrom.fem.stepping.heat import kernels
from cfrom.fem.stepping.scheme import Problem, State, Thermal
from cfrom.fem.stepping.stability import StabilityCheck
from cfrom.solvers.choice import definite_solver, is_small
from cfrom.solvers.definite import Cholesky, room
from cfrom.solvers.ordering import definite_order
from cfrom.solvers.slices import compressed, sliced

_TOLERANCE = 1e-11  # of an iterative solve
_SUDDEN = 0.01  # a second difference of the data, against their size so far


class ExplicitHeat:
    """For a flow `scheme` whose vectors have each node at its `place`."""

    def __init__(self, problem: Problem, heat: Heat, scheme: str, place: Indices) -> None:
        self._problem, self._heat, self._scheme = problem, heat, scheme
        mixed, free, outputs = problem.operators.space, heat.boundaries.free, heat.outputs
        self._direct = mixed.group.size == 1 and is_small(
            problem.solver, mixed.unknowns, mixed.dimension, "scalar"
        )
        order = definite_order(heat.mass[free][:, free]) if self._direct else np.arange(len(free))
        self._sharing = heat.space.sharing.subset(~heat.boundaries.all_held).part(order)
        self._nodes = nodes = np.r_[free[order], heat.boundaries.held]
        self._back, self._free = np.argsort(nodes), len(free)
        self._mass, self._laplacian = (m[nodes][:, nodes] for m in (heat.mass, heat.laplacian))
        conduction = heat.diffusivity * outputs.tests @ heat.laplacian
        a, b, c = (compressed(m[:, nodes]) for m in (outputs.tests, conduction, outputs.direct))
        self._tables = kernels.Tables(
            heat.transport.packed(place, self._back),
            sliced(self._mass),
            place[nodes].astype(np.int64),
            heat.buoyancy if heat.buoyancy.any() else np.zeros(0),
            (heat.datum - heat.reference) * heat.volumes[nodes],
            (a, b, c),
            heat.space.sharing.owns[nodes].astype(float),
        )
        self._work = kernels.Work(
            taken=np.zeros(1, int),
            share=np.ones(1),
            differences=np.zeros((4, heat.size)),
            contents=np.zeros((2, len(room(heat.size, 1)))),
            extrapolated=np.zeros(heat.size),
            load=np.zeros(heat.size),
            temperature=room(heat.size, 1),
        )
        self._given, self._forcing = self._boundary(np.zeros(1)), self._loads(np.zeros(1))
        self._sizes, self._peaks = np.zeros((2, 2)), np.zeros(2)

    def set_step(self, step: float) -> None:
        self._step, count = step, self._free
        self.stability = StabilityCheck(self._problem, step, self._scheme)
        whole = 1.5 / step * self._mass + self._heat.diffusivity * self._laplacian
        matrix = sparse.csr_array(whole[:count, :count])
        matrix.sort_indices()
        given = self._problem.solver, matrix, self._sharing, 1
        self.solver = definite_solver(*given, "temperature", self._direct)
        self._lifting = compressed(sparse.csr_array(whole[:, count:].T))

    def take(self, now: State, before: State | None) -> None:
        """Go on from two states. With no earlier one, a content that is extrapolated backwards
        gives the theta method with theta = 2/3, which has the same matrix and keeps the order."""
        work, heat, size = self._work, self._heat, self._heat.size
        latest, earlier = ((s.temperature - heat.datum)[self._nodes] for s in (now, before or now))
        work.taken[0], work.share[0] = 0, 1.0 if before else 2 / 3
        work.differences[:] = difference_table(latest, earlier)
        work.contents[:, :size] = self._mass @ latest, self._mass @ earlier
        if before is None:
            rate = heat.load(now.u, now.temperature, 0.0)
            work.contents[1, :size] -= self._step * rate[self._nodes]

    def plan(self, times: Array) -> kernels.Steps:
        """The steps to these `times`."""
        heat = self._heat
        given = self._given if heat.boundaries.temperatures.steady else self._boundary(times)
        forcing = self._forcing if heat.steady else self._loads(times)
        results = (np.zeros((len(times), size)) for size in (len(heat.outputs.names), MEASURES))
        return kernels.Steps(
            self._tables, self._work, self._step, self._lifting, given, forcing, *results
        )

    def advance(self, steps: kernels.Steps, w: Array, k: int, term: Array) -> None:
        """Take step `k` with the velocity `w`, and take its buoyancy off the flow's `term`."""
        if isinstance(self.solver, Cholesky):
            kernels.take_heat_step(steps, self.solver.factors, w, k, term)
            return
        work, guess = self._work, room(self._heat.size, 1)
        kernels.gather_load(steps, w, k)
        work.differences.sum(0, out=guess[: len(work.load)])
        self.solver.solve(work.temperature, guess, _TOLERANCE)
        kernels.finish(steps, k, term)

    def results(self, steps: kernels.Steps, times: Array, u: Array) -> tuple[Array, Array]:
        """The outputs and the measures of steps that have led to the velocity `u`, if stable."""
        measures = over_processes(self._heat.group, steps.measures)
        misses = measures[:, MISS]
        if not self._heat.steady_data:
            misses = np.where(self._sudden(steps), 0.0, misses)
        self.stability.check_leg(u, times, misses, measures[:, SPEED])
        return self._heat.outputs.values(steps.rows, times, self._heat.datum), measures

    def latest(self, outputs: Array) -> Thermal:
        return Thermal(self._work.differences[0].take(self._back) + self._heat.datum, outputs)

    def earlier(self) -> Thermal:
        """The one before it. No one needs its outputs."""
        now, change = self._work.differences[:2]
        return Thermal((now - change).take(self._back) + self._heat.datum, np.zeros(0))

    def frequency(self) -> float:
        """That of the buoyancy, for the latest temperature."""
        return self._heat.frequency(self.latest(np.zeros(0)).temperature, self._problem.viscosity)

    def _boundary(self, times: Array) -> Array:
        return self._heat.boundaries.history(times) - self._heat.datum

    def _loads(self, times: Array) -> Array:
        return np.array([self._heat.forcing(time).take(self._nodes) for time in times])

    def _sudden(self, steps: kernels.Steps) -> Mask:
        """The steps in which the data themselves are rough, as in the far tail of a pulse."""
        sizes = np.zeros((len(steps.rows), 2))
        sizes[:, 0], sizes[:, 1] = np.abs(steps.given).sum(1), np.abs(steps.forcing).sum(1)
        sizes = np.r_[self._sizes, self._heat.group.sum(sizes)]
        peaks = np.maximum(np.maximum.accumulate(sizes[2:]), self._peaks)
        self._sizes, self._peaks = sizes[-2:], peaks[-1]
        return np.asarray((np.abs(np.diff(sizes, 2, axis=0)) > _SUDDEN * peaks).any(1))
