"""A scalar Lagrange space on this process's cells, and its matrices."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import skfem
from scipy import sparse
from skfem.helpers import dot, grad

from cfrom.core.arrays import Array, Sparse, compiled
from cfrom.core.errors import InputError
from cfrom.core.parallel import Group
from cfrom.core.sharing import Sharing
from cfrom.fem.mesh.mesh import Mesh
from cfrom.fem.mesh.topology import partition

_CHUNK = 5_000  # cells assembled at once, so that scikit-fem's tables stay small


@skfem.BilinearForm
def _mass(u: Any, v: Any, _: Any) -> Any:
    return u * v


@skfem.BilinearForm
def _stiffness(u: Any, v: Any, _: Any) -> Any:
    return dot(grad(u), grad(v))


@skfem.BilinearForm
def _derivative(u: Any, q: Any, given: Any) -> Any:
    return q * grad(u)[given.axis]


class Space:
    """`points` and `cells` are local. `all_points` and `all_cells` cover the whole mesh.

    A matrix is kept as its values on `pattern`, so that sums of matrices are sums of arrays.
    """

    def __init__(self, mesh: Mesh, degree: int, group: Group) -> None:
        if len(mesh.cells) < group.size:
            raise InputError(f"The mesh has fewer cells than the {group.size} processes.")
        self.mesh, self.shape, self.degree = mesh, mesh._shape, degree
        self.all_points, self.all_cells = mesh._nodes(degree)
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
    def slots(self) -> Array:
        """Where entry (test, trial) of each cell's matrix lies on the pattern: (cells, k, k)."""
        return _find_slots(self.cells, self.pattern.indptr, self.pattern.indices)

    def matrix(self, values: Array) -> Sparse:
        """The matrix with these values on the pattern."""
        return sparse.csr_array((values, self.pattern.indices, self.pattern.indptr))

    def coordinates(self, cells: Any = slice(None)) -> Array:
        """The geometry (cells, nodes, dimension) of some local cells."""
        return self.mesh.points[self.mesh.cells[self.mine[cells]]]

    def assemble(self, pressure: "Space | None" = None) -> tuple[Array, Array, Sparse]:
        """The values of the mass and stiffness matrices, and B = -(q, div u) for `pressure`."""
        values, dim = np.zeros((2, self.pattern.nnz)), self.shape.dimension
        derivatives = []
        for chunk, basis in self._bases():
            for row, form in zip(values, (_mass, _stiffness), strict=True):
                local = self._on_cells(form, basis, basis, self)
                np.add.at(row, self.slots[chunk].ravel(), local.ravel())
            if pressure is not None:
                tests = basis.with_element(self.shape.elements[0]())
                parts = [
                    self._on_cells(_derivative, basis, tests, pressure, axis=k) for k in range(dim)
                ]
                derivatives.append(np.stack(parts, axis=-1))
        if pressure is None:
            return values[0], values[1], sparse.csr_array((0, len(self) * dim))
        columns = self.cells[:, None, :, None] * dim + np.arange(dim, dtype=np.int32)
        places = np.broadcast_arrays(pressure.cells[:, :, None, None], columns)
        entries = (-np.concatenate(derivatives).ravel(), tuple(p.ravel() for p in places))
        return values[0], values[1], sparse.csr_array(entries, (len(pressure), len(self) * dim))

    def _bases(self) -> Iterator[tuple[slice, Any]]:
        shape, curved = self.shape, self.mesh._degree
        order = np.argsort(shape.element_order(curved))
        points, weights = shape.quadrature(2 * self.degree + (curved == 2))
        for start in range(0, len(self.cells), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            # Only the cells' own matrices are wanted, so the cells need not be joined.
            nodes = self.coordinates(chunk)[:, order].T.copy()
            table = np.arange(nodes[0].size).reshape(nodes.shape[1:])
            mesh = shape.meshes[curved - 1](nodes.reshape(len(nodes), -1), table, sort_t=False)
            element = shape.elements[self.degree - 1]()
            quadrature = (points.T, weights)
            yield chunk, skfem.Basis(mesh, element, quadrature=quadrature, disable_doflocs=True)

    def _on_cells(self, form: Any, trials: Any, tests: Any, space: "Space", **given: int) -> Array:
        """The cells' matrices (cells, test, trial), with the tests in `space`."""
        local = form.elemental(trials, tests, **given).data.reshape(trials.Nbfun, tests.Nbfun, -1)
        rows, columns = (self.shape.element_order(s.degree) for s in (space, self))
        return local[columns][:, rows].T


@compiled
def _find_slots(cells: Array, indptr: Array, indices: Array) -> Array:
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
