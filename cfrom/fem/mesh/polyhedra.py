"""Cells that are given by their faces, as finite volumes are, and their split into simplices.

As in `splitting`, a face is a fan from its first corner, and a cell is the cones from its first
corner. Where that would make a flat or a folded piece, as at a hanging node, the fan or the cones
start from a new point in the middle.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.core.errors import InputError
from cfrom.fem.mesh.flattening import Flattening
from cfrom.fem.mesh.grid import Grid
from cfrom.fem.mesh.splitting import THIN, node_orders

_FLAT = 0.2  # of a cell's mean height over its faces: a lower cone spoils the gradients in it
_SEARCHES = 20_000  # for the best middle of a cell, each of which takes milliseconds
_SLIVER = 0.05  # of the mean size of a cell's pieces: a smaller one calls for a point in the middle


@dataclass(frozen=True, eq=False)
class Polygons:
    """Polygon i has the corners `nodes[starts[i] : starts[i + 1]]`, in turn."""

    starts: Indices
    nodes: Indices

    @cached_property
    def sizes(self) -> Indices:
        return np.diff(self.starts)

    @cached_property
    def face_of(self) -> Indices:
        """The polygon of each of `nodes`."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def ahead(self) -> Indices:
        """The corner after each of `nodes`."""
        following = np.arange(1, len(self.nodes) + 1)
        following[self.starts[1:] - 1] = self.starts[:-1]
        return self.nodes[following]

    def take(self, which: Indices) -> "Polygons":
        starts = np.r_[0, np.cumsum(self.sizes[which])]
        shifts = np.repeat(self.starts[which] - starts[:-1], self.sizes[which])
        return Polygons(starts, self.nodes[np.arange(starts[-1]) + shifts])

    def geometry(self, points: Array) -> tuple[Array, Array]:
        """The centroids, and the normals that are as long as the areas, both (polygons, 3)."""
        face, count = self.face_of, len(self.sizes)
        middles = _sums(face, points[self.nodes], count) / self.sizes[:, None]
        first, second = (points[ends] - middles[face] for ends in (self.nodes, self.ahead))
        pieces = np.cross(first, second) / 2
        sizes = np.linalg.norm(pieces, axis=1, keepdims=True) + 1e-300
        shifts = _sums(face, sizes * (first + second) / 3, count) / _sums(face, sizes, count)
        return middles + shifts, _sums(face, pieces, count)

    def fans(self, points: Array, order: Array, centred: Mask) -> tuple[Array, Indices, Indices]:
        """The points, the triangles (hub first) and the polygon of each.

        A fan's hub is the first corner by `order`, or a new centre if that would not do.
        """
        face, (centres, areas) = self.face_of, self.geometry(points)
        hubs = self.nodes[_least(face, order[self.nodes])]
        used = (self.nodes != hubs[face]) & (self.ahead != hubs[face])
        first, second = (points[ends] - points[hubs[face]] for ends in (self.nodes, self.ahead))
        pieces = (np.cross(first, second) * areas[face]).sum(1) / 2 * (self.sizes - 2)[face]
        centred = centred & (self.sizes > 3)
        centred[face[used & (pieces < _SLIVER * (areas**2).sum(1)[face])]] = True
        hubs[centred] = len(points) + np.arange(centred.sum())
        triangles = np.c_[hubs[face], self.nodes, self.ahead][used | centred[face]]
        return np.r_[points, centres[centred]], triangles, face[used | centred[face]]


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


