"""A wall with no friction, or a plane of symmetry."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.mesh import side_points
from cfrom.fem.spaces.conditions.effect import Effect
from cfrom.fem.spaces.space import Space


@dataclass(frozen=True)
class Slip:
    """The condition $u · n = 0$ with no shear, on straight walls and planes of symmetry."""


def effect(_: Slip) -> Effect:
    return Effect(holds="normal")


def wall_normals(space: Space, walls: Mapping[str, Indices]) -> tuple[Indices, Array, Array]:
    """The nodes on the sides of slip `walls`, the mean of n n' at each, and its eigenvectors.

    That matrix is (nodes, dim, dim), and its range has the directions that the walls block.
    """
    mesh, dim = space.mesh, space.mesh.dimension
    sides = np.concatenate([np.zeros(0, int), *walls.values()])
    if not sides.size:
        return sides, np.zeros((0, dim, dim)), np.zeros((0, dim, dim))
    measures, integrals = geometry.facet_integrals(space.shape, side_points(mesh, sides), sides)
    normals = integrals.sum(1) / measures[:, None]
    nodes, which = np.unique(space.side_nodes(sides), return_inverse=True)
    spread = np.zeros((len(nodes), dim, dim))
    np.add.at(spread, which, (normals[:, :, None] * normals[:, None])[:, None])
    spread /= np.bincount(which.ravel())[:, None, None]
    sizes, frames = np.linalg.eigh(spread)
    kinked = ((sizes > 1e-8) & (sizes < np.sin(geometry.CREASE / 2) ** 2)).any(1)
    # A slight kink at every corner of a facet means a curved wall.
    curved = kinked[which[:, :dim]].all(1) | (np.linalg.norm(normals, axis=1) < 1 - 1e-8)
    if curved.any():
        name = next(n for n, s in walls.items() if sides[curved][0] in s)
        raise InputError(f"Slip needs straight walls, and '{name}' is curved.")
    return nodes, spread, frames
