"""Carrying values at a mesh's own vertices, or at all its nodes, to our nodes."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from cfrom.core.arrays import Array, Indices, Mask, Sparse
from cfrom.fem.mesh.grid import incidence
from cfrom.fem.mesh.jets import blend, jets
from cfrom.fem.spaces.space import Space

_NEAR = 0.02  # of the distance to the next node: coordinates may have been rounded this much
_CHORD = (
    0.3  # the gap allowed for a mid-side node that one mesh has on an arc, the other on a chord
)
_COPIES = 32  # of a point, at most, in a file that gives each cell points of its own


class Matching:
    """Takes values at some points to all the nodes. Those that the points lack are interpolated.

    `near` has the points at each node, and `lost` the nodes that have none.
    """

    def __init__(self, space: Space, near: Indices, lost: Mask) -> None:
        self._matrix, self._nearest = _filling(space, lost), near[:, 0]
        self._doubled, self._beside = _thin_walls(space, ~lost)
        self._rivals = near[self._doubled]

    def __call__(self, values: Array) -> Array:
        nodal = values[self._nearest]
        # On a thin wall, each face takes the value there that is nearest to its own fluid's.
        misses = np.linalg.norm(values[self._rivals] - (self._beside @ nodal)[:, None], axis=2)
        nodal[self._doubled] = values[self._rivals[np.arange(len(misses)), misses.argmin(1)]]
        return self._matrix @ nodal


def match(space: Space, points: Array) -> Matching | None:
    """The matching of the `points` to the space's nodes, or None if they belong to another mesh."""
    nodes, places = space.points, np.unique(space.points, axis=0)
    spacing = np.asarray(KDTree(places).query(nodes, k=2)[0])[:, 1]
    copies = _COPIES if len(places) < len(nodes) else 1
    gaps, near = map(np.asarray, KDTree(points).query(nodes, k=range(1, 1 + copies)))
    gaps, near = gaps[:, 0], np.where(gaps <= gaps[:, :1] * (1 + 1e-6), near, near[:, :1])
    loose, lost = gaps > _NEAR * spacing, gaps > _CHORD * spacing
    finer = loose.any() and len(np.unique(points, axis=0)) > 1.2 * len(nodes)
    if finer or loose[space.cells[:, : space.shape.size(1)]].any():
        return None
    return Matching(space, near.astype(np.intp, copy=False), lost)


def _thin_walls(space: Space, given: Mask) -> tuple[Indices, Sparse]:
    """The nodes that share their place, and the mean of the other `given` nodes of their cells."""
    nodes, cells = space.points, space.cells
    _, place, counts = np.unique(nodes, axis=0, return_inverse=True, return_counts=True)
    doubled = counts[place.ravel()] > 1
    cells = cells[doubled[cells].any(1)]
    rows, columns = np.broadcast_arrays(cells[:, :, None], cells[:, None, :])
    keep = doubled[rows] & (given & ~doubled)[columns]
    beside = sparse.csr_array((np.ones(keep.sum()), (rows[keep], columns[keep])), (len(nodes),) * 2)
    means = sparse.csr_array(sparse.diags_array(1 / np.maximum(beside.sum(1), 1)) @ beside)
    return np.flatnonzero(doubled), means[np.flatnonzero(doubled)]


def _filling(space: Space, lost: Mask) -> Sparse:
    """The matrix that fills in the `lost` nodes, from the vertices' values and gradients."""
    shape, mesh, cells = space.shape, space.mesh, space.cells
    corners, size = shape.size(1), cells.shape[1]
    cell, local = np.divmod(np.unique(cells, return_index=True)[1], size)
    weights = np.zeros((len(lost), size))
    weights[np.arange(len(lost)), local] = ~lost
    if size == 9:
        # The centre of an eight-node quadrilateral.
        centres = lost & (local == 8) & ~lost[cells[cell, 4:8]].any(1)
        weights[centres], lost = [-0.25] * 4 + [0.5] * 4 + [0], lost & ~centres
    row, column = np.nonzero(weights)
    entries = (weights[row, column], (row, cells[cell[row], column]))
    given = sparse.csr_array(entries, (len(lost),) * 2)
    if not lost.any():
        return given
    # The mesh's own vertices, since a periodic node has several places.
    table, count = mesh.cells[:, :corners], len(mesh.points)
    node_of = np.zeros(count, int)
    node_of[table] = cells[:, :corners]
    fits = jets(
        mesh.points, incidence(np.arange(len(table)), table, (len(table), count)), mesh.dimension
    )
    shares, places = shape.basis(1, shape.nodes[:size])[0][local], mesh.points[table[cell]]
    arms = (shares[:, None] @ places - places) / 2
    filling = blend(table[cell], shares * lost[:, None], arms, count)
    filling.eliminate_zeros()
    return sparse.csr_array(
        given + filling @ fits @ sparse.eye_array(len(lost), format="csr")[node_of]
    )
