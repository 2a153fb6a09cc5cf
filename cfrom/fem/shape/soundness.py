"""Whether a moved mesh is still a mesh: no cell is inside out, and no boundary crosses another."""

import numpy as np

from cfrom.core.arrays import Array, Mask
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.mesh import Mesh, shape_of, side_points
from cfrom.fem.mesh.parts import MeshPart
from cfrom.fem.mesh.search import find_cells

_FLAT = 1e-6  # of a cell's own size, below which it has collapsed
_BEYOND = 1e-5  # of a facet's size: how far outside it the solid is looked for
_NEAR = 0.9  # of the way from a facet's centre to each corner, where it is looked for too


class Soundness:
    """Judges moved copies of the cells of a `part`. All the processes must call it."""

    def __init__(self, part: MeshPart) -> None:
        self._part, self._sizes, dim = part, _determinants(part.mesh), part.mesh.dimension
        self._weights = np.r_[np.zeros((1, dim)), _NEAR * (np.eye(dim) - 1 / dim)] + 1 / dim
        # Where boundaries overlap, the smallest names the facet.
        named, names = np.full(len(part.inside), -1), [*part.mesh.boundaries]
        for i in np.argsort([-part.total(part.sides(name)) for name in names]):
            named[part.sides(names[i])] = i
        self._names = [*(f"'{name}'" for name in names), "a boundary with no name"]
        self._owners = part.group.joined(named[part.outer]).repeat(len(self._weights))
        # Beyond a thin wall there is fluid from the start.
        self._solid = ~self._in_fluid(part.mesh, self._beyond(part.mesh))

    def shrinkage(self, mesh: Mesh) -> Array:
        """The least share of its size that each cell keeps anywhere. Below 0, it is inside out."""
        return np.asarray((_determinants(mesh) / self._sizes).min(1))

    def fault(self, mesh: Mesh) -> str | None:
        """What the shape does wrong, as the end of a sentence."""
        part, kept = self._part, self.shrinkage(mesh)
        if not (count := int(part.group.sum(np.count_nonzero(~(kept > _FLAT))))):
            return self._crossing(mesh)
        centres, before = (own.points[own.cells].mean(1) for own in (mesh, part.mesh))
        worst = first_place(part, ~(kept > -part.group.max(-kept.min())), before, centres)
        assert worst is not None
        return (
            f"turns {count:,} cell(s) inside out. The worst moves from {shown(worst[0])} to "
            f"{shown(worst[1])}. Narrow the range, or mesh a shape in the middle of it."
        )

    def _crossing(self, mesh: Mesh) -> str | None:
        """A boundary has passed through another if there is fluid on its solid side."""
        points = self._beyond(mesh)
        if not (crossed := np.flatnonzero(self._solid & self._in_fluid(mesh, points))).size:
            return None
        first = crossed[np.lexsort(points[crossed].T[::-1])[len(crossed) // 2]]
        rest = crossed[self._owners[crossed] != self._owners[first]]
        other = "itself"
        if rest.size:
            nearest = rest[np.linalg.norm(points[rest] - points[first], axis=1).argmin()]
            other = self._names[self._owners[nearest]]
        return (
            f"drives {self._names[self._owners[first]]} through {other}, at "
            f"{shown(points[first])}. Narrow the range."
        )

    def _beyond(self, mesh: Mesh) -> Array:
        """Some points just outside each outer facet of all the processes."""
        outer, dim = self._part.outer, mesh.dimension
        corners = side_points(mesh, outer)[:, :dim]
        sizes = np.ptp(mesh.points[mesh.cells[outer // self._part.facets]], axis=1).max(1)
        steps = _BEYOND * sizes[:, None] * geometry.unit_normals(shape_of(mesh), corners, outer)
        return self._part.group.joined((self._weights @ corners + steps[:, None]).reshape(-1, dim))

    def _in_fluid(self, mesh: Mesh, points: Array) -> Mask:
        cells = find_cells(mesh, points, np.full(len(points), -1))
        return self._part.group.greatest(cells) >= 0


def first_place(
    part: MeshPart, chosen: Mask, points: Array, facts: Array
) -> tuple[Array, Array] | None:
    """The lowest of the `chosen` points of all the processes, with its row of the `facts`."""
    rows = part.group.joined(np.c_[points, facts][chosen])
    if not len(rows):
        return None
    row = rows[np.lexsort(rows.T[::-1])[0]]
    return row[: points.shape[1]], row[points.shape[1] :]


def shown(point: Array) -> str:
    clean = point * (np.abs(point) > 1e-9 * np.abs(point).max()) + 0
    return f"({', '.join(f'{x:.4g}' for x in clean)})"


def _determinants(mesh: Mesh) -> Array:
    """Those (cells, places) at the nodes, and between them. A corner may have a straight angle."""
    shape = shape_of(mesh)
    places = np.r_[shape.nodes + 1e-3 * (shape.centre - shape.nodes), shape.quadrature(4)[0]]
    affine = mesh.cells.shape[1] == mesh.dimension + 1
    return geometry.determinants(shape, mesh.points[mesh.cells], places[: 1 if affine else None])
