"""An order of the unknowns that keeps the factor small and needs no pivoting."""

import hashlib

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spilu

from cfrom.core.arrays import Indices, Sparse
from cfrom.solvers.base import Layout

# The share of a pressure's coupling that goes before it. With over half, its pivot is near its
# final size. Waiting for all of it would add fill.
_READY = 0.7
_NARROW = 8  # above the half-width of any band on a plain line
_KEPT = 2  # earlier orders that are remembered
_known: dict[bytes, Indices] = {}


def elimination_order(matrix: Sparse, layout: Layout) -> Indices:
    """The unknowns (n,), in the order to eliminate them."""
    size, velocities = matrix.shape[0], layout.velocities
    if layout.dimension == 1:
        # The ends of a periodic line are neighbours, so that ring is folded up.
        entries = matrix.tocoo()
        ring = np.abs(entries.row - entries.col).max(initial=0) > _NARROW
        return csgraph.reverse_cuthill_mckee(matrix, True) if ring else np.arange(size)
    place = 2 * _places(matrix)
    if velocities < size:
        # A pressure's pivot comes from the velocities that it acts on and that went before it. So
        # it waits for those that hold most of its coupling. That adds next to no fill.
        coupling: sparse.coo_array = matrix[velocities:, :velocities].power(2).tocoo()
        order = np.lexsort((place[coupling.col], coupling.row))
        rows, totals = coupling.row[order], np.asarray(coupling.sum(1))
        shares = np.cumsum(coupling.data[order] / totals[rows])
        ready = shares - (np.cumsum(totals > 0) - 1)[rows] >= _READY
        first = np.full(size - velocities, place.max())
        np.minimum.at(first, rows[ready], place[coupling.col[order[ready]]])
        place[velocities:] = np.maximum(place[velocities:], first) + 1
    return np.argsort(place, kind="stable")


def definite_order(matrix: Sparse) -> Indices:
    """The order of elimination for a positive definite matrix."""
    return np.argsort(_places(matrix))


def _places(matrix: Sparse) -> Indices:
    """Each unknown's place in the order. The runs of a sweep, and their checks, share a pattern."""
    digest = hashlib.sha256(matrix.indptr.tobytes())
    digest.update(np.ascontiguousarray(matrix.indices).data)
    if (key := digest.digest()) not in _known:
        for oldest in [*_known][:-_KEPT]:
            del _known[oldest]
        _known[key] = _dissected(matrix)
    return _known[key]


def _dissected(matrix: Sparse) -> Indices:
    """Nested dissection by METIS, or minimum degree where that is not installed."""
    ones = np.ones(matrix.nnz, np.float32)
    upper = sparse.triu(sparse.csr_array((ones, matrix.indices, matrix.indptr)), 1)
    links: Sparse = (upper + upper.T).tocsr()
    if not links.nnz:
        return np.arange(matrix.shape[0])
    try:
        import pymetis
    except ImportError:
        # SuperLU gives its ordering only with a factorisation, so ask for the cheapest there is.
        dominant = (sparse.diags_array(2 * links.sum(1) + 1) - links).tocsc().astype(float)
        options = {"SymmetricMode": True}
        return spilu(
            dominant, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", options=options
        ).perm_c
    adjacency = pymetis.CSRAdjacency(links.indptr.astype(np.int64), links.indices.astype(np.int64))
    return np.array(pymetis.nested_dissection(adjacency=adjacency)[1])
