"""The work of the temperature's step with explicit transport, before and after its solve."""

from typing import NamedTuple

from cfrom.core.arrays import Array, Indices, compiled
from cfrom.fem.equations.heat.transport import PackedTransport, add_transport
from cfrom.fem.stepping.differences import take_step
from cfrom.solvers.slices import Rows, Slices, add_rows, multiply, subtract_columns


class Tables(NamedTuple):
    """The operators, in the step's own numbering, which has the held nodes last.

    Attributes:
        transport: C.
        mass: M.
        places: The flow's number for each node.
        buoyancy: b, or nothing for a passive scalar.
        weight_at_datum: M (datum - reference).
        outputs: The rows on the load and M T, on T in the residual, and on T directly.
        weights: One for each node that this process owns, and else zero.
    """

    transport: PackedTransport
    mass: Slices
    places: Indices
    buoyancy: Array
    weight_at_datum: Array
    outputs: tuple[Rows, Rows, Rows]
    weights: Array


class Work(NamedTuple):
    """The vectors of a run. The `contents` M T have the latest at the parity of `taken[0]`."""

    taken: Indices
    share: Array  # of the residual that is heat: two thirds in a run's first step, and then all
    differences: Array
    contents: Array
    extrapolated: Array
    load: Array  # its negative, and without the new temperature's content
    temperature: Array  # the right-hand side, and then the new temperature


class Steps(NamedTuple):
    """Some steps to take. `given` and `forcing` have a row for each, or one for all."""

    tables: Tables
    work: Work
    step: float
    lifting: Rows
    given: Array
    forcing: Array
    rows: Array
    measures: Array


@compiled
def gather_load(steps: Steps, w: Array, k: int) -> None:
    """The right-hand side of step `k`, in which the velocity `w` carries."""
    work, rate = steps.work, 1 / steps.step
    last, change, load, rhs = work.differences[0], work.differences[1], work.load, work.temperature
    now, before = work.contents[work.taken[0] % 2], work.contents[1 - work.taken[0] % 2]
    forcing, extrapolated = steps.forcing[min(k, len(steps.forcing) - 1)], work.extrapolated
    for i in range(len(load)):
        extrapolated[i] = last[i] + change[i]
        load[i] = rate * (0.5 * before[i] - 2 * now[i]) - forcing[i]
    add_transport(steps.tables.transport, w, extrapolated, load)
    for i in range(len(load)):
        rhs[i] = -load[i]
    subtract_columns(steps.lifting, steps.given[min(k, len(steps.given) - 1)], rhs)


@compiled
def finish(steps: Steps, k: int, term: Array) -> None:
    """End the step with the solved temperature, and take its buoyancy off the flow's `term`."""
    tables, work, given = steps.tables, steps.work, steps.given[min(k, len(steps.given) - 1)]
    temperature, first = work.temperature, len(work.load) - len(given)
    for j in range(len(given)):
        temperature[first + j] = given[j]
    take_step(work.differences, temperature, tables.weights, steps.measures[k])
    work.taken[0] += 1
    content, dim = work.contents[work.taken[0] % 2], len(tables.buoyancy)
    multiply(tables.mass, temperature, content, (0,))
    for c in range(dim):
        push, places, level = tables.buoyancy[c], tables.places, tables.weight_at_datum
        for i in range(len(places) if push else 0):
            term[places[i] * dim + c] -= push * (content[i] + level[i])
    (tests, conduction, direct), row, share = tables.outputs, steps.rows[k], work.share[0]
    add_rows(tests, work.load, share, row)
    add_rows(tests, content, share * 1.5 / steps.step, row)
    add_rows(conduction, temperature, share, row)
    add_rows(direct, temperature, 1.0, row)
    work.share[0] = 1.0


@compiled
def take_heat_step(
    steps: Steps, factors: tuple[Slices, Slices], w: Array, k: int, term: Array
) -> None:
    """Both, with a substitution between them."""
    gather_load(steps, w, k)
    for factor in factors:
        multiply(factor, steps.work.temperature, steps.work.temperature, (0,))
    finish(steps, k, term)
