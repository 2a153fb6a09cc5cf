"""The facets that a set of nodes stands for."""

import numpy as np

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.shapes import Shape
from cfrom.fem.mesh.topology import components, joints, ridges, side_nodes


def outer_facets(
    shape: Shape, points: Array, cells: Indices, outer: Indices, given: Mask
) -> Indices:
    """Those of the sides `outer` whose corners are all `given`, unless they only touch the set.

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
