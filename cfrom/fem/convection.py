"""The convection ((w . grad) u, v) and its matrices, in one, two and three dimensions.

Cells are worked on in blocks, with the cell as the innermost index, so that every loop compiles
to vector instructions. All that is kept of the geometry is det(J) J^-1, and for a straight
simplex only one of those.
"""

import numpy as np

from cfrom.core.arrays import Array, compiled
from cfrom.fem import geometry
from cfrom.fem.space import Space

_LANES = 64


class Convection:
    """Fields are flat, with the components of a node next to each other."""

    def __init__(self, space: Space) -> None:
        self._space, shape = space, space.shape
        # A derivative lowers the degree on a simplex, but not along both axes of a quadrilateral.
        points, weights = shape.quadrature(3 * space.degree - (shape.name != "quad"))
        self._tables = (*shape.basis(space.degree, points), weights)
        corners = geometry.jacobians(shape, space.coordinates(), np.array(shape.corners, float))
        bent = np.ptp(corners, axis=1).max((1, 2)) > 1e-10 * np.abs(corners[:, 0]).max((1, 2))
        self._groups = [
            self._pack(np.flatnonzero(chosen), where)
            for chosen, where in ((~bent, points[:1]), (bent, points))
            if chosen.any()
        ]

    def _pack(self, cells: Array, points: Array) -> tuple[Array, Array, Array]:
        """Cell numbers (blocks, lanes), their nodes, and det(J) J^-1 (blocks, q, k, j, lanes)."""
        padded = np.r_[cells, np.full(-len(cells) % _LANES, cells[-1])]
        j = geometry.jacobians(self._space.shape, self._space.coordinates(padded), points)
        metric = np.linalg.inv(j) * np.linalg.det(j)[..., None, None]
        metric[len(cells) :] = 0

        def in_lanes(array: Array) -> Array:
            return np.moveaxis(array.reshape(-1, _LANES, *array.shape[1:]), 1, -1).copy()

        nodes = self._space.cells[padded].astype(np.uint32)
        return in_lanes(padded), in_lanes(nodes), in_lanes(metric)

    def vector(self, w: Array, u: Array) -> Array:
        """((w . grad) u, v) for each test function v."""
        dim, result = self._space.shape.dimension, np.zeros(len(u))
        carrier, field = (np.ascontiguousarray(f, float).reshape(-1, dim) for f in (w, u))
        for _, nodes, metric in self._groups:
            _vector(nodes, metric, *self._tables, carrier, field, result.reshape(-1, dim), w is u)
        return result

    def matrices(self, w: Array, newton: bool) -> tuple[Array, Array]:
        """On the scalar pattern: the transport by w (entries,), and for Newton's method the
        coupling ((u . grad) w, v) of the components (entries, test, trial)."""
        space, dim = self._space, self._space.shape.dimension
        transport = np.zeros(space.pattern.nnz)
        coupling = np.zeros((space.pattern.nnz if newton else 0, dim, dim))
        for cells, nodes, metric in self._groups:
            field = w.reshape(-1, dim)
            _matrices(cells, space.slots, nodes, metric, *self._tables, field, transport, coupling)
        return transport, coupling


@compiled
def _gather(nodes: Array, field: Array, local: Array) -> None:
    for n in range(local.shape[0]):
        for c in range(local.shape[1]):
            for lane in range(_LANES):
                local[n, c, lane] = field[nodes[n, lane], c]


@compiled
def _carry(
    w: Array, metric: Array, phi: Array, dphi: Array, weight: float, work: Array, out: Array
) -> None:
    """out[n] = weight det(J) w . grad phi_n, at one quadrature point."""
    size, dim = dphi.shape
    for j in range(dim):
        for lane in range(_LANES):
            work[j, lane] = work[dim + j, lane] = 0.0
        for n in range(size):
            factor = weight * phi[n]
            for lane in range(_LANES):
                work[j, lane] += factor * w[n, j, lane]
    for k in range(dim):
        for j in range(dim):
            for lane in range(_LANES):
                work[dim + k, lane] += metric[k, j, lane] * work[j, lane]
    for n in range(size):
        factor = dphi[n, 0]
        for lane in range(_LANES):
            out[n, lane] = factor * work[dim, lane]
        for k in range(1, dim):
            factor = dphi[n, k]
            for lane in range(_LANES):
                out[n, lane] += factor * work[dim + k, lane]


@compiled
def _vector(
    nodes: Array,
    metric: Array,
    phi: Array,
    dphi: Array,
    weights: Array,
    w: Array,
    u: Array,
    result: Array,
    same: bool,
) -> None:
    points, size, dim = dphi.shape
    wl, local = np.empty((size, dim, _LANES)), np.empty((size, dim, _LANES))
    ul = wl if same else np.empty((size, dim, _LANES))
    work, carried, value = np.empty((2 * dim, _LANES)), np.empty((size, _LANES)), np.empty(_LANES)
    for block in range(len(nodes)):
        _gather(nodes[block], w, wl)
        if not same:
            _gather(nodes[block], u, ul)
        local.fill(0.0)
        for q in range(points):
            _carry(
                wl, metric[block, q % metric.shape[1]], phi[q], dphi[q], weights[q], work, carried
            )
            for c in range(dim):
                value.fill(0.0)
                for n in range(size):
                    for lane in range(_LANES):
                        value[lane] += carried[n, lane] * ul[n, c, lane]
                for n in range(size):
                    factor = phi[q, n]
                    for lane in range(_LANES):
                        local[n, c, lane] += factor * value[lane]
        for n in range(size):
            for c in range(dim):
                for lane in range(_LANES):
                    result[nodes[block, n, lane], c] += local[n, c, lane]


@compiled
def _matrices(
    cells: Array,
    slots: Array,
    nodes: Array,
    metric: Array,
    phi: Array,
    dphi: Array,
    weights: Array,
    w: Array,
    transport: Array,
    coupling: Array,
) -> None:
    points, size, dim = dphi.shape
    pairs = dim * dim if len(coupling) else 0
    wl, work = np.empty((size, dim, _LANES)), np.empty((2 * dim, _LANES))
    carried, slope = np.empty((points, size, _LANES)), np.empty((points, pairs, _LANES))
    value = np.empty((1 + pairs, _LANES))
    flat = coupling.reshape(len(coupling), dim * dim)
    for block in range(len(nodes)):
        _gather(nodes[block], w, wl)
        slope.fill(0.0)
        for q in range(points):
            g = metric[block, q % metric.shape[1]]
            _carry(wl, g, phi[q], dphi[q], weights[q], work, carried[q])
            for pair in range(pairs):
                c, j = divmod(pair, dim)
                for n in range(size):
                    for k in range(dim):
                        factor = weights[q] * dphi[q, n, k]
                        for lane in range(_LANES):
                            slope[q, pair, lane] += factor * g[k, j, lane] * wl[n, c, lane]
        for i in range(size):
            for n in range(size):
                value.fill(0.0)
                for q in range(points):
                    test, both = phi[q, i], phi[q, i] * phi[q, n]
                    for lane in range(_LANES):
                        value[0, lane] += test * carried[q, n, lane]
                    for pair in range(pairs):
                        for lane in range(_LANES):
                            value[1 + pair, lane] += both * slope[q, pair, lane]
                for lane in range(_LANES):
                    slot = slots[cells[block, lane], i, n]
                    transport[slot] += value[0, lane]
                    for pair in range(pairs):
                        flat[slot, pair] += value[1 + pair, lane]
