"""The work of a scalar's step with explicit transport, before and after its solve."""

from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array, Indices, compiled
from cfrom.fem.equations.scalars.transport import PackedTransport
from cfrom.fem.stepping.differences import take_step
from cfrom.solvers.slices import Rows, Slices, add_rows, multiply, subtract_columns

_u = np.uint64


class ScalarTables(NamedTuple):
    """The operators, with the nodes numbered as the flow's scheme has them.

    Attributes:
        transport: C.
        free: The node of each unknown, and `held` the node of each given value.
        buoyancy: b.
        weight_at_datum: M (datum - reference).
        outputs: The rows on the load and M c, on c in the residual, and on c directly.
        weights: One for each node that this process owns, and else zero.
    """

    transport: PackedTransport
    free: Indices
    held: Indices
    buoyancy: Array
    weight_at_datum: Array
    outputs: tuple[Rows, Rows, Rows]
    weights: Array


class ScalarWork(NamedTuple):
    """The vectors of a run. The `contents` M c have the latest at the parity of `taken[0]`."""

    taken: Indices
    share: Array  # of the residual that is a flux: two thirds in a run's first step, and then all
    differences: Array
    contents: Array
    extrapolated: Array
    carried: Array  # C(w) times the extrapolated scalar
    load: Array  # the residual, without the terms in the new values
    unknowns: Array  # the right-hand side, and then the solution
    scalar: Array


class Steps(NamedTuple):
    """Some steps to take. `given` and `forcing` have a row for each, or one for all."""

    tables: ScalarTables
    work: ScalarWork
    step: float
    lifting: Rows
    given: Array
    forcing: Array
    rows: Array
    measures: Array


@compiled
def extrapolate(work: ScalarWork) -> None:
    last, change, extrapolated = work.differences[0], work.differences[1], work.extrapolated
    for i in range(len(last)):
        extrapolated[i] = last[i] + change[i]
    work.carried.fill(0.0)


@compiled
def subtract_buoyancy(steps: Steps, term: Array) -> None:
    """Take the buoyancy of the extrapolated scalar off the flow's `term`."""
    work, level, dim = steps.work, steps.tables.weight_at_datum, len(steps.tables.buoyancy)
    now, before = work.contents[work.taken[0] % 2], work.contents[1 - work.taken[0] % 2]
    ahead = 1.0 if work.share[0] == 1 else 0.0  # at the start, the earlier content is a rate
    for c in range(dim):
        push = steps.tables.buoyancy[c]
        for i in range(_u(len(level) if push else 0)):
            term[i * _u(dim) + _u(c)] -= push * (now[i] + ahead * (now[i] - before[i]) + level[i])


@compiled
def gather_load(steps: Steps, k: int) -> None:
    """The right-hand side of step `k`."""
    work, free, rate = steps.work, steps.tables.free, 1 / steps.step
    now, before = work.contents[work.taken[0] % 2], work.contents[1 - work.taken[0] % 2]
    forcing = steps.forcing[min(k, len(steps.forcing) - 1)]
    load, carried, rhs = work.load, work.carried, work.unknowns
    for i in range(len(load)):
        load[i] = carried[i] + rate * (0.5 * before[i] - 2 * now[i]) - forcing[i]
    for j in range(len(free)):
        rhs[j] = -load[free[j]]
    subtract_columns(steps.lifting, steps.given[min(k, len(steps.given) - 1)], rhs)


@compiled
def take_scalar(steps: Steps, k: int) -> None:
    """Put the new scalar together from the solved unknowns and the given values."""
    tables, work, given = steps.tables, steps.work, steps.given[min(k, len(steps.given) - 1)]
    scalar, unknowns, free = work.scalar, work.unknowns, tables.free
    for j in range(len(free)):
        scalar[free[j]] = unknowns[j]
    for j in range(len(given)):
        scalar[tables.held[j]] = given[j]
    take_step(work.differences, scalar, tables.weights, steps.measures[k])


@compiled
def solve_scalar(steps: Steps, factors: tuple[Slices, ...], k: int) -> None:
    gather_load(steps, k)
    for factor in factors:
        multiply(factor, steps.work.unknowns, steps.work.unknowns, (0,))
    take_scalar(steps, k)


@compiled
def next_content(work: ScalarWork) -> Array:
    """Where M times the new scalar goes."""
    return work.contents[1 - work.taken[0] % 2]


@compiled
def record(steps: Steps, k: int) -> None:
    """End the step once `next_content` is filled, and write its outputs."""
    work, (tests, conduction, direct) = steps.work, steps.tables.outputs
    row, share = steps.rows[k], work.share[0]
    add_rows(tests, work.load, share, row)
    add_rows(tests, next_content(work), share * 1.5 / steps.step, row)
    add_rows(conduction, work.scalar, share, row)
    add_rows(direct, work.scalar, 1.0, row)
    work.taken[0], work.share[0] = work.taken[0] + 1, 1.0
