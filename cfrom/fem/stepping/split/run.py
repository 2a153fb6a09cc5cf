"""The loop over some split steps: compiled whole, or in parts on one thread or on two."""

import os
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from cfrom.core.arrays import Array
from cfrom.fem.stepping.scalars.explicit import ExplicitScalar
from cfrom.fem.stepping.scalars.kernels import Steps, subtract_buoyancy
from cfrom.fem.stepping.split import kernels
from cfrom.fem.stepping.split.layout import SplitLayout
from cfrom.solvers.definite import Cholesky, Definite
from cfrom.solvers.slices import multiply

_TOLERANCE = 1e-10  # of an iterative solve for the velocity, as for imex
_THREADED = 30_000  # values in a state, from which a second thread saves more than it costs
_LONG = 1_000_000  # values in the scalars' factors, from which it does so too
ROUGH = 1e-7  # the tolerance for the pressure's small correction, whose error the next one mends


@dataclass(frozen=True)
class SplitSteps:
    """Each of the `scalars` comes with the steps that it is to take."""

    layout: SplitLayout
    work: kernels.Work
    data: kernels.StepData
    velocity: Definite
    scalars: list[tuple[ExplicitScalar, Steps]]

    def take(self, rows: Array, measures: Array) -> None:
        """A step for each of the `rows`."""
        layout, alone = self.layout, self.layout.vertex_sharing.group.size == 1
        factor_size = sum(scalar.factor_size for scalar, _ in self.scalars)
        large = len(layout.entries) > _THREADED or factor_size > _LONG
        solvers = [self.velocity, layout.pressure, *(scalar.solver for scalar, _ in self.scalars)]
        factors = [solver.factors for solver in solvers if isinstance(solver, Cholesky)]
        if alone and large and (os.cpu_count() or 1) > 1:
            self.on_two_cores(rows, measures)
        elif len(factors) < len(solvers) or len(self.scalars) > 1:
            self._in_parts(rows, measures, None)
        else:
            given = layout.sizes, layout.tables, self.work, self.data, sum(factors, ())
            kernels.march(*given, rows, measures, self._first)

    @property
    def _first(self) -> Steps | None:
        """The steps of the first scalar, which shares the velocity's passes over the mesh."""
        return self.scalars[0][1] if self.scalars else None

    def on_two_cores(self, rows: Array, measures: Array) -> None:
        with ThreadPoolExecutor(1) as pool:
            self._in_parts(rows, measures, pool)

    def _in_parts(self, rows: Array, measures: Array, pool: Executor | None) -> None:
        """The scalars' solves need no new velocity, and the next step's convection needs no
        pressure. So a second thread may do both, and the bits stay the same."""
        self._convect()
        for k in range(len(rows)):
            for _, steps in self.scalars:
                subtract_buoyancy(steps, self.work.convected)
            beside = partial(self._solve_scalars, k) if self.scalars else None
            _both(pool, partial(self._solve_velocity, k, measures[k]), beside)
            ahead = self._convect if k + 1 < len(rows) else None
            _both(pool, partial(self._correct, k, rows[k]), ahead)

    def _convect(self) -> None:
        kernels.convect(self.layout.sizes.convection, self.work, self._first)
        for scalar, _ in self.scalars[1:]:
            scalar.carry(self.work.extrapolated)

    def _solve_scalars(self, k: int) -> None:
        for scalar, steps in self.scalars:
            scalar.solve(steps, k)
        for scalar, steps in self.scalars[1:]:
            scalar.finish(steps, k)

    def _solve_velocity(self, k: int, measures: Array) -> None:
        """An iterative solve starts from an extrapolated guess."""
        work, tables = self.work, self.layout.tables
        kernels.gather_load(tables, work, self.data, k)
        guess = np.zeros(len(work.u) * (not self.layout.direct))
        if guess.size:
            work.differences.sum(0, out=guess[: len(work.load)])
            if work.unknowns is not work.u:
                multiply(tables.restriction, guess, guess := np.zeros(len(work.unknowns)), (0,))
        self.velocity.solve(work.unknowns, guess, _TOLERANCE)
        kernels.take_velocity(tables, work, self.data, k, measures)

    def _correct(self, k: int, row: Array) -> None:
        work, tables = self.work, self.layout.tables
        kernels.weigh(self.layout.sizes.components, tables.mass, work, self._first, k)
        kernels.diverge(tables, work, self.data, k)
        guess, now = np.zeros(len(work.potential)), work.taken[0] % 2
        guess[: len(work.q)] = 2 * work.potentials[now] - work.potentials[1 - now]
        self.layout.pressure.solve(work.potential, guess, ROUGH)
        self.layout.vertex_sharing.complete(work.divergence)
        kernels.correct(tables, work, self.data, row)


def _both(
    pool: Executor | None, main: Callable[[], None], other: Callable[[], None] | None
) -> None:
    waiting = pool.submit(other) if pool and other else None
    main()
    if waiting:
        waiting.result()
    elif other:
        other()
