"""A scalar Lagrange space on this process's cells."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Mask, Sparse, compiled
from cfrom.core.limits import check_indices
from cfrom.core.routing import SpreadList, positions
from cfrom.domain.given import GivenField
from cfrom.fem.mesh.mesh import regions, shape_of
from cfrom.fem.mesh.parts import MeshPart
from cfrom.fem.mesh.topology import lagrange_nodes, side_nodes
from cfrom.fem.spaces.numbering import PeriodicSides, number_nodes


class BoundaryNodes(NamedTuple):
    """The nodes of some sides of all the processes. Each process lists them all, in one order.

    Attributes:
        points: Their places.
        local: This process's node at each, or -1.
        of_sides: The places (sides, k) in the list of the nodes of this process's sides.
    """

    points: Array
    local: Indices
    of_sides: Indices


class Space:
    """The `points` and the `cells` of the space on a `part`, whose own cells are the `mesh`.

    A matrix is kept as its values on `pattern`, so that sums of matrices are sums of arrays.
    Two `periodic` sides share their nodes, so a cell's shape is in `coordinates`. `extents` has
    those of the whole mesh along the axes.
    """

    def __init__(self, part: MeshPart, degree: int, periodic: PeriodicSides | None = None) -> None:
        self.part, self.mesh, self.shape, self.degree = part, part.mesh, shape_of(part.mesh), degree
        self.points, self.cells, self.sharing = number_nodes(part, degree, periodic)
        self.periodic, self.extents = periodic is not None, np.ptp(part.bounds(), axis=0)
        check_indices(part.group.max(self.cells.size * self.cells.shape[1]))

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def pattern(self) -> Sparse:
        starts = np.arange(0, self.cells.size + 1, self.cells.shape[1], dtype=np.int32)
        incidence = sparse.csr_array((np.ones(self.cells.size, bool), self.cells.ravel(), starts))
        pattern = (incidence.T @ incidence).tocsr()
        pattern.sort_indices()
        return pattern

    @cached_property
    def slots(self) -> Indices:
        """Where entry (test, trial) of each cell's matrix lies on the pattern: (cells, k, k)."""
        return _find_slots(self.cells, self.pattern.indptr, self.pattern.indices)

    def matrix(self, values: Array) -> Sparse:
        """The matrix with these values on the pattern."""
        return sparse.csr_array((values, self.pattern.indices, self.pattern.indptr))

    def averaged(self, values: Array) -> Array:
        """Nodal `values` (nodes, k), each replaced by the mean over the cells around it."""
        sums = self.sharing.add(self._links @ np.c_[values, np.ones(len(values))])
        return sums[:, :-1] / sums[:, -1:]

    @cached_property
    def _links(self) -> Sparse:
        return self.matrix(np.ones(self.pattern.nnz))

    def side_nodes(self, sides: Indices) -> Indices:
        """The nodes (sides, k) of some of this process's sides."""
        return side_nodes(self.shape, self.cells, sides)

    def on_sides(self, sides: Indices) -> Mask:
        """Whether each node lies on these `sides`, or on those of another process."""
        return self.sharing.marked(self.side_nodes(sides))

    def listed(self, sides: Indices) -> BoundaryNodes:
        table, numbers, group = self.side_nodes(sides), self.sharing.numbers, self.part.group
        every, first = np.unique(group.joined(numbers[own := np.unique(table)]), return_index=True)
        places = np.searchsorted(every, numbers[table])
        return BoundaryNodes(
            group.joined(self.points[own])[first], positions(numbers, every), places
        )

    def interpolate(self, field: GivenField, time: float) -> Array:
        """The field (nodes, components) at the nodes. Its array may have those of all processes."""
        return field.among(self.sharing.numbers, self.sharing.total)(self.points, time)

    def is_steady(self, field: GivenField) -> bool:
        return not self.part.group.any(not field.is_steady(self.points))

    @cached_property
    def all_points(self) -> Array:
        """The nodes of all the processes, which must all ask for them."""
        return self.sharing.collect(self.points)

    def all_cells(self) -> SpreadList:
        """The nodes of the cells of all the processes."""
        return self.part.by_cell(self.sharing.numbers[self.cells].astype(np.int64, copy=False))

    @cached_property
    def regions(self) -> tuple[Indices, int]:
        """The connected region of the whole mesh that each node lies in, and how many there are."""
        own, group = regions(self.mesh, self.cells), self.part.group
        nodes, labels = np.empty(len(self), int), np.full(own.max() + 1, -self.part.point_count)
        nodes[self.cells] = own[:, None]
        # A region is known by its lowest point, which its parts hand on until all have it.
        np.maximum.at(
            labels, own, -self.part.points[self.mesh.cells[:, : self.shape.size(1)]].min(1)
        )
        while group.any(((found := self.sharing.greatest(labels[nodes])) > labels[nodes]).any()):
            np.maximum.at(labels, nodes, found)
        every = np.unique(group.joined(-labels))
        return np.searchsorted(every, -labels)[nodes], len(every)

    def in_regions(self, sides: Indices) -> Mask:
        """Whether each of the `regions` has any of these `sides`, on any process."""
        region, count = self.regions
        return (
            self.part.group.sum(np.bincount(region[self.side_nodes(sides)[:, 0]], None, count)) > 0
        )

    def unfolded(self) -> tuple[Array, Indices, Indices]:
        """The points and cells with a point for each periodic image, and the node of each."""
        if not self.periodic:
            return self.points, self.cells, np.arange(len(self))
        points, cells = lagrange_nodes(self.shape, self.mesh.points, self.mesh.cells, self.degree)
        nodes = np.empty(len(points), int)
        nodes[cells] = self.cells
        return points, cells, nodes

    def coordinates(self, cells: Indices | slice = slice(None)) -> Array:
        """The geometry (cells, nodes, dimension) of some cells."""
        return self.mesh.points[self.mesh.cells[cells]]


@compiled
def _find_slots(cells: Indices, indptr: Indices, indices: Indices) -> Indices:
    count, size = cells.shape
    slots = np.empty((count, size, size), np.uint32)
    place = np.empty(len(indptr), np.uint32)
    for cell in range(count):
        for i in range(size):
            for entry in range(indptr[cells[cell, i]], indptr[cells[cell, i] + 1]):
                place[indices[entry]] = entry
            for j in range(size):
                slots[cell, i, j] = place[cells[cell, j]]
    return slots
