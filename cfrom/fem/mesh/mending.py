"""Meshes from raw arrays, checked and mended."""

import itertools
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from cfrom.core import limits
from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError, unknown
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.flattening import Flattening
from cfrom.fem.mesh.mesh import Mesh, outer_sides, shape_of
from cfrom.fem.mesh.shapes import SHAPES, Shape
from cfrom.fem.mesh.topology import number_by_first_use, row_labels, side_nodes


def make_mesh(
    points: ArrayLike,
    cells: ArrayLike,
    cell_type: str,
    boundaries: Mapping[str, ArrayLike] | None = None,
) -> Mesh:
    """A mesh from `points` (nodes, 1 to 3) and `cells` (cells, k), with nodes in VTK's order.

    `cell_type` is "line", "triangle", "quad" or "tetra". A boundary is given by its facets'
    corners (facets, k), or by a flat list of its nodes. Repeated and unused nodes and cells are
    dropped, cells are turned the right way, and a flat mesh is laid in the x-y plane.
    """
    if cell_type not in SHAPES:
        raise unknown("cell type", cell_type, SHAPES)
    shape, xyz, table = SHAPES[cell_type], np.asarray(points, dtype=float), np.asarray(cells)
    xyz = xyz[:, None] if xyz.ndim == 1 else xyz
    if cell_type == "quad" and table.shape[1:] == (8,):
        _check_indices(table, len(xyz), "A cell")
        middles = xyz[table[:, 4:]].sum(1) / 2 - xyz[table[:, :4]].sum(1) / 4
        xyz, table = np.r_[xyz, middles], np.c_[table, len(xyz) + np.arange(len(table))]
    _check_arrays(shape, xyz, table)
    if cell_type == "line":
        table = table[:, :2]
    number, xyz = _merge_nodes(xyz, table)
    table = number[table]
    corners = len(shape.corners)
    table = table[np.sort(np.unique(row_labels(table[:, :corners]), return_index=True)[1])]
    xyz = Flattening(xyz, shape.dimension)(xyz)
    table = _orient(shape, xyz, table)
    mesh = Mesh(xyz, table[_banded_order(xyz, table[:, :corners])], cell_type, {})
    _check_overlap(mesh)
    named = {}
    for name, given in (boundaries or {}).items():
        facets = np.asarray(given)
        _check_indices(facets, len(number), f"Boundary '{name}'")
        if facets.size and (sides := _find_sides(mesh, number[facets])).size:
            named[name] = sides
    return Mesh(mesh.points, mesh.cells, cell_type, named)


def _check_indices(table: Indices, nodes: int, what: str) -> None:
    if table.size and (table.dtype.kind not in "iu" or table.min() < 0 or table.max() >= nodes):
        raise InputError(f"{what} refers to a node that does not exist.")


def _check_arrays(shape: Shape, points: Array, cells: Indices) -> None:
    sizes = (shape.size(1), shape.size(2))
    if cells.ndim != 2 or not len(cells) or cells.shape[1] not in sizes:
        raise InputError(f"The mesh needs {shape.name} cells of {sizes[0]} or {sizes[1]} nodes.")
    limits.check_limit("The number of cells", len(cells), limits.CELLS)
    if points.ndim != 2 or not shape.dimension <= points.shape[1] <= 3:
        raise InputError(f"The points need {shape.dimension} to 3 coordinates each.")
    _check_indices(cells, len(points), "A cell")
    if not (np.abs(points[np.unique(cells)]) < 1e100).all():
        raise InputError("A node has a coordinate that is not finite.")


