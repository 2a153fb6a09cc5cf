"""A split step with heat. Both fields share the passes over the cells and over the mass matrix."""

from cfrom.core.arrays import Array, compiled
from cfrom.fem.equations.heat.transport import add_transport
from cfrom.fem.spaces.open_convection import PackedOpen, add_open_terms
from cfrom.fem.stepping.heat import kernels as heat
from cfrom.fem.stepping.split import kernels as flow
from cfrom.solvers.slices import Slices, Width, multiply


@compiled
def march(
    sizes: flow.Sizes,
    tables: flow.Tables,
    work: flow.Work,
    data: flow.Data,
    factors: flow.Factors,
    rows: Array,
    measures: Array,
    warming: heat.Steps,
    own: tuple[Slices, Slices],
) -> None:
    """A step for each of the `rows`. The temperature has its `own` factors."""
    for k in range(len(rows)):
        convect(sizes.convection, work, warming)
        heat.subtract_buoyancy(warming, work.convected)
        heat.solve_temperature(warming, own, k)
        flow.solve_velocity(sizes.unknowns, tables, work, data, factors, k, measures[k])
        weigh(sizes.components, tables.mass, work, warming, k)
        flow.solve_pressure(tables, work, data, factors, k, rows[k])


@compiled
def convect(convection: PackedOpen, work: flow.Work, warming: heat.Steps) -> None:
    flow.extrapolate(work)
    heat.extrapolate(warming.work)
    w, own = work.extrapolated, warming.work
    add_transport(warming.tables.transport, w, own.extrapolated, own.carried, work.convected)
    add_open_terms(convection, w, work.convected)


@compiled
def weigh(width: Width, mass: Slices, work: flow.Work, warming: heat.Steps, k: int) -> None:
    """The new momentum and content of heat. That ends the temperature's step."""
    momentum, own = work.momenta[1 - work.taken[0] % 2], warming.work
    scalar = (own.temperature, heat.next_content(own))
    multiply(mass, work.u, momentum, width, scalar)
    heat.record(warming, k)
