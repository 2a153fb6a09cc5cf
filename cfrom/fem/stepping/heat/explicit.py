"""The temperature's step in the schemes with explicit convection.

    M (3 T - 4 T_now + T_before) / (2 step) + diffusivity K T = f - C(w) (2 T_now - T_before)

Here w is the extrapolated velocity. The flow's step has the buoyancy of the extrapolated T, so
neither field's solve waits for the other's.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.fem.equations.heat.equation import Heat
from cfrom.fem.equations.heat.transport import add_transport
from cfrom.fem.stepping.differences import MEASURES, MISS, SPEED, difference_table, over_processes
from cfrom.fem.stepping.heat import kernels
from cfrom.fem.stepping.scheme import Problem, State, Thermal
from cfrom.fem.stepping.stability import StabilityCheck
from cfrom.solvers.choice import definite_solver, is_small
from cfrom.solvers.definite import Cholesky, room
from cfrom.solvers.ordering import definite_order
from cfrom.solvers.slices import Slices, compressed, multiply, sliced

_TOLERANCE = 1e-10  # of an iterative solve, as for the velocity
_SUDDEN = 0.01  # a second difference of the data, against their size so far


class ExplicitHeat:
    """For a flow `scheme` whose vectors have the `nodes` in this order."""

    def __init__(self, problem: Problem, heat: Heat, scheme: str, nodes: Indices) -> None:
        self._problem, self._heat, self._scheme = problem, heat, scheme
        mixed, free, outputs = problem.operators.space, heat.boundaries.free, heat.outputs
        self._direct = mixed.group.size == 1 and is_small(
            problem.solver, mixed.unknowns, mixed.dimension, "scalar"
        )
        order = definite_order(heat.mass[free][:, free]) if self._direct else np.arange(len(free))
        self._sharing = heat.space.sharing.subset(~heat.boundaries.all_held).part(order)
        self._nodes, self._back, self._free = nodes, np.argsort(nodes), free[order]
        self._mass = heat.mass[nodes][:, nodes]
        conduction = heat.diffusivity * outputs.tests @ heat.laplacian
        a, b, c = (compressed(m[:, nodes]) for m in (outputs.tests, conduction, outputs.direct))
        self._tables = kernels.Tables(
            heat.transport.packed(problem.operators.convection.inside.packed(self._back)),
            self._back[self._free].astype(np.uint32),
            self._back[heat.boundaries.held].astype(np.uint32),
            heat.buoyancy,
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
            carried=np.zeros(heat.size),
            load=np.zeros(heat.size),
            unknowns=room(len(free), 1),
            temperature=np.zeros(heat.size),
        )
        self._given, self._forcing = self._boundary(np.zeros(1)), self._loads(np.zeros(1))
        self._sizes, self._peaks = np.zeros((2, 2)), np.zeros(2)

    def set_step(self, step: float) -> None:
        self._step, heat = step, self._heat
        self.stability = StabilityCheck(self._problem, step, self._scheme)
        rows = (1.5 / step * heat.mass + heat.diffusivity * heat.laplacian)[self._free]
        matrix = sparse.csr_array(rows[:, self._free])
        matrix.sort_indices()
        given = self._problem.solver, matrix, self._sharing, 1
        self.solver = definite_solver(*given, "temperature", self._direct)
        self._lifting = compressed(sparse.csr_array(rows[:, heat.boundaries.held].T))

    @property
    def factor_size(self) -> int:
        factors = self.solver.factors if isinstance(self.solver, Cholesky) else ()
        return sum(len(factor.values) for factor in factors)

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

    def solve(self, steps: kernels.Steps, k: int) -> None:
        """Find the temperature of step `k`, once its transport is known."""
        if isinstance(self.solver, Cholesky):
            kernels.solve_temperature(steps, self.solver.factors, k)
            return
        work, guess = self._work, np.zeros(len(self._work.unknowns))
        kernels.gather_load(steps, k)
        guess[: len(self._free)] = work.differences.sum(0)[self._tables.free]
        self.solver.solve(work.unknowns, guess, _TOLERANCE)
        kernels.take_temperature(steps, k)

    def advance(self, w: Array, time: float) -> tuple[Thermal, Array]:
        """One whole step with the velocity `w`. It also gives C(w) w, less the buoyancy."""
        work, times, term = self._work, np.array([time]), np.zeros(len(w))
        steps = self.plan(times)
        kernels.extrapolate(work)
        add_transport(self._tables.transport, w, work.extrapolated, work.carried, term)
        self._problem.operators.convection.add_gated(w, w, term)
        kernels.subtract_buoyancy(steps, term)
        self.solve(steps, 0)
        multiply(self._sliced, work.temperature, kernels.next_content(work), (0,))
        kernels.record(steps, 0)
        return self.latest(self.results(steps, times, w)[0][0]), term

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

    @cached_property
    def _sliced(self) -> Slices:
        return sliced(self._mass)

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
