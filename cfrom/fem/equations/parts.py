"""The parts of a flow, and how they are put together."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from cfrom.core.errors import InputError, unknown
from cfrom.core.formulas.formula import Scope
from cfrom.core.formulas.parameters import Coefficient, Parameters
from cfrom.core.garbage import collect_garbage
from cfrom.core.limits import check_memory
from cfrom.core.sharing import Sharing
from cfrom.domain.given import FieldLike, GivenField
from cfrom.domain.scales import Force
from cfrom.fem.equations import notices
from cfrom.fem.equations.forces import Forces, check_forces
from cfrom.fem.equations.forcing import Forcing, GivenPressures
from cfrom.fem.equations.linear.gauge import Gauge
from cfrom.fem.equations.linear.projection import Projector
from cfrom.fem.equations.operators import Operators
from cfrom.fem.equations.outputs import Outputs, Probes
from cfrom.fem.equations.scalars.equation import ScalarData, ScalarEquation
from cfrom.fem.mesh.dividing import divide
from cfrom.fem.mesh.mesh import Mesh, shape_of
from cfrom.fem.mesh.parts import MeshPart
from cfrom.fem.shape.motion import Displacements, MeshMotion
from cfrom.fem.spaces.carrying import CellField, carry
from cfrom.fem.spaces.conditions import Condition
from cfrom.fem.spaces.constraints import Constraints
from cfrom.fem.spaces.division import Division
from cfrom.fem.spaces.mixed import MixedSpace
from cfrom.fem.spaces.open_convection import InletLayer, OpenConvection
from cfrom.fem.spaces.space import Space
from cfrom.solvers.choice import model_group


@dataclass(frozen=True)
class FlowData:
    """All that a user gives for a flow. With no `pressure`, its equation is Burgers'."""

    mesh: Mesh
    viscosity: float | str
    boundaries: Mapping[str, Condition]
    initial: FieldLike | CellField
    forcing: FieldLike | None
    probes: Mapping[str, Sequence[float] | float]
    parameters: Parameters
    forces: Mapping[str, Force]
    scalars: Sequence[ScalarData]
    degree: int = 2
    pressure: bool = True
    sections: Sequence[str] = ()
    shape: Displacements | None = None


@dataclass(frozen=True, eq=False)
class FlowParts:
    """What is assembled from a flow's `data`. Code takes the parts that it needs from here."""

    data: FlowData
    space: MixedSpace
    constraints: Constraints
    operators: Operators
    gauge: Gauge
    projector: Projector
    outputs: Outputs
    forcing: Forcing
    initial: GivenField
    viscosity: Coefficient
    scalars: tuple[ScalarEquation, ...]
    motion: MeshMotion | None

    @property
    def unmoved(self) -> MeshPart:
        """This process's cells as they were given, before any shape moved them."""
        return self.motion.part if self.motion else self.space.part

    @cached_property
    def sharing(self) -> Sharing:
        """How a whole state is spread over the processes. It has the velocity, then each scalar."""
        return reduce(Sharing.join, (s.space.sharing for s in self.scalars), self.space.sharing)

    @cached_property
    def entries(self) -> dict[str, slice]:
        """The place of each scalar in a state."""
        first, size = self.space.size, len(self.space.velocity)
        return {
            scalar.name: slice(first + i * size, first + (i + 1) * size)
            for i, scalar in enumerate(self.scalars)
        }

    @cached_property
    def outline(self) -> tuple[Space, Constraints]:
        """The velocity's space and its conditions on the whole mesh, for a source that is whole."""
        if self.space.group.size == 1:
            return self.space.velocity, self.constraints
        data, part = self.data, MeshPart.of_all(self.space.part.gathered())
        division = Division(part, data.boundaries)
        space = MixedSpace(part, data.degree, data.pressure, division.periodic)
        return space.velocity, Constraints(space, division, data.parameters.scope)

    def scalar(self, name: str) -> ScalarEquation:
        if name not in self.entries:
            raise unknown("scalar", name, self.entries)
        return self.scalars[[*self.entries].index(name)]

    @property
    def moving(self) -> list[Coefficient]:
        """The coefficients that change in time."""
        own = [self.viscosity] if self.viscosity.moving else []
        return own + [one for scalar in self.scalars for one in scalar.coefficients.moving]

    @property
    def names(self) -> list[str]:
        """The names of all that a run records at every step."""
        return self.outputs.names + [name for s in self.scalars for name in s.outputs.names]


