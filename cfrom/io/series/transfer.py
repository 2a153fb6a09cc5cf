"""From values at another solver's points to values at our nodes."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from cfrom.core.arrays import Array, Indices, Mask, Sparse
from cfrom.core.errors import InputError
from cfrom.fem.mesh.flattening import Flattening
from cfrom.fem.spaces.space import Space

_NEAR = 0.02  # of the distance to the next node: coordinates may have been rounded this much
_CHORD = 0.3  # likewise, for a mid-side node that one mesh has on an arc and the other on its chord
_COPIES = 32  # of a point, at most, in a file that gives each cell points of its own


class Transfer:
    """Takes nodal values at `points` to a state. Nodes that the points lack are interpolated."""

    def __init__(self, space: Space, points: Array) -> None:
        self._dim = dim = space.mesh.dimension
        points = points[:, None] if points.ndim == 1 else points
        if points.ndim != 2 or not dim <= points.shape[1] <= 3 or not np.isfinite(points).all():
            raise InputError(f"The points need {dim} to 3 finite coordinates each.")
        self._flatten, self._width = Flattening(points, dim), points.shape[1]
        self._count, (matrix, rivals) = len(points), _matching(space, self._flatten(points))
        self._matrix, self._nearest = matrix[space.sharing.numbers], rivals[:, 0]
        self._doubled, self._beside = _thin_walls(space, matrix.diagonal() > 0)
        self._rivals = rivals[self._doubled]

    def __call__(self, values: Array) -> Array:
        count = self._count
        if not values.size or values.size % count or values.size // count not in (self._dim, 2, 3):
            raise InputError(
                f"A field must have {self._dim} component(s) at each of the {count} points. "
                f"Its shape is {values.shape}."
            )
        if values.ndim > 1 and len(values) != count:
            raise InputError(f"A field's shape must be ({count}, components), not {values.shape}.")
        vectors = values.reshape(count, -1)
        if vectors.shape[1] < self._dim:
            raise InputError(
                f"The field has {vectors.shape[1]} components, on a {self._dim}D mesh."
            )
        flat = (
            self._flatten(vectors) if vectors.shape[1] == self._width else vectors[:, : self._dim]
        )
        nodal = flat[self._nearest]
        # On a thin wall, each face takes the value there that is nearest to its own fluid's.
        misses = np.linalg.norm(flat[self._rivals] - (self._beside @ nodal)[:, None], axis=2)
        nodal[self._doubled] = flat[self._rivals[np.arange(len(misses)), misses.argmin(1)]]
        return (self._matrix @ nodal).ravel()


def _thin_walls(space: Space, given: Mask) -> tuple[Indices, Sparse]:
    """The nodes that share their place, and the mean of the other `given` nodes of their cells."""
    nodes, cells = space.all_points, space.all_cells
    _, place, counts = np.unique(nodes, axis=0, return_inverse=True, return_counts=True)
    doubled = counts[place.ravel()] > 1
    cells = cells[doubled[cells].any(1)]
    rows, columns = np.broadcast_arrays(cells[:, :, None], cells[:, None, :])
    keep = doubled[rows] & (given & ~doubled)[columns]
    beside = sparse.csr_array((np.ones(keep.sum()), (rows[keep], columns[keep])), (len(nodes),) * 2)
    means = sparse.csr_array(sparse.diags_array(1 / np.maximum(beside.sum(1), 1)) @ beside)
    return np.flatnonzero(doubled), means[np.flatnonzero(doubled)]


def _matching(space: Space, points: Array) -> tuple[Sparse, Indices]:
    """The matrix that fills in the nodes that the points lack, and the points at each node."""
    shape, nodes, cells = space.shape, space.all_points, space.all_cells
    corners, size = shape.size(1), cells.shape[1]
    places = np.unique(nodes, axis=0)
    spacing = np.asarray(KDTree(places).query(nodes, k=2)[0])[:, 1]
    copies = _COPIES if len(places) < len(nodes) else 1
    gaps, near = map(np.asarray, KDTree(points).query(nodes, k=range(1, 1 + copies)))
    gaps, near = gaps[:, 0], np.where(gaps <= gaps[:, :1] * (1 + 1e-6), near, near[:, :1])
    reach = np.full(len(nodes), _CHORD)
    reach[cells[:, :corners]] = _NEAR
    lost = gaps > reach * spacing
    if (vertices := lost & (reach == _NEAR)).any():
        where = ", ".join(f"{x:g}" for x in nodes[vertices][0])
        raise InputError(
            f"The snapshots are on another mesh: they have no point at {vertices.sum()} of the "
            f"model's vertices, such as ({where})."
        )
    cell, local = np.divmod(np.unique(cells, return_index=True)[1], size)
    weights = np.zeros((len(nodes), size))
    weights[np.arange(len(nodes)), local] = ~lost
    weights[lost, :corners] = shape.basis(1, shape.nodes[:size])[0][local[lost]]
    if size == 9:
        # The centre of an eight-node quadrilateral.
        centres = lost & (local == 8) & ~lost[cells[cell, 4:8]].any(1)
        weights[centres] = [-0.25] * 4 + [0.5] * 4 + [0]
    row, column = np.nonzero(weights)
    entries = (weights[row, column], (row, cells[cell[row], column]))
    return sparse.csr_array(entries, (len(nodes),) * 2), near
