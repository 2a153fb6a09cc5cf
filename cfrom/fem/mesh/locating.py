"""The cell of each of many points, and its place in that cell."""

import numpy as np
from scipy.spatial import KDTree

from cfrom.core.arrays import Array, Indices
from cfrom.fem.mesh.mesh import Mesh, order_of, shape_of, twin_sides
from cfrom.fem.mesh.search import find_cells

_WALK = 60  # cells that a search may cross: a curved wall can bulge past many thin layers
_NEWTON = 12  # iterations for the place in a curved cell, from its centre
_BLOCK = 100_000  # points at once


def locate(mesh: Mesh, points: Array) -> tuple[Indices, Array]:
    """Cells (n,) and reference coordinates (n, dimension). A point outside gets a place nearby."""
    shape = shape_of(mesh)
    cells = find_cells(mesh, points, np.full(len(points), -1))
    if (lost := cells < 0).any():
        middles = mesh.points[mesh.cells[:, shape.facet_nodes(order_of(mesh))]].mean(2)
        nearest = KDTree(middles.reshape(-1, mesh.dimension)).query(points[lost])[1]
        cells[lost] = nearest // len(shape.facets)
    places = np.empty(points.shape)
    for block in (slice(start, start + _BLOCK) for start in range(0, len(points), _BLOCK)):
        cells[block], places[block] = _walk(mesh, points[block], cells[block].copy())
    return cells, places


def _walk(mesh: Mesh, points: Array, cells: Indices) -> tuple[Indices, Array]:
    """Cross the facet that a point lies furthest beyond, until it is in a cell or past a wall."""
    shape, twins = shape_of(mesh), twin_sides(mesh).reshape(len(mesh.cells), -1)
    # For each facet, an affine function that is 0 on it and 1 at the furthest corner.
    corners = np.c_[np.ones(shape.size(1)), shape.corners]
    off = np.array([~np.isin(np.arange(len(corners)), facet) for facet in shape.facets], float)
    heights = np.linalg.lstsq(corners, off.T)[0]
    places, moving = np.empty(points.shape), np.arange(len(points))
    for left in range(_WALK, -1, -1):
        places[moving] = reference_places(mesh, cells[moving], points[moving])
        depths = heights[0] + places[moving] @ heights[1:]
        depths[twins[cells[moving]] < 0] = 0
        beyond = depths.min(1) < -1e-9
        moving, through = moving[beyond], depths[beyond].argmin(1)
        if not (left and moving.size):
            break
        cells[moving] = twins[cells[moving], through] // len(shape.facets)
    return cells, clipped(mesh, places)


def clipped(mesh: Mesh, places: Array) -> Array:
    """Reference coordinates, with those outside the cell moved on to its boundary."""
    places = places.clip(0, 1)
    if shape_of(mesh).size(1) == mesh.dimension + 1:
        places /= np.maximum(places.sum(1, keepdims=True), 1)
    return places


def mapped(mesh: Mesh, cells: Indices, places: Array) -> Array:
    """The points that have these reference coordinates in these cells."""
    weights = shape_of(mesh).basis(order_of(mesh), places)[0]
    return np.einsum("nk,nkd->nd", weights, mesh.points[mesh.cells[cells]])


def reference_places(mesh: Mesh, cells: Indices, points: Array) -> Array:
    """Each point in the coordinates of its cell, by Newton's method. It may lie outside."""
    shape, coordinates = shape_of(mesh), mesh.points[mesh.cells[cells]]
    places = np.tile(shape.centre, (len(points), 1))
    for _ in range(1 if mesh.cells.shape[1] == mesh.dimension + 1 else _NEWTON):
        values, gradients = shape.basis(order_of(mesh), places)
        miss = points - np.einsum("nk,nkd->nd", values, coordinates)
        jacobians = coordinates.swapaxes(1, 2) @ gradients
        jacobians[np.linalg.det(jacobians) == 0] = np.eye(mesh.dimension)
        change = np.linalg.solve(jacobians, miss[..., None])[..., 0]
        # A curved cell's map means little far outside it.
        offset = places + change - shape.centre
        places = shape.centre + offset / np.maximum(np.abs(offset).max(1, keepdims=True) / 2, 1)
        if np.abs(change).max(initial=0) < 1e-10:
            break
    return places
