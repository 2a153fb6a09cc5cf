"""The incremental pressure correction in rotational form, with BDF2 and explicit convection.

    (1.5 M / step + viscosity K) u = f - C(w) w + M (2 u_now - u_before / 2) / step - B' q
    L psi = B u
    p = p_now + 1.5 psi / step + 0.6 viscosity B u / (the pressure's lumped mass)

Here w = 2 u_now - u_before, and q = p_now + (2 psi_now - psi_before / 2) / step. The corrected
velocity u - M^-1 B' psi is never formed (Guermond and Quartapelle, 1998). As psi follows from u,
two states are all that a run needs to go on.
"""

from dataclasses import replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.fem.stepping.differences import MEASURES, MISS, SPEED, difference_table, over_processes
from cfrom.fem.stepping.imex import Imex
from cfrom.fem.stepping.scalars.explicit import ExplicitScalar, take_scalars
from cfrom.fem.stepping.scalars.kernels import Steps
from cfrom.fem.stepping.scheme import (
    Breakdown,
    Defect,
    Problem,
    ScalarState,
    Scheme,
    State,
    StepBatch,
    joined,
    monitor,
)
from cfrom.fem.stepping.split import kernels
from cfrom.fem.stepping.split.coupling import Iterated, Schur, SplittingError
from cfrom.fem.stepping.split.layout import SplitLayout
from cfrom.fem.stepping.split.run import ROUGH, SplitSteps
from cfrom.fem.stepping.stability import StabilityCheck, first_complaint
from cfrom.solvers.choice import is_small
from cfrom.solvers.slices import multiply


def split(problem: Problem, step: float) -> Scheme:
    """With no pressure there is nothing to split, and the scheme is imex."""
    return (Imex if problem.operators.space.pressure is None else Split)(problem, step)


