"""Cells that are given by their faces, as finite volumes are, and their geometry."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array, Indices, compiled
from cfrom.core.errors import InputError
from cfrom.domain.flattening import Flattening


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
        sizes = self.starts[which + 1] - self.starts[which]
        starts = np.cumsum(np.r_[0, sizes], dtype=self.starts.dtype)
        shifts = np.repeat(self.starts[which] - starts[:-1], sizes)
        return Polygons(starts, self.nodes[np.arange(starts[-1], dtype=shifts.dtype) + shifts])

    def geometry(self, points: Array) -> tuple[Array, Array]:
        """The centroids, and the normals that are as long as the areas, both (polygons, 3)."""
        return _polygons(self.starts, self.nodes, np.ascontiguousarray(points))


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

    @property
    def face_centres(self) -> Array:
        return self._faces[0]

    @property
    def areas(self) -> Array:
        """The faces' normals, as long as their areas."""
        return self._faces[1]

    @property
    def centres(self) -> Array:
        return self._cells[0]

    @property
    def volumes(self) -> Array:
        return self._cells[1]

    def plane(self, ends: Indices) -> Array:
        """The axes (3, 2) in which the faces at the `ends` of a slab lie."""
        front = self.front(ends)
        if len(ends) != 2 * self.count or len(front) != self.count:
            raise InputError(
                "The mesh has empty patches, and is not one cell thick in just one direction."
            )
        return Flattening(self.points[self.faces.take(front).nodes], 2)(np.eye(3))

    def front(self, ends: Indices) -> Indices:
        """Those of the faces at the `ends` of a slab that lie on its front."""
        areas = self.areas[ends]
        normal = areas[0] * np.sign(areas[0, np.abs(areas[0]).argmax()])
        along = areas @ normal / np.linalg.norm(areas, axis=1) / np.linalg.norm(normal)
        return ends[along < -0.999]

    @cached_property
    def _faces(self) -> tuple[Array, Array]:
        return self.faces.geometry(self.points)

    @cached_property
    def _cells(self) -> tuple[Array, Array]:
        sides = np.bincount(self.owner, minlength=self.count)
        sides += np.bincount(self.neighbour + 1, minlength=self.count + 1)[1:]
        if sides.min() < 4:
            raise InputError("A cell has fewer than four faces. Run checkMesh on the mesh.")
        return _pyramids(self.owner, self.neighbour, *self._faces, sides)


@compiled
def _polygons(starts: Indices, nodes: Indices, points: Array) -> tuple[Array, Array]:
    """Each polygon is a fan of triangles about the mean of its corners."""
    centres, areas = np.empty((len(starts) - 1, 3)), np.empty((len(starts) - 1, 3))
    for f in range(len(starts) - 1):
        first, last = starts[f], starts[f + 1]
        x = y = z = sx = sy = sz = cx = cy = cz = total = 0.0
        for p in nodes[first:last]:
            x, y, z = x + points[p, 0], y + points[p, 1], z + points[p, 2]
        x, y, z, p = x / (last - first), y / (last - first), z / (last - first), nodes[last - 1]
        ax, ay, az = points[p, 0] - x, points[p, 1] - y, points[p, 2] - z
        for p in nodes[first:last]:
            bx, by, bz = points[p, 0] - x, points[p, 1] - y, points[p, 2] - z
            nx, ny, nz = ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx
            size = np.sqrt(nx * nx + ny * ny + nz * nz)
            sx, sy, sz, total = sx + nx, sy + ny, sz + nz, total + size
            cx, cy, cz = cx + size * (ax + bx), cy + size * (ay + by), cz + size * (az + bz)
            ax, ay, az = bx, by, bz
        share = 1 / (3 * total) if total else 0.0
        centres[f, 0], centres[f, 1], centres[f, 2] = x + share * cx, y + share * cy, z + share * cz
        areas[f, 0], areas[f, 1], areas[f, 2] = sx / 2, sy / 2, sz / 2
    return centres, areas


@compiled
def _pyramids(
    owner: Indices, neighbour: Indices, places: Array, areas: Array, sides: Indices
) -> tuple[Array, Array]:
    """The centroids and the volumes, from a pyramid on each face to the mean of their `places`."""
    middles, moments = np.zeros((len(sides), 3)), np.zeros((len(sides), 3))
    volumes = np.zeros(len(sides))
    for f in range(len(owner)):
        for cell in (owner[f], neighbour[f]):
            for i in range(3 if cell >= 0 else 0):
                middles[cell, i] += places[f, i] / sides[cell]
    for f in range(len(owner)):
        for cell, sign in ((owner[f], 1.0), (neighbour[f], -1.0)):
            if cell >= 0:
                size = 0.0
                for i in range(3):
                    size += sign * areas[f, i] * (places[f, i] - middles[cell, i]) / 3
                volumes[cell] += size
                for i in range(3):
                    moments[cell, i] += size * (places[f, i] - middles[cell, i])
    for cell in range(len(sides)):
        for i in range(3 if volumes[cell] else 0):
            middles[cell, i] += 0.75 * moments[cell, i] / volumes[cell]
    return middles, volumes
