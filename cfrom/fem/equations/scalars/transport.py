"""The transport of a scalar by a flow, in a form that conserves it and ignores its zero.

    c(w, T, v) = (w . grad T, v) + ((T - I T) div w, v)

I T is the linear interpolant. A Taylor-Hood velocity is free of divergence only against linear
functions, so the first term alone would make heat at the rate (T - I T, div w). The second one
takes that away again, in the cell where it arises. It is zero for a constant T.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse, compiled, inlined
from cfrom.fem.spaces.convection import BLOCK, Convection, Packed, Sizes, gather
from cfrom.fem.spaces.space import Space

_Tables = tuple[Array, Array, Array, Array]  # the basis, its gradient, phi - I phi, and the weights
_FIELDS = 4  # the scalar, and up to three components
_u = np.uint64


class PackedTransport(NamedTuple):
    """The nodes and the metric of two groups of cells."""

    first: tuple[Indices, Array]
    second: tuple[Indices, Array]
    tables: _Tables
    sizes: Sizes


class Transport:
    def __init__(self, space: Space, convection: Convection) -> None:
        self._space, self._convection = space, convection
        phi, dphi, weights = convection.tables
        corners = space.shape.size(1)
        linear = space.shape.basis(1, space.shape.nodes)[0]
        excess = phi - np.pad(phi @ linear, ((0, 0), (0, phi.shape[1] - corners)))
        self._tables = (phi, dphi, excess, weights)
        self._own = self.packed(convection.packed(np.arange(len(space))))

    def packed(self, convection: Packed) -> PackedTransport:
        """The tables for `add_transport`, on fields that are numbered as for that `convection`."""
        return PackedTransport(convection.first, convection.second, self._tables, convection.sizes)

    def vector(self, w: Array, scalar: Array) -> Array:
        """c(w, scalar, v) for each test function v."""
        result = np.zeros(len(scalar))
        w, scalar = np.ascontiguousarray(w, float), np.ascontiguousarray(scalar, float)
        add_transport(self._own, w, scalar, result, None)
        return result

    def matrix(self, w: Array) -> Array:
        """The derivative of c in the scalar, as values on the space's pattern."""
        values, sizes = np.zeros(len(self._space.pattern.indices)), self._own.sizes
        for cells, nodes, metric in self._convection.groups:
            _matrix(cells, self._space.slots, nodes, metric, self._tables, sizes, w, values)
        return values

    def coupling(self, scalar: Array) -> Sparse:
        """The derivative of c in w, (nodes, velocities)."""
        space, (phi, dphi, excess, weights) = self._space, self._tables
        dim, pattern, tests = space.shape.dimension, space.pattern, weights[:, None] * phi
        values = np.zeros((pattern.nnz, dim))
        for group in self._convection.groups:
            for cells, nodes, metric in zip(*group, strict=True):
                local = scalar[nodes]
                slopes = np.einsum("qnk,qkjl->qnjl", dphi, metric.reshape(-1, dim, dim, BLOCK))
                rates = phi[:, :, None, None] * (slopes * local[:, None]).sum(1, keepdims=True)
                rates += slopes * (excess @ local)[:, None, None]
                entries = np.tensordot(tests, rates, (0, 0)).transpose(3, 0, 1, 2)
                np.add.at(values, space.slots[cells], entries)
        blocks = (values[:, None], pattern.indices, pattern.indptr)
        return sparse.csr_array(sparse.bsr_array(blocks, (len(space), space.points.size)))


@compiled
def add_transport(
    packed: PackedTransport, w: Array, scalar: Array, result: Array, convected: Array | None
) -> None:
    """result += c(w, scalar, v). For little more, w's own convection is added to `convected`."""
    for nodes, metric in (packed.first, packed.second):
        _vector(nodes, metric, packed.tables, packed.sizes, w, scalar, result, convected)


