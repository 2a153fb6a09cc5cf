"""Interpolating values on cells, or at the points of another mesh, to our nodes.

The field gets a value and a gradient at each of its own vertices, and is quadratic between them.
Cell data take the velocities that the flow has on its boundary as further values. Without those,
a wall would get the speed of its first cell, and a shear stress that is far off.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from cfrom.core.arrays import Array, Indices, Mask, Sparse
from cfrom.core.errors import InputError
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.grid import Grid
from cfrom.fem.mesh.jets import blend, jets
from cfrom.fem.mesh.locating import clipped, locate, mapped, reference_places
from cfrom.fem.mesh.mesh import Mesh, cut, outer_sides, shape_of, side_points, twin_sides
from cfrom.fem.mesh.topology import side_nodes
from cfrom.fem.spaces.space import Space

_INWARD = 1e-3  # of the way to a cell's centre: a node on a thin wall then finds its own face
_OUTSIDE = 0.5  # of a cell's size: two meshes of one curved wall differ by less
_UNCOVERED = 0.02  # of the nodes, which may lie further out, as in a corner that a camera missed
_ON_WALL = 0.9  # of a point's weights, which the nodes of a boundary must have


class Interpolation:
    """Takes values on a `grid` to all the nodes of a `space`, where some nodes are `held`.

    Attributes:
        remarks: What the user should know of how the grid covers the mesh.
    """

    def __init__(self, space: Space, grid: Grid, held: Mask) -> None:
        _check_size(space.mesh, grid)
        grid = grid if grid.parents is None else grid.welded()
        mesh, kept = grid.as_mesh()
        if not kept.size:
            raise InputError("The snapshots have no cells of the model's dimension.")
        if grid.parents is not None:
            mesh = cut(mesh, _on_thin_walls(mesh, space.mesh))
            grid = Grid(mesh.points, mesh.cells, grid.parents[kept], grid.centres)
        self.remarks: list[str] = []
        self._blend, cells = self._place(space, mesh)
        self._cells = None if grid.parents is None else grid.parents[cells]
        stencils = (grid.points, grid.incidence, grid.rank, grid.centres)
        self._free = self._jets = jets(*stencils)
        self._walls = sparse.csr_array((0, len(held)))
        if grid.parents is not None and held.any():
            vertices, self._walls = _on_walls(mesh, space, held)
            self._jets = jets(*stencils, vertices)

    def __call__(self, values: Array, boundary: Array | None = None) -> Array:
        """(nodes, components). `boundary` has the same shape, with the values of the held nodes."""
        if boundary is None:
            return self._blend @ (self._free @ values)
        return self._blend @ (self._jets @ np.r_[values, self._walls @ boundary])

    def nearest(self, values: Array) -> Array | None:
        """For cell data, the value of the cell that each node lies in."""
        return None if self._cells is None else values[self._cells]

    def _place(self, space: Space, source: Mesh) -> tuple[Sparse, Indices]:
        shape, size = space.shape, space.cells.shape[1]
        cell, local = np.divmod(np.unique(space.cells, return_index=True)[1], size)
        nodes, inside = (
            mapped(space.mesh, cell, places[local])
            for places in (shape.nodes, shape.nodes + _INWARD * (shape.centre - shape.nodes))
        )
        cells, places = locate(source, inside)
        shares, corners = shape_of(source).basis(1, places)[0], source.points[source.cells[cells]]
        reached = shares[:, None] @ corners
        gaps = nodes[:, None] - reached
        own = np.ptp(space.mesh.points[space.mesh.cells], axis=1).max(1)[cell]
        reach = np.maximum(2 * np.ptp(corners, axis=1).max(1), own) * _OUTSIDE
        if (far := np.linalg.norm(gaps[:, 0], axis=1) > reach).any():
            where = ", ".join(f"{x:.4g}" for x in nodes[far][0])
            fact = f"{far.mean():.1%} of the model's nodes, such as ({where}), lie outside"
            if far.mean() > _UNCOVERED:
                raise InputError(
                    f"The snapshots are on another mesh, and {fact} it. "
                    + _spans(space.mesh, source)
                )
            self.remarks.append(f"{fact} the snapshots' mesh, and get the values nearest to them.")
        arms = (reached - corners) / 2 + gaps * ~far[:, None, None]
        return blend(source.cells[cells], shares, arms, len(source.points)), cells


def _spans(ours: Mesh, theirs: Mesh | Grid) -> str:
    first, second = (
        " to ".join(str([float(f"{x:.5g}") for x in end]) for end in (p.min(0), p.max(0)))
        for p in (theirs.points, ours.points)
    )
    return f"It spans {first}, and the model {second}. Check the place and the units."


def _check_size(mesh: Mesh, grid: Grid) -> None:
    """Millimetres for metres would leave the model in one corner of the data, and covered."""
    ratios = np.ptp(grid.points, axis=0) / np.ptp(mesh.points, axis=0)
    if np.ptp(ratios) < 0.05 * ratios.mean() and not 1 / 8 < ratios.mean() < 8:
        raise InputError(
            f"The snapshots are on another mesh, {ratios.mean():.4g} times the size of the "
            f"model's. {_spans(mesh, grid)}"
        )


def _on_thin_walls(source: Mesh, ours: Mesh) -> Indices:
    """The inner sides of the `source` that lie on a wall of ours which has fluid on both faces."""
    outer = outer_sides(ours)
    corners = side_points(ours, outer)[:, : ours.dimension]
    middles, radii = corners.mean(1), np.linalg.norm(np.ptp(corners, axis=1), axis=1)
    doubled = np.asarray(KDTree(middles).query(middles, k=2)[0])[:, 1] < 1e-6 * radii
    if ours.dimension == 1 or not doubled.any():
        return outer[:0]
    inner = np.flatnonzero(twin_sides(source) >= 0)
    theirs = side_points(source, inner)
    gaps, nearest = map(np.asarray, KDTree(middles[doubled]).query(theirs.mean(1)))
    wall = np.flatnonzero(doubled)[nearest]
    normals = geometry.unit_normals(shape_of(ours), corners[wall], outer[wall])
    heights = np.abs((theirs - middles[wall, None]) @ normals[..., None]).max((1, 2))
    flush = heights < 1e-3 * np.ptp(theirs, axis=1).max(1)
    return inner[flush & (gaps < 0.51 * radii[wall])]


def _on_walls(source: Mesh, space: Space, held: Mask) -> tuple[Indices, Sparse]:
    """The `source`'s vertices on the held boundary, and their weights on its nodes."""
    outer = outer_sides(source)
    corners = side_nodes(shape_of(source), source.cells, outer)
    vertices, first = np.unique(corners, return_index=True)
    around = source.points[source.cells[outer[first // corners.shape[1]] // (source.dimension + 1)]]
    points = source.points[vertices]
    cells, _ = locate(space.mesh, points + _INWARD * (around.mean(1) - points))
    places = clipped(space.mesh, reference_places(space.mesh, cells, points))
    gaps = np.linalg.norm(mapped(space.mesh, cells, places) - points, axis=1)
    nodes = space.cells[cells]
    weights = space.shape.basis(space.degree, places)[0]
    on_wall = np.abs(weights * held[nodes]).sum(1) > _ON_WALL * np.abs(weights).sum(1)
    on_wall &= gaps < 0.5 * _OUTSIDE * np.ptp(around, axis=1).max(1)
    weights, nodes = (weights * held[nodes])[on_wall], nodes[on_wall]
    starts = nodes.shape[1] * np.arange(len(nodes) + 1)
    entries = ((weights / weights.sum(1, keepdims=True)).ravel(), nodes.ravel(), starts)
    return vertices[on_wall], sparse.csr_array(entries, (len(nodes), len(held)))
