"""A scalar's step in the schemes with explicit convection.

    M (3 c - 4 c_now + c_before) / (2 step) + A c = f - C(w) (2 c_now - c_before)

Here w is the extrapolated velocity. The flow's step has the buoyancy of the extrapolated scalar, so
no field's solve waits for another's.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.fem.equations.scalars.equation import ScalarEquation
from cfrom.fem.equations.scalars.transport import add_transport
from cfrom.fem.stepping.differences import MEASURES, MISS, SPEED, difference_table, over_processes
from cfrom.fem.stepping.scalars import kernels
from cfrom.fem.stepping.scheme import Problem, ScalarState, State
from cfrom.fem.stepping.stability import StabilityCheck
from cfrom.solvers.choice import definite_solver, is_small
from cfrom.solvers.definite import Cholesky, room
from cfrom.solvers.ordering import definite_order
from cfrom.solvers.slices import Slices, compressed, multiply, sliced

_TOLERANCE = 1e-11  # of an iterative solve: a temperature's level may be far above its changes
_SUDDEN = 0.01  # a second difference of the data, against their size so far


class ExplicitScalar:
    """Steps one scalar beside a flow `scheme`, whose vectors have the `nodes` in this order."""

    def __init__(
        self, problem: Problem, equation: ScalarEquation, scheme: str, nodes: Indices
    ) -> None:
        self._problem, self.equation, self._scheme = problem, equation, scheme
        mixed = problem.operators.space
        free = equation.boundaries.free
        outputs = equation.output_rows
        self._direct = mixed.group.size == 1 and is_small(
            problem.solver, mixed.unknowns, mixed.dimension, "scalar"
        )
        order = (
            definite_order(equation.mass[free][:, free]) if self._direct else np.arange(len(free))
        )
        self._sharing = equation.space.sharing.subset(~equation.boundaries.is_held).part(order)
        self._nodes, self._back, self._free = nodes, np.argsort(nodes), free[order]
        self._mass = equation.mass[nodes][:, nodes]
        conduction = outputs.tests @ equation.diffusion
        a, b, c = (compressed(m[:, nodes]) for m in (outputs.tests, conduction, outputs.direct))
        self._tables = kernels.ScalarTables(
            equation.transport.packed(problem.operators.convection.inside.packed(self._back)),
            self._back[self._free].astype(np.uint32),
            self._back[equation.boundaries.held].astype(np.uint32),
            equation.buoyancy,
            (equation.datum - equation.reference) * equation.volumes[nodes],
            (a, b, c),
            equation.space.sharing.owns[nodes].astype(float),
        )
        self._work = kernels.ScalarWork(
            taken=np.zeros(1, int),
            share=np.ones(1),
            differences=np.zeros((4, equation.size)),
            contents=np.zeros((2, len(room(equation.size, 1)))),
            extrapolated=np.zeros(equation.size),
            carried=np.zeros(equation.size),
            load=np.zeros(equation.size),
            unknowns=room(len(free), 1),
            scalar=np.zeros(equation.size),
        )
        self._given, self._forcing = self._boundary(np.zeros(1)), self._loads(np.zeros(1))
        self._sizes, self._peaks = np.zeros((2, 2)), np.zeros(2)

    def set_step(self, step: float) -> None:
        self._step, equation = step, self.equation
        self.stability = StabilityCheck(self._problem, step, self._scheme)
        rows = (1.5 / step * equation.mass + equation.diffusion)[self._free]
        matrix = sparse.csr_array(rows[:, self._free])
        matrix.sort_indices()
        given = self._problem.solver, matrix, self._sharing, 1
        self.solver = definite_solver(*given, equation.words.noun, self._direct)
        self._lifting = compressed(sparse.csr_array(rows[:, equation.boundaries.held].T))

    @property
    def factor_size(self) -> int:
        factors = self.solver.factors if isinstance(self.solver, Cholesky) else ()
        return sum(len(factor.values) for factor in factors)

    def take(self, now: ScalarState, before: ScalarState | None, u: Array) -> None:
        """Go on from two states. With no earlier one, a content that is extrapolated backwards
        gives the theta method with theta = 2/3, which has the same matrix and keeps the order."""
        work, equation, size = self._work, self.equation, self.equation.size
        latest, earlier = ((s.values - equation.datum)[self._nodes] for s in (now, before or now))
        work.taken[0], work.share[0] = 0, 1.0 if before else 2 / 3
        work.differences[:] = difference_table(latest, earlier)
        work.contents[:, :size] = self._mass @ latest, self._mass @ earlier
        if before is None:
            rate = equation.load(u, now.values, 0.0)
            work.contents[1, :size] -= self._step * rate[self._nodes]

    def plan(self, times: Array) -> kernels.Steps:
        """The steps to these `times`."""
        equation = self.equation
        given = self._given if equation.boundaries.given.steady else self._boundary(times)
        forcing = self._forcing if equation.steady else self._loads(times)
        results = (np.zeros((len(times), size)) for size in (len(equation.outputs.names), MEASURES))
        return kernels.Steps(
            self._tables, self._work, self._step, self._lifting, given, forcing, *results
        )

    def solve(self, steps: kernels.Steps, k: int) -> None:
        """Find the values of step `k`, once its transport is known."""
        if isinstance(self.solver, Cholesky):
            kernels.solve_scalar(steps, self.solver.factors, k)
            return
        work, guess = self._work, np.zeros(len(self._work.unknowns))
        kernels.gather_load(steps, k)
        guess[: len(self._free)] = work.differences.sum(0)[self._tables.free]
        self.solver.solve(work.unknowns, guess, _TOLERANCE)
        kernels.take_scalar(steps, k)

    def carry(self, w: Array, convected: Array | None = None) -> None:
        """Begin a step with the velocity `w`. The same pass may add C(w) w to `convected`."""
        work = self._work
        kernels.extrapolate(work)
        add_transport(self._tables.transport, w, work.extrapolated, work.carried, convected)

    def finish(self, steps: kernels.Steps, k: int) -> None:
        """End step `k`, once it is solved."""
        multiply(self._sliced, self._work.scalar, kernels.next_content(self._work), (0,))
        kernels.record(steps, k)

    def advance(self, w: Array, time: float, term: Array) -> ScalarState:
        """End the step that `carry` began, and take its buoyancy off the flow's `term`."""
        steps = self.plan(times := np.array([time]))
        kernels.subtract_buoyancy(steps, term)
        self.solve(steps, 0)
        self.finish(steps, 0)
        return ScalarState(self.latest(), self.results(steps, times, w)[0][0])

    def results(self, steps: kernels.Steps, times: Array, u: Array) -> tuple[Array, Array]:
        """The outputs and the measures of steps that have led to the velocity `u`, if stable."""
        measures = over_processes(self.equation.group, steps.measures)
        misses = measures[:, MISS]
        if not self.equation.steady_data:
            misses = np.where(self._sudden(steps), 0.0, misses)
        self.stability.check_batch(u, times, misses, measures[:, SPEED])
        return self.equation.whole_outputs(steps.rows, times), measures

    def latest(self) -> Array:
        return self._work.differences[0].take(self._back) + self.equation.datum

    def earlier(self) -> Array:
        """The values one step before the `latest`."""
        now, change = self._work.differences[:2]
        return (now - change).take(self._back) + self.equation.datum

    def frequency(self) -> float:
        """The buoyancy's frequency, for the latest values."""
        return self.equation.frequency(self.latest(), self._problem.viscosity)

    @cached_property
    def _sliced(self) -> Slices:
        return sliced(self._mass)

    def _boundary(self, times: Array) -> Array:
        return self.equation.boundaries.history(times) - self.equation.datum

    def _loads(self, times: Array) -> Array:
        return np.array([self.equation.forcing(time).take(self._nodes) for time in times])

    def _sudden(self, steps: kernels.Steps) -> Mask:
        """The steps in which the data themselves are rough, as in the far tail of a pulse."""
        sizes = np.zeros((len(steps.rows), 2))
        sizes[:, 0], sizes[:, 1] = np.abs(steps.given).sum(1), np.abs(steps.forcing).sum(1)
        sizes = np.r_[self._sizes, self.equation.group.sum(sizes)]
        peaks = np.maximum(np.maximum.accumulate(sizes[2:]), self._peaks)
        self._sizes, self._peaks = sizes[-2:], peaks[-1]
        return np.asarray((np.abs(np.diff(sizes, 2, axis=0)) > _SUDDEN * peaks).any(1))


def take_scalars(scalars: Sequence[ExplicitScalar], now: State, before: State | None) -> None:
    """Let each of the `scalars` go on from its part of two states."""
    for i, scalar in enumerate(scalars):
        scalar.take(now.scalars[i], before.scalars[i] if before else None, now.u)
