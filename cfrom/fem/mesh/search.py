"""Finding the points that lie in cells, in a time that does not depend on the cells' shapes."""

import numpy as np
from scipy.spatial import KDTree

from cfrom.core.arrays import Array, Indices, compiled
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.mesh import Mesh, shape_of

_BLOCK = 50_000  # cells whose planes are kept at once


def find_cells(mesh: Mesh, points: Array, owners: Indices) -> Indices:
    """For each point a cell that has it, other than its owner, or -1. Cells count as straight."""
    shape, leaves = shape_of(mesh), 1 << (len(points) - 1).bit_length()
    # A full binary tree of boxes, whose leaves are the points with some of them repeated.
    order = KDTree(points, leafsize=1).indices[np.arange(leaves) * len(points) // leaves]
    boxes, found = np.empty((2, 2 * leaves, mesh.dimension)), np.full(leaves, -1)
    boxes[:, leaves:] = points[order]
    for width in leaves >> np.arange(1, leaves.bit_length()):
        for bounds, pick in zip(boxes, (np.minimum, np.maximum), strict=True):
            children = bounds[2 * width : 4 * width]
            bounds[width : 2 * width] = pick(children[::2], children[1::2])
    for start in range(0, len(mesh.cells), _BLOCK):
        corners = mesh.points[mesh.cells[start : start + _BLOCK, : shape.size(1)]]
        facets = corners[:, shape.facets].reshape(-1, mesh.dimension, mesh.dimension)
        normals = geometry.unit_normals(shape, facets, np.arange(len(facets)))
        normals = normals.reshape(len(corners), -1, mesh.dimension)
        anchors = np.array(shape.facets)[:, 0].copy()
        _search(boxes[0], boxes[1], owners[order], start, corners, anchors, normals, found)
    cells = np.empty(len(points), int)
    cells[order] = found
    return cells


@compiled
def _search(
    low: Array,
    high: Array,
    owners: Indices,
    start: int,
    corners: Array,
    anchors: Indices,
    normals: Array,
    found: Indices,
) -> None:
    """Skip each box that lies beyond a cell's bounds, or beyond the plane of one of its facets."""
    dim, leaves = low.shape[1], len(found)
    least, most = np.empty(dim), np.empty(dim)
    for cell in range(len(corners)):
        slack, box = 0.0, 1
        for k in range(dim):
            least[k], most[k] = corners[cell, :, k].min(), corners[cell, :, k].max()
            slack += 1e-12 * (most[k] - least[k])
        while box:
            near = True
            for k in range(dim):
                near = near and low[box, k] <= most[k] and high[box, k] >= least[k]
            for side in range(len(anchors) if near else 0):
                beyond = 0.0
                for k in range(dim):
                    nearest = low[box, k] if normals[cell, side, k] > 0 else high[box, k]
                    beyond += normals[cell, side, k] * (nearest - corners[cell, anchors[side], k])
                near = near and beyond <= slack
            if near and box < leaves:
                box *= 2
                continue
            if near and owners[box - leaves] != start + cell:
                found[box - leaves] = start + cell
            while box & 1:
                box >>= 1
            box += box > 0
