"""The convection ((w . grad) u, v) and its matrices, in one, two and three dimensions.

Cells are worked on in blocks, with the cell as the innermost index, so that every loop compiles
to vector instructions. All that is kept of the geometry is det(J) J^-1, and for a straight
simplex only one of those.
"""

from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from cfrom.core.arrays import Array, Indices, compiled, inlined
from cfrom.fem.mesh import geometry
from cfrom.fem.spaces.space import Space

BLOCK = 64  # cells in a block: enough to fill the vector registers, and few enough for the cache
_Tables = tuple[Array, Array, Array]  # the basis's values and gradients, and the weights
# Tuples as long as the points, the nodes and the dimension. Numba knows a tuple's length when it
# compiles, so it unrolls those loops and keeps their sums in registers.
Sizes = tuple[tuple[int, ...], ...]
_Scalar = TypeVar("_Scalar", bound=np.generic)
_u = np.uint64


class Convection:
    """Fields are flat, with the components of a node next to each other.

    Attributes:
        groups: The straight cells and the bent ones, in blocks, as `_pack` gives them.
        tables: The basis's values and gradients at the quadrature points, and their weights.
    """

    def __init__(self, space: Space) -> None:
        self._space, shape = space, space.shape
        # A derivative lowers the degree on a simplex, but not along both axes of a quadrilateral.
        points, weights = shape.quadrature(3 * space.degree - (shape.name != "quad"))
        self.tables = (*shape.basis(space.degree, points), weights)
        self._sizes = tuple((0,) * size for size in self.tables[1].shape)
        corners = geometry.jacobians(shape, space.coordinates(), np.array(shape.corners, float))
        bent = np.ptp(corners, axis=1).max((1, 2)) > 1e-10 * np.abs(corners[:, 0]).max((1, 2))
        self.groups = [
            self._pack(np.flatnonzero(chosen), where)
            for chosen, where in ((~bent, points[:1]), (bent, points))
            if chosen.any()
        ]

    def _pack(self, cells: Indices, points: Array) -> tuple[Indices, Indices, Array]:
        """Cell numbers (blocks, lanes), their nodes, and det(J) J^-1 (blocks, q, k * j * lanes)."""
        padded = np.r_[cells, np.full(-len(cells) % BLOCK, cells[-1])]
        j = geometry.jacobians(self._space.shape, self._space.coordinates(padded), points)
        metric = np.linalg.inv(j) * np.linalg.det(j)[..., None, None]
        metric[len(cells) :] = 0

        def in_lanes(array: NDArray[_Scalar]) -> NDArray[_Scalar]:
            return np.moveaxis(array.reshape(-1, BLOCK, *array.shape[1:]), 1, -1).copy()

        nodes = self._space.cells[padded].astype(np.uint32)
        flat = in_lanes(metric).reshape(len(padded) // BLOCK, len(points), -1)
        return in_lanes(padded.astype(np.uint32)), in_lanes(nodes), flat

    def vector(self, w: Array, u: Array) -> Array:
        """((w . grad) u, v) for each test function v."""
        result, same = np.zeros(len(u)), w is u
        w, u = np.ascontiguousarray(w, float), np.ascontiguousarray(u, float)
        for _, nodes, metric in self.groups:
            _vector(nodes, metric, self.tables, self._sizes, w, u, same, result)
        return result

    def packed(self, place: Indices) -> "Packed":
        """The tables for `add_convection`, on fields that have each node at its `place`."""
        groups = [(place.astype(np.uint32)[nodes], metric) for _, nodes, metric in self.groups]
        first, second = [*groups, (groups[0][0][:0], groups[0][1][:0])][:2]
        return Packed(first, second, self.tables, self._sizes)

    def matrices(self, w: Array, newton: bool) -> tuple[Array, Array]:
        """On the scalar pattern: the transport by w (entries,), and for Newton's method the
        coupling ((u . grad) w, v) of the components (entries, test, trial)."""
        space, dim = self._space, self._space.shape.dimension
        count = len(space.pattern.indices)
        transport, coupling = np.zeros(count), np.zeros(count * dim * dim if newton else 0)
        for cells, nodes, metric in self.groups:
            given = (cells, space.slots, nodes, metric, self.tables, self._sizes, w)
            _transport(*given, transport)
            if newton:
                _coupling(*given, coupling)
        return transport, coupling.reshape(-1, dim, dim)


class Packed(NamedTuple):
    """The nodes and the metric of the straight cells and of the bent ones, in either order."""

    first: tuple[Indices, Array]
    second: tuple[Indices, Array]
    tables: _Tables
    sizes: Sizes


@compiled
def add_convection(packed: Packed, w: Array, result: Array) -> None:
    """result += C(w) w"""
    for nodes, metric in (packed.first, packed.second):
        _vector(nodes, metric, packed.tables, packed.sizes, w, w, len(w) > 0, result)


@compiled
def gather(nodes: Indices, block: int, field: Array, sizes: Sizes, local: Array) -> None:
    """A block's values of a field, by node, component and lane."""
    size, dim = len(sizes[1]), len(sizes[2])
    for n in range(size):
        for lane in range(BLOCK):
            for c in range(dim):
                local[(n * dim + c) * BLOCK + lane] = field[nodes[block, n, lane] * _u(dim) + _u(c)]


@compiled
def _carry(w: Array, metric: Array, block: int, tables: _Tables, sizes: Sizes, out: Array) -> None:
    """out[q, k] = weight det(J) J^-1 w, at each quadrature point."""
    phi, _, weights = tables
    points, size, dim = len(sizes[0]), len(sizes[1]), len(sizes[2])
    for q in range(points):
        g = metric[block, q if metric.shape[1] > 1 else 0]
        for lane in range(BLOCK):
            x = y = z = 0.0
            for n in range(size):
                x += phi[q, n] * w[n * dim * BLOCK + lane]
                y += phi[q, n] * w[(n * dim + 1) * BLOCK + lane] if dim > 1 else 0.0
                z += phi[q, n] * w[(n * dim + 2) * BLOCK + lane] if dim > 2 else 0.0
            for k in range(dim):
                value = g[k * dim * BLOCK + lane] * x
                value += g[(k * dim + 1) * BLOCK + lane] * y if dim > 1 else 0.0
                value += g[(k * dim + 2) * BLOCK + lane] * z if dim > 2 else 0.0
                out[(q * dim + k) * BLOCK + lane] = weights[q] * value


@compiled
def _vector(
    nodes: Indices,
    metric: Array,
    tables: _Tables,
    sizes: Sizes,
    w: Array,
    u: Array,
    same: bool,
    result: Array,
) -> None:
    phi, dphi, _ = tables
    points, size, dim = len(sizes[0]), len(sizes[1]), len(sizes[2])
    local, carried = np.empty(size * dim * BLOCK), np.empty(points * dim * BLOCK)
    value = np.empty(points * dim * BLOCK)
    for block in range(len(nodes)):
        gather(nodes, block, w, sizes, local)
        _carry(local, metric, block, tables, sizes, carried)
        if not same:
            gather(nodes, block, u, sizes, local)
        for q in range(points):
            for lane in range(BLOCK):
                x = y = z = 0.0
                for n in range(size):
                    rate = _along(carried, dphi, q, n, lane, dim)
                    x += rate * local[n * dim * BLOCK + lane]
                    y += rate * local[(n * dim + 1) * BLOCK + lane] if dim > 1 else 0.0
                    z += rate * local[(n * dim + 2) * BLOCK + lane] if dim > 2 else 0.0
                value[(q * dim + dim - 1) * BLOCK + lane] = z
                value[(q * dim + min(1, dim - 1)) * BLOCK + lane] = y
                value[q * dim * BLOCK + lane] = x
        for n in range(size):
            for at in range(dim * BLOCK):
                total = 0.0
                for q in range(points):
                    total += phi[q, n] * value[q * dim * BLOCK + at]
                local[at] = total
            for lane in range(BLOCK):
                for c in range(dim):
                    result[nodes[block, n, lane] * _u(dim) + _u(c)] += local[c * BLOCK + lane]


@inlined
def _along(carried: Array, dphi: Array, q: int, n: int, lane: int, dim: int) -> float:
    """weight det(J) w . grad phi_n"""
    rate = 0.0
    for k in range(dim):
        rate += dphi[q, n, k] * carried[(q * dim + k) * BLOCK + lane]
    return rate


@compiled
def _transport(
    cells: Indices,
    slots: Indices,
    nodes: Indices,
    metric: Array,
    tables: _Tables,
    sizes: Sizes,
    w: Array,
    result: Array,
) -> None:
    phi, dphi, _ = tables
    points, size, dim = len(sizes[0]), len(sizes[1]), len(sizes[2])
    local, carried = np.empty(size * dim * BLOCK), np.empty(points * dim * BLOCK)
    rates, entries = np.empty(points * BLOCK), np.empty(size * size * BLOCK)
    for block in range(len(nodes)):
        gather(nodes, block, w, sizes, local)
        _carry(local, metric, block, tables, sizes, carried)
        for n in range(size):
            for q in range(points):
                for lane in range(BLOCK):
                    rates[q * BLOCK + lane] = _along(carried, dphi, q, n, lane, dim)
            for i in range(size):
                for lane in range(BLOCK):
                    total = 0.0
                    for q in range(points):
                        total += phi[q, i] * rates[q * BLOCK + lane]
                    entries[(i * size + n) * BLOCK + lane] = total
        for lane in range(BLOCK):
            for i in range(size):
                for n in range(size):
                    result[slots[cells[block, lane], i, n]] += entries[
                        (i * size + n) * BLOCK + lane
                    ]


@compiled
def _coupling(
    cells: Indices,
    slots: Indices,
    nodes: Indices,
    metric: Array,
    tables: _Tables,
    sizes: Sizes,
    w: Array,
    result: Array,
) -> None:
    phi, dphi, weights = tables
    points, size, dim = len(sizes[0]), len(sizes[1]), len(sizes[2])
    width = dim * dim * BLOCK
    local = np.empty(size * dim * BLOCK)
    slopes = np.empty(points * width)
    entries = np.empty(width)
    for block in range(len(nodes)):
        gather(nodes, block, w, sizes, local)
        slopes.fill(0.0)
        for q in range(points):
            g = metric[block, q if metric.shape[1] > 1 else 0]
            for c in range(dim):
                for k in range(dim):
                    for lane in range(BLOCK):
                        slope = 0.0
                        for n in range(size):
                            slope += (
                                weights[q] * dphi[q, n, k] * local[(n * dim + c) * BLOCK + lane]
                            )
                        for j in range(dim):
                            at = q * width + (c * dim + j) * BLOCK + lane
                            slopes[at] += slope * g[(k * dim + j) * BLOCK + lane]
        for i in range(size):
            for n in range(size):
                for at in range(width):
                    total = 0.0
                    for q in range(points):
                        total += phi[q, i] * phi[q, n] * slopes[q * width + at]
                    entries[at] = total
                for lane in range(BLOCK):
                    first = slots[cells[block, lane], i, n] * _u(dim * dim)
                    for pair in range(dim * dim):
                        result[first + _u(pair)] += entries[pair * BLOCK + lane]
