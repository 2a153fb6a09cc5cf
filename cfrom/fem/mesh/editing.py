"""Changes to a mesh's arrays: refining it, cutting it open, and picking its facets."""

import numpy as np

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.shapes import Shape
from cfrom.fem.mesh.topology import components, joints, lagrange_nodes, ridges, side_nodes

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


def split_nodes(
    shape: Shape, cells: Indices, twins: Indices, walls: Indices, nodes: Indices
) -> tuple[Indices, Indices]:
    """The new cells, and the old number of each new node.

    Each of `nodes` gets a copy for each fan of cells that meet there without crossing the sides
    `walls`. So the tip of a plate stays one node, and cells that only touch at a node come apart.
    """
    count = int(cells.max()) + 1
    chosen = np.bincount(nodes.ravel(), minlength=count).astype(bool)[cells]
    places = np.flatnonzero(chosen)
    joined = (twins > np.arange(len(twins))) & chosen.any(1).repeat(len(shape.facets))
    joined[walls] = False
    flat, ends = cells.ravel(), []
    for sides in (np.flatnonzero(joined), twins[joined]):
        local = side_nodes(shape, np.arange(cells.size).reshape(cells.shape), sides)
        local = np.take_along_axis(local, flat[local].argsort(1), 1).ravel()
        ends.append(local)
    linked = chosen.ravel()[ends[0]] & (flat[ends[0]] == flat[ends[1]])
    fans = components(len(places), *(np.searchsorted(places, end[linked]) for end in ends))
    old = flat[places[np.unique(fans, return_index=True)[1]]]
    copies = np.setdiff1d(np.arange(len(old)), np.unique(old, return_index=True)[1])
    number, fresh = old.copy(), flat.copy()
    number[copies] = count + np.arange(len(copies))
    fresh[places] = number[fans]
    return fresh.reshape(cells.shape), np.r_[np.arange(count), old[copies]]


def slits(shape: Shape, points: Array, cells: Indices, once: Indices, rim: Indices) -> Indices:
    """Among some doubled facets, each given `once`, find the sheets that have an edge in the fluid,
    away from the sides `rim`.

    A mesher leaves that for a plate. Doubled nodes between blocks, or between the pieces of a
    parallel run, reach from boundary to boundary. Stray ones make no smooth sheet.
    """
    if shape.dimension == 1 or not once.size:
        return once[:0]
    corners = side_nodes(shape, cells[:, : shape.size(1)], np.r_[once, rim])
    labels = ridges(corners)
    ours, outer = labels[: len(once)], labels[len(once) :]
    first, second = joints(ours)
    sheet, sharers = components(len(once), first, second), np.bincount(ours.ravel())[ours]
    normals = geometry.unit_normals(shape, points[corners[: len(once)]], once)
    smooth = np.abs((normals[first] * normals[second]).sum(1)) > np.cos(geometry.CREASE)
    has_tip = np.bincount(sheet, ((sharers == 1) & ~np.isin(ours, outer)).any(1)) > 0
    branches = np.bincount(sheet, (sharers > 2).any(1)) > 0
    even = np.bincount(sheet[first], 2.0 * smooth - 1, len(has_tip)) > 0
    return np.asarray(once[(has_tip & even & ~branches)[sheet]])


def outer_facets(
    shape: Shape, points: Array, cells: Indices, outer: Indices, given: Mask
) -> Indices:
    """The `outer` sides whose corners are all `given`, unless they only touch that set.

    The corner triangle of an inlet has all its nodes on the walls, and is no wall. Such facets lie
    past a crease, on a face that the set does not cover, and the set needs none of their nodes.
    """
    corners = side_nodes(shape, cells[:, : shape.size(1)], outer)
    taken = np.asarray(given[corners].all(1))
    if shape.dimension == 1 or not taken.any():
        return outer[taken]
    normals = geometry.unit_normals(shape, points[corners], outer)
    first, second = joints(ridges(corners))
    smooth = (normals[first] * normals[second]).sum(1) > np.cos(geometry.CREASE)
    face = components(len(outer), first[smooth], second[smooth])
    smooth &= taken[first] & taken[second]
    patch = components(len(outer), first[smooth], second[smooth])
    pairs = np.unique((corners * np.int64(len(outer)) + patch[:, None])[taken])
    private = np.bincount(pairs // len(outer), minlength=len(points)) == 1
    sure = np.bincount(patch, private[corners].any(1))[patch] > 0
    sure = taken & (sure | (np.bincount(face, ~taken)[face] == 0))
    touching = ~sure & np.isin(corners, corners[sure]).all(1)
    return outer[taken & ~touching]


def inner_facets(shape: Shape, cells: Indices, twins: Indices, given: Mask, spent: Mask) -> Indices:
    """The inner sides whose corners are all `given` and not all `spent`, if they make a sheet."""
    corners = cells[:, : shape.size(1)]
    fresh = given & ~spent
    if not fresh.any() or (given[corners].all(1) & fresh[corners].any(1)).any():
        return twins[:0]
    sides = np.flatnonzero((twins >= 0) & fresh[corners].any(1).repeat(len(shape.facets)))
    nodes = side_nodes(shape, corners, sides)
    return sides[given[nodes].all(1) & fresh[nodes].any(1)]