@dataclass(frozen=True, eq=False)
class Polyhedra:
    """A face's normal points from its `owner` to its `neighbour`, which is -1 on the boundary."""

    points: Array
    faces: Polygons
    owner: Indices
    neighbour: Indices

    @cached_property
    def count(self) -> int:
        return int(max(self.owner.max(), self.neighbour.max())) + 1

    @cached_property
    def _faces(self) -> tuple[Array, Array]:
        return self.faces.geometry(self.points)

    @property
    def face_centres(self) -> Array:
        return self._faces[0]

    @property
    def areas(self) -> Array:
        """The faces' normals, as long as their areas."""
        return self._faces[1]

    @cached_property
    def centres(self) -> Array:
        inner = np.flatnonzero(self.neighbour >= 0)
        face, cell = np.r_[: len(self.owner), inner], np.r_[self.owner, self.neighbour[inner]]
        if np.bincount(cell).min() < 4:
            raise InputError("A cell has fewer than four faces. Run checkMesh on the mesh.")
        middles = _sums(cell, self.face_centres[face], self.count) / np.bincount(cell)[:, None]
        arms = self.face_centres[face] - middles[cell]
        sizes = np.abs((arms * self.areas[face]).sum(1, keepdims=True)) + 1e-300
        return middles + 0.75 * _sums(cell, sizes * arms, self.count) / _sums(
            cell, sizes, self.count
        )

    def plane(self, ends: Indices) -> Array:
        """The axes (3, 2) in which the faces at the `ends` of a slab lie."""
        front = self._front(ends)
        if len(ends) != 2 * self.count or len(front) != self.count:
            raise InputError(
                "The mesh has empty patches, and is not one cell thick in just one direction."
            )
        return Flattening(self.points[self.faces.take(front).nodes], 2)(np.eye(3))

    def flat_split(self, ends: Indices, plane: Array) -> SplitCells:
        """The triangles of a slab's front."""
        front = self._front(ends)
        polygons = self.faces.take(front[np.argsort(self.owner[front])])
        used, nodes = np.unique(polygons.nodes, return_inverse=True)
        polygons = Polygons(polygons.starts, nodes)
        flat = np.c_[self.points[used] @ plane, 0 * used]
        behind = np.roll(nodes, 1)
        behind[polygons.starts[:-1]] = nodes[polygons.starts[1:] - 1]
        arms = [flat[others] - flat[nodes] for others in (polygons.ahead, behind)]
        turn = np.sign(polygons.geometry(flat)[1][polygons.face_of, 2])
        angles = np.arctan2(turn * np.cross(*arms)[:, 2], (arms[0] * arms[1]).sum(1)) % (2 * np.pi)
        # The fan starts at the widest corner, which leaves the best angles.
        widest = _least(polygons.face_of, -angles.round(6))
        own = Polygons(polygons.starts, np.arange(len(nodes)))
        order = np.where(np.isin(own.nodes, widest), 0.0, 1.0)
        points, triangles, parents = own.fans(flat[nodes], order, polygons.sizes > 5)
        triangles = np.r_[nodes, len(flat) + np.arange(len(points) - len(nodes))][triangles]
        points = np.r_[flat, points[len(nodes) :]]
        areas = np.cross(*(points[triangles[:, i]] - points[triangles[:, 0]] for i in (1, 2)))
        folded = np.unique(parents[areas[:, 2] * turn[polygons.starts[parents]] <= 0])
        sides = self.faces.take(outer := np.setdiff1d(np.flatnonzero(self.neighbour < 0), ends))
        edges = np.isin(sides.nodes, used) & np.isin(sides.ahead, used)
        facets = np.searchsorted(used, np.c_[sides.nodes, sides.ahead][edges])
        convex = (polygons.sizes == 4).all() and angles.max() < 0.99 * np.pi
        grid = Grid(points[:, :2], triangles, parents, self.centres @ plane)
        quads = nodes.reshape(-1, 4) if convex else None
        return SplitCells(grid, facets, outer[sides.face_of[edges]], folded, quads)

    def split(self) -> SplitCells:
        """The tetrahedra, by whichever order of the corners leaves the fewest flat ones."""
        lengths = np.linalg.norm(
            self.points[self.faces.nodes] - self.points[self.faces.ahead], axis=1
        )
        longest = np.maximum.reduceat(lengths, self.faces.starts[:-1])[self.faces.face_of]
        thin = (lengths < THIN * longest) & (self.faces.sizes == 4)[self.faces.face_of]
        tried: list[tuple[SplitCells, Indices]] = []
        for order in node_orders(self.points, np.c_[self.faces.nodes, self.faces.ahead][thin]):
            centred = np.zeros(len(self.owner), bool)
            for _ in range(3):
                tried.append(self._cones(order, centred))
                flat = tried[-1][1]
                tried = [min(tried, key=lambda pair: (len(pair[0].folded), len(pair[1])))]
                if not flat.size:
                    return tried[0][0]
                centred |= np.isin(self.owner, flat) | np.isin(self.neighbour, flat)
        return tried[0][0]

    def _front(self, ends: Indices) -> Indices:
        areas = self.areas[ends]
        normal = areas[0] * np.sign(areas[0, np.abs(areas[0]).argmax()])
        along = areas @ normal / np.linalg.norm(areas, axis=1) / np.linalg.norm(normal)
        return ends[along < -0.999]

    def _cones(self, order: Array, centred: Mask) -> tuple[SplitCells, Indices]:
        """The cells as cones, and the numbers of the cells that still have a nearly flat one."""
        points, triangles, face = self.faces.fans(self.points, order, centred)
        inner = self.neighbour[face] >= 0
        bases = np.r_[triangles, triangles[inner][:, [0, 2, 1]]]
        cell = np.r_[self.owner[face], self.neighbour[face[inner]]]
        ranks = np.r_[order, np.full(len(points) - len(order), np.inf)]
        first = bases[np.arange(len(bases)), ranks[bases].argmin(1)]
        apexes = first[_least(cell, ranks[first])]
        normals = np.cross(*(points[bases[:, i]] - points[bases[:, 0]] for i in (1, 2)))

        def volumes(tops: Array) -> Array:
            return (normals * (points[bases[:, 0]] - tops[cell])).sum(1)

        used, sizes = (bases != apexes[cell, None]).all(1), volumes(points[apexes])
        means = np.bincount(cell, sizes * used) / np.maximum(np.bincount(cell, used), 1)
        poor = np.isin(np.arange(self.count), cell[used & ~(sizes > _SLIVER * np.abs(means[cell]))])
        middles, areas = self.centres.copy(), np.linalg.norm(normals, axis=1)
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
        grid = Grid(np.r_[points, middles[poor]], tetrahedra, cell[used], self.centres)
        return SplitCells(grid, triangles[~inner], face[~inner], folded), flat


def _kernel_point(normals: Array, places: Array) -> Array:
    """The point that lies deepest behind some planes, from which a concave cell is seen whole."""
    from scipy.optimize import linprog

    scale, units = np.abs(places).max(), normals / np.linalg.norm(normals, axis=1, keepdims=True)
    heights = (units * places).sum(1) / scale
    found = linprog([0, 0, 0, -1], np.c_[units, np.ones(len(units))], heights, bounds=(-1, 1))
    return np.zeros(3) if found.x is None else scale * found.x[:3]


def _sums(groups: Indices, values: Array, count: int) -> Array:
    return np.column_stack([np.bincount(groups, column, count) for column in values.T])


def _least(groups: Indices, values: Array) -> Indices:
    """For each of the groups 0, 1, ..., where its least value is first found."""
    least = np.full(groups.max() + 1, np.inf)
    np.minimum.at(least, groups, values)
    found = np.flatnonzero(values == least[groups])[::-1]
    places = np.empty(len(least), int)
    places[groups[found]] = found
    return places
