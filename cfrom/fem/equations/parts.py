"""The parts of a flow, and how they are put together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cfrom.core.errors import InputError
from cfrom.core.limits import check_memory
from cfrom.core.parallel import processes
from cfrom.core.terminal import note
from cfrom.fem.equations.forces import Force, Forces
from cfrom.fem.equations.forcing import Forcing
from cfrom.fem.equations.linear.gauge import Gauge
from cfrom.fem.equations.linear.projection import Projector
from cfrom.fem.equations.operators import Operators
from cfrom.fem.equations.outputs import Outputs
from cfrom.fem.equations.probes import Probes
from cfrom.fem.mesh.mesh import Mesh, cut, named_sides, shape_of, span, twin_sides
from cfrom.fem.mesh.topology import all_of
from cfrom.fem.spaces.conditions.table import Condition
from cfrom.fem.spaces.constraints import Constraints
from cfrom.fem.spaces.division import StoredConditions
from cfrom.fem.spaces.fields import Field, FieldLike
from cfrom.fem.spaces.mixed import MixedSpace


@dataclass(frozen=True)
class FlowParts:
    """Code that works on a flow takes the parts that it needs from here."""

    space: MixedSpace
    constraints: Constraints
    operators: Operators
    gauge: Gauge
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
    walls = all_of(named_sides(mesh, name) for name in boundaries)
    space = MixedSpace(cut(mesh, walls), degree, incompressible, group)
    constraints = Constraints(space, boundaries)
    start = Field("The initial field", initial, dim)
    source = None if forcing is None else Field("The forcing", forcing, dim)
    constraints.values(0.0)
    space.interpolate(start, 0.0)
    measured = Forces(space, constraints, forces), Probes(space, probes)
    if not isinstance(boundaries, StoredConditions):
        _tell_inner_boundaries(mesh, constraints)
    operators = Operators(space, constraints.resisting)
    gauge = Gauge(operators, constraints)
    projector = Projector(operators, constraints, gauge)
    outputs = Outputs(operators, projector, *measured)
    return FlowParts(
        space, constraints, operators, gauge, projector, outputs, Forcing(operators, source), start
    )


def _tell_inner_boundaries(mesh: Mesh, constraints: Constraints) -> None:
    """A tag inside the domain may mark a plate, or only where two blocks meet."""
    for name, sides in mesh.boundaries.items():
        inner = sides[twin_sides(mesh)[sides] >= 0]
        if name in constraints.kinds and np.isin(inner, constraints.open_sides).any():
            raise InputError(
                f"'{name}' has facets inside the domain, where fluid can't leave it. To let the "
                "fluid pass them, give them no condition."
            )
        if (passable := np.setdiff1d(inner, constraints.wall_sides)).size:
            note(
                f"Warning: '{name}' lies inside the domain, {span(mesh, passable)}, and has no "
                "condition. So the fluid passes through it."
            )
        elif name in constraints.kinds and cut(mesh, inner) is not mesh:
            note(f"'{name}' acts as a thin wall inside the domain, {span(mesh, inner)}.")
