"""Uniform refinement: every edge is halved."""

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.fem.mesh.shapes import Shape
from cfrom.fem.mesh.topology import lagrange_nodes

# The children's corners, as second-order nodes of the parent. The tetrahedra keep Bey's order,
# up to orientation, so that repeated refinement does not flatten them.
_CHILDREN = {
    "line": [[0, 2], [2, 1]],
    "triangle": [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    "quad": [[0, 4, 8, 7], [4, 1, 5, 8], [8, 5, 2, 6], [7, 8, 6, 3]],
    "tetra": [
        *([0, 4, 6, 7], [4, 1, 5, 8], [6, 5, 2, 9], [7, 8, 9, 3]),
        *([4, 6, 7, 8], [4, 8, 5, 6], [6, 7, 8, 9], [6, 9, 8, 5]),
    ],
}


def split_cells(shape: Shape, points: Array, cells: Indices) -> tuple[Array, Indices]:
    """The finer points and cells. Children follow their parent's order, and keep its curves."""
    curved, children = shape.degree_of(cells) == 2, np.array(_CHILDREN[shape.name])
    points, cells = lagrange_nodes(shape, points, cells, 2)
    fine = cells[:, children].reshape(-1, children.shape[1])
    if not curved:
        return points, fine
    places = shape.basis(1, shape.nodes)[0] @ shape.nodes[children]
    bent = shape.basis(2, places.reshape(-1, shape.dimension))[0] @ points[cells]
    points, fine = lagrange_nodes(shape, points, fine, 2)
    points[fine.ravel()] = bent.reshape(-1, shape.dimension)
    return points, fine


def split_sides(shape: Shape, sides: Indices) -> Indices:
    """The sides of the finer cells that tile `sides`."""
    children, facets = np.array(_CHILDREN[shape.name]), len(shape.facets)
    corners = children[:, shape.facet_nodes(1)].reshape(len(children) * facets, -1)
    heirs = np.array([np.flatnonzero(np.isin(corners, f).all(1)) for f in shape.facet_nodes(2)])
    return np.sort((sides[:, None] // facets * len(corners) + heirs[sides % facets]).ravel())