@compiled
def _vector(
    nodes: Indices,
    metric: Array,
    tables: _Tables,
    sizes: Sizes,
    w: Array,
    scalar: Array,
    result: Array,
    convected: Array | None,
) -> None:
    phi, dphi, excess, weights = tables
    points, size, dim = len(sizes[0]), len(sizes[1]), len(sizes[2])
    local, turned = np.empty(size * dim * BLOCK), np.empty(size * dim * BLOCK)
    own, value = np.empty(size * BLOCK), np.empty(points * _FIELDS * BLOCK)
    fields = 1 if convected is None else 1 + dim
    for block in range(len(nodes)):
        for n in range(size):
            for lane in range(BLOCK):
                node = nodes[block, n, lane]
                own[n * BLOCK + lane] = scalar[node]
                for c in range(dim):
                    local[(n * dim + c) * BLOCK + lane] = w[node * _u(dim) + _u(c)]
        for q in range(points):
            if q < metric.shape[1]:
                _turn(local, metric[block, q], sizes, turned)
            for lane in range(BLOCK):
                x, y, z, divergence = _at_point(turned, phi, dphi, q, lane, size, dim)
                heat = first = second = third = 0.0
                for n in range(size):
                    rate = x * dphi[q, n, 0] + y * dphi[q, n, 1]
                    rate += z * dphi[q, n, dim - 1] if dim > 2 else 0.0
                    heat += (rate + divergence * excess[q, n]) * own[n * BLOCK + lane]
                    first += rate * local[n * dim * BLOCK + lane]
                    second += rate * local[(n * dim + 1) * BLOCK + lane]
                    third += rate * local[(n * dim + dim - 1) * BLOCK + lane]
                value[q * _FIELDS * BLOCK + lane] = weights[q] * heat
                if convected is not None:
                    value[(q * _FIELDS + 1) * BLOCK + lane] = weights[q] * first
                    value[(q * _FIELDS + 2) * BLOCK + lane] = weights[q] * second
                    value[(q * _FIELDS + dim) * BLOCK + lane] = weights[q] * third
        for n in range(size):
            for at in range(fields * BLOCK):
                total = 0.0
                for q in range(points):
                    total += phi[q, n] * value[q * _FIELDS * BLOCK + at]
                local[at] = total
            for lane in range(BLOCK):
                node = nodes[block, n, lane]
                result[node] += local[lane]
                if convected is not None:
                    for c in range(dim):
                        convected[node * _u(dim) + _u(c)] += local[(1 + c) * BLOCK + lane]


@compiled
def _matrix(
    cells: Indices,
    slots: Indices,
    nodes: Indices,
    metric: Array,
    tables: _Tables,
    sizes: Sizes,
    w: Array,
    result: Array,
) -> None:
    phi, dphi, excess, weights = tables
    points, size, dim = len(sizes[0]), len(sizes[1]), len(sizes[2])
    local, turned = np.empty(size * dim * BLOCK), np.empty(size * dim * BLOCK)
    rates, entries = np.empty(size * points * BLOCK), np.empty(size * size * BLOCK)
    for block in range(len(nodes)):
        gather(nodes, block, w, sizes, local)
        for q in range(points):
            if q < metric.shape[1]:
                _turn(local, metric[block, q], sizes, turned)
            for lane in range(BLOCK):
                x, y, z, divergence = _at_point(turned, phi, dphi, q, lane, size, dim)
                for n in range(size):
                    rate = x * dphi[q, n, 0] + y * dphi[q, n, 1] + z * dphi[q, n, dim - 1]
                    rate += divergence * excess[q, n]
                    rates[(n * points + q) * BLOCK + lane] = weights[q] * rate
        for i in range(size):
            for n in range(size):
                for lane in range(BLOCK):
                    total = 0.0
                    for q in range(points):
                        total += phi[q, i] * rates[(n * points + q) * BLOCK + lane]
                    entries[(i * size + n) * BLOCK + lane] = total
        for lane in range(BLOCK):
            for i in range(size):
                for n in range(size):
                    slot = slots[cells[block, lane], i, n]
                    result[slot] += entries[(i * size + n) * BLOCK + lane]


@compiled
def _turn(w: Array, metric: Array, sizes: Sizes, turned: Array) -> None:
    """det(J) J^-1 w at each node. On a straight simplex, this serves all the quadrature points."""
    size, dim = len(sizes[1]), len(sizes[2])
    for n in range(size):
        for k in range(dim):
            for lane in range(BLOCK):
                total = 0.0
                for j in range(dim):
                    total += metric[(k * dim + j) * BLOCK + lane] * w[(n * dim + j) * BLOCK + lane]
                turned[(n * dim + k) * BLOCK + lane] = total


@inlined
def _at_point(
    turned: Array, phi: Array, dphi: Array, q: int, lane: int, size: int, dim: int
) -> tuple[float, float, float, float]:
    """The three components of det(J) J^-1 w, and det(J) div w."""
    x = y = z = divergence = 0.0
    for n in range(size):
        a, b = turned[n * dim * BLOCK + lane], turned[(n * dim + 1) * BLOCK + lane]
        x, y = x + phi[q, n] * a, y + phi[q, n] * b
        divergence += dphi[q, n, 0] * a + dphi[q, n, 1] * b
        if dim > 2:
            c = turned[(n * dim + 2) * BLOCK + lane]
            z, divergence = z + phi[q, n] * c, divergence + dphi[q, n, 2] * c
    return x, y, z, divergence