def assemble_flow(data: FlowData, quiet: bool = False, like: FlowParts | None = None) -> FlowParts:
    """The input is checked as far as it can be before the matrices are assembled.

    A flow that differs from another in its parameters alone is `like` it. It shares its cells, and
    its operators too unless it has another shape.
    """
    mesh, scope, initial, forcing = data.mesh, data.parameters.scope, data.initial, data.forcing
    nu = Coefficient("viscosity", data.viscosity, scope)
    if not isinstance(mesh, Mesh):
        raise InputError("mesh must be a Mesh. Get one from read_mesh, box_mesh or make_mesh.")
    dim = mesh.dimension
    part = like.unmoved if like else divide(mesh, model_group(), [*data.boundaries])
    entries = part.count * shape_of(mesh).size(data.degree) ** 2 / part.group.size
    check_memory("This mesh", 40 * dim * entries, "Coarsen it, or use more machines.")
    for name in data.boundaries:
        part.sides(name)  # which refuses a name that the mesh lacks
    motion = like.motion if like else _motion(part, data)
    if like and motion and motion.values(data.parameters) != motion.values(like.data.parameters):
        collect_garbage(like.space.size)  # a ROM goes through hundreds of shapes
        like = None
    if like:
        part = like.space.part
    elif motion:
        part = motion.moved(data.parameters, data.probes)
    division = Division(part, data.boundaries)
    # The flow is assembled again for other parameters, so it must not share a user's dicts.
    data = replace(
        data,
        boundaries=copy.copy(data.boundaries),
        forces={**data.forces},
        probes={**data.probes},
        shape=motion.shape if motion else None,
    )
    space = like.space if like else MixedSpace(part, data.degree, data.pressure, division.periodic)
    constraints = Constraints(space, division, scope)
    if isinstance(initial, CellField):
        initial = carry(initial, space.velocity)
    start = GivenField("The initial field", initial, dim, scope)
    source = None if forcing is None else GivenField("The forcing", forcing, dim, scope)
    pressures = _given_pressures(space, division, scope)
    constraints.values(0.0)
    with part.group.agreeing():
        for field in filter(None, (start, source)):
            space.interpolate(field, 0.0)
    check_forces(space, constraints, data.forces)
    points = Probes(space, data.probes, data.sections)
    if not (division.stored or quiet):
        notices.inner_boundaries(part, constraints)
        notices.slip_corners(space.velocity, constraints)
        for field in filter(None, (start, source)):
            notices.periodic_jump(space.velocity, field)
    free = np.setdiff1d(constraints.open_sides, constraints.resisting)
    inlet = InletLayer(space.velocity, free, nu.value) if pressures.fields else None
    # A stress needs a field with no divergence. Burgers' keeps the Laplacian's own condition.
    curved = constraints.slip.curved if data.pressure else constraints.slip.curved[:0]
    if like is None:
        convection = OpenConvection(space.velocity, constraints.resisting, inlet)
        operators = Operators(space, convection, curved)
    else:
        operators = copy.copy(like.operators)
        operators.convection = like.operators.convection.with_inlet(inlet)
    gauge = Gauge(operators, constraints)
    projector = Projector(operators, constraints, gauge)
    outputs = Outputs(operators, projector, Forces(operators, constraints, data.forces), points)
    carried = tuple(
        ScalarEquation(operators, constraints, points, one, scope) for one in data.scalars
    )
    for scalar in () if division.stored or quiet else carried:
        for field in filter(None, (scalar.initial, scalar.source)):
            notices.periodic_jump(space.velocity, field)
    load = Forcing(operators, source, pressures)
    return FlowParts(
        data,
        space,
        constraints,
        operators,
        gauge,
        projector,
        outputs,
        load,
        start,
        nu,
        carried,
        motion,
    )


def _motion(part: MeshPart, data: FlowData) -> MeshMotion | None:
    if data.shape is None or data.shape == {}:
        return None
    return MeshMotion(part, data.shape, data.parameters)


def _given_pressures(space: MixedSpace, division: Division, scope: Scope) -> GivenPressures:
    fields = {
        name: GivenField(f"The pressure on '{name}'", given, space.dimension, scope, scalar=True)
        for name, effect in division.effects.items()
        if (given := effect.pressure) is not None
    }
    if fields and space.pressure is None:
        raise InputError(f"A pressure is given on '{min(fields)}', and Burgers' equation has none.")
    return GivenPressures(space.velocity, fields, division.sides)
