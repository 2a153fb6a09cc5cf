"""A field's value and gradient at each vertex, from a quadratic fit to the values around it.

A stencil follows the cells, so it never reaches across a wall. The fit is made in coordinates in
which the stencil is round, so thin cells do no harm.
"""

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse

# On the quadratic terms. Where a stencil can't fix one, as with two layers of cells, it is zero.
# Elsewhere this takes a few thousandths off them. Linear fields are exact in any case.
_RIDGE = 1e-3
_NEAR = 0.5  # of a stencil's mean square radius: nearer samples than this all weigh alike
_BLOCK = 200_000  # samples that are fitted at once


def jets(
    points: Array,
    cells: Sparse,
    rank: int,
    centres: Array | None = None,
    known: Indices | None = None,
) -> Sparse:
    """The matrix from samples to the value and the gradient at each of `points` in turn.

    `cells` (cells, points) marks the corners of cells of the dimension `rank`. The samples are the
    values at their `centres` and then those at the `known` points, or with no centres, the values
    at all the points.
    """
    if centres is None:
        centres, known = points[:0], np.arange(len(points))
    known = np.zeros(0, int) if known is None else known
    places, own = np.r_[centres, points[known]], np.full(len(points), -1)
    own[known] = len(centres) + np.arange(len(known))
    stencils = _stencils(cells, rank, bool(len(centres)), known)
    sizes, width = np.diff(stencils.indptr), 1 + points.shape[1]
    starts = np.r_[0, np.cumsum(sizes.repeat(width))]
    weights, columns = np.empty(starts[-1]), np.empty(starts[-1], np.int32)
    for size in np.unique(sizes[sizes > 0]):
        alike = np.flatnonzero(sizes == size)
        for rows in np.array_split(alike, 1 + len(alike) * size // _BLOCK):
            samples = stencils.indices[stencils.indptr[rows, None] + np.arange(size)]
            slots = starts[rows * width, None] + np.arange(width * size)
            fitted = _fit(places[samples] - points[rows, None], samples == own[rows, None], rank)
            weights[slots], columns[slots] = fitted.reshape(slots.shape), np.tile(samples, width)
    return sparse.csr_array((weights, columns, starts), (len(points) * width, len(places)))


def blend(vertices: Indices, shares: Array, arms: Array, count: int) -> Sparse:
    """The matrix from the jets of `count` vertices to the sums of `shares * (u + arms . grad u)`.

    Each row has some `vertices` (n, k). With barycentric shares, and half the way from each vertex
    to a point as its arm (n, k, dimension), this is exact for a quadratic field.
    """
    weights = shares[..., None] * np.concatenate([np.ones_like(arms[..., :1]), arms], axis=2)
    rows, corners, width = weights.shape
    columns = (vertices[..., None] * width + np.arange(width)).ravel()
    starts = corners * width * np.arange(rows + 1)
    return sparse.csr_array((weights.ravel(), columns, starts), (rows, count * width))


def _stencils(cells: Sparse, rank: int, on_cells: bool, known: Indices) -> Sparse:
    """The cells at each point and their neighbours, and more rings where those are too few."""
    near = sparse.csr_array(cells.T)
    neighbours = sparse.csr_array(cells @ near >= rank).astype(np.float32)
    pinned, reach = sparse.csr_array(cells[:, known]), near @ neighbours
    for _ in range(4):
        found = sparse.hstack([reach, near @ pinned], format="csr") if on_cells else reach @ cells
        sizes = np.diff(found.indptr)
        if not (few := (sizes > 0) & (sizes < (rank + 1) * (rank + 2) // 2 + 1)).any():
            break
        reach = reach + sparse.diags_array(few.astype(np.float32)) @ reach @ neighbours
    return sparse.csr_array(found)


def _fit(offsets: Array, pinned: Array, rank: int) -> Array:
    """Weights (n, 1 + dimension, k) on samples at `offsets` (n, k, dimension) from each point."""
    centred = offsets - offsets.mean(1, keepdims=True)
    squares, axes = np.linalg.eigh(centred.swapaxes(1, 2) @ centred / offsets.shape[1])
    squares, axes = squares[:, -rank:], axes[:, :, -rank:]
    spanned = squares > 1e-12 * squares[:, -1:]
    axes = axes * (spanned / np.sqrt(np.where(spanned, squares, 1)))[:, None]
    x, (i, j) = offsets @ axes, np.triu_indices(rank)
    terms = np.concatenate([np.ones_like(x[..., :1]), x, x[..., i] * x[..., j]], axis=2)
    weights = (np.sum(x**2, axis=2) + _NEAR) ** -2.0
    weights = weights / weights.sum(1, keepdims=True) + 1e9 * pinned
    weighted = (terms * weights[..., None]).swapaxes(1, 2)
    ridge = np.c_[np.zeros(len(x)), ~spanned, np.full((len(x), len(i)), _RIDGE)]
    fit = np.linalg.solve(weighted @ terms + ridge[:, None] * np.eye(ridge.shape[1]), weighted)
    return np.concatenate([fit[:, :1], axes @ fit[:, 1 : 1 + rank]], axis=1)
