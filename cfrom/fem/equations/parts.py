"""The parts of a flow, and how they are put together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cfrom.core.errors import InputError
from cfrom.core.limits import check_memory
from cfrom.core.parallel import processes
from cfrom.fem.equations.forces import Force, Forces
from cfrom.fem.equations.forcing import Forcing
from cfrom.fem.equations.operators import Operators
from cfrom.fem.equations.outputs import Outputs
from cfrom.fem.equations.probes import Probes
from cfrom.fem.equations.projection import Projector
from cfrom.fem.mesh.mesh import Mesh, shape_of
from cfrom.fem.spaces.conditions.table import Condition
from cfrom.fem.spaces.constraints import Constraints
from cfrom.fem.spaces.fields import Field, FieldLike
from cfrom.fem.spaces.mixed import MixedSpace


@dataclass(frozen=True)
class FlowParts:
    """Code that works on a flow takes the parts that it needs from here."""

    space: MixedSpace
    constraints: Constraints
    operators: Operators
    projector: Projector
    outputs: Outputs
    forcing: Forcing
    initial: Field


def assemble_flow(
    mesh: Mesh,
    *,
    degree: int,
    incompressible: bool,
    boundaries: Mapping[str, Condition],
    initial: FieldLike,
    forcing: FieldLike | None,
    forces: Mapping[str, Force],
    probes: Mapping[str, Sequence[float] | float],
) -> FlowParts:
    """The input is checked as far as it can be before the matrices are assembled."""
    if not isinstance(mesh, Mesh):
        raise InputError("mesh must be a Mesh. Get one from read_mesh, box_mesh or make_mesh.")
    dim, group = mesh.dimension, processes()
    entries = len(mesh.cells) * shape_of(mesh).size(degree) ** 2 / group.size
    check_memory("This mesh", 40 * dim * entries, "Coarsen it, or use more machines.")
    space = MixedSpace(mesh, degree, incompressible, group)
    constraints = Constraints(space, boundaries)
    start = Field("The initial field", initial, dim)
    source = None if forcing is None else Field("The forcing", forcing, dim)
    constraints.values(0.0)
    space.interpolate(start, 0.0)
    measured = Forces(space, constraints.open_sides, forces), Probes(space, probes)
    operators = Operators(space)
    projector = Projector(operators, constraints)
    outputs = Outputs(operators, projector, *measured)
    return FlowParts(
        space, constraints, operators, projector, outputs, Forcing(operators, source), start
    )
