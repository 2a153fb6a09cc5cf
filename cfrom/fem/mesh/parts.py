"""One process's part of a mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.core.parallel import ALONE, Group
from cfrom.core.routing import Filing, Items, SpreadList
from cfrom.fem.mesh.mesh import Mesh, named_sides, outer_sides, shape_of, span, twin_sides


@dataclass(frozen=True, eq=False)
class MeshPart:
    """The cells that one process of a `group` has. A method that names the others is for all.

    Attributes:
        mesh: Those cells, with their sides of every boundary. Thin walls are cut open.
        whole: All the cells. Among several processes, its arrays are not built until they are read.
        cells: The number that each cell has in the whole mesh, and `points` that of each point.
            Both increase.
        count: The number of cells in the whole mesh, and `point_count` that of its points.
        inside: Whether each side had a cell beyond it, before any wall was cut open.
        outer: The sides that have no cell beyond them, on any process.
        order: For each boundary, numbers that sort its sides as the whole mesh lists them.
    """

    group: Group
    mesh: Mesh
    whole: Mesh
    cells: Indices
    points: Indices
    count: int
    point_count: int
    inside: Mask
    outer: Indices
    order: Mapping[str, Indices]

    @classmethod
    def of_all(cls, mesh: Mesh, uncut: Mesh | None = None) -> "MeshPart":
        """The part of a process that is alone."""
        cells, points = np.arange(len(mesh.cells)), np.arange(len(mesh.points))
        sides = twin_sides(uncut or mesh) >= 0, outer_sides(mesh)
        order = {name: np.arange(len(own)) for name, own in mesh.boundaries.items()}
        return cls(ALONE, mesh, mesh, cells, points, len(cells), len(points), *sides, order)

    @cached_property
    def facets(self) -> int:
        """The number of sides that a cell has."""
        return len(shape_of(self.mesh).facets)

    def bounds(self) -> Array:
        """The lowest and the highest coordinates (2, dimension) of all the parts."""
        points = self.mesh.points
        return self.group.greatest([-points.min(0), points.max(0)]) * [[-1], [1]]

    def sides(self, boundary: str) -> Indices:
        return named_sides(self.mesh, boundary)

    def total(self, sides: Indices) -> int:
        """How many `sides` all the parts have together."""
        return int(self.group.sum(len(sides)))

    def span(self, sides: Indices) -> str:
        """Where the `sides` of all the parts are, in words."""
        excerpt = Excerpt(self, sides // self.facets)
        return span(excerpt.mesh, excerpt.sides(sides))

    def numbered(self, sides: Indices) -> Indices:
        """The numbers that some sides have in the whole mesh."""
        return self.cells[sides // self.facets] * self.facets + sides % self.facets

    def by_cell(self, rows: Items) -> SpreadList:
        """The list of all the parts' `rows`, which have one for each cell."""
        if self.group.size == 1:
            return SpreadList(self.group, rows)
        return Filing(self.group, self.cells, self.count)(rows)

    def lists(self) -> tuple[SpreadList, SpreadList, dict[str, Indices]]:
        """The points, the cells and the boundaries of all the parts together."""
        group, mesh = self.group, self.mesh
        if group.size == 1:
            return (
                SpreadList(group, mesh.points),
                SpreadList(group, mesh.cells),
                {**mesh.boundaries},
            )
        boundaries = {
            name: group.joined(self.numbered(sides))[np.argsort(group.joined(self.order[name]))]
            for name, sides in mesh.boundaries.items()
        }
        points = Filing(group, self.points, self.point_count)(mesh.points)
        return points, self.by_cell(self.points[mesh.cells]), boundaries

    def gathered(self) -> Mesh:
        """The mesh of all the parts together, on every process."""
        *lists, boundaries = self.lists()
        points, cells = (self.group.joined(own.block) for own in lists)
        return replace(self.mesh, points=points, cells=cells, boundaries=boundaries)


class Excerpt:
    """A `mesh` of a few `cells` of each `part`, which every process gets.

    It serves what must be seen whole, such as periodic sides. Two more points give it the bounds of
    the whole mesh.

    Attributes:
        chosen: This process's cells among them.
        cells: The number that each cell has in the whole mesh, and `points` that of each point.
    """

    def __init__(self, part: MeshPart, cells: Indices) -> None:
        self._part, self.chosen, own = part, np.unique(cells), part.mesh
        numbers = part.group.joined(part.cells[self.chosen])
        self._order = np.argsort(numbers)
        self.cells, nodes = numbers[self._order], own.cells[self.chosen]
        table = self.take(part.points[nodes])
        self.points, first, places = np.unique(table, return_index=True, return_inverse=True)
        points = self.take(own.points[nodes]).reshape(-1, own.dimension)[first]
        given = np.r_[points, part.bounds()], places.reshape(table.shape), own.cell_type
        self.mesh = Mesh(*given, {}, own.translations)

    def take(self, rows: Items) -> Items:
        """A row for each cell, from each process's `rows` for its `chosen` cells."""
        return self._part.group.joined(rows)[self._order]

    def sides(self, sides: Indices) -> Indices:
        """The `sides` of all the parts, as sides of this mesh."""
        cells, which = np.divmod(
            self._part.group.joined(self._part.numbered(sides)), self._part.facets
        )
        return np.searchsorted(self.cells, cells) * self._part.facets + which
