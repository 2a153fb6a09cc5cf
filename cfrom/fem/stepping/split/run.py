"""The loop over some split steps: compiled whole, or in parts on one thread or on two."""

import os
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from cfrom.core.arrays import Array
from cfrom.fem.stepping.heat.explicit import ExplicitHeat
from cfrom.fem.stepping.heat.kernels import Steps, subtract_buoyancy
from cfrom.fem.stepping.split import heated, kernels
from cfrom.fem.stepping.split.layout import Layout
from cfrom.solvers.definite import Cholesky, Definite
from cfrom.solvers.slices import multiply

_TOLERANCE = 1e-10  # of an iterative solve for the velocity, as for imex
_THREADED = 30_000  # values in a state, from which a second thread saves more than it costs
_LONG = 1_000_000  # values in the temperature's factors, likewise
ROUGH = 1e-7  # of one for the pressure: it is a small correction, and the next one mends its error


@dataclass(frozen=True)
class Run:
    """With `heat`, its steps are the `warming`."""

    layout: Layout
    work: kernels.Work
    data: kernels.Data
    velocity: Definite
    heat: ExplicitHeat | None
    warming: Steps | None

    def take(self, rows: Array, measures: Array) -> None:
        """A step for each of the `rows`."""
        layout, alone = self.layout, self.layout.vertex_sharing.group.size == 1
        large = len(layout.entries) > _THREADED or (self.heat and self.heat.factor_size > _LONG)
        if alone and large and (os.cpu_count() or 1) > 1:
            self.on_two_cores(rows, measures)
        elif isinstance(self.velocity, Cholesky) and isinstance(layout.pressure, Cholesky):
            factors = (*self.velocity.factors, *layout.pressure.factors)
            march = (layout.sizes, layout.tables, self.work, self.data, factors, rows, measures)
            if self.heat and self.warming:
                assert isinstance(self.heat.solver, Cholesky)
                heated.march(*march, self.warming, self.heat.solver.factors)
            else:
                kernels.march(*march)
        else:
            self._in_parts(rows, measures, None)

    def on_two_cores(self, rows: Array, measures: Array) -> None:
        with ThreadPoolExecutor(1) as pool:
            self._in_parts(rows, measures, pool)

    def _in_parts(self, rows: Array, measures: Array, pool: Executor | None) -> None:
        """The temperature's solve needs no new velocity, and the next step's convection no
        pressure. So a second thread may do both, and the bits stay the same."""
        sizes, work, heat, warming = self.layout.sizes, self.work, self.heat, self.warming
        convect = partial(kernels.convect, sizes.convection, work)
        if warming:
            convect = partial(heated.convect, sizes.convection, work, warming)
        convect()
        for k in range(len(rows)):
            warm = None
            if heat and warming:
                subtract_buoyancy(warming, work.convected)
                warm = partial(heat.solve, warming, k)
            _both(pool, partial(self._solve_velocity, k, measures[k]), warm)
            ahead = convect if k + 1 < len(rows) else None
            _both(pool, partial(self._correct, k, rows[k]), ahead)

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
        given = self.layout.sizes.components, tables.mass, work
        heated.weigh(*given, self.warming, k) if self.warming else kernels.weigh(*given)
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
