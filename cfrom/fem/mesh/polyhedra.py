"""The split of polyhedra into simplices.

As in `splitting`, a face is a fan from its first corner, and a cell is the cones from its first
corner. Where that would make a flat or a folded piece, as at a hanging node, the fan or the cones
start from a new point in the middle.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.domain.polyhedra import Polygons, Polyhedra
from cfrom.fem.mesh.grid import Grid
from cfrom.fem.mesh.splitting import THIN, node_orders

_FLAT = 0.2  # of a cell's mean height over its faces: a lower cone spoils the gradients in it
_SEARCHES = 20_000  # for the best middle of a cell, each of which takes milliseconds
_SLIVER = 0.05  # of the mean size of a cell's pieces: a smaller one calls for a point in the middle


@dataclass(frozen=True, eq=False)
class SplitCells:
    """Cells as simplices, and the outer `facets` (corners) with the face that each is `part_of`.

    Folded simplices are listed by their cells in `folded`. In 2D, `quads` has the cells' corners
    if all are convex quadrilaterals.
    """

    grid: Grid
    facets: Indices
    part_of: Indices
    folded: Indices
    quads: Indices | None = None


def flat_split(cells: Polyhedra, ends: Indices, plane: Array) -> SplitCells:
    """The triangles of a slab's front."""
    front = cells.front(ends)
    polygons = cells.faces.take(front[np.argsort(cells.owner[front])])
    used, nodes = np.unique(polygons.nodes, return_inverse=True)
    polygons = Polygons(polygons.starts, nodes)
    flat = np.c_[cells.points[used] @ plane, 0 * used]
    behind = np.roll(nodes, 1)
    behind[polygons.starts[:-1]] = nodes[polygons.starts[1:] - 1]
    arms = [flat[others] - flat[nodes] for others in (polygons.ahead, behind)]
    turn = np.sign(polygons.geometry(flat)[1][polygons.face_of, 2])
    angles = np.arctan2(turn * np.cross(*arms)[:, 2], (arms[0] * arms[1]).sum(1)) % (2 * np.pi)
    # The fan starts at the widest corner, which leaves the best angles.
    widest = _least(polygons.face_of, -angles.round(6))
    own = Polygons(polygons.starts, np.arange(len(nodes)))
    order = np.where(np.isin(own.nodes, widest), 0.0, 1.0)
    points, triangles, parents = _fans(own, flat[nodes], order, polygons.sizes > 5)
    triangles = np.r_[nodes, len(flat) + np.arange(len(points) - len(nodes))][triangles]
    points = np.r_[flat, points[len(nodes) :]]
    areas = np.cross(*(points[triangles[:, i]] - points[triangles[:, 0]] for i in (1, 2)))
    folded = np.unique(parents[areas[:, 2] * turn[polygons.starts[parents]] <= 0])
    sides = cells.faces.take(outer := np.setdiff1d(np.flatnonzero(cells.neighbour < 0), ends))
    edges = np.isin(sides.nodes, used) & np.isin(sides.ahead, used)
    facets = np.searchsorted(used, np.c_[sides.nodes, sides.ahead][edges])
    convex = (polygons.sizes == 4).all() and angles.max() < 0.99 * np.pi
    grid = Grid(points[:, :2], triangles, parents, cells.centres @ plane)
    quads = nodes.reshape(-1, 4) if convex else None
    return SplitCells(grid, facets, outer[sides.face_of[edges]], folded, quads)


def solid_split(cells: Polyhedra) -> SplitCells:
    """The tetrahedra, by whichever order of the corners leaves the fewest flat ones."""
    lengths = np.linalg.norm(
        cells.points[cells.faces.nodes] - cells.points[cells.faces.ahead], axis=1
    )
    longest = np.maximum.reduceat(lengths, cells.faces.starts[:-1])[cells.faces.face_of]
    thin = (lengths < THIN * longest) & (cells.faces.sizes == 4)[cells.faces.face_of]
    tried: list[tuple[SplitCells, Indices]] = []
    for order in node_orders(cells.points, np.c_[cells.faces.nodes, cells.faces.ahead][thin]):
        centred = np.zeros(len(cells.owner), bool)
        for _ in range(3):
            tried.append(_cones(cells, order, centred))
            flat = tried[-1][1]
            tried = [min(tried, key=lambda pair: (len(pair[0].folded), len(pair[1])))]
            if not flat.size:
                return tried[0][0]
            centred |= np.isin(cells.owner, flat) | np.isin(cells.neighbour, flat)
    return tried[0][0]