class Split:
    def __init__(self, problem: Problem, step: float) -> None:
        self._problem, self.layout = problem, SplitLayout(problem)
        self._work, self._last = self.layout.work(), list[State | None]()
        self._entries, self._vertices = map(np.argsort, (self.layout.entries, self.layout.vertices))
        self._boundary = problem.operators.divergence[:, problem.constraints.fixed]
        zero = np.zeros(1)
        self._steady = self._boundary_data(problem.constraints.history(zero)), self._forcing(zero)
        nodes = self.layout.nodes
        self.scalars = [ExplicitScalar(problem, one, "split", nodes) for one in problem.scalars]
        self._error = SplittingError(problem)
        self.set_step(step)

    def set_step(self, step: float) -> None:
        frequencies = [scalar.frequency for scalar in self.scalars]
        self._step = step
        self._stability = StabilityCheck(self._problem, step, "split", frequencies)
        for scalar in self.scalars:
            scalar.set_step(step)
        self.velocity, self._lifting = self.layout.velocity(step)

    def advance(self, now: State, before: State | None, time: float) -> State:
        return self.march(now, before, np.array([time])).now

    def march(self, now: State, before: State | None, times: Array) -> StepBatch:
        free = self._problem.constraints
        return self._batch(now, before, times, None if free.steady else free.history(times))

    def splitting_error(self, state: State, outputs: Array, limit: float) -> Defect:
        schur = Schur(self._problem, self.layout, self.velocity, self._step)
        return self._error(schur, state, outputs, limit)

    def coupled(self, step: float) -> Scheme:
        problem, space = self._problem, self._problem.operators.space
        small = is_small(problem.solver, space.unknowns, space.dimension, "constant")
        if small and self.layout.direct:
            return Imex(problem, step)
        return Iterated(problem, step, self.layout)

    def instability(self, time: float) -> Breakdown | None:
        return first_complaint(
            [self._stability, *(scalar.stability for scalar in self.scalars)], time
        )

    def solenoidal(self, u: Array) -> Array:
        return self._problem.projector.iterative.solenoidal(u)

    def _batch(
        self, now: State, before: State | None, times: Array, given: Array | None
    ) -> StepBatch:
        """The boundary values at the `times` are `given`, unless they are steady."""
        if before is None:
            first = self._start(now, times[:1], given)
            rest = times[1:], None if given is None else given[1:]
            return joined([first, self._batch(first.now, now, *rest)]) if times[1:].size else first
        if len(self._last) < 2 or now is not self._last[0] or before is not self._last[1]:
            self._take(now, before)
        self._last = []
        planned = [(scalar, scalar.plan(times)) for scalar in self.scalars]
        rows, measures = self._steps(times, given, planned)
        batch = StepBatch(
            self._state(), now if len(times) == 1 else self._earlier(), rows, measures
        )
        self._stability.check_batch(batch.now.u, times, measures[:, MISS], measures[:, SPEED])
        for scalar, steps in planned:
            batch = _with_scalar(batch, scalar, steps, times)
        self._last = [batch.now, batch.before]
        return batch

    def _start(self, now: State, times: Array, given: Array | None) -> StepBatch:
        """A momentum that is extrapolated backwards gives the theta method with theta = 2/3.

        That has the same matrix and keeps the order. Its equation is two thirds of the kernel's.
        """
        problem, operators = self._problem, self._problem.operators
        force = problem.forcing(0.0) + problem.buoyancy_load(now.fields)
        rate = operators.load(now.u, force, problem.viscosity)
        rate -= operators.gradient @ now.p
        before = replace(now, momentum=now.momentum - self._step * rate)
        self._take(now, before, starting=True)
        first = self._batch(now, before, times, given)
        new = first.now
        residual = new.load - problem.viscosity * (operators.stiffness @ new.u)
        new = replace(new, load=new.load - (residual - operators.gradient @ new.p) / 3)
        row = monitor(problem.outputs, problem.viscosity)(new)
        self._last = [new, now]
        return StepBatch(new, now, row[None], first.measures)

    def _take(self, now: State, before: State, starting: bool = False) -> None:
        """Fill the kernels' vectors from two states."""
        work, layout, problem = self._work, self.layout, self._problem
        self._last = [now, before]
        take_scalars(self.scalars, now, None if starting else before)
        work.taken[0], free = 0, layout.tables.free
        work.differences[:] = difference_table(now.u[layout.entries], before.u[layout.entries])
        for row, state in enumerate((now, before)):
            work.momenta[row, : len(state.u)] = state.momentum[layout.entries]
            work.pressures[row] = state.p[layout.vertices]
            divergence = problem.gauge.balance(problem.operators.divergence @ state.u)
            work.potential[: len(divergence)] = divergence[layout.vertices]
            layout.pressure.solve(work.potential, 0 * work.spare[: len(work.potential)], ROUGH)
            work.potentials[row, :free] = work.potential[:free]

    def _steps(
        self, times: Array, given: Array | None, planned: list[tuple[ExplicitScalar, Steps]]
    ) -> tuple[Array, Array]:
        problem, layout, group = self._problem, self.layout, self._problem.operators.space.group
        boundary, forcing = self._steady
        given, imbalance = boundary if given is None else self._boundary_data(given)
        if not problem.forcing.steady:
            forcing = self._forcing(times)
        data = kernels.StepData(self._step, self._lifting, given, forcing, imbalance)
        rows = np.empty((len(times), len(problem.outputs.names)))
        measures = np.empty((len(times), MEASURES))
        SplitSteps(layout, self._work, data, self.velocity, planned).take(rows, measures)
        return group.sum(rows), over_processes(group, measures)

    def _boundary_data(self, given: Array) -> tuple[Array, Array]:
        """The boundary values, and what the gauge adds to their divergence."""
        problem = self._problem
        if problem.gauge.plain:
            return given, np.zeros((1, len(self._vertices)))
        divergence = (self._boundary @ given.T).T
        return given, (problem.gauge.balance(divergence) - divergence).take(self.layout.vertices, 1)

    def _forcing(self, times: Array) -> Array:
        return self._problem.forcing.history(times).take(self.layout.entries, 1)

    def _state(self) -> State:
        """The latest state, in the flow's numbering."""
        work, problem, now = self._work, self._problem, self._work.taken[0] % 2
        u, momentum, load = (
            vector.take(self._entries) for vector in (work.u, work.momenta[now], work.load)
        )
        p, lag = (
            problem.gauge.settle(vector.take(self._vertices))
            for vector in (work.pressures[now], work.pressures[now] - work.q)
        )
        multiply(self.layout.tables.gradient, lag[self.layout.vertices], work.u, (0,))
        return State(
            u, p, momentum, work.u.take(self._entries) - load - 1.5 / self._step * momentum
        )

    def _earlier(self) -> State:
        """The state one step before the latest. Its load is left as zero."""
        work, before = self._work, 1 - self._work.taken[0] % 2
        u = (work.differences[0] - work.differences[1]).take(self._entries)
        p = self._problem.gauge.settle(work.pressures[before].take(self._vertices))
        return State(u, p, work.momenta[before].take(self._entries), np.zeros(len(u)))


def _with_scalar(batch: StepBatch, scalar: ExplicitScalar, steps: Steps, times: Array) -> StepBatch:
    """The `batch` with one more scalar, whose outputs and measures join the flow's."""
    now, before = batch.now, batch.before
    rows, measures = scalar.results(steps, times, now.u)
    now = replace(now, scalars=(*now.scalars, ScalarState(scalar.latest(), rows[-1])))
    if len(before.scalars) < len(now.scalars):
        before = replace(before, scalars=(*before.scalars, ScalarState(scalar.earlier())))
    factor = scalar.equation.speed_per_unit(now.u, now.fields[-1])
    batch.measures[:, :MISS] += factor**2 * measures[:, :MISS]
    return StepBatch(now, before, np.c_[batch.rows, rows], batch.measures)
