"""Polyhedra as VTK's cells. A tetrahedron, a pyramid and a hexahedron keep their own types."""

import numpy as np

from cfrom.core.arrays import Array, Indices, compiled
from cfrom.core.sharing import Sharing
from cfrom.domain.polyhedra import Polyhedra
from cfrom.fv.mesh import CellMesh
from cfrom.io.export.writer import in_3d

_TRIANGLE, _POLYGON, _QUAD, _TETRA, _HEXAHEDRON, _PYRAMID, _POLYHEDRON = 5, 7, 9, 10, 12, 14, 42


def vtk_cells(mesh: CellMesh) -> tuple[Array, dict[str, Indices], Sharing]:
    """The points (n, 3), VTK's arrays and the points' sharing. A slab's cells are its front."""
    cells = mesh.cells
    if mesh.dimension == 3:
        return cells.points, _solids(cells), mesh.part.point_sharing()
    front = cells.front(
        np.concatenate([p.faces for p in mesh.patches.values() if p.kind == "empty"])
    )
    polygons = cells.faces.take(front[np.argsort(cells.owner[front])])
    used, corners = np.unique(polygons.nodes, return_inverse=True)
    types = np.select([polygons.sizes == 3, polygons.sizes == 4], [_TRIANGLE, _QUAD], _POLYGON)
    arrays = {"connectivity": corners.astype(np.int32), "offsets": polygons.starts[1:]}
    arrays["types"] = types.astype(np.uint8)
    return in_3d(cells.points[used] @ mesh.axes), arrays, mesh.part.point_sharing(used)


def _solids(cells: Polyhedra) -> dict[str, Indices]:
    faces, inner = cells.faces, np.flatnonzero(cells.neighbour >= 0)
    holders = np.r_[cells.owner, cells.neighbour[inner]]
    # A face that turns into its cell has the complement of its number.
    sides = np.r_[: len(cells.owner), ~inner][np.argsort(holders, kind="stable")]
    firsts = np.r_[0, np.cumsum(np.bincount(holders))]
    corners, offsets, types = _corners(faces.starts, faces.nodes, sides, firsts, len(cells.points))
    arrays = {"connectivity": corners, "offsets": offsets, "types": types}
    if (general := types == _POLYHEDRON).any():
        arrays["faces"], arrays["faceoffsets"] = _streams(
            faces.starts, faces.nodes, sides, firsts, general
        )
    return arrays


@compiled
def _corners(
    starts: Indices, nodes: Indices, sides: Indices, firsts: Indices, points: int
) -> tuple[Indices, Indices, Indices]:
    """Each cell's corners, with those of its largest face first, turning into the cell."""
    count, size, seen = len(firsts) - 1, 0, np.full(points, -1)
    corners, offsets = np.empty(2 * len(nodes), np.int32), np.empty(count, np.int32)
    types = np.full(count, _POLYHEDRON, np.uint8)
    for cell in range(count):
        own, begin, base, widest, total = sides[firsts[cell] : firsts[cell + 1]], size, 0, 0, 0
        for side in own:
            width = starts[max(side, ~side) + 1] - starts[max(side, ~side)]
            total += width
            if width > widest:
                base, widest = side, width
        for i in range(widest):
            point = nodes[starts[max(base, ~base)] + (widest - 1 - i if base >= 0 else i)]
            corners[size], seen[point], size = point, cell, size + 1
        for side in own:
            for point in nodes[starts[max(side, ~side)] : starts[max(side, ~side) + 1]]:
                if seen[point] != cell:
                    corners[size], seen[point], size = point, cell, size + 1
        if (len(own), size - begin, total) == (4, 4, 12):
            types[cell] = _TETRA
        elif (len(own), size - begin, total) == (5, 5, 16):
            types[cell] = _PYRAMID
        elif (len(own), size - begin, total, widest) == (6, 8, 24, 4):
            types[cell] = _HEXAHEDRON
            _stack(starts, nodes, own, corners[begin:size])
        offsets[cell] = size
    return corners[:size], offsets, types


@compiled
def _stack(starts: Indices, nodes: Indices, sides: Indices, corners: Indices) -> None:
    """Put each upper corner of a hexahedron at the place of the lower one that it stands on."""
    for side in sides:
        first = starts[max(side, ~side)]
        for edge in range(4):
            low, high, place, level = nodes[first + edge], nodes[first + (edge + 1) % 4], -1, False
            low, high = (low, high) if side >= 0 else (high, low)
            for i in range(4):
                place, level = i if corners[i] == low else place, level or corners[i] == high
            if place >= 0 and not level:
                corners[4 + place] = high


@compiled
def _streams(
    starts: Indices, nodes: Indices, sides: Indices, firsts: Indices, general: Indices
) -> tuple[Indices, Indices]:
    """For each `general` cell, its number of faces, and each face's size and outward corners."""
    stream = np.empty(len(general) + len(sides) + 2 * len(nodes), np.int64)
    ends, size = np.full(len(general), -1), 0
    for cell in np.flatnonzero(general):
        stream[size], size = firsts[cell + 1] - firsts[cell], size + 1
        for side in sides[firsts[cell] : firsts[cell + 1]]:
            ring = nodes[starts[max(side, ~side)] : starts[max(side, ~side) + 1]]
            stream[size] = len(ring)
            for i in range(len(ring)):
                stream[size + 1 + i] = ring[i if side >= 0 else len(ring) - 1 - i]
            size += 1 + len(ring)
        ends[cell] = size
    return stream[:size], ends
