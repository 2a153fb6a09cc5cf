"""Forces and moments.

Each is the weak residual, tested with a rigid motion of its boundary. Where that field spills on
to a neighbouring wall or inflow, the traction there is taken off again.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.domain.scales import PARTS, Force, force_scale, moment_axes, wind_axes
from cfrom.fem.equations.operators import Operators
from cfrom.fem.mesh.mesh import named_sides, side_points
from cfrom.fem.mesh.shapes import SHAPES
from cfrom.fem.mesh.topology import all_of
from cfrom.fem.spaces import evaluation
from cfrom.fem.spaces.constraints import Constraints
from cfrom.fem.spaces.mixed import MixedSpace
from cfrom.fem.spaces.space import Space
from cfrom.fem.spaces.surface import Surface


def check_forces(mixed: MixedSpace, constraints: Constraints, scales: Mapping[str, Force]) -> None:
    for name, force in scales.items():
        sides = named_sides(mixed.mesh, name)
        if not isinstance(force, Force):
            raise InputError(f"The force on '{name}' must be a Force(speed, length).")
        held = np.r_[constraints.wall_sides, constraints.open_sides]
        if not mixed.part.total(np.intersect1d(sides, held)):
            raise InputError(
                f"The force on '{name}' acts nowhere: that boundary is periodic, or lies inside "
                "the domain and has no condition, so the fluid passes through it. Give it one "
                "such as no-slip."
            )
        wind_axes(name, force, mixed.dimension)


class Forces:
    """The outputs are `tests @ residual + viscosity * viscous @ u + pressure @ p`.

    These matrices have a row for each of `names`. The last two terms turn the residual's natural
    traction into the true one on the boundary alone.
    """

    def __init__(
        self, operators: Operators, constraints: Constraints, scales: Mapping[str, Force]
    ) -> None:
        mixed, division = operators.space, constraints.division
        space, self.scales, names = mixed.velocity, dict(scales), []
        parts = [[sparse.csr_array((0, n))] for n in (mixed.size, mixed.size, mixed.pressure_size)]
        # A given pressure is part of the load, so the residual has no trace of it.
        pressed = all_of(
            s for n, s in division.sides.items() if division.effects[n].pressure is not None
        )
        for name, force in scales.items():
            sides = named_sides(mixed.mesh, name)
            own = np.intersect1d(sides, np.r_[constraints.wall_sides, pressed])
            others = np.setdiff1d(constraints.wall_sides, sides)
            others = others[space.on_sides(sides)[space.side_nodes(others)].any(1)]
            stress = operators.shear - Surface(space, own).transposed_stress()
            for part, test in _rigid_motions(space, sides, name, force).items():
                mine = test.ravel()
                viscous, pressure = _traction(mixed, test, others)
                lacking = _traction(mixed, test, np.intersect1d(sides, pressed))
                viscous += mine @ stress - lacking[0]
                pressure += operators.slip_flux @ mine - lacking[1]
                names.append(f"{name}.{part}")
                for rows, row in zip(parts, (mine, viscous, pressure), strict=True):
                    rows.append(sparse.csr_array(row[None]))
        self.names = tuple(names)
        self.tests, self.viscous, self.pressure = (sparse.vstack(p, format="csr") for p in parts)


def _rigid_motions(space: Space, sides: Indices, name: str, force: Force) -> dict[str, Array]:
    """For each part of a force, its test field (nodes, dimension), which is zero elsewhere."""
    dim, facet = space.shape.dimension, SHAPES[space.shape.facet_name]
    axes, coordinates = wind_axes(name, force, dim), side_points(space.mesh, sides)
    nodes, table = space.on_sides(sides), space.side_nodes(sides)
    motions = dict(zip(PARTS, axes[:dim], strict=False))
    if force.center is not None:
        # A periodic node has the mean place of its images.
        sums, arms = np.zeros((len(space), dim + 1)), np.zeros((nodes.sum(), 3))
        places = facet.basis(facet.degree_of(coordinates), facet.nodes)[0] @ coordinates
        np.add.at(sums[:, :dim], table, (places - force.center) / force.length)
        np.add.at(sums[:, dim], table, 1)
        sums = space.sharing.add(sums)[nodes]
        arms[:, :dim] = sums[:, :dim] / sums[:, dim:]
        for part, axis in moment_axes(axes, dim).items():
            motions[part] = np.cross(axis, arms)
    tests = {part: np.zeros(space.points.shape) for part in motions}
    for part, motion in motions.items():
        tests[part][nodes] = force_scale(force, dim) * motion[..., :dim]
    return tests


def _traction(mixed: MixedSpace, test: Array, sides: Indices) -> tuple[Array, Array]:
    """The integrals over `sides` of test . d(phi)/dn (n,), and of -test . q n (pressures,)."""
    space, linear = mixed.velocity, mixed.pressure
    assert linear is not None
    shape, slope, pressure = space.shape, np.zeros(space.points.shape), np.zeros(len(linear))
    for chosen, inside, slopes, normals in evaluation.side_gradients(space, sides):
        motion = shape.basis(2, inside)[0] @ test[space.cells[chosen]]
        nodes, vertices = space.cells[chosen], linear.cells[chosen]
        np.add.at(slope, nodes, np.einsum("cqnd,cqd,cqi->cni", slopes, normals, motion))
        np.add.at(pressure, vertices, -(normals * motion).sum(2) @ shape.basis(1, inside)[0])
    return slope.ravel(), pressure
