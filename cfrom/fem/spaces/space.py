"""A scalar Lagrange space on this process's cells."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse, compiled
from cfrom.core.errors import InputError
from cfrom.core.parallel import Group
from cfrom.core.sharing import Sharing
from cfrom.fem.mesh.mesh import Mesh, shape_of
from cfrom.fem.mesh.pairing import Pairs, identify
from cfrom.fem.mesh.topology import lagrange_nodes, partition, side_nodes


class Space:
    """`points` and `cells` are local. `all_points` and `all_cells` cover the whole mesh.

    A matrix is kept as its values on `pattern`, so that sums of matrices are sums of arrays.
    The two sides of periodic `pairs` share their nodes, so a cell's shape is in `coordinates`.
    """

    def __init__(self, mesh: Mesh, degree: int, group: Group, pairs: Sequence[Pairs]) -> None:
        if len(mesh.cells) < group.size:
            raise InputError(f"The mesh has fewer cells than the {group.size} processes.")
        self.mesh, self.shape, self.degree = mesh, shape_of(mesh), degree
        self.all_points, self.all_cells = lagrange_nodes(
            self.shape, mesh.points, mesh.cells, degree
        )
        if pairs:
            self.all_points, self.all_cells = identify(mesh, self.all_points, self.all_cells, pairs)
        self.periodic = bool(pairs)
        self.owner = partition(mesh.points[mesh.cells[:, 0]], group.size)
        self.mine = np.flatnonzero(self.owner == group.rank)
        total = len(self.all_points)
        lowest, highest = np.empty((2, total), np.int32)
        for rank in range(group.size):
            highest[self.all_cells[self.owner == rank]] = rank
            lowest[self.all_cells[self.owner == group.size - 1 - rank]] = group.size - 1 - rank
        numbers = np.flatnonzero(np.bincount(self.all_cells[self.mine].ravel(), minlength=total))
        shared = lowest != highest
        slots = np.where(shared, np.cumsum(shared) - 1, -1)[numbers]
        owns = lowest[numbers] == group.rank
        self.sharing = Sharing(group, numbers, total, owns, slots, int(shared.sum()))
        self.local = np.full(total, -1, np.int32)
        self.local[numbers] = np.arange(len(numbers))
        self.points, self.cells = self.all_points[numbers], self.local[self.all_cells[self.mine]]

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
        """The nodes (sides, k) of some sides of the mesh, numbered among `all_points`."""
        return side_nodes(self.shape, self.all_cells, sides)

    def unfolded(self) -> tuple[Array, Indices, Indices]:
        """The local points and cells with a point for each periodic image, and the node of each."""
        if not self.periodic:
            return self.points, self.cells, np.arange(len(self))
        points, cells = lagrange_nodes(
            self.shape, self.mesh.points, self.mesh.cells[self.mine], self.degree
        )
        nodes = np.empty(len(points), int)
        nodes[cells] = self.cells
        return points, cells, nodes

    def coordinates(self, cells: Indices | slice = slice(None)) -> Array:
        """The geometry (cells, nodes, dimension) of some local cells."""
        return self.mesh.points[self.mesh.cells[self.mine[cells]]]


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
