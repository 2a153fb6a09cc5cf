"""From values at another solver's points to values at our nodes."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from cfrom.core.arrays import Array, Sparse
from cfrom.core.errors import InputError
from cfrom.fem.mesh.flattening import Flattening
from cfrom.fem.spaces.space import Space

_NEAR = 0.02  # of the distance to the next node: coordinates may have been rounded this much
_CHORD = 0.3  # likewise, for a mid-side node that one mesh has on an arc and the other on its chord


class Transfer:
    """Takes nodal values at `points` to a state. Nodes that the points lack are interpolated."""

    def __init__(self, space: Space, points: Array) -> None:
        self._dim = dim = space.mesh.dimension
        points = points[:, None] if points.ndim == 1 else points
        if points.ndim != 2 or not dim <= points.shape[1] <= 3 or not np.isfinite(points).all():
            raise InputError(f"The points need {dim} to 3 finite coordinates each.")
        self._flatten, self._width = Flattening(points, dim), points.shape[1]
        self._matrix = _matching(space, self._flatten(points))

    def __call__(self, values: Array) -> Array:
        count = self._matrix.shape[1]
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
        return (self._matrix @ flat).ravel()


def _matching(space: Space, points: Array) -> Sparse:
    shape, nodes, cells = space.shape, space.all_points, space.all_cells
    corners, size = shape.size(1), cells.shape[1]
    spacing = np.asarray(KDTree(nodes).query(nodes, k=2)[0])[:, 1]
    gaps, nearest = map(np.asarray, KDTree(points).query(nodes))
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
    entries = (weights[row, column], (row, nearest[cells[cell[row], column]]))
    return sparse.csr_array(entries, (len(nodes), len(points)))[space.sharing.numbers]
