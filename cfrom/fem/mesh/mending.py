"""Meshes from raw arrays, checked and mended, and meshes of boxes."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, unknown, whole
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.mesh import Mesh, side_nodes
from cfrom.fem.mesh.shapes import SHAPES, Shape
from cfrom.fem.mesh.topology import number_by_first_use, row_labels

_SIDE_NAMES = (("left", "right"), ("bottom", "top"), ("front", "back"))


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


def box_mesh(
    box: Sequence[Sequence[float]], cells: Sequence[int], cell_type: str | None = None
) -> Mesh:
    """A mesh of `box` = [[x0, x1], ...] with `cells` = [nx, ...] divisions along the axes.

    The cells are simplices, unless `cell_type` is "quad". The boundaries are left and right
    (x), bottom and top (y), front and back (z).
    """
    dim = len(box)
    if not 1 <= dim <= 3 or np.shape(cells) != (dim,) or any(np.shape(b) != (2,) for b in box):
        raise InputError("A box needs one [low, high] and one cell count for each of 1 to 3 axes.")
    if not all(-math.inf < low < high < math.inf for low, high in box):
        raise InputError(f"Each side of a box needs a finite low < high, not {box}.")
    fitting = [name for name, shape in SHAPES.items() if shape.dimension == dim]
    cell_type = cell_type or fitting[0]
    if cell_type not in fitting:
        raise unknown(f"{dim}D cell type", cell_type, fitting)
    count = math.prod(whole("A cell count", n) for n in cells)
    count *= 1 if cell_type == "quad" else math.factorial(dim)
    limits.check_limit("The number of cells", count, limits.CELLS)
    axes = [np.linspace(low, high, n + 1) for (low, high), n in zip(box, cells, strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    index = np.arange(points[..., 0].size).reshape(points.shape[:-1])
    origins = np.indices(cells).reshape(dim, -1).T
    if cell_type == "quad":
        corners = origins[:, None] + np.array(SHAPES["quad"].corners)
    else:
        # Each simplex walks from one corner of its cube to the opposite one. The cubes are
        # mirrored about the middle, so that no corner of the box lies in one simplex alone,
        # where Taylor-Hood elements could not set the pressure.
        steps = np.array(
            [np.eye(dim, dtype=int)[list(p)] for p in itertools.permutations(range(dim))]
        )
        walks = np.concatenate([np.zeros((len(steps), 1, dim), int), steps.cumsum(1)], axis=1)
        mirrored = (origins >= np.array(cells) / 2)[:, None, None]
        corners = origins[:, None, None] + np.where(mirrored, 1 - walks, walks)
    table = index[tuple(np.moveaxis(corners, -1, 0))].reshape(count, -1)
    boundaries = {
        name: np.ravel(index.take(end, axis))
        for axis in range(dim)
        for name, end in zip(_SIDE_NAMES[axis], (0, -1), strict=True)
    }
    return make_mesh(points.reshape(-1, dim), table, cell_type, boundaries)


class Flattening:
    """The map that lays flat `points` (n, 2 or 3), and vectors among them, on the first axes.

    Points in a coordinate plane keep their other coordinates, in order.
    """

    def __init__(self, points: Array, dimension: int) -> None:
        self._axes = np.eye(points.shape[1])
        if points.shape[1] == dimension:
            return
        extent = np.ptp(points, axis=0)
        # Loose enough for coordinates that were written with six or seven digits.
        tolerance = 1e-6 * extent.max() + 1e-6 * np.abs(points).max()
        if (extent > 1e-9 * extent.max()).sum() > dimension:
            centred = points - points.mean(0)
            normals = np.linalg.eigh(centred.T @ centred)[1][:, : points.shape[1] - dimension]
            if np.ptp(centred @ normals, axis=0).max() > 10 * tolerance:
                kind = "line is not straight" if dimension == 1 else "surface is not flat"
                inside = "surface" if dimension == 1 else "volume"
                raise InputError(
                    f"The {kind}. If it is a boundary, mesh the {inside} inside it too, and put "
                    "that in a physical group."
                )
            self._axes -= normals @ normals.T
            extent = np.linalg.norm(self._axes, axis=0)
        keep = np.sort(np.argsort(-extent, kind="stable")[:dimension])
        q, r = np.linalg.qr(self._axes[:, keep])
        self._axes = q * np.sign(np.diag(r))

    def __call__(self, vectors: Array) -> Array:
        return np.asarray(vectors @ self._axes)


def _check_indices(table: Array, nodes: int, what: str) -> None:
    if table.size and (table.dtype.kind not in "iu" or table.min() < 0 or table.max() >= nodes):
        raise InputError(f"{what} refers to a node that does not exist.")


def _check_arrays(shape: Shape, points: Array, cells: Array) -> None:
    sizes = (shape.size(1), shape.size(2))
    if cells.ndim != 2 or not len(cells) or cells.shape[1] not in sizes:
        raise InputError(f"The mesh needs {shape.name} cells of {sizes[0]} or {sizes[1]} nodes.")
    limits.check_limit("The number of cells", len(cells), limits.CELLS)
    if points.ndim != 2 or not shape.dimension <= points.shape[1] <= 3:
        raise InputError(f"The points need {shape.dimension} to 3 coordinates each.")
    _check_indices(cells, len(points), "A cell")
    if not (np.abs(points[np.unique(cells)]) < 1e100).all():
        raise InputError("A node has a coordinate that is not finite.")


def _merge_nodes(points: Array, cells: Array) -> tuple[Array, Array]:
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
    gap, nearest = tree.query(points[spare], distance_upper_bound=tolerance)
    of_distinct = np.empty(len(distinct), int)
    of_distinct[twin.ravel()] = number[used]
    number[spare[np.isfinite(gap)]] = of_distinct[nearest[np.isfinite(gap)]]
    return number, points[used[first]]


def _orient(shape: Shape, points: Array, cells: Array) -> Array:
    """Turn every cell the positive way, and refuse those that are flat or folded."""
    degree, coordinates = geometry.degree_of(shape, cells), points[cells]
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
    facets = mesh.cells[:, mesh._shape.facet_nodes(1)]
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


def _banded_order(points: Array, corners: Array) -> Array:
    """Neighbours near each other in memory: faster kernels, and block reads of stored fields."""
    if points.shape[1] == 1:
        return np.argsort(points[corners, 0].sum(1))
    rows = np.repeat(corners[:, 0], corners.shape[1])
    graph = sparse.csr_array((np.ones(rows.size), (rows, corners.ravel())), (len(points),) * 2)
    place = np.argsort(csgraph.reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True))
    return np.argsort(place[corners].min(1), kind="stable")


def _find_sides(mesh: Mesh, given: Array) -> Array:
    outer = mesh._outer
    corners = side_nodes(mesh._shape, mesh.cells[:, : mesh._shape.size(1)], outer)
    if given.ndim == 1:
        return np.asarray(outer[np.isin(corners, given).all(1)])
    if given.ndim != 2 or given.shape[1] < corners.shape[1]:
        raise InputError(f"Each facet of a boundary needs {corners.shape[1]} corner(s).")
    given = given[:, : corners.shape[1]]
    labels = row_labels(np.r_[corners, given[(given >= 0).all(1)]])
    return np.asarray(outer[np.isin(labels[: len(outer)], labels[len(outer) :])])
