"""Drag and lift.

A force is the weak residual, tested with a field that is one on its boundary. Where that field
spills on to a neighbouring wall or inflow, the traction there is taken off again.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError, positive
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.mesh import named_sides
from cfrom.fem.mesh.shapes import SHAPES
from cfrom.fem.spaces import evaluation
from cfrom.fem.spaces.constraints import Constraints
from cfrom.fem.spaces.mixed import MixedSpace


@dataclass(frozen=True)
class Force:
    """The scales for the drag (along x) and the lift (along y) on a boundary.

    A force F is recorded as the coefficient $2 F / (U^2 A)$. The Strouhal number is the lift's
    frequency times $L / U$.

    Attributes:
        speed: The reference speed U.
        length: The reference length L.
        area: The reference area A. By default it is L in 2D, and its square in 3D.
    """

    speed: float
    length: float
    area: float | None = None

    def __post_init__(self) -> None:
        for name in ("speed", "length", "area")[: 2 if self.area is None else 3]:
            positive(f"A force's {name}", getattr(self, name))


class Forces:
    """The forces are `tests @ residual + viscosity * viscous @ u + pressure @ p`.

    These matrices have a row for each of `names`. The last two terms are the traction that spills.
    """

    def __init__(
        self, mixed: MixedSpace, constraints: Constraints, scales: Mapping[str, Force]
    ) -> None:
        space, mesh, dim = mixed.velocity, mixed.mesh, mixed.dimension
        self.scales = dict(scales)
        self.names = tuple(f"{name}.{part}" for name in scales for part in ("drag", "lift"))
        parts = [[sparse.csr_array((0, n))] for n in (mixed.size, mixed.size, mixed.pressure_size)]
        for name, force in scales.items():
            sides, test = named_sides(mesh, name), np.zeros(len(space.all_points))
            if not isinstance(force, Force):
                raise InputError(f"The force on '{name}' must be a Force(speed, length).")
            if not np.isin(sides, np.r_[constraints.wall_sides, constraints.open_sides]).any():
                raise InputError(
                    f"The force on '{name}' acts nowhere: that boundary lies inside the domain and "
                    "has no condition, so the fluid passes through it. Give it one, as no-slip."
                )
            area = force.area or force.length ** (dim - 1)
            test[space.side_nodes(sides)] = 2 / (force.speed**2 * area)
            others = np.setdiff1d(constraints.wall_sides, sides)
            slope, pressure = _traction(mixed, test, others[test[space.side_nodes(others)].any(1)])
            mine = test[space.sharing.numbers]
            for axis, unit in enumerate(np.eye(dim)[:2]):
                rows = np.kron(mine, unit), np.kron(slope, unit), pressure[:, axis]
                for part, row in zip(parts, rows, strict=True):
                    part.append(sparse.csr_array(row[None]))
        self.tests, self.viscous, self.pressure = (sparse.vstack(p, format="csr") for p in parts)


def _traction(mixed: MixedSpace, test: Array, sides: Indices) -> tuple[Array, Array]:
    """The integrals over `sides` of test * d(phi)/dn (nodes,), and of -test * q n."""
    space, linear = mixed.velocity, mixed.pressure
    assert linear is not None
    shape, facet = space.shape, SHAPES[space.shape.facet_name]
    slope, pressure = np.zeros(len(space)), np.zeros(linear.points.shape)
    points, weights = facet.quadrature(4)
    cells, which = np.divmod(sides, len(shape.facets))
    for i, corners in enumerate(shape.facets):
        chosen = cells[(which == i) & (space.owner[cells] == space.sharing.group.rank)]
        ends = shape.nodes[list(corners)]
        inside = facet.basis(1, points)[0] @ ends
        normal = geometry.facet_integrals(shape, ends[None], np.array([i]))[1].sum(1)[0]
        coordinates = space.mesh.points[space.mesh.cells[chosen]]
        slopes, inverse = evaluation.gradients(space, coordinates, inside)
        amounts = test[space.all_cells[chosen]] @ shape.basis(2, inside)[0].T
        amounts *= geometry.determinants(shape, coordinates, inside) * weights / weights.sum()
        normals = amounts[..., None] * (normal @ inverse)
        nodes, vertices = (s.local[s.all_cells[chosen]] for s in (space, linear))
        np.add.at(slope, nodes, np.einsum("cqnd,cqd->cn", slopes, normals))
        np.add.at(pressure, vertices, -shape.basis(1, inside)[0].T @ normals)
    return slope, pressure
