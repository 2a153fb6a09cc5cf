"""Meshes from raw arrays, checked and mended."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from cfrom.core import limits
from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError, unknown
from cfrom.core.terminal import note
from cfrom.domain.flattening import Flattening
from cfrom.fem.mesh import conformity, geometry
from cfrom.fem.mesh.mesh import Mesh, span
from cfrom.fem.mesh.naming import Welded, name_boundaries
from cfrom.fem.mesh.shapes import SHAPES, Shape
from cfrom.fem.mesh.splitting import POLYTOPES, Block, check_size, one_kind
from cfrom.fem.mesh.topology import all_of, components, number_by_first_use, row_labels


@dataclass(frozen=True)
class Survey:
    """A mended `mesh`, and what its user should know.

    Attributes:
        faults: What makes it unfit for a flow.
        joined: How many facets had nodes of their own in each of their cells, and were welded.
        lost: The names that lie on no facet.
        split: How many cells of each kind were split into simplices.
        notes: Sentences on the choices that the mending made.
    """

    mesh: Mesh
    faults: list[conformity.Fault]
    joined: int
    lost: list[str]
    split: Mapping[str, int]
    notes: list[str]

    def checked(self) -> Mesh:
        """The mesh if it has no fault, once the notes are printed."""
        if self.faults:
            raise InputError(" ".join(fault.describe(self.mesh) for fault in self.faults))
        for line in self.notes:
            note(line)
        return self.mesh


def make_mesh(
    points: ArrayLike,
    cells: ArrayLike | Mapping[str, ArrayLike],
    cell_type: str,
    boundaries: Mapping[str, ArrayLike] | None = None,
) -> Mesh:
    """A mesh from `points` (nodes, 1 to 3) and `cells` (cells, k), with nodes in VTK's order.

    `cell_type` is "line", "triangle", "quad", "tetra", "hexahedron", "prism" or "pyramid". With
    "mixed", `cells` has a table for each of its types. Mixed cells, and the last three types, are
    split into triangles or tetrahedra.

    A boundary is given by its facets' corners (facets, k), or by a flat list of its nodes, and may
    lie inside the domain. Repeated and unused nodes and cells are dropped, but nodes are never
    welded across a boundary. Cells are turned the right way, and a flat mesh is laid in the x-y
    plane.
    """
    if (cell_type == "mixed") != isinstance(cells, Mapping):
        raise InputError('The cell type "mixed" goes with a dictionary of cells, by their types.')
    tables = cells if isinstance(cells, Mapping) else {cell_type: cells}
    for kind in tables.keys() - POLYTOPES.keys():
        raise unknown("cell type", kind, [*POLYTOPES, "mixed"])
    blocks = [(kind, np.asarray(table)) for kind, table in tables.items()]
    blocks = [block for block in blocks if block[1].size] or blocks
    dimensions = {POLYTOPES[kind].dimension for kind, _ in blocks}
    if len(dimensions) != 1:
        raise InputError("The mesh needs cells, all of one dimension. Give facets as boundaries.")
    dimension, simplices = dimensions.pop(), all(kind in SHAPES for kind, _ in blocks)
    given = {n: _facet_tables(f, dimension, simplices) for n, f in (boundaries or {}).items()}
    found = survey(np.asarray(points, dtype=float), blocks, given)
    if found.lost:
        raise InputError(f"The boundary '{found.lost[0]}' lies on no facet of the cells.")
    return found.checked()


def _facet_tables(given: Any, dimension: int, simplices: bool) -> list[Indices]:
    """The corners of a boundary's facets, with a table for each size, or else its nodes."""
    tables = [given]
    if isinstance(given, list | tuple) and all(hasattr(row, "__len__") for row in given):
        sizes = sorted(set(map(len, given)))
        tables = [[row for row in given if len(row) == size] for size in sizes] or tables
    return [
        t[:, : dimension + (t.shape[1] in (4, 8, 9) and not simplices)] if t.ndim == 2 else t
        for t in map(np.asarray, tables)
    ]