def _cones(cells: Polyhedra, order: Array, centred: Mask) -> tuple[SplitCells, Indices]:
    """The cells as cones, and the numbers of the cells that still have a nearly flat one."""
    points, triangles, face = _fans(cells.faces, cells.points, order, centred)
    inner = cells.neighbour[face] >= 0
    bases = np.r_[triangles, triangles[inner][:, [0, 2, 1]]]
    cell = np.r_[cells.owner[face], cells.neighbour[face[inner]]]
    ranks = np.r_[order, np.full(len(points) - len(order), np.inf)]
    first = bases[np.arange(len(bases)), ranks[bases].argmin(1)]
    apexes = first[_least(cell, ranks[first])]
    normals = np.cross(*(points[bases[:, i]] - points[bases[:, 0]] for i in (1, 2)))

    def volumes(tops: Array) -> Array:
        return (normals * (points[bases[:, 0]] - tops[cell])).sum(1)

    used, sizes = (bases != apexes[cell, None]).all(1), volumes(points[apexes])
    means = np.bincount(cell, sizes * used) / np.maximum(np.bincount(cell, used), 1)
    poor = np.isin(np.arange(cells.count), cell[used & ~(sizes > _SLIVER * np.abs(means[cell]))])
    middles, areas = cells.centres.copy(), np.linalg.norm(normals, axis=1)
    usual = areas * (np.bincount(cell, volumes(middles)) / np.bincount(cell, areas))[cell]

    def lower(share: float) -> Indices:
        return np.unique(cell[poor[cell] & ~(volumes(middles) > share * np.abs(usual))])

    rows = sparse.csr_array((np.ones(len(cell)), (cell, np.arange(len(cell)))))
    for i in lower(_FLAT)[:_SEARCHES]:
        own = rows.indices[rows.indptr[i] : rows.indptr[i + 1]]
        middles[i] += _kernel_point(normals[own], points[bases[own, 0]] - middles[i])
    folded, flat = lower(1e-3), lower(_FLAT)
    apexes[poor] = len(points) + np.arange(poor.sum())
    used |= poor[cell]
    tetrahedra = np.c_[apexes[cell], bases][used]
    grid = Grid(np.r_[points, middles[poor]], tetrahedra, cell[used], cells.centres)
    return SplitCells(grid, triangles[~inner], face[~inner], folded), flat


def _fans(
    faces: Polygons, points: Array, order: Array, centred: Mask
) -> tuple[Array, Indices, Indices]:
    """The points, the triangles (hub first) and the polygon of each.

    A fan's hub is the first corner by `order`, or a new centre if that would not do.
    """
    face, (centres, areas) = faces.face_of, faces.geometry(points)
    hubs = faces.nodes[_least(face, order[faces.nodes])]
    used = (faces.nodes != hubs[face]) & (faces.ahead != hubs[face])
    first, second = (points[ends] - points[hubs[face]] for ends in (faces.nodes, faces.ahead))
    pieces = (np.cross(first, second) * areas[face]).sum(1) / 2 * (faces.sizes - 2)[face]
    centred = centred & (faces.sizes > 3)
    centred[face[used & (pieces < _SLIVER * (areas**2).sum(1)[face])]] = True
    hubs[centred] = len(points) + np.arange(centred.sum())
    triangles = np.c_[hubs[face], faces.nodes, faces.ahead][used | centred[face]]
    return np.r_[points, centres[centred]], triangles, face[used | centred[face]]


def _kernel_point(normals: Array, places: Array) -> Array:
    """The point that lies deepest behind some planes, from which a concave cell is seen whole."""
    from scipy.optimize import linprog

    scale, units = np.abs(places).max(), normals / np.linalg.norm(normals, axis=1, keepdims=True)
    heights = (units * places).sum(1) / scale
    found = linprog([0, 0, 0, -1], np.c_[units, np.ones(len(units))], heights, bounds=(-1, 1))
    return np.zeros(3) if found.x is None else scale * found.x[:3]


def _least(groups: Indices, values: Array) -> Indices:
    """For each of the groups 0, 1, ..., where its least value is first found."""
    least = np.full(groups.max() + 1, np.inf)
    np.minimum.at(least, groups, values)
    found = np.flatnonzero(values == least[groups])[::-1]
    places = np.empty(len(least), int)
    places[groups[found]] = found
    return places
