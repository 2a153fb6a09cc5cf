"""A split step with a scalar, which shares the velocity's passes over the cells and the mass."""

from cfrom.core.arrays import Array, compiled
from cfrom.fem.equations.scalars.transport import add_transport
from cfrom.fem.spaces.open_convection import PackedOpen, add_open_terms
from cfrom.fem.stepping.scalars import kernels as scalar
from cfrom.fem.stepping.split import kernels as flow
from cfrom.solvers.slices import Slices, Width, multiply


@compiled
def march(
    sizes: flow.Sizes,
    tables: flow.Tables,
    work: flow.Work,
    data: flow.StepData,
    factors: flow.Factors,
    rows: Array,
    measures: Array,
    steps: scalar.Steps,
    own: tuple[Slices, Slices],
) -> None:
    """A step for each of the `rows`. The scalar has its `own` factors."""
    for k in range(len(rows)):
        convect(sizes.convection, work, steps)
        scalar.subtract_buoyancy(steps, work.convected)
        scalar.solve_scalar(steps, own, k)
        flow.solve_velocity(sizes.unknowns, tables, work, data, factors, k, measures[k])
        weigh(sizes.components, tables.mass, work, steps, k)
        flow.solve_pressure(tables, work, data, factors, k, rows[k])


@compiled
def convect(convection: PackedOpen, work: flow.Work, steps: scalar.Steps) -> None:
    flow.extrapolate(work)
    scalar.extrapolate(steps.work)
    w, own = work.extrapolated, steps.work
    add_transport(steps.tables.transport, w, own.extrapolated, own.carried, work.convected)
    add_open_terms(convection, w, work.convected)


@compiled
def weigh(width: Width, mass: Slices, work: flow.Work, steps: scalar.Steps, k: int) -> None:
    """Find the new momentum and the scalar's new content, and so end the scalar's step."""
    momentum, own = work.momenta[1 - work.taken[0] % 2], steps.work
    multiply(mass, work.u, momentum, width, (own.scalar, scalar.next_content(own)))
    scalar.record(steps, k)