def survey(
    points: Array,
    blocks: Sequence[Block],
    boundaries: Mapping[str, Sequence[Indices]],
    outer_only: Collection[str] = (),
    links: Sequence[Indices] = (),
) -> Survey:
    """The mesh of `make_mesh` with its faults. The names in `outer_only` make no thin wall.

    Each of the periodic `links` has pairs of nodes, (pairs, 2).
    """
    points = points[:, None] if points.ndim == 1 else points
    _check_arrays(points, blocks)
    for name, tables in boundaries.items():
        for table in tables:
            _check_indices(table, len(points), f"Boundary '{name}'")
    cells = one_kind(points, blocks, boundaries)
    welded, given = weld(cells.points, cells.table, cells.kind), cells.boundaries
    if faults := conformity.folds(welded.mesh):
        return Survey(welded.mesh, faults, 0, [], cells.split, [])
    listed = {name: facets for name, facets in given.items() if facets.size}
    mesh, joined, slits = name_boundaries(welded, listed, outer_only)
    named = {name: sides for name, sides in mesh.boundaries.items() if sides.size}
    notes = [cells.describe_split()] if cells.split else []
    if joined.size:
        notes.append(
            f"{len(joined) // 2:,} facet(s) {span(mesh, joined)} had doubled nodes, and were "
            "joined. If a thin wall lies there, give it a name in the mesh."
        )
    if (slits := np.setdiff1d(slits, all_of(named.values()))).size:
        notes.append(
            f"The mesh has a slit with no name {span(mesh, slits)}, which stays a boundary. If the "
            "fluid should pass there, merge the slit's doubled nodes."
        )
    return Survey(
        Mesh(mesh.points, mesh.cells, cells.kind, named, _translations(welded, links)),
        conformity.contacts(welded.mesh, all_of(named.values())),
        len(joined) // 2,
        [n for n in given if n not in listed or (n in mesh.boundaries and n not in named)],
        cells.split,
        notes,
    )


def _translations(welded: Welded, links: Sequence[Indices]) -> Array:
    """The translations of the periodic links that move all their nodes alike."""
    points, found = welded.mesh.points, list[Array]()
    slack = 1e-5 * np.ptp(points, axis=0).max()
    for pairs in (welded.number[link] for link in links):
        moves = np.diff(points[pairs[(pairs >= 0).all(1)]], axis=1)[:, 0]
        if len(moves) and np.ptp(moves, axis=0).max() < slack:
            found += [moves.mean(0)] * all(np.abs(moves[0] - m).max() > slack for m in found)
    return np.reshape(found, (-1, points.shape[1]))


def weld(xyz: Array, table: Indices, cell_type: str) -> Welded:
    """The cells with one node at each place, each of them once and turned the right way."""
    shape = SHAPES[cell_type]
    limits.check_limit("The number of cells", len(table), limits.CELLS)
    if cell_type == "line":
        table = table[:, :2]
    number, xyz = _merge_nodes(xyz, table)
    corners = len(shape.corners)
    table = table[np.sort(np.unique(row_labels(number[table[:, :corners]]), return_index=True)[1])]
    xyz = Flattening(xyz, shape.dimension)(xyz)
    table = orient(shape, xyz[number[table]], table)
    table = table[_banded_order(xyz, number[table[:, :corners]])]
    return Welded(Mesh(xyz, number[table], cell_type, {}), table, number)


def _check_indices(table: Indices, nodes: int, what: str) -> None:
    if table.size and (table.dtype.kind not in "iu" or table.min() < 0 or table.max() >= nodes):
        raise InputError(f"{what} refers to a node that does not exist.")


def _check_arrays(points: Array, blocks: Sequence[Block]) -> None:
    limits.check_limit(
        "The number of cells", sum(len(t) for _, t in blocks if t.ndim), limits.CELLS
    )
    for kind, cells in blocks:
        if cells.ndim != 2 or not len(cells):
            raise InputError(f"The mesh needs a table of {kind} cells, with a row for each.")
        check_size(kind, cells)
        dimension = POLYTOPES[kind].dimension
        if points.ndim != 2 or not dimension <= points.shape[1] <= 3:
            raise InputError(f"The points need {dimension} to 3 coordinates each.")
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
    labels = components(len(distinct), *pairs.T)
    number = np.full(len(points), -1)
    number[used], first = number_by_first_use(labels[twin.ravel()])
    spare = np.flatnonzero((number < 0) & np.isfinite(points).all(1))
    gap, nearest = map(np.asarray, tree.query(points[spare], distance_upper_bound=tolerance))
    of_distinct = np.empty(len(distinct), int)
    of_distinct[twin.ravel()] = number[used]
    number[spare[np.isfinite(gap)]] = of_distinct[nearest[np.isfinite(gap)]]
    return number, points[used[first]]


def orient(shape: Shape, coordinates: Array, cells: Indices) -> Indices:
    """Turn every cell the positive way, and refuse those that are flat or folded."""
    degree = shape.degree_of(cells)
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


def _banded_order(points: Array, corners: Indices) -> Indices:
    """Neighbours near each other in memory: faster kernels, and block reads of stored fields."""
    if points.shape[1] == 1:
        return np.argsort(points[corners, 0].sum(1))
    return np.argsort(
        banded_places(len(points), first_edges(corners))[corners].min(1), kind="stable"
    )


def first_edges(corners: Indices) -> Indices:
    """The pairs (k, 2) of each cell's first corner and each of its corners."""
    return np.c_[np.repeat(corners[:, 0], corners.shape[1]), corners.ravel()]


def banded_places(count: int, edges: Indices) -> Indices:
    """The place of each of `count` points in the reverse Cuthill-McKee order of some `edges`."""
    graph = sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), (count, count))
    graph.sum_duplicates()  # SciPy 1.13.0 does not, and the edges' order would then show
    return np.argsort(csgraph.reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True))