def _merge_nodes(points: Array, cells: Indices) -> tuple[Indices, Array]:
    """Each node's new number (-1 if no cell uses it or its twin), and the nodes that stay."""
    used = np.unique(cells)
    # The tolerance follows the cells, not the domain, which can be a million times larger.
    shortest = np.linalg.norm(points[cells[:, 0]] - points[cells[:, 1]], axis=1)
    tolerance = 1e-6 * shortest[shortest > 0].min(initial=np.ptp(points[used]) or 1.0)
    distinct, twin = np.unique(points[used], axis=0, return_inverse=True)
    tree = KDTree(distinct, balanced_tree=False, compact_nodes=False)
    pairs = tree.query_pairs(tolerance, output_type="ndarray")
    graph = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(len(distinct),) * 2)
    labels = csgraph.connected_components(graph, directed=False)[1]
    number = np.full(len(points), -1)
    number[used], first = number_by_first_use(labels[twin.ravel()])
    spare = np.flatnonzero((number < 0) & np.isfinite(points).all(1))
    gap, nearest = map(np.asarray, tree.query(points[spare], distance_upper_bound=tolerance))
    of_distinct = np.empty(len(distinct), int)
    of_distinct[twin.ravel()] = number[used]
    number[spare[np.isfinite(gap)]] = of_distinct[nearest[np.isfinite(gap)]]
    return number, points[used[first]]


def _orient(shape: Shape, points: Array, cells: Indices) -> Indices:
    """Turn every cell the positive way, and refuse those that are flat or folded."""
    degree, coordinates = shape.degree_of(cells), points[cells]
    scales = geometry.determinants(shape, coordinates, shape.nodes[: shape.size(degree)])
    sign = np.sign(scales.sum(1))
    size = np.ptp(coordinates, axis=1).max(1) ** shape.dimension
    # One corner of a quadrilateral may be a straight angle, but none may be reflex.
    bad = ((scales * sign[:, None]).min(1) < -1e-10 * size) | (abs(scales.mean(1)) <= 1e-12 * size)
    if bad.any():
        how = ", in Gmsh with Mesh.HighOrderOptimize = 1" if degree == 2 else ""
        where = ", ".join(f"{x:.6g}" for x in coordinates[bad][0].mean(0))
        raise InputError(
            f"{bad.sum()} cell(s) are degenerate (flat, or folded over themselves), the first "
            f"near ({where}). Mesh that place again{how}."
        )
    return np.where(sign[:, None] < 0, cells[:, shape.mirror(degree)], cells)


def _check_overlap(mesh: Mesh) -> None:
    facets = mesh.cells[:, shape_of(mesh).facet_nodes(1)]
    facets = facets.reshape(-1, facets.shape[-1])
    labels = row_labels(facets)
    # Two cells on opposite sides of a facet go round it in opposite directions.
    pairs = itertools.combinations(facets.T, 2)
    turn = np.prod([np.sign(a - b) for a, b in pairs], axis=0) if mesh.dimension > 1 else None
    turn = np.resize([1, -1], len(labels)) if turn is None else turn
    count = np.bincount(labels)
    bad = (count > 2) | ((count == 2) & (np.bincount(labels, turn) != 0))
    if bad.any():
        where = ", ".join(f"{x:.6g}" for x in mesh.points[facets[bad[labels]][0]].mean(0))
        raise InputError(f"Cells overlap near ({where}). Mesh that place again.")


def _banded_order(points: Array, corners: Indices) -> Indices:
    """Neighbours near each other in memory: faster kernels, and block reads of stored fields."""
    if points.shape[1] == 1:
        return np.argsort(points[corners, 0].sum(1))
    rows = np.repeat(corners[:, 0], corners.shape[1])
    graph = sparse.csr_array((np.ones(rows.size), (rows, corners.ravel())), (len(points),) * 2)
    place = np.argsort(csgraph.reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True))
    return np.argsort(place[corners].min(1), kind="stable")


def _find_sides(mesh: Mesh, given: Indices) -> Indices:
    outer = outer_sides(mesh)
    corners = side_nodes(shape_of(mesh), mesh.cells[:, : shape_of(mesh).size(1)], outer)
    if given.ndim == 1:
        return np.asarray(outer[np.isin(corners, given).all(1)])
    if given.ndim != 2 or given.shape[1] < corners.shape[1]:
        raise InputError(f"Each facet of a boundary needs {corners.shape[1]} corner(s).")
    given = given[:, : corners.shape[1]]
    labels = row_labels(np.r_[corners, given[(given >= 0).all(1)]])
    return np.asarray(outer[np.isin(labels[: len(outer)], labels[len(outer) :])])
