"""The work of a split step between its two solves, and the compiled loop over such steps."""

from typing import NamedTuple

from cfrom.core.arrays import Array, Indices, compiled
from cfrom.fem.equations.scalars.transport import add_transport
from cfrom.fem.spaces.convection import add_convection
from cfrom.fem.spaces.open_convection import PackedOpen, add_open_terms
from cfrom.fem.stepping.differences import take_step
from cfrom.fem.stepping.scalars import kernels as scalar
from cfrom.solvers.slices import (
    Rows,
    Slices,
    Width,
    add_rows,
    multiply,
    multiply_transposed,
    subtract_columns,
)

Factors = tuple[Slices, ...]


class Sizes(NamedTuple):
    """All whose type depends on the cells, so that most kernels are compiled only once.

    Attributes:
        convection: C.
        components: The components of a state. `unknowns` has those of the velocity's solve.
    """

    convection: PackedOpen
    components: Width
    unknowns: Width


class Tables(NamedTuple):
    """The operators, in the scheme's own numbering, which has the held nodes last.

    Attributes:
        mass: M for one component.
        gradient: B'.
        restriction: From a state to the unknowns, and `extension` back. They are empty unless a
            slip wall gives the components different matrices.
        outputs: The forces and probes as rows on the velocity, the load, M u, p and q.
        rotation: What the divergence adds to each pressure.
        weights: One for each entry of a state that this process owns, and else zero.
        free: How many pressures are unknowns of the correction.
    """

    mass: Slices
    gradient: Slices
    restriction: Slices
    extension: Slices
    outputs: tuple[Rows, Rows, Rows, Rows, Rows]
    rotation: Array
    weights: Array
    free: int


class Work(NamedTuple):
    """The vectors of a run. Those with two rows have the latest at the parity of `taken[0]`."""

    taken: Indices
    differences: Array  # of the velocity
    momenta: Array
    potentials: Array  # L^-1 B u
    pressures: Array
    q: Array  # the pressure that acts in the velocity's solve
    extrapolated: Array
    convected: Array  # C(w) w, less any buoyancy
    load: Array  # minus the load, without the new velocity's inertia
    u: Array  # the right-hand side, and then the new velocity
    unknowns: Array  # `u` for the solver, and `u` itself if there is no restriction
    divergence: Array
    potential: Array  # the divergence, and then the new potential
    spare: Array


class StepData(NamedTuple):
    """A row for each step of a batch, or one for all. `lifting` has A's columns for `given`."""

    step: float
    lifting: Rows
    given: Array
    forcing: Array
    imbalance: Array  # what the gauge adds to the divergence


@compiled
def march(
    sizes: Sizes,
    tables: Tables,
    work: Work,
    data: StepData,
    factors: Factors,
    rows: Array,
    measures: Array,
    steps: scalar.Steps | None,
) -> None:
    """A step for each of the `rows`. The `factors` are the velocity's, the pressure's, and those
    of a scalar that takes its `steps` too."""
    for k in range(len(rows)):
        convect(sizes.convection, work, steps)
        if steps is not None:
            scalar.subtract_buoyancy(steps, work.convected)
            scalar.solve_scalar(steps, factors[4:], k)
        gather_load(tables, work, data, k)
        for factor in factors[:2]:
            multiply(factor, work.unknowns, work.unknowns, sizes.unknowns)
        take_velocity(tables, work, data, k, measures[k])
        weigh(sizes.components, tables.mass, work, steps, k)
        diverge(tables, work, data, k)
        for factor in factors[2:4]:
            multiply(factor, work.potential, work.potential, (0,))
        correct(tables, work, data, rows[k])


@compiled
def convect(convection: PackedOpen, work: Work, steps: scalar.Steps | None) -> None:
    """Find C(w) w for the extrapolated velocity. A scalar's transport shares the pass."""
    u, change, w, term = work.differences[0], work.differences[1], work.extrapolated, work.convected
    for i in range(len(u)):
        w[i], term[i] = u[i] + change[i], 0.0
    if steps is None:
        add_convection(convection.inside, w, term)
    else:
        own = steps.work
        scalar.extrapolate(own)
        add_transport(steps.tables.transport, w, own.extrapolated, own.carried, term)
    add_open_terms(convection, w, term)


@compiled
def gather_load(tables: Tables, work: Work, data: StepData, k: int) -> None:
    """The right-hand side of the velocity's solve."""
    now, q, rhs, load = work.taken[0] % 2, work.q, work.u, work.load
    p, latest, earlier = work.pressures[now], work.potentials[now], work.potentials[1 - now]
    for i in range(len(q)):
        q[i] = p[i] + (2 * latest[i] - 0.5 * earlier[i]) / data.step
    multiply(tables.gradient, q, rhs, (0,))
    momentum, before, term = work.momenta[now], work.momenta[1 - now], work.convected
    forcing, rate = data.forcing[min(k, len(data.forcing) - 1)], 1 / data.step
    for i in range(len(load)):
        load[i] = term[i] + rate * (0.5 * before[i] - 2 * momentum[i]) - forcing[i]
        rhs[i] = -load[i] - rhs[i]
    subtract_columns(data.lifting, data.given[min(k, len(data.given) - 1)], rhs)
    multiply(tables.restriction, rhs, work.unknowns, (0,))


@compiled
def take_velocity(tables: Tables, work: Work, data: StepData, k: int, measures: Array) -> None:
    """The new velocity, from the solved unknowns and the boundary values."""
    u, given = work.u, data.given[min(k, len(data.given) - 1)]
    multiply(tables.extension, work.unknowns, u, (0,))
    first = len(tables.weights) - len(given)
    for j in range(len(given)):
        u[first + j] = given[j]
    take_step(work.differences, u, tables.weights, measures)


@compiled
def weigh(width: Width, mass: Slices, work: Work, steps: scalar.Steps | None, k: int) -> None:
    """Find the new momentum. A scalar's new content shares the pass, and that ends its step."""
    momentum = work.momenta[1 - work.taken[0] % 2]
    if steps is None:
        multiply(mass, work.u, momentum, width)
    else:
        multiply(
            mass, work.u, momentum, width, (steps.work.scalar, scalar.next_content(steps.work))
        )
        scalar.record(steps, k)


@compiled
def diverge(tables: Tables, work: Work, data: StepData, k: int) -> None:
    """The right-hand side of the pressure's solve."""
    divergence, imbalance = work.divergence, data.imbalance[min(k, len(data.imbalance) - 1)]
    multiply_transposed(tables.gradient, work.u, divergence, work.spare)
    for i in range(len(divergence)):
        work.potential[i] = divergence[i] = divergence[i] + imbalance[i]


@compiled
def correct(tables: Tables, work: Work, data: StepData, row: Array) -> None:
    """End the step with the solved potential, and write the `row` of its outputs."""
    old = work.taken[0] % 2
    work.taken[0] += 1
    p = work.pressures[1 - old]
    potential = work.potentials[1 - old]
    momentum = work.momenta[1 - old]
    before, u = work.pressures[old], work.u
    for i in range(len(p)):
        potential[i] = work.potential[i] if i < tables.free else 0.0
        p[i] = before[i] + 1.5 / data.step * potential[i] + tables.rotation[i] * work.divergence[i]
    energy = 0.0
    for i in range(len(tables.weights)):
        energy += u[i] * momentum[i]
    row.fill(0.0)
    row[0] = energy / 2
    scales, vectors = (1.0, -1.0, -1.5 / data.step, 1.0, 1.0), (u, work.load, momentum, p, work.q)
    for part in range(len(scales)):
        add_rows(tables.outputs[part], vectors[part], scales[part], row[1:])
